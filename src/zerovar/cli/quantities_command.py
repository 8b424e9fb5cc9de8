"""`zerovar quantities`: the names that a fit of this model would have, without sampling."""

from argparse import Namespace

from zerovar.errors import ZerovarError
from zerovar.stan.engines.engine import choose_engine
from zerovar.stan.load import as_data, as_program


def quantities(options: Namespace) -> None:
    program, data = as_program(options.model, options.include_paths), as_data(options.data)
    posterior = choose_engine(options.engine, sampling=False).load(program, data, 1)
    if not posterior.complete:
        raise ZerovarError(
            "the embedded library cannot run this model's generated quantities. Install "
            "BridgeStan with `zerovar install-stan`."
        )
    print("\n".join(posterior.names))
