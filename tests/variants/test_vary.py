"""`zerovar vary` on a multilevel Gaussian model, whose every variant has an exact posterior."""

import json

import numpy as np
import pandas as pd
import pytest
from support import assert_within, zerovar_command

import zerovar
from zerovar.summary.fit_summary import COLUMNS
from zerovar.variants import fitting

pytestmark = pytest.mark.filterwarnings("ignore::zerovar.ZerovarWarning")

MODEL = """
data { int N; array[N] int<lower=1, upper=5> g; vector[N] y; }
parameters { real mu; vector[5] a; }
model { mu ~ normal(0, 3); a ~ normal(mu, 1); y ~ normal(a[g], 1); }
"""
DATA = {"N": 15, "g": [1, 2, 3, 4, 5] * 3, "y": (np.sin(np.arange(15.0)) + 2).round(2).tolist()}
FEWER = {"N": 7, "g": DATA["g"][:7], "y": DATA["y"][:7]}
TIGHT = MODEL.replace("normal(0, 3)", "normal(0, 0.05)")
WIDER = MODEL.replace("real mu;", "real mu; real extra;").replace(
    "mu ~", "extra ~ normal(1, 2); mu ~"
)


def exact(data, prior_sd=3.0):
    """The means and sds of mu and a."""
    rows = np.eye(6)[data["g"]]
    levels = np.c_[-np.ones(5), np.eye(5)]
    precision = rows.T @ rows + levels.T @ levels + np.diag([prior_sd**-2, 0, 0, 0, 0, 0])
    covariance = np.linalg.inv(precision)
    return covariance @ rows.T @ data["y"], np.sqrt(np.diag(covariance))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    texts = {"model.stan": MODEL, "tight.stan": TIGHT, "wider.stan": WIDER}
    texts |= {"data.json": json.dumps(DATA), "fewer.json": json.dumps(FEWER)}
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def vary(*arguments):
    shared = "--data", "data.json", "--out", "out", "--cores", 1, "--engine", "embedded"
    return zerovar_command("vary", "model.stan", *shared, *arguments)


def test_each_variant_and_its_shifts_are_exact(folder, capsys):
    changes = "tight.stan", "fewer.json", "wider.stan,fewer.json"
    assert vary(*(word for change in changes for word in ("--to", change))) == 0
    shifts, (means, sds) = pd.read_csv("out/shifts.csv"), exact(DATA)
    answers = {".": exact(DATA), "tight": exact(DATA, 0.05), "fewer": exact(FEWER)}
    for name, (mean, sd) in (answers | {"wider": exact(FEWER)}).items():
        table = pd.read_csv(f"out/{name}/summary.csv")
        assert tuple(table) == COLUMNS
        assert (table["mcse"] < table["sd"] / 100).all()
        table = table[table["name"] != "extra"]
        assert_within(table["mean"], table["mcse"], mean)
        assert_within(table["sd"], table["sd_mcse"], sd)
        if name != ".":
            own = shifts[shifts["variant"] == name]
            assert_within(own["shift"], own["shift_mcse"], (mean - means) / sds)
            assert_within(own["sd_ratio"], own["sd_ratio_mcse"], sd / sds)
    assert "fitted afresh, since it has other parameters" in capsys.readouterr().out
    page = (folder / "out/report.html").read_text()
    assert page.count("<figcaption>") == 6
    assert all(f'href="{name}/report.html"' in page for name in ("tight", "fewer", "wider"))


def test_python_takes_a_saved_fit_dicts_and_quantities_that_only_one_has(folder):
    assert zerovar_command("run", "model.stan", "--data", "data.json", "--out", "run") == 0
    to = {"fewer": FEWER, "more": "wider.stan"}
    asked = {"vars": ["mu", "extra"], "probabilities": "twice > 2", "derived": "twice = 2 * extra"}
    found = zerovar.vary("run/draws.npz", "model.stan", DATA, to=to, **asked)
    assert list(found.base["name"]) == ["mu"]
    more = found.tables["more"]
    assert list(more["name"]) == ["mu", "extra", "twice", "twice > 2"]
    assert_within(more["mean"], more["mcse"], [exact(DATA)[0][0], 1, 2, 0.5])
    assert list(found.shifts["variant"]) == ["fewer", "more"]
    assert_within(found.shifts["mean"][0], found.shifts["mcse"][0], exact(FEWER)[0][0])


@pytest.mark.parametrize(
    ("name", "text", "more", "message"),
    [
        ("bad.stan", MODEL.replace("mu ~", "nu ~"), (), "variant bad: Stan, on model bad"),
        ("bad.json", json.dumps(FEWER | {"N": 8}), (), "variant bad: "),
        ("bad.json", "{", (), "is not valid JSON"),
        ("Tight.json", json.dumps(FEWER), (), "have one stem"),
        ("shifts.csv.stan", MODEL, (), "cannot be named shifts.csv"),
        ("good.stan", MODEL, ("--to", "absent.stan"), "absent.stan"),
        ("good.stan", MODEL, ("--probability", "mu >"), "mu >"),
        ("good.stan", MODEL, ("--vars", "nu"), "no quantity 'nu'"),
        ("good.stan", WIDER, ("--vars", "extra"), "has none of the quantities extra"),
        ("good.stan", MODEL, ("--loo", "log_lik"), "log_lik"),
    ],
)
def test_bad_input_is_refused_before_any_work(folder, capsys, name, text, more, message):
    (folder / name).write_text(text)
    assert vary("--to", "tight.stan", "--to", name, *more) == 1
    said = capsys.readouterr().err
    assert message in said
    assert "base:" not in said
    assert not (folder / "out").exists()


def test_a_variant_that_cannot_be_sampled_costs_no_other(folder, capsys):
    (folder / "void.stan").write_text(MODEL.replace("mu ~", "target += log(-exp(mu)); mu ~"))
    assert vary("--to", "void.stan", "--to", "fewer.json") == 1
    assert "variant void could not be fitted" in capsys.readouterr().err
    assert set(pd.read_csv("out/shifts.csv")["variant"]) == {"fewer"}
    assert "variant void could not be fitted" in (folder / "out/report.html").read_text()
    with pytest.warns(zerovar.ZerovarWarning, match="variant void could not be fitted"):
        found = zerovar.vary(None, "model.stan", DATA, to=["void.stan", "fewer.json"], ess=500)
    assert list(found.tables) == ["fewer"]


def test_the_finished_variants_outlast_an_interruption(folder, monkeypatch, capsys):
    def interrupting(name, *rest):
        if name == "tight":
            raise KeyboardInterrupt
        return fitting.fit_neighbour(name, *rest)

    monkeypatch.setattr("zerovar.cli.vary_command.fit_neighbour", interrupting)
    assert vary("--to", "fewer.json", "--to", "tight.stan") == 130
    assert "The finished variants are in out" in capsys.readouterr().err
    assert set(pd.read_csv("out/shifts.csv")["variant"]) == {"fewer"}
    assert (folder / "out/fewer/summary.csv").exists()
