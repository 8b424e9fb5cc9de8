"""A model in the pipeline is warned of, and distrusted, as under `zerovar run`."""

from dataclasses import replace

import numpy as np
import pytest
from batches import replicates
from support import assert_within

from zerovar.tables.replicate_tables import (
    Applied,
    Replicate,
    tabulate_replicates,
)


def warnings(*arguments, **settings):
    return "\n".join(tabulate_replicates(replicates(*arguments, **settings)).warnings)


@pytest.mark.parametrize("divergences", [0, 40])
def test_many_divergences_are_told_and_fresh_points_stand(tmp_path, divergences):
    code = "parameters { real x; } model { x ~ std_normal(); }"
    (found,) = replicates(
        tmp_path, code, lambda fit: replace(fit, divergences=divergences), estimators=["auto"]
    )
    plain, auto = found.estimators["plain"], found.estimators["auto"]
    assert_within(auto.mean, np.sqrt(auto.variance / 400), 0)
    assert auto.variance < plain.variance / 100
    assert any("40 of 400 transitions diverged" in str(w) for w in plain.warnings) == bool(
        divergences
    )


def test_replicates_in_separate_modes_are_told(tmp_path):
    code = "parameters { real x; } model { target += -50 * square(x * x - MODE); }"
    seeds = list(range(10))  # all in one mode once in 512 times
    assert "between replicates" in warnings(tmp_path, code.replace("MODE", "2"), seeds=seeds)
    assert "between replicates" not in warnings(tmp_path, code.replace("MODE", "0"), seeds=seeds)


def test_an_exception_and_a_quantity_that_never_moved_are_told(tmp_path):
    code = """parameters { real x; } transformed parameters { real rare = abs(x) > 1.6; }
    model { target += -x ^ 8; } generated quantities { real g = x; if (x > 0) reject("far"); }"""
    told = warnings(tmp_path, code, vars=["x", "rare"], seeds=[1, 2])
    assert "generated quantities threw an exception" in told
    assert "rare: no draw moved this quantity" in told
    with pytest.raises(ValueError, match=r"(?s)g is NaN.*threw an exception.*far"):
        warnings(tmp_path, code)


def test_the_warnings_of_standard_deviations_are_kept():
    plain = Applied(np.zeros(1), np.ones(1), np.zeros((0, 1)), ())
    chain = Replicate("nuts", ("x",), {"plain": plain}, summary_warnings=("for sd, heavy",))
    assert tabulate_replicates([chain] * 2).warnings == [
        "nuts, 2 of 2 replicates, for example: for sd, heavy"
    ]
