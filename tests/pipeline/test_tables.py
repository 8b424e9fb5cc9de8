import math

import numpy as np
import pandas as pd
import pytest
from support import ROOT

from zerovar.core.cautions import Caution, Concern
from zerovar.tables.cell import Cell, cell_from_replicates
from zerovar.tables.comparison import COLUMNS, KEY, compare, read_keyed, verdict
from zerovar.tables.findings import Experiment, Findings
from zerovar.tables.formats import markdown_table, shown_to_error
from zerovar.tables.regression import check_against, with_wrong_gradients
from zerovar.tables.replicate_tables import Applied, Replicate, tabulate_replicates

REFERENCE = ROOT / "results" / "reference" / "comparison.csv"


def experiment(*cells):
    return [Experiment("e", "", Findings(cells))]


def as_reference(*cells):
    return {tuple(row[k] for k in KEY): row for row in compare(experiment(*cells), {})}


def test_the_verdict_is_the_overlap_of_two_ranges():
    found = [verdict((1, 2), other) for other in ((2, 3), (0, 9), (2.01, 3), (0, 0.9), None)]
    assert found == ["agrees", "agrees", "differs", "differs", "unpublished"]


def test_the_check_passes_chance_and_names_what_moved():
    rng = np.random.default_rng(0)

    def cells(replicates, shift=0.0):
        draws = rng.standard_normal((50, replicates))
        draws[7] += shift
        return [
            cell_from_replicates("s", "x", f"q{i}", np.exp(row), log=True)
            for i, row in enumerate(draws)
        ]

    reference = as_reference(*cells(100))
    assert not any(check_against(experiment(*cells(8)), reference).moved for _ in range(40))
    (moved,) = check_against(experiment(*cells(8, shift=4)), reference).moved
    assert moved.startswith("e / s / x / q7:")


@pytest.mark.parametrize("value", [1.000001, math.nan])
def test_a_computed_cell_may_move_by_rounding_only(value):
    reference = as_reference(Cell("s", "x", "q", 1.0))
    assert not check_against(experiment(Cell("s", "x", "q", 1 + 1e-12)), reference).moved
    assert check_against(experiment(Cell("s", "x", "q", value)), reference).moved


def test_a_cell_that_vanishes_fails_and_an_experiment_left_out_is_reported():
    reference = as_reference(Cell("s", "x", "q", 1.0))
    assert "no longer computed" in check_against(experiment(), reference).moved[0]
    assert check_against([], reference).remarks == ["not checked: e, which did not run"]


def test_formats():
    assert [shown_to_error(*pair) for pair in ((1.23456, 0.012), (-1e-9, 0.5), (123456, 2300))] == [
        "1.235",
        "0.00",
        "123,500",
    ]
    assert markdown_table([{"a|b": "<i>"}]) == "| a\\|b |\n| --- |\n| \\<i> |\n"


def test_every_published_value_has_its_row_in_the_reference():
    published, reference = (
        read_keyed(ROOT / "data" / "published.csv", ("low", "high")),
        read_keyed(REFERENCE, COLUMNS[4:-1]),
    )
    for key, row in published.items():
        assert (reference[key]["published_low"], reference[key]["published_high"]) == (
            row["low"],
            row["high"],
        )


def test_the_reference_meets_the_reproduction_targets():
    table = pd.read_csv(REFERENCE).dropna(subset="published_low")
    ratios = table[table["quantity"].str.startswith("variance_ratio")]
    for name, factor, count in (("probit", 2, 8), ("logit", 2, 8), ("garch", 5, 9)):
        own = ratios[ratios["experiment"] == name]
        assert (
            own["ours"].between(own["published_low"] / factor, own["published_high"] * factor).sum()
            == count
        )
    v0 = table[(table["estimator"] == "v0") & table["quantity"].str.startswith("r_a")]
    assert v0[v0["experiment"].str.startswith("tokyo")]["ours"].between(1.2, 1.45).sum() == 6
    jumps = v0[v0["experiment"].str.startswith("rj_")]
    assert ((jumps["ours"] - jumps["published_low"]).abs() < 0.1).sum() == 4


def test_the_docs_explain_every_experiment_that_differs():
    table, page = pd.read_csv(REFERENCE), (ROOT / "docs" / "reproduction.md").read_text()
    differences = page.partition("## Differences")[2]
    for name in set(table[table["verdict"] == "differs"]["experiment"]):
        assert f"`{name}`" in differences


@pytest.mark.parametrize(("count", "found"), [(1, []), (7, []), (8, ["a"])])
def test_a_wrong_gradient_counts_when_all_replicates_have_it(count, found):
    def replicate(*cautions):
        plain = Applied(np.zeros(1), np.ones(1), np.zeros((0, 1)), cautions)
        return Replicate("nuts", ("x",), {"plain": plain})

    slow, wrong = Caution(Concern.RHAT, "R-hat is 2"), Caution(Concern.GRADIENT, "wrong")
    findings = tabulate_replicates(
        [replicate(slow, wrong)] * count + [replicate(slow)] * (8 - count)
    )
    assert f"nuts, {count} of 8 replicates, for example: wrong" in findings.warnings
    assert with_wrong_gradients([Experiment("a", "A", findings)]) == found
