"""Where compiled loops are kept, if numba's own folders cannot be written."""

import os
import subprocess
import sys

import pytest

KERNELS = """from zerovar.core.compiled import compiled
@compiled
def one(): return 1
@compiled
def two(): return 2
print(one() + two())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="numba's user cache is found by XDG's rule")
@pytest.mark.parametrize("writable", [True, False])
def test_zerovars_cache_stands_in_or_the_user_is_told_once(tmp_path, writable):
    (tmp_path / "kernels.py").write_text(KERNELS)
    (blocked := tmp_path / "__pycache__").touch()  # a file in the way stops even root
    folders = {
        "XDG_CACHE_HOME": blocked,
        "ZEROVAR_CACHE": tmp_path / "own" if writable else blocked,
    }
    settings = os.environ | {"NUMBA_CACHE_DIR": "", **{k: str(v) for k, v in folders.items()}}
    done = subprocess.run(
        [sys.executable, tmp_path / "kernels.py"], env=settings, capture_output=True, text=True
    )
    assert done.stdout == "3\n"
    assert len(list(tmp_path.rglob("*.nbi"))) == 2 * writable
    assert done.stderr.count("Set ZEROVAR_CACHE") == (not writable)
