import json
import re

import pytest
from snakemake.cli import parse_config
from support import ROOT

from zerovar.cli.workflow import WORKFLOW
from zerovar.pipeline.config import _RULES, load_config
from zerovar.pipeline.plan import Plan

GOOD = "experiments:\n  a:\n    model: m.stan\n    draws: {quick: 2e2, paper: 900}\n"


def load(tmp_path, text, encoding="utf-8", **overrides):
    (tmp_path / "config.yaml").write_bytes(text.encode(encoding))
    return load_config(tmp_path / "config.yaml", overrides)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_scales_defaults_and_encodings(tmp_path, encoding):
    for scale, draws in (("quick", 200), ("paper", 900)):
        own = load(tmp_path, GOOD.replace("\n", "\r\n"), encoding, scale=scale)["experiments"]["a"]
        assert (own["draws"], own["samplers"], own["estimators"]) == (draws, ["nuts"], ["auto"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GOOD + "sede: 1", "unknown key 'sede' .did you mean 'seed'"),
        (
            GOOD + "    replicats: 3",
            "unknown key 'replicats' in experiments.a .did you mean 'replicates'",
        ),
        (GOOD + "    nuts: {metrik: a}", "'metrik' in experiments.a.nuts"),
        (GOOD + "    warmup: {quick: 1, papre: 2}", "experiments.a.warmup needs the keys.*papre"),
        (GOOD + "    samplers: [gibbs]", "experiments.a.samplers.0: 'gibbs' is not one of"),
        (GOOD + "    estimators: [degree]", "'degree' is not an estimator"),
        (GOOD + "    ess: 0", "experiments.a.ess: 0 is less than"),
        (GOOD + "    ess: 1e4\n    estimators: [degree1]", "ess needs a model, with auto"),
        (GOOD + "    model: n.stan", "'model' is set twice"),
        (GOOD + "    study: abcd", "unknown study 'abcd' .did you mean 'abc'"),
        (
            GOOD + "    study: abc\n    settings: {step: 9}",
            "unknown key 'step' in experiments.a.settings",
        ),
        (GOOD + "    study: abc", "needs steps of at least"),
        (GOOD + "scale: huge", "scale: 'huge' is not one of"),
        (GOOD + "  check: {model: m.stan}", "a rule's name"),
        (GOOD + "  a/b: {model: m.stan}", "letters, digits and underscores"),
        (GOOD + "  b: {title: x}", "needs a model or a study"),
        ("experiments: [", "not valid YAML"),
        ("", "must hold keys"),
    ],
)
def test_mistakes_are_named(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        load(tmp_path, text)


def test_nested_overrides_arrive_as_text_and_become_numbers(tmp_path):
    given = (
        "experiments={a: {replicates: 3, draws: {quick: 3e2}, nuts: {adapt_delta: 0.9}, "
        "constants: {K: 4, w: [1.5, -2]}, title: 2010, columns: {y: 1}}}"
    )
    own = load(tmp_path, GOOD, **parse_config([given]))["experiments"]["a"]
    assert (own["replicates"], own["draws"], own["nuts"]) == (3, 300, {"adapt_delta": 0.9})
    assert json.dumps(own["constants"]) == '{"K": 4, "w": [1.5, -2]}'
    assert (own["title"], own["columns"]) == ("2010", {"y": "1"})
    with pytest.raises(ValueError, match=r"a\.replicates: 'many' is not of type 'integer'"):
        load(tmp_path, GOOD, **parse_config(["experiments={a: {replicates: many}}"]))


def test_seeds_belong_to_replicates_and_no_two_streams_share_one(monkeypatch):
    monkeypatch.chdir(ROOT)

    def seeds(stage, batch, size=25, **overrides):
        config = load_config(
            ROOT / "config.yaml", {"experiments": {"probit": {"batch": size}}, **overrides}
        )
        wildcards = {"experiment": "probit", "sampler": "nuts", "batch": str(batch)}
        return json.loads(Plan(config, download=False).settings(stage, wildcards))["seeds"]

    assert seeds("pilot", 0, size=5) + seeds("pilot", 1, size=5) == seeds("pilot", 0)
    every = (
        seeds("pilot", 0)
        + seeds("production", 0)
        + seeds("pilot", 0, seed=1)
        + seeds("pilot", 0, scale="paper")
    )
    assert len(set(every)) == len(every)


def test_lists_that_must_stay_in_step():
    rules = " ".join(path.read_text() for path in [ROOT / "Snakefile", *(ROOT / "rules").iterdir()])
    assert set(re.findall(r"rule (\w+):", rules)) == set(_RULES)
    packed = re.findall(r'"(\S+)" = "zerovar/_workflow/\1"', (ROOT / "pyproject.toml").read_text())
    assert set(packed) == set(WORKFLOW)
