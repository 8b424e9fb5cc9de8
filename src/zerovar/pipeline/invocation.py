"""How Snakemake was started: to run jobs or only to describe them, and what makes it rerun."""

import inspect
from argparse import Namespace
from collections.abc import Iterable

# Snakemake's names for the options that run no job.
DESCRIBING = (
    "archive", "cleanup_metadata", "cleanup_shadow", "conda_cleanup_envs",
    "conda_create_envs_only", "container_cleanup_images", "containerize", "d3dag", "dag",
    "detailed_summary", "dryrun", "filegraph", "lint", "list_changes", "list_conda_envs",
    "list_input_changes", "list_params_changes", "list_rules", "list_target_rules",
    "list_untracked", "print_compilation", "rulegraph", "summary", "unlock",
)  # fmt: skip


def only_describing() -> bool:
    """Snakemake reads a Snakefile before it tells the workflow what it is to do.

    So this looks up the parsed command line among the callers. Without one, jobs may run.
    """
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_name != "args_to_api":
        frame = frame.f_back
    options = vars(frame.f_locals.get("args", Namespace())) if frame else {}
    reporting = options.get("reporter") and not options.get("report_after_run")
    return bool(reporting) or any(map(options.get, DESCRIBING))


def add_rerun_triggers(names: Iterable[str]) -> None:
    """Add to those of `--rerun-triggers`, which also only the callers know as yet."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_locals.get("dag_settings") is None:
        frame = frame.f_back
    if frame is not None:
        from snakemake.settings.types import RerunTrigger

        settings, added = frame.f_locals["dag_settings"], (RerunTrigger[n.upper()] for n in names)
        settings.rerun_triggers = frozenset([*settings.rerun_triggers, *added])
