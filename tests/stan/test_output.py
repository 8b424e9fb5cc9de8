"""The terminal table and the report, on a table of known content."""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from zerovar.core.cautions import Caution, Concern, gathered
from zerovar.summary.output import Results, merged_warnings, terminal_text, write_summary
from zerovar.tables.charts import interval_panels, marginal, precision_panel, trace
from zerovar.tables.main_quantities import main_quantities
from zerovar.tables.report import fit_report
from zerovar.tables.summary_rows import Seconds, headline

NAN = float("nan")


def row(name, mean=0.0, sd=1.0, ess=1e6, warning=""):
    return {
        "name": name, "mean": mean, "mcse": sd / ess**0.5, "sd": sd, "sd_mcse": sd / 1e4,
        "plain_mean": mean, "plain_mcse": sd / 1000**0.5, "variance_ratio": ess / 1000,
        "basis": "linear", "warning": warning,
        "q2.5": mean - 2 * sd, "q2.5_mcse": sd / 1e4, "q97.5": mean + 2 * sd,
        "q97.5_mcse": sd / 1e4, "ess": ess, "plain_ess": 1000.0, "r_hat": 1.004,
    }  # fmt: skip


ROWS = [
    *(row(f"r_1[{i}]", i / 100, ess=5e4 if i == 7 else 1e6) for i in range(1, 119)),
    row("b_Intercept", 251.4, 7.0),
    row("one", 1.0, 0.0),
    row("empty", NAN, NAN),
    row("r_1[1] > 0", 0.5, 0.5),
]


DRAWS = SimpleNamespace(extension=None, divergences=0, posterior=None)
PLAIN = {"draws": DRAWS, "state": SimpleNamespace(modes=None, weighing=None, draws=DRAWS)}


def screen(rows, cautions=None, **options):
    summary = SimpleNamespace(rows=lambda: rows, cautions=cautions or {}, **PLAIN)
    return terminal_text(Results("m", summary), Path("out"), **options)


def test_small_variables_come_first_and_a_large_one_takes_a_line():
    lines = [" ".join(line.split()) for line in screen(ROWS).splitlines()]
    assert lines[1] == "name mean mcse sd q2.5 q97.5 ess plain ess r_hat"
    assert lines[2] == "b_Intercept 251.4000 0.0070 7.00 237.40 265.40 1.0e6 1,000 1.00"
    assert lines[3:5] == ["one 1 0 1 1", "empty"]
    assert lines[5].startswith("r_1[1] > 0 0.5")
    assert lines[8] == "r_1 118 elements, means 0.01 to 1.18, least ess 50,000, largest r_hat 1.00"
    assert "\nr_1[118] " in screen(ROWS, chosen=True)


def test_an_error_is_shown_though_every_draw_is_the_same():
    line = screen([row("x", 250000.0, 0.0) | {"mcse": 0.5}]).splitlines()[2]
    assert line.split()[:3] == ["x", "250,000", "0.50"]


def test_the_headline_has_the_median_and_the_least_precise():
    text = " ".join(headline(ROWS))
    assert "1,000 times as many draws for the same error of a mean, in the median over 120" in text
    assert "r_1[7], gains 50 times and has 50,000 effective draws" in text


def test_main_quantities_go_by_the_conventions_of_names():
    working = [
        "lprior", "log_lik[3]", "z[1]", "z_1[1,2]", "zs_1_1[2]", "zerr[4]", "zgp_1[1]", "zb[1]",
        "z2[1]", "theta_z[1]", "theta_raw[1]", "tau_raw", "eta_tilde[2]", "L[2,1]", "L_1[2,1]",
        "Lrescor[2,1]", "Omega_chol[1,2,1]",
    ]  # fmt: skip
    read = [
        "b[1]", "b_z", "zi", "zoi", "zeta[1]", "z0", "s_1_1[2]", "err[4]", "rescor[1]", "L_inf",
        "L_max[2]", "Lambda[2,1]", "raw", "std_error", "prior_sd", "cor_1[1]", "z[1] > 0",
    ]  # fmt: skip
    assert main_quantities(working + read) == read
    assert main_quantities(["z[1]", "lprior"]) == ["z[1]", "lprior"]


def test_working_quantities_set_no_headline_and_come_last():
    rows = [row("lprior", ess=2e3), row("z_1[1]", ess=3e3), row("a", ess=4e4), row("b")]
    assert "2 main quantities. The least precise mean, of a, gains 40 " in " ".join(headline(rows))
    names = [line.split()[0] for line in screen(rows).splitlines()[2:6]]
    assert names == ["a", "b", "lprior", "z_1[1]"]
    assert "z_1[1], gains 3 " in headline([row("k", sd=0.0), rows[1], row("z_1[2]")])[1]


def written(folder, rows, draws, **results):
    sample = SimpleNamespace(values=draws, lengths=(len(draws),))
    table, names = pd.DataFrame(rows), [each["name"] for each in rows]
    summary = SimpleNamespace(
        rows=lambda: rows, columns=table, sample=sample, names=names, cautions={}, **PLAIN
    )
    write_summary(folder, Results("m", summary, **results), {})
    return (folder / "report.html").read_text()


def test_effective_draws_are_capped_except_in_the_file(tmp_path):
    rows = [row("a", ess=4.5e17), row("b", ess=float("inf")), row("z[1]", ess=123_456)]
    page, text = written(tmp_path, rows, np.eye(3)), screen(rows)
    assert text.count("> 1e8") == page.count("<td>&gt; 1e8</td>") == 2
    for shown in (text, page):
        assert "gains over 1e6 times and has over 1e8 effective draws" in shown
        assert "120,000" in shown
        assert not re.search(r"4\.5e|\binf\b|123,", shown)
    assert pd.read_csv(tmp_path / "summary.csv")["ess"][0] == 4.5e17


def test_a_marginal_and_its_histogram_are_densities_on_one_scale():
    edges = np.array([-np.inf, -3, -1, 0, 0, 0.5, 2, np.inf])
    draws = np.array([-5, -2, -0.5, -0.4, 0.1, 0.2, 0.3, 1])
    exact = np.diff(stats.norm.cdf(edges))
    chart = marginal("x", edges, exact, draws)
    plain, weighted = (
        np.array([point.split(",") for point in line.split()], dtype=float)
        for line in (chart.plain, chart.weighted)
    )
    widths, top = np.array([2, 1, 0.5, 1.5]), 3 / 8 / 0.5
    assert (1 - plain[1:-1:2, 1] / 100) * top * widths * 8 == pytest.approx([1, 2, 3, 1], abs=0.01)
    assert (1 - weighted[:, 1] / 100) * top * widths == pytest.approx(exact[[1, 2, 4, 5]], abs=1e-3)
    assert list(weighted[:, 0]) == [20, 50, 65, 85]
    assert (60, "0") in chart.ticks
    assert marginal("x", np.zeros(3), np.array([0, 1.0]), draws) is None


def test_the_report_has_the_main_marginals_and_the_decisions(tmp_path):
    rows, draws = list(map(row, ("z[1]", "a", "b", "a2"))), np.eye(3)[:, [0, 1, 2, 1]]
    bins = (np.array([0, 0.5, 1]), np.array([0.5, 0.5]))
    page = written(
        tmp_path,
        rows,
        draws,
        marginals=dict.fromkeys(("z[1]", "a", "a2"), bins),
        decisions=["Hubs: a < b."],
    )
    assert re.findall('Density of ([^"]*)', page) == ["a"]
    assert "What was decided</h2>\n<ul><li>Hubs: a &lt; b.</li>" in page
    assert not re.search("Marginal densities|What was decided", written(tmp_path, rows, draws))


@pytest.mark.parametrize(
    ("fitting", "verdict"),
    [(40, None), (60, "did not pay for its time on r_1[7]:"), (2000, "did not pay for its time:")],
)
def test_the_headline_says_when_longer_chains_were_the_better_buy(fitting, verdict):
    last = headline(ROWS, Seconds(sampling=2, drawing=1, fitting=fitting))[-1]
    assert verdict in last if verdict else "pay" not in last


def test_means_are_called_plain_only_if_they_are():
    assert "these are the plain means" in headline([row("a", ess=1000)])[0]
    weighted = row("a", ess=900) | {"plain_mean": 0.01}
    assert "plain means would be as precise" in headline([weighted])[0]


def test_both_ends_of_a_gain_have_one_definition_of_effective_draws():
    assert precision_panel([("a", row("a") | {"plain_ess": 50})]).marks[0].text == "1,000 to 1.0e6"


def test_a_trace_shows_the_whole_of_every_chain():
    chart = trace("x", [np.full(2001, float(i)) for i in range(15)] + [np.full(1001, 20.0)], 5)
    lines = [np.array([p.split(",") for p in each.split()], float) for each in chart.chains]
    assert [line[0, 1] for line in lines] == [100 - 5 * i for i in (*range(15), 20)]
    assert [line[-1, 0] for line in lines[-2:]] == pytest.approx([100, 50], abs=2)
    assert chart.mean == "0.0,75.0 100.0,75.0"


def test_a_warning_appears_once():
    diverged = Caution(Concern.DIVERGED, "2 of 4000 transitions diverged: adapt")
    cautions = {
        f"x[{i}]": gathered(Caution(Concern.RHAT, f"R-hat is 1.{i}: wait"), diverged)
        for i in range(1, 7)
    }
    cautions |= {f"y{i}": gathered(f"a jump in z[{i}]", diverged) for i in (1, 2)}
    assert merged_warnings(cautions) == [
        str(diverged),
        "x[1]: R-hat is 1.1: wait (likewise x[2], x[3], x[4] and 2 more)",
        "y1: a jump in z[1]",
        "y2: a jump in z[2]",
    ]
    assert screen(list(map(row, cautions)), cautions).count("diverged") == 1


def test_marks_lie_where_their_axis_says():
    near, far = interval_panels([row("a", 3, 1), row("far", 1e4, 2), row("b", -2, 0.5)])
    assert [mark.label for mark in near.marks + far.marks] == ["a", "b", "far"]
    for panel, expected in ((near, [1, 3, 5]), (far, [9996, 1e4, 10004])):
        low, high = (float(panel.ticks[i][1].replace(",", "")) for i in (0, -1))
        mark = panel.marks[0]
        read = [low + (high - low) * x / 100 for x in (mark.start, mark.dot, mark.end)]
        assert read == pytest.approx(expected, abs=0.02)
    panel = precision_panel([("a", row("a")), ("exact", row("e", ess=float("inf")))])
    assert [(m.start, m.end) for m in panel.marks] == [(16.7, 66.7), (16.7, 100)]
    assert {(50, "10⁵"), (100, "≥10⁸")} < set(panel.ticks)


def test_the_report_folds_large_variables_and_keeps_the_two_uncertainties_apart():
    page = fit_report("m", ROWS, headline(ROWS), [], [], [], {})
    before, folded = page.split("<details>")
    assert "<td>b_Intercept</td>" in before
    assert "<td>r_1[2]</td>" not in before
    assert "<td>r_1[118]</td>" in folded
    assert "from its 2.5% to its 97.5% quantile" in before
    assert "r_1[7] *" in before
    assert not re.search(r"95% interval|\bnan\b", page)


@pytest.mark.parametrize("rows", [ROWS[-3:-1], ROWS[:118], [row("tiny", 1e-200, 1e-201)]])
def test_tables_with_little_to_show_are_shown(rows):
    name = rows[0]["name"].partition("[")[0]
    assert name in screen(rows)
    assert name in fit_report("m", rows, headline(rows), [], [], [], {})
