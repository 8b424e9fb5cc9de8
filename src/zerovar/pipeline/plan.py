"""Which jobs a config asks for, and what each depends on."""

import atexit
import json
import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

import zerovar
from zerovar.errors import ZerovarError, suggestion
from zerovar.files.downloads import DOWNLOADS
from zerovar.files.lock import claim_folder
from zerovar.pipeline.config import Config, load_config
from zerovar.pipeline.invocation import add_rerun_triggers, only_describing
from zerovar.pipeline.messages import tell
from zerovar.pipeline.receipts import checksum, code_fingerprints, date_by_content, fingerprint
from zerovar.processes import no_orphans
from zerovar.seeds import derive_seed
from zerovar.stan.engines.engine import choose_engine, describe
from zerovar.stan.program import read_program

PUBLISHED = "data/published.csv"
TUNED_SAMPLERS = ("rwm", "mala")
_DOWNLOAD = "download:"
_PRESENTING = ("tables", "figures", "comparison", "report", "check", "reference")
_HELD = ExitStack()  # what lasts as long as the process
atexit.register(_HELD.close)

Wildcards = Mapping[str, str]


def open_plan(path: str, overrides: Mapping[str, Any], *, leading: bool, executing: bool) -> "Plan":
    """Read the config and, if jobs are to run, lock the folder, download, and mark what is stale.

    Args:
        path: the config file.
        overrides: the values of Snakemake's `--config` and `--configfile`.
        leading: false in a cluster's job, which reads the Snakefile too and must change nothing.
        executing: false in a dry run.

    Raises:
        ZerovarError: the config is wrong, a file is missing, or another run has the folder.
    """
    config = load_config(Path(path), overrides)
    running = leading and executing and not only_describing()
    plan = Plan(config, download=running)
    stale = False
    if running:
        _HELD.enter_context(claim_folder(Path(plan.path("")), deep=True))
        _HELD.enter_context(no_orphans())
        stale = plan.mark_stale()
        tell("opening", plan.opening())
        tell("left_out", plan.left_out_note())
        tell("folder", plan.path(""))
    # Snakemake sees a new fingerprint as a change of `params`, and a backdated output as one of
    # the `code`. No choice of --rerun-triggers may hide either.
    add_rerun_triggers(["params", "code"] if stale else ["params"])
    return plan


class Plan:
    """The jobs of one config. A job is a step, such as "fit", with its rule's wildcards."""

    def __init__(self, config: Config, *, download: bool) -> None:
        self.config, self.experiments = config, config["experiments"]
        # Jobs choose it again by its name, which under "auto" may pair it with other gradients.
        self.engine = choose_engine(choose_engine(config["engine"]).name)
        self.left_out: dict[str, str] = {}  # the reason, by experiment
        self.data: dict[str, str] = {}  # the file, by experiment
        self.sources: dict[str, list[str]] = {}  # the model's file and then its includes
        self._failed_downloads: dict[str, str] = {}
        self._fingerprints: dict[str, str] = {}
        for name, experiment in self.experiments.items():
            if "model" in experiment:
                program = read_program(Path(experiment["model"]), self._include_paths(name))
                self.sources[name] = list(map(str, program.files))
            if "data" in experiment:
                self._find_data(name, experiment["data"], download)
        self.running = [name for name in self.experiments if name not in self.left_out]
        self.published = [PUBLISHED] if Path(PUBLISHED).exists() else []

    def path(self, name: str) -> str:
        """A path in this scale's results."""
        return (Path(self.config["results"]) / self.config["scale"] / name).as_posix()

    def batches(self, name: str) -> range:
        """An experiment's batches of replicates; none without a model."""
        own = self.experiments[name]
        return range(math.ceil(own["replicates"] / own["batch"]) if "model" in own else 0)

    def simulations(self, name: str) -> range:
        """An experiment's independent runs of its study; none without one."""
        own = self.experiments[name]
        return range(own["jobs"] if "study" in own else 0)

    def opening(self) -> str:
        scale, seed = self.config["scale"], self.config["seed"]
        return f"zerovar {zerovar.__version__}, scale {scale}, seed {seed}, {describe(self.engine)}"

    def closing(self) -> str:
        return f"{self.left_out_note()}\nResults are in {self.path('')}".lstrip()

    def left_out_note(self) -> str:
        if not self.left_out:
            return ""
        cause = next(iter(self._failed_downloads.values()), "their data are not downloaded yet")
        return (
            f"Left out {', '.join(self.left_out)}: {cause}. "
            "To supply the data through ZEROVAR_DATA, see data/README.md."
        )

    def mark_stale(self) -> bool:
        """Make Snakemake redo whatever was made from other inputs or code, damaged or deleted.

        Returns:
            Whether there is any such output.
        """
        published = {
            f"work/{name}": [name]
            for name in ("report.html", "comparison.csv", "freedom.csv", "provenance.json")
        }
        for name in self.running:
            published[f"work/{name}/findings.json"] = [f"tables/{name}.md", f"tables/{name}"]
            published[f"work/{name}/figure.png"] = [f"figures/{name}.png"]
        copies = {self.path(key): names for key, names in published.items()}
        stale = False
        for output in self._makers:
            others = [Path(self.path(name)) for name in copies.get(output, [])]
            stale |= date_by_content(Path(output), self._fingerprint_of(output), others)
        return stale

    def settings(self, step: str, wildcards: Wildcards) -> str:
        """JSON with what the step reads of the config, and no more, so that little reruns.

        Its `fingerprint` also covers the step's code, the content of the files that it reads, and
        the fingerprints of the jobs that make them. So one change reaches every later step, even
        if a run stops halfway.
        """
        own = self._own_settings(step, wildcards)
        reads = {
            key: list(map(self._fingerprint_of, [paths] if isinstance(paths, str) else paths))
            for key, paths in self.inputs(step, wildcards).items()
        }
        code = self._code if step in _PRESENTING else self._code[0]
        return json.dumps({**own, "fingerprint": fingerprint(own, reads, code)}, default=str)

    def inputs(self, step: str, wildcards: Wildcards) -> dict[str, Any]:
        """The files that a job reads, by name, as the rules list them."""
        if "experiment" not in wildcards:
            return self._final_inputs(step)
        name = wildcards["experiment"]
        data = {"data": self.data[name]} if name in self.data else {}
        if step == "simulate":
            return data
        if step == "compile":
            return {"sources": self.sources[name], **data}
        if step in ("tables", "figures"):
            return self._result_inputs(name)
        folder = self.path(f"work/{name}/{wildcards['sampler']}/{wildcards['batch']}")
        tuned = wildcards["sampler"] in TUNED_SAMPLERS
        own = {
            "pilot": {},
            "production": {"pilot": f"{folder}/pilot_chains.npz"} if tuned else {},
            "scores": {"chains": f"{folder}/{wildcards.get('stage')}_chains.npz"},
            "fit": {"scores": f"{folder}/pilot_scores.npz"},
            "apply": {
                "scores": f"{folder}/production_scores.npz",
                "coefficients": f"{folder}/coefficients.npz",
            },
        }[step]
        return {"model": self.path(f"work/{name}/model.json"), **data, **own}

    @cached_property
    def _makers(self) -> dict[str, tuple[str, Wildcards]]:
        """The job behind each output."""
        return {self.path(f"work/{file}"): (step, where) for file, step, where in self._outputs()}

    def _outputs(self) -> Iterator[tuple[str, str, Wildcards]]:
        for name in self.running:
            where = {"experiment": name}
            if name in self.sources:
                yield f"{name}/model.json", "compile", where
            for sampler in self.experiments[name]["samplers"]:
                for batch in map(str, self.batches(name)):
                    folder = f"{name}/{sampler}/{batch}"
                    inner = {**where, "sampler": sampler, "batch": batch}
                    for stage in ("pilot", "production"):
                        yield f"{folder}/{stage}_chains.npz", stage, inner
                        yield f"{folder}/{stage}_scores.npz", "scores", {**inner, "stage": stage}
                    yield f"{folder}/coefficients.npz", "fit", inner
                    yield f"{folder}/estimates.npz", "apply", inner
            for job in map(str, self.simulations(name)):
                yield f"{name}/simulation_{job}.npz", "simulate", {**where, "job": job}
            yield f"{name}/findings.json", "tables", where
            yield f"{name}/tables.html", "tables", where
            yield f"{name}/figure.png", "figures", where
        for file in ("comparison.csv", "freedom.csv", "provenance.json"):
            yield file, "comparison", {}
        yield "report.html", "report", {}

    def _fingerprint_of(self, path: str) -> str:
        if path not in self._fingerprints:
            if path in self._makers:
                found = json.loads(self.settings(*self._makers[path]))["fingerprint"]
            else:  # a source, or an output asked for by path that the config has no use for
                found = checksum(Path(path)) if Path(path).exists() else ""
            self._fingerprints[path] = found
        return self._fingerprints[path]

    @cached_property
    def _code(self) -> tuple[str, str]:
        return code_fingerprints()

    @cached_property
    def _engine_record(self) -> dict[str, Any]:
        return {"engine": self.engine.name, "versions": self.engine.versions()}

    def _own_settings(self, step: str, wildcards: Wildcards) -> dict[str, Any]:
        if "experiment" not in wildcards:
            return self._final_settings()
        name = wildcards["experiment"]
        own = self.experiments[name]

        def keys(*names: str) -> dict[str, Any]:
            return {key: own.get(key) for key in names}

        if step == "simulate":
            seed = self._seed(name, "simulate", wildcards["job"])
            return {**keys("study", "settings"), "seed": seed}
        if step in ("tables", "figures"):
            labels = {"name": name, "title": own.get("title", name), "folder": self.path("")}
            return {**keys("study", "settings"), **labels}
        data = keys("columns", "rows", "constants")
        if step == "compile":
            return {**self._engine_record, **data, "include_paths": self._include_paths(name)}
        if step in ("pilot", "production"):
            return {**data, **keys("vars"), **self._chain_settings(name, step, wildcards)}
        more = {
            "scores": keys("coordinates"),
            "fit": keys("estimators"),
            "apply": keys("quantiles", "ess"),
        }[step]
        return {**data, **keys("vars"), **more}

    def _include_paths(self, name: str) -> list[str]:
        return [*self.experiments[name]["include_paths"], *self.config["include_paths"]]

    def _find_data(self, name: str, source: str, download: bool) -> None:
        if not source.startswith(_DOWNLOAD):
            if not Path(source).is_file():
                raise ZerovarError(f"the data file of {name}, {source}, does not exist")
            self.data[name] = source
            return
        file = source.removeprefix(_DOWNLOAD)
        if file not in DOWNLOADS:
            raise ZerovarError(
                f"{name}: no download is called {file!r}{suggestion(file, DOWNLOADS)}"
            )
        found = DOWNLOADS[file].find()
        if found is None and download and file not in self._failed_downloads:
            try:
                found = DOWNLOADS[file].fetch()
            except ZerovarError as error:
                self._failed_downloads[file] = str(error)
        if found is not None:
            self.data[name] = str(found)
            return
        self.left_out[name] = (
            f"it needs {file}, which could not be downloaded. Save {DOWNLOADS[file].url} in a "
            "folder, and set ZEROVAR_DATA to that folder."
        )

    def _seed(self, *identity: str | int) -> int:
        return derive_seed(self.config["seed"], self.config["scale"], *identity)

    def _chain_settings(self, name: str, stage: str, wildcards: Wildcards) -> dict[str, Any]:
        own, sampler = self.experiments[name], wildcards["sampler"]
        first = int(wildcards["batch"]) * own["batch"]
        replicates = range(first, min(first + own["batch"], own["replicates"]))
        nuts = own["nuts"] if sampler in ("nuts", *TUNED_SAMPLERS) else {}
        draws = own["pilot_draws" if stage == "pilot" else "draws"]
        return {
            "sampler": sampler,
            "seeds": [self._seed(name, sampler, stage, replicate) for replicate in replicates],
            "settings": {"chains": 1, "draws": draws, "warmup": own["warmup"], **nuts},
        }

    def _result_inputs(self, name: str) -> dict[str, list[str]]:
        samplers, folder = self.experiments[name]["samplers"], self.path(f"work/{name}")
        return {
            "estimates": [
                f"{folder}/{s}/{b}/estimates.npz" for s in samplers for b in self.batches(name)
            ],
            "simulations": [f"{folder}/simulation_{job}.npz" for job in self.simulations(name)],
        }

    def _final_inputs(self, step: str) -> dict[str, Any]:
        found: dict[str, Any] = {
            "findings": [self.path(f"work/{name}/findings.json") for name in self.running]
        }
        if step == "comparison":
            return {**found, "published": self.published}
        found |= {
            "comparison": self.path("work/comparison.csv"),
            "freedom": self.path("work/freedom.csv"),
            "provenance": self.path("work/provenance.json"),
        }
        if step != "check":
            found["figures"] = [self.path(f"work/{name}/figure.png") for name in self.running]
        return found

    def _final_settings(self) -> dict[str, Any]:
        seeds = {}
        for name in self.running:
            own = self.experiments[name]
            streams = [(s, stage) for s in own["samplers"] for stage in ("pilot", "production")]
            counts = dict.fromkeys(streams if "model" in own else [], own["replicates"])
            counts |= {("simulate",): own["jobs"]} if "study" in own else {}
            for stream, count in counts.items():
                each = (self._seed(name, *stream, i) for i in range(count))
                seeds[" ".join((name, *stream))] = " ".join(map(str, each))
        return {
            "folder": self.path(""),
            "left_out": self.left_out,
            "run": {"scale": self.config["scale"], "seed": self.config["seed"]},
            "engine": self._engine_record,
            "seeds": seeds,
        }
