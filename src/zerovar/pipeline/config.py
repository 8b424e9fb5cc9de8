"""Reading and validating config.yaml."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from jsonschema import Draft202012Validator, ValidationError

from zerovar.errors import ZerovarError, suggestion
from zerovar.files.text import read_text
from zerovar.papers.catalogue import STUDIES

SCALES = ("quick", "paper")
_SCHEMA = Path(__file__).with_name("config.schema.yaml")
_MAX_BYTES = 2**20
# Experiments become Snakemake targets, so they cannot share a rule's name.
_RULES = (
    "all", "apply", "check", "comparison", "compile", "figures", "fit", "pilot_chains",
    "production_chains", "reference", "report_page", "scores", "simulate", "tables",
)  # fmt: skip
_TEXT_KEYS = ("columns", "data", "include_paths", "model", "title", "vars")  # of an experiment

Config = dict[str, Any]


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = [key.value for key, _ in node.value]
        for i, (key, _) in enumerate(node.value):
            if key.value in keys[:i]:  # PyYAML would keep the last one and say nothing
                raise yaml.MarkedYAMLError(
                    None, None, f"{key.value!r} is set twice", key.start_mark
                )
        return super().construct_mapping(node, deep)


# YAML 1.1 reads 1e-3 as text.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?\d+(\.\d*)?[eE][-+]?\d+$"), list("-+0123456789")
)


def load_config(path: Path, overrides: Mapping[str, Any]) -> Config:
    """Read and validate a config file.

    Args:
        path: the YAML file.
        overrides: values that replace the file's, at any depth.

    Returns:
        The config, with the scale's values chosen and the defaults filled in.

    Raises:
        ZerovarError: the file is unreadable, or a key or value is wrong. The message says which.
    """
    try:
        written = yaml.load(read_text(path, max_bytes=_MAX_BYTES), _Loader)
    except yaml.YAMLError as error:
        problem = str(error).replace('"<unicode string>"', path.name)
        raise ZerovarError(f"{path} is not valid YAML: {problem}") from None
    if not isinstance(written, dict):
        raise ZerovarError(f"{path} must hold keys and values, with `experiments` among them")
    merged = _merged(written, _with_numbers(overrides))
    scale = merged.get("scale", SCALES[0])
    try:
        config: Config = _at_scale(merged, scale if scale in SCALES else SCALES[0], ())
        schema = yaml.safe_load(_SCHEMA.read_text(encoding="utf-8"))
        if fault := next(Draft202012Validator(schema).iter_errors(config), None):
            raise ZerovarError(_explained(fault))
        _fill_defaults(config, schema)
        for name, experiment in config["experiments"].items():
            _fill_defaults(experiment, schema["properties"]["experiments"]["additionalProperties"])
            _check_experiment(name, experiment)
    except ZerovarError as error:
        raise ZerovarError(f"{path}: {error}") from None
    return config


def _with_numbers(value: Any, place: tuple[str, ...] = ()) -> Any:
    """Snakemake hands over the nested values of `--config` as text."""
    if isinstance(value, Mapping):
        return {key: _with_numbers(item, (*place, key)) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_numbers(item, place) for item in value]
    if isinstance(value, str) and len(place) > 2 and place[2] not in _TEXT_KEYS:
        for kind in (int, float):
            with suppress(ValueError):
                return kind(value)
    return value


def _merged(base: Any, overrides: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(overrides, Mapping)):
        return overrides
    return {**base, **{key: _merged(base.get(key), value) for key, value in overrides.items()}}


def _at_scale(value: Any, scale: str, place: tuple[str, ...]) -> Any:
    if isinstance(value, float) and value.is_integer() and "constants" not in place:
        return int(value)
    if not isinstance(value, Mapping):
        return value
    if len(place) > 2 and any(key in SCALES for key in value):
        if set(value) != set(SCALES):
            found = ", ".join(map(repr, value))
            raise ZerovarError(f"{'.'.join(place)} needs the keys 'quick' and 'paper', not {found}")
        return _at_scale(value[scale], scale, place)
    return {key: _at_scale(item, scale, (*place, str(key))) for key, item in value.items()}


def _explained(error: ValidationError) -> str:
    place = ".".join(map(str, error.absolute_path))
    schema: Any = error.schema
    if error.validator == "additionalProperties":
        found: Any = error.instance
        key = next(key for key in found if key not in schema["properties"])
        where = f" in {place}" if place else ""
        return f"unknown key {key!r}{where}{suggestion(key, schema['properties'])}"
    if error.validator == "pattern":
        allowed = (
            "an estimator: auto, cf, secf, degree1, degree2, ..."
            if "estimators" in place
            else "a name of letters, digits and underscores"
        )
        return f"{place}: {error.instance!r} is not {allowed}"
    return f"{place}: {error.message}" if place else error.message


def _fill_defaults(section: Config, schema: Mapping[str, Any]) -> None:
    for key, rule in schema["properties"].items():
        if "default" in rule:
            section.setdefault(key, rule["default"])


def _check_experiment(name: str, experiment: Config) -> None:
    if name in _RULES:
        raise ZerovarError(f"an experiment cannot be called {name!r}, which is a rule's name")
    if "model" not in experiment and "study" not in experiment:
        raise ZerovarError(f"experiments.{name} needs a model or a study")
    if "ess" in experiment and not ("model" in experiment and "auto" in experiment["estimators"]):
        raise ZerovarError(f"experiments.{name}: ess needs a model, with auto among its estimators")
    if "study" not in experiment:
        return
    study, settings = experiment["study"], experiment["settings"]
    if study not in STUDIES:
        raise ZerovarError(
            f"experiments.{name}: unknown study {study!r}{suggestion(study, STUDIES)}"
        )
    _, minimums, reads_data = STUDIES[study]
    for key in settings:
        if key not in minimums:
            raise ZerovarError(
                f"unknown key {key!r} in experiments.{name}.settings{suggestion(key, minimums)}"
            )
    for key, minimum in minimums.items():
        if settings.get(key, minimum - 1) < minimum:
            raise ZerovarError(f"experiments.{name}.settings needs {key} of at least {minimum}")
    if reads_data and "data" not in experiment:
        raise ZerovarError(f"experiments.{name} needs a data file")
