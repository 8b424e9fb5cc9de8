"""version_N/ holds files as format N wrote them. Never regenerate them: they must keep opening."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from support import ENGINE, ROOT, assert_within
from targets import Gaussian, LogGammas

from zerovar.core.answers.pilot import Piloted, apply_with_model
from zerovar.core.cautions import Caution, Concern, concerns
from zerovar.core.estimators.gradient import apply_fitted
from zerovar.core.regression.variates import Fitted
from zerovar.files.migrations import migrated
from zerovar.files.nested import load_tree, save_tree
from zerovar.files.records import attributes, put_together
from zerovar.files.store import load_arrays, load_record, save_arrays
from zerovar.stan.data import read_data
from zerovar.stan.program import Program, read_program
from zerovar.stan.readers.saved import as_fit
from zerovar.stan.scoring.evaluate import as_model
from zerovar.tables.findings import load_experiment
from zerovar.tables.replicate_tables import Replicate

OLD = Path(__file__).parent / "version_1"


def test_stored_coefficients_still_give_the_stored_estimates():
    (chain,) = load_tree(OLD / "scores.npz", "scores")
    (fits,) = load_tree(OLD / "coefficients.npz", "coefficients")
    (replicate,) = load_tree(OLD / "estimates.npz", "estimates")
    assert set(fits) == {"auto", "degree2", "secf", "v0", "degree2+v0"}
    for name, fitted in fits.items():
        reduced = (
            apply_fitted(chain.view(name), fitted).reduced
            if isinstance(fitted, Fitted)
            else fitted.reduced(chain.recorded)
        )
        assert reduced.mean(axis=0) == pytest.approx(replicate.estimators[name].mean, abs=1e-6)


def test_stored_fits_that_evaluate_the_model_still_give_the_stored_estimates():
    folder, schools = OLD.with_name("version_2"), ROOT / "examples/schools"
    models = [
        (read_program(schools.with_suffix(".stan")), read_data(schools.with_suffix(".json"))),
        (Program("g", "parameters { real<lower=0> x; } model { x ~ lognormal(0, 0.5); }"), {}),
    ]
    for (program, data), chain, fits, replicate in zip(
        models,
        load_tree(folder / "scores.npz", "scores"),
        load_tree(folder / "coefficients.npz", "coefficients"),
        load_tree(folder / "estimates.npz", "estimates"),
        strict=True,
    ):
        model = as_model(ENGINE.load(program, data, 0), chain.names)
        assert fits["auto"] == Piloted()
        result = apply_with_model(chain.sample, fits["auto"], model)
        assert (result.variance_ratio > 1000).all()
        # The points that are added to the draws may change, but not what they estimate.
        assert_within(result.mean, np.sqrt(2) * result.mcse, replicate.estimators["auto"].mean)


def test_a_stored_approximation_is_applied_and_stored_warnings_keep_their_concern():
    folder, schools = OLD.with_name("version_3"), ROOT / "examples/schools"
    (chain,) = load_tree(folder / "scores.npz", "scores")
    (fits,) = load_tree(folder / "coefficients.npz", "coefficients")
    (replicate,) = load_tree(folder / "estimates.npz", "estimates")
    program, data = (
        read_program(schools.with_suffix(".stan")),
        read_data(schools.with_suffix(".json")),
    )
    model, stored = as_model(ENGINE.load(program, data, 0), chain.names), replicate.estimators
    assert fits["auto"].approximation is not None
    result = apply_with_model(chain.sample, fits["auto"], model)
    assert (result.variance_ratio > 100).all()
    error = np.sqrt(result.mcse**2 + stored["auto"].variance / len(chain.sample.draws))
    assert_within(result.mean, error, stored["auto"].mean)
    assert apply_fitted(chain.sample, fits["degree1"]).mean == pytest.approx(stored["degree1"].mean)
    assert Concern.DIVERGED in concerns(chain.notes) & concerns(stored["plain"].warnings)


def test_a_stored_map_of_each_kind_still_fits_its_density():
    """Both densities are normalised, so the weights average one."""
    targets = {"log gammas": LogGammas(8.0), "one factor": Gaussian.with_one_factor(66, 3)}
    stored = load_tree(OLD.with_name("version_4") / "coefficients.npz", "coefficients")
    rng, rows = np.random.default_rng(0), 4000
    assert len(stored) == 4
    for ((name, piloted),) in map(dict.items, stored):
        q = piloted.approximation
        shapes = (len(q.layout.hubs), rows), (1, len(q.layout.rest), rows)
        weights = np.exp(q.forward(targets[name], *(rng.normal(size=each) for each in shapes))[2])
        assert_within(weights.mean(), weights.std() / np.sqrt(rows), 1)
        assert weights.std() < 1


def test_no_key_that_a_released_file_may_hold_is_forgotten():
    keys = json.loads((OLD.with_name("version_4") / "keys.json").read_text())
    for record, held in keys["records"].items():
        key, fields = migrated(record, dict.fromkeys(held.split()), 4)
        assert not fields.keys() - attributes(key), key
    assert not set(keys["concerns"].split()) - set(Concern)


def test_the_text_of_an_older_warning_becomes_a_warning():
    texts = {"notes": ["few draws; a wall"], "sample": None}
    key, fields = migrated("Scored", texts, 2)
    assert [put_together(each["class"], each["fields"]) for each in fields["notes"]] == [
        Caution(Concern.TEXT, "few draws"),
        Caution(Concern.TEXT, "a wall"),
    ]
    assert key == "Scored" and migrated("Scored", texts, 3) == ("Scored", texts)
    for chain in load_tree(OLD.with_name("version_2") / "scores.npz", "scores"):
        assert chain.sample.mismatch_note is None


def test_stored_draws_and_tables_still_open():
    (run,) = load_tree(OLD / "chains.npz", "chains")["runs"]
    assert (as_fit(OLD / "draws.npz").values == run.fit.values).all()
    assert run.proposals.accepted.shape == (100,)
    assert load_experiment(OLD / "findings.json").findings.cells[0].interval()[0] > 0


def test_every_damage_is_reported(tmp_path):
    path, whole = tmp_path / "f.npz", (OLD / "draws.npz").read_bytes()
    flipped = whole[:300] + bytes([whole[300] ^ 1]) + whole[301:]
    for content in (b"", b"text", whole[:-30], flipped):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="is damaged"):
            as_fit(path)


def test_pickles_and_unlisted_classes_are_not_loaded(tmp_path):
    np.savez(tmp_path / "p.npz", kind="x", format_version=1, payload=np.array([object()]))
    with pytest.raises(ValueError, match="is damaged"):
        load_arrays(tmp_path / "p.npz", "x")
    for outline in ({"class": "Popen", "fields": {}}, {"class": "Tuning", "fields": {"new": 1}}):
        text = np.frombuffer(json.dumps(outline).encode(), dtype=np.uint8)
        save_arrays(tmp_path / "t.npz", "x", {"outline": text})
        with pytest.raises(ValueError, match=f"a record, {outline['class']}, .* Upgrade"):
            load_tree(tmp_path / "t.npz", "x")
    save_tree(tmp_path / "d.npz", "draws", Replicate("s", (), {}))
    with pytest.raises(ValueError, match="is damaged"):
        as_fit(tmp_path / "d.npz")


def test_another_kind_or_a_newer_version_is_named(tmp_path):
    save_arrays(tmp_path / "a.npz", "scores", {})
    with pytest.raises(ValueError, match="holds scores, where chains was expected"):
        load_arrays(tmp_path / "a.npz", "chains")
    (tmp_path / "r.json").write_text(json.dumps({"kind": "x", "format_version": 2}))
    with pytest.raises(ValueError, match=r"format version 2.*Upgrade"):
        load_record(tmp_path / "r.json", "x")


def test_only_the_given_arrays_are_stored_and_never_a_pickle(tmp_path):
    save_arrays(tmp_path / "a.npz", "x", {"a": [1, 2]})
    with np.load(tmp_path / "a.npz") as stored:
        assert set(stored.files) == {"a", "kind", "format_version"}
    with pytest.raises(TypeError, match="Python objects"):
        save_arrays(tmp_path / "b.npz", "x", {"a": np.array([object()])})
    np.savez(tmp_path / "c.npz", kind="x", format_version=1, a=[1])
    with zipfile.ZipFile(tmp_path / "c.npz", "a") as file:  # as under NumPy 2.1
        file.writestr("allow_pickle.npy", file.read("a.npy"))
    assert set(load_arrays(tmp_path / "c.npz", "x")) == {"a"}
