import re
import subprocess
import sys

from support import ROOT

import zerovar


def loaded_by(statements):
    code = f"import sys; {statements}; print(*{{name.split('.')[0] for name in sys.modules}})"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    return set(done.stdout.split())


def test_the_array_core_imports_neither_stan_nor_snakemake():
    loaded = loaded_by("from zerovar import estimate, estimate_mh, finite, samplers")
    assert "numpy" in loaded
    assert not loaded & {"snakemake", "stanli", "bridgestan", "cmdstanpy", "numba", "pandas"}


def test_the_command_line_starts_without_numpy():
    assert "numpy" not in loaded_by("import zerovar.cli.main")


def test_sampling_starts_without_scipy_and_a_summary_needs_no_pandas():
    assert not loaded_by("import zerovar.cli.run_command") & {"scipy", "pandas", "numba"}
    assert "pandas" not in loaded_by("import zerovar.cli.fits")


def test_a_command_loads_the_testing_tools_of_numpy_only_on_use():
    start = "from zerovar.cli.lazy_imports import *; defer_unused_modules(); import scipy.special"
    assert "unittest" not in loaded_by(start)
    assert "unittest" in loaded_by(f"{start}; import numpy; numpy.testing.assert_equal(1, 1)")


def test_every_public_name_exists_and_is_documented():
    pages = " ".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    for module in (zerovar, zerovar.samplers, zerovar.finite):
        for name in module.__all__:
            assert callable(getattr(module, name))
            assert re.search(rf"`(zerovar\.)?{name}\b", pages), name
