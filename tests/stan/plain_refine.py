"""The zerovar command. Where it has no `refine`, a plain run writes the files that one would."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from zerovar.cli.main import _parser, main


def plain_refine(arguments):
    from zerovar.files.atomic import write_files
    from zerovar.stan.csv_writer import stan_csv_files
    from zerovar.stan.readers.saved import as_fit

    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("--size", type=int)
    size, rest = parser.parse_known_args(arguments)
    out, divergences = Path(rest[rest.index("--out") + 1]), 0
    cheap = ["--method", "polynomial", "--degree", "1"]
    if not rest[1].startswith("--"):
        if failed := main(["summarize", *rest, *cheap]):
            return failed
        divergences = as_fit(rest.pop(1)).divergences
    if failed := main(["run", *rest, *cheap, "--chains", "4", "--draws", str(size.size // 4)]):
        return failed
    fit = replace(as_fit(out / "draws.npz"), divergences=divergences)
    write_files({out / name: text for name, text in stan_csv_files(fit, "model").items()})
    return 0


if __name__ == "__main__":
    plain = sys.argv[1] == "refine" and "\n    refine " not in _parser().format_help()
    sys.exit(plain_refine(sys.argv[2:]) if plain else main(sys.argv[1:]))
