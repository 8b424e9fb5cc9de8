"""The options of the commands that fit posteriors beside a base."""

from argparse import ArgumentParser
from collections.abc import Callable
from pathlib import Path

_DEFAULTS = "--ess defaults to 10000, and --max-seconds is for each posterior."


def add_variant_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--to",
        action="append",
        required=True,
        metavar="FILE",
        help="another .stan file, another data file, or both with a comma between them; "
        "may be repeated",
    )
    parser.epilog = _DEFAULTS


def add_scaling_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--prior", default="lprior", metavar="NAME", help="the log prior; default: lprior")
    add(
        "--likelihood",
        default="log_lik",
        metavar="NAME",
        help="the log likelihood; default: log_lik, or what brms's prior_only switches off",
    )
    add(
        "--powers",
        nargs="*",
        type=float,
        default=(0.8, 1.25),
        metavar="P",
        help="at which to fit the posterior too, or none; default: 0.8 1.25",
    )
    parser.epilog = _DEFAULTS


def add_fold_options(parser: ArgumentParser, count: Callable[[str], int]) -> None:
    add = parser.add_argument
    labels = "a variable of the data or a file, with a label for each row"
    add(
        "--log-lik",
        default="log_lik",
        metavar="NAME",
        help="each row's log likelihood; default: log_lik, which a brms program need not have",
    )
    add("--folds", metavar="K|LABELS", help=f"their number, or {labels}; default: 10")
    add(
        "--groups",
        metavar="LABELS",
        help=f"{labels}. A group is predicted as a whole and, without --folds, left out alone",
    )
    add("--ess", type=count, metavar="N", help="draws of each fold's posterior; default: 4000")
    add("--max-seconds", type=float, metavar="S", help="for each posterior")
    parser.set_defaults(size=None, loo=None)


def add_comparison_options(parser: ArgumentParser) -> None:
    text = "two or more cv.csv or loo.csv files, or their folders"
    parser.add_argument("results", nargs="+", type=Path, metavar="RESULT", help=text)
    parser.add_argument("--out", type=Path, metavar="FILE", help="also write the table, as CSV")
