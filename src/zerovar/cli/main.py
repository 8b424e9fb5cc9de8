"""Arguments, and errors without tracebacks. Nothing heavy is imported until a command runs."""

import argparse
import contextlib
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from zerovar import __version__
from zerovar.cli import variant_options
from zerovar.cli.cores import usable_cores
from zerovar.cli.lazy_imports import defer_unused_modules
from zerovar.cli.memory import spare_the_allocator
from zerovar.errors import ZerovarError


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a path need not be valid text
    options = _parser().parse_args(arguments)
    module, function = options.handler
    spare_the_allocator()
    defer_unused_modules()
    try:
        return int(getattr(import_module(f"zerovar.cli.{module}"), function)(options) or 0)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ZerovarError, OSError, MemoryError, KeyboardInterrupt) as error:
        notes = getattr(error, "__notes__", [])
        print(f"zerovar: {_explained(error)}", *notes, sep="\n", file=sys.stderr)
        return 130 if isinstance(error, KeyboardInterrupt) else 1


def _explained(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "interrupted. Earlier results are as they were."
    if isinstance(error, MemoryError):
        return "error: out of memory. Use fewer draws, or fewer quantities with --vars."
    if isinstance(error, OSError) and error.filename:
        return f"error: {error.filename}: {error.strerror}"
    return f"error: {error}"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="zerovar", description="Control variates for MCMC, for people who use Stan."
    )
    parser.add_argument("--version", action="version", version=f"zerovar {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def command(name: str, text: str, module: str, function: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".")
        added.set_defaults(handler=(module, function))
        return added

    run = command("run", "sample a Stan model and summarize it", "run_command", "run")
    _add_model_options(run, "summary.csv and report.html")
    _add_summary_options(run)
    _add_sampler_options(run, extending=True)
    _add_cores(run)

    summarize = command("summarize", "summarize a saved fit, without sampling", "fits", "summarize")
    _add_model_options(summarize, "summary.csv and report.html")
    _add_summary_options(summarize)
    _add_cores(summarize)
    summarize.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FIT",
        help="CmdStan's CSV files, one per chain; or one table of draws from R's posterior "
        "package, ArviZ netCDF file, or draws.npz of `zerovar run`",
    )
    summarize.add_argument(
        "--seed", type=_whole, help="the run's seed, if the files do not record it"
    )

    refine = command(
        "refine", "write nearly independent draws, as Stan's CSV", "refine_command", "refine"
    )
    _add_model_options(refine, "draws_1.csv to draws_4.csv, summary.csv and report.html")
    refine.add_argument("--size", type=_positive, metavar="N", help="of draws; default: 40000")
    _add_summary_options(refine)
    _add_sampler_options(refine, extending=True)
    refine.epilog = (
        "--vars and --ess concern the summary, and --ess defaults to a tenth of --size. The "
        "sampling options are for the chains that stand in for a FIT, whose --max-draws defaults "
        "to the same tenth, or 1000."
    )
    _add_cores(refine)
    _add_optional_fit(refine)
    refine.set_defaults(size=40_000)

    evidence = command(
        "evidence", "estimate a log marginal likelihood", "evidence_command", "evidence"
    )
    _add_model_options(evidence, "evidence.csv")
    _add_sampler_options(evidence, extending=False)
    _add_cores(evidence)
    _add_optional_fit(evidence)

    vary = command("vary", "refit with other priors or other data", "vary_command", "vary")
    _add_model_options(vary, "report.html, shifts.csv, and a folder for each variant")
    variant_options.add_variant_options(vary)
    _add_summary_options(vary)
    scale = command(
        "sensitivity", "power-scale the prior and likelihood", "sensitivity_command", "sensitivity"
    )
    _add_model_options(scale, "sensitivity.csv, report.html, and a folder for each power")
    variant_options.add_scaling_options(scale)
    _add_summary_options(scale)
    cv = command("cv", "cross-validate, by folds or by groups", "cv_command", "cv")
    _add_model_options(cv, "cv.csv")
    variant_options.add_fold_options(cv, _positive)
    for each in (vary, scale, cv):
        _add_sampler_options(each, extending=True)
        _add_cores(each)
        _add_optional_fit(each)
    variant_options.add_comparison_options(
        command("compare", "compare cross-validated models", "cv_command", "compare")
    )

    listing = "list a model's quantities, without sampling"
    _add_model_options(command("quantities", listing, "quantities_command", "quantities"), "")

    reproduce = command("reproduce", "run the papers' experiments", "workflow", "reproduce")
    reproduce.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to work")
    reproduce.add_argument("targets", nargs="*", metavar="TARGET", help="experiments, or check")
    reproduce.add_argument("--scale", choices=("quick", "paper"), help="default: quick")
    reproduce.add_argument("--seed", type=_whole, help="the root seed")
    reproduce.add_argument("--engine", choices=("auto", "cmdstan", "embedded"))
    reproduce.add_argument("-n", "--dry-run", action="store_true", help="only list the jobs")
    _add_cores(reproduce)

    init = command("init", "lay out an editable copy of the pipeline", "workflow", "init")
    init.add_argument("folder", type=Path, metavar="DIR")

    _add_cores(
        command("install-stan", "download CmdStan and BridgeStan", "install", "install_stan")
    )
    command("r-file", "print where the R function zerovar(fit) is", "install", "print_r_file")
    return parser


def _add_optional_fit(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(seed=None)  # a saved fit brings its own
    # With nargs="*", argparse would take no files at the model, and refuse those after the options.
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FIT", help="optional: a saved fit, as for summarize"
    ).required = False


def _add_cores(parser: argparse.ArgumentParser) -> None:
    text = "default: all that this process may use, here %(default)s"
    parser.add_argument("--cores", type=_positive, default=usable_cores(), help=text)


def _add_model_options(parser: argparse.ArgumentParser, outputs: str) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL.stan")
    add("--data", type=Path, metavar="FILE", help="Stan's JSON, an R dump, or a CSV table")
    add(
        "--include-paths",
        action="append",
        default=[],
        metavar="DIR[,DIR]",
        help="where to look for #include files; may be repeated",
    )
    if outputs:
        add("--out", type=Path, required=True, metavar="DIR", help=f"for {outputs}")
    add("--engine", choices=("auto", "cmdstan", "embedded"), default="auto", help="default: auto")


def _add_summary_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--vars",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="variables, elements or patterns such as 'b_*'; default: all",
    )
    add(
        "--quantiles",
        nargs="*",
        type=_level,
        default=(0.05, 0.5, 0.95),
        metavar="P",
        help="their levels, or none; default: 0.05 0.5 0.95",
    )
    add(
        "--probability",
        action="append",
        metavar="EVENT",
        help='add a row for its probability, as in "b[1] - b[2] > 0"; may be repeated',
    )
    add(
        "--derived",
        action="append",
        dest="probability",  # the two are read together, since an event may name such a quantity
        type=_definition,
        metavar="'NAME = FORMULA'",
        help='add a quantity, as in "ratio = exp(b[1]) / exp(b[2])"; may be repeated',
    )
    add(
        "--method",
        choices=("auto", "polynomial", "cf", "secf"),
        default="auto",
        help="default: auto",
    )
    add("--degree", type=_positive, help="of the polynomial; for auto, the highest to try")
    goal = "go on until every number's error is that of N independent draws"
    add("--ess", type=_positive, metavar="N", help=goal)
    add("--max-seconds", type=float, metavar="S", help="stop adding precision after this long")
    add("--loo", metavar="NAME", help="add leave-one-out, from this variable of log likelihoods")
    parser.set_defaults(size=None)  # no refined draws
    add("--verbose", action="store_true", help="print what the method decided, as the report does")


def _add_sampler_options(parser: argparse.ArgumentParser, *, extending: bool) -> None:
    add = parser.add_argument_group("sampling").add_argument
    add(
        "--sampler",
        choices=("auto", "quick", "nuts", "rwm", "mala"),
        default="auto",
        help="auto is Stan's NUTS for a plain run, or if any of --chains to --init-radius is "
        "given, and otherwise the quick sampler",
    )
    add("--seed", type=_whole, default=1, help="default: 1")
    if extending:
        add("--max-draws", type=_positive, help="per chain, where --ess gives up; default: 100000")
    add("--chains", type=_positive, help="default: 4")
    first = ", or a first 250 with --ess" * extending
    add("--draws", type=_positive, help=f"per chain, before thinning; default: 1000{first}")
    short = ", or a short one with --ess" * extending
    add("--warmup", type=_positive, help=f"default: 1000{short}")
    add("--thin", type=_positive, help="default: 1")
    add("--adapt-delta", type=float, help="default: 0.8")
    add("--max-treedepth", type=_positive, help="default: 10")
    add("--metric", choices=("diag_e", "dense_e", "unit_e"), help="default: diag_e")
    add("--step-size", type=float, help="the first one; default: 1.0")
    add("--init-radius", type=float, help="default: 2.0")


def _definition(text: str) -> str:
    if not text.replace("==", "").partition("=")[0].strip().isidentifier() or "=" not in text:
        raise argparse.ArgumentTypeError(f"{text!r} needs a name, as in 'odds = exp(b[1])'")
    return text


def _level(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a level between 0 and 1, such as 0.025")


def _whole(text: str) -> int:
    with contextlib.suppress(ValueError):
        return int(text)
    with contextlib.suppress(ValueError):
        if (number := float(text)).is_integer():  # R writes 100000 as 1e+05
            return int(number)
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def _positive(text: str) -> int:
    with contextlib.suppress(argparse.ArgumentTypeError):
        if (number := _whole(text)) >= 1:
            return number
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
