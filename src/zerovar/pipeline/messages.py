"""Telling zerovar's own lines from Snakemake's, in the one stream that they share."""

import os
import sys

MARKED = "ZEROVAR_MARK_LINES"  # set by the command that reads the stream
MARK = "\x1e"


def tell(kind: str, text: str) -> None:
    """Pass text to `zerovar reproduce`, if that started this run."""
    if os.environ.get(MARKED):
        sys.stderr.write("".join(f"{MARK}{kind} {line}\n" for line in text.splitlines()))
        sys.stderr.flush()


def say(text: str) -> None:
    """Show text on the terminal, whichever command started this run."""
    if os.environ.get(MARKED):
        tell("message", text)
    else:
        print(text, file=sys.stderr)
