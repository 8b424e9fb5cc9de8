"""The options of the commands that fit posteriors beside a base."""

from argparse import ArgumentParser


def add_variant_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--to",
        action="append",
        required=True,
        metavar="FILE",
        help="another .stan file, another data file, or both with a comma between them; "
        "may be repeated",
    )
    parser.epilog = "--ess defaults to 10000, and --max-seconds is for each posterior."
