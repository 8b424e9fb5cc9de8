"""`zerovar init` and `zerovar reproduce`: the pipeline outside a checkout."""

import subprocess
import sys
from argparse import Namespace
from pathlib import Path

import zerovar
from zerovar.cli.snakemake_run import run_quietly
from zerovar.errors import ZerovarError
from zerovar.files.atomic import write_files
from zerovar.processes import no_orphans

# pyproject.toml packs the same list into the wheel.
WORKFLOW = (
    "Snakefile", "config.yaml", "requirements.txt", "data", "envs", "examples",
    "profiles", "rules", "scripts",
    "stan", "results/reference/comparison.csv", "results/reference/freedom.csv",
    "results/reference/provenance.json",
)  # fmt: skip


def init(options: Namespace) -> None:
    folder = options.folder
    _lay_out(folder)
    print(f"The pipeline is in {folder}. Edit config.yaml there, and run `snakemake -c all`.")


def reproduce(options: Namespace) -> int:
    """A folder that holds the pipeline already is resumed as it stands, edits and all."""
    if (
        not (options.out / "rules" / "common.smk").exists()
        or not (options.out / "Snakefile").exists()
    ):
        _lay_out(options.out)
    overrides = [
        f"{key}={value}"
        for key in ("scale", "seed", "engine")
        if (value := getattr(options, key)) is not None
    ]
    command = [sys.executable, "-m", "snakemake", *options.targets, "--cores", str(options.cores)]
    command += ["--dry-run"] * options.dry_run + (["--config", *overrides] if overrides else [])
    with no_orphans():
        if options.dry_run:
            return subprocess.run(command, cwd=options.out, check=False).returncode
        return run_quietly(command, options.out, makes_report="all" in (options.targets or ["all"]))


def _lay_out(folder: Path) -> None:
    """Never overwrites: a file that is there and differs stops everything."""
    package = Path(zerovar.__file__).parent
    home = package / "_workflow" if (package / "_workflow").is_dir() else package.parents[1]
    sources = [
        path
        for name in WORKFLOW
        for path in [home / name, *sorted((home / name).rglob("*"))]
        if path.is_file() and "__pycache__" not in path.parts
    ]
    files = {folder / source.relative_to(home): source.read_bytes() for source in sources}
    for path, content in files.items():
        if path.exists() and (path.is_dir() or path.read_bytes() != content):
            raise ZerovarError(f"{path} exists and would be overwritten. Choose an empty folder.")
    write_files({path: content for path, content in files.items() if not path.exists()})
