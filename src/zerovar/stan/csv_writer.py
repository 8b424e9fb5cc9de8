"""Draws that no Markov chain made, as files in CmdStan's format.

Stan's word for draws without a sampler is `fixed_param`, and the side file for CmdStanPy 2 uses it.
cmdstanr and brms cannot read a CSV file that does, nor one without tree depths and divergences. So
there the algorithm is `resampling`, and those two columns are zero: no trajectory was run.
"""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from pydantic_core import to_json

from zerovar import __version__
from zerovar.core.arrays import Floats
from zerovar.errors import ZerovarError
from zerovar.stan.fit import Fit, fit_warnings
from zerovar.stan.names import dotted
from zerovar.stan.stan_csv import OWN_NOTE, OWN_WARNING

_FORMAT = {"major": "2", "minor": "37", "patch": "0"}  # the CmdStan whose layout this follows
_DIAGNOSTICS = ("treedepth__", "divergent__")
_CELLS_AT_ONCE = 100_000


def stan_csv_files(
    fit: Fit, model: str, header: Sequence[str] = (), *, seconds: float = 0.0
) -> dict[str, bytes]:
    """By name: each chain's `draws_N.csv`, and the `draws_N_config.json` that CmdStanPy 2 needs.

    Args:
        fit: with its log density, and chains of one length. Its notes and divergences become
            warnings in each header, which zerovar's readers pass on.
        model: the model's name.
        header: sentences on what made the draws.
        seconds: the time that all the draws took.

    Raises:
        ZerovarError: the fit has no log density, or its chains differ in length.
    """
    if fit.log_density is None or len(set(fit.lengths)) != 1:
        raise ZerovarError("Stan's CSV files need lp__, and chains of one length")
    made = (
        f"{__version__} wrote these draws. They are no Markov chain, so their tree depths and "
        "divergences are zero and say nothing of the fit."
    )
    comments = [f"{OWN_NOTE} {line}" for line in (made, *header)]
    comments += [f"{OWN_WARNING} {line}" for line in fit_warnings(fit)]
    columns = ",".join(["lp__", *_DIAGNOSTICS, *map(dotted, fit.names)])
    length, each = fit.lengths[0], seconds / len(fit.lengths)
    timing = (
        f"# \n#  Elapsed Time: 0 seconds (Warm-up)\n#                {each:.3f} seconds (Sampling)"
        f"\n#                {each:.3f} seconds (Total)\n# \n"
    )
    files = {}
    for chain in range(len(fit.lengths)):
        stem, rows = f"draws_{chain + 1}", slice(chain * length, (chain + 1) * length)
        config = partial(_config, model, length, chain + 1, fit.seeds, f"{stem}.csv")
        settings = _config_lines(config("resampling"))
        lines = [*(" ".join(line.split()) for line in comments), *settings]
        head = "".join(f"# {line}\n" for line in lines) + columns + "\n"
        body = _rows(fit.log_density[rows], fit.values[rows])
        files[f"{stem}.csv"] = b"".join([head.encode(errors="replace"), *body, timing.encode()])
        files[f"{stem}_config.json"] = json.dumps(config("fixed_param"), indent=2).encode()
    return files


def _config(
    model: str, draws: int, chain: int, seeds: Sequence[int], file: str, algorithm: str
) -> dict[str, Any]:
    """As CmdStan nests it: a choice is a `value`, with that value's own settings beside it."""
    sample = {
        "num_samples": draws,
        "num_warmup": 1,  # CmdStanPy 1.2 refuses 0
        "save_warmup": False,
        "thin": 1,
        "adapt": {"engaged": False},
        "algorithm": {"value": algorithm, algorithm: {}},
        "metric": "none",  # CmdStanPy 1.2 looks it up before it sees that there is no sampler
        "num_chains": 1,
    }
    return {
        **{f"stan_{part}_version": number for part, number in _FORMAT.items()},
        "model_name": "".join(c if c.isalnum() else "_" for c in model) + "_model",
        "method": {"value": "sample", "sample": sample},
        "id": chain,
        **({"random": {"seed": seeds[0]}} if seeds else {}),
        "output": {"file": file, "sig_figs": 17},
    }


def _config_lines(config: dict[str, Any], indent: str = "") -> Iterator[str]:
    spelt = {f"stan_{part}_version": f"stan_version_{part}" for part in _FORMAT}
    for key, value in config.items():
        if not isinstance(value, dict):
            text = int(value) if isinstance(value, bool) else value  # rstan 2.32 reads no `false`
            yield f"{indent}{(spelt | {'model_name': 'model'}).get(key, key)} = {text}"
        else:
            yield f"{indent}{key} = {value['value']}" if "value" in value else indent + key
            inner = {name: item for name, item in value.items() if name != "value"}
            yield from _config_lines(inner, indent + "  ")


def _rows(log_density: Floats, values: Floats) -> Iterator[bytes]:
    """Each number in the fewest digits that give it back exactly.

    pydantic's JSON writer finds those several times sooner than Python's own formatting.
    """
    step = max(_CELLS_AT_ONCE // (values.shape[1] + 1), 1)
    for start in range(0, len(values), step):
        rows = slice(start, start + step)
        zeros = np.zeros((len(values[rows]), len(_DIAGNOSTICS)))
        block = np.c_[log_density[rows], zeros, values[rows]]
        text = b"\n".join(to_json(row, inf_nan_mode="constants")[1:-1] for row in block.tolist())
        if not np.isfinite(block).all():
            text = text.replace(b"Infinity", b"inf").replace(b"NaN", b"nan")
        yield text + b"\n"
