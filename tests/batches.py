"""One batch of the pipeline's steps, without Snakemake."""

from dataclasses import replace

from zerovar.files.nested import load_tree, save_tree
from zerovar.pipeline import estimate_steps, model_steps
from zerovar.pipeline.job import Task

SETTINGS = {
    "engine": "embedded", "include_paths": [], "constants": {}, "vars": None, "sampler": "nuts",
    "coordinates": "unconstrained", "estimators": ["degree1"], "seeds": [1],
    "settings": {"chains": 1, "draws": 400, "warmup": 300},
}  # fmt: skip


def run_step(folder, step, output, **settings):
    names = ("sources", "model", "chains", "scores", "coefficients", "estimates")
    step(Task({name: [folder / name] for name in names}, [folder / output], SETTINGS | settings))


def replicates(folder, code, change=lambda fit: fit, **settings):
    """The chains serve as their own pilots. `change` edits each fit."""
    (folder / "sources").write_text(code)

    def run(step, output):
        run_step(folder, step, output, **settings)

    run(model_steps.compile_model, "model")
    run(model_steps.run_chains, "chains")
    chains = load_tree(folder / "chains", "chains")
    runs = [replace(each, fit=change(each.fit)) for each in chains["runs"]]
    save_tree(folder / "chains", "chains", chains | {"runs": runs})
    run(model_steps.score_chains, "scores")
    run(estimate_steps.fit_pilots, "coefficients")
    run(estimate_steps.apply_coefficients, "estimates")
    return load_tree(folder / "estimates", "estimates")
