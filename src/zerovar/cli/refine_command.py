"""`zerovar refine`: `summarize` or `run`, with refined draws besides."""

from argparse import Namespace

from zerovar.cli.fits import summarize
from zerovar.cli.run_command import run
from zerovar.errors import ZerovarError
from zerovar.summary.refining import summary_goal


def refine(options: Namespace) -> int:
    if options.method != "auto":
        raise ZerovarError("refined draws come from the weighted sample, which needs --method auto")
    usual = summary_goal(options.size)
    options.ess = options.ess or usual.ess
    if options.files:
        return summarize(options)
    options.seed = 1 if options.seed is None else options.seed
    options.max_draws = options.max_draws or max(
        usual.max_draws * (options.thin or 1), options.draws or 0
    )
    return run(options)
