"""ArviZ's InferenceData and DataTree, in memory or in a netCDF file."""

from pathlib import Path
from typing import Any

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.errors import ZerovarError
from zerovar.stan.fit import NOT_A_CHAIN, Fit, require_size
from zerovar.stan.readers.digits import significant_digits
from zerovar.stan.readers.stanli_fit import warmup_rows

# ArviZ's names, then those of nutpie, stanli and Stan itself.
_STATS = {
    "lp": ("lp", "logp", "lp__"),
    "diverging": ("diverging", "divergent", "divergent__"),
    "step_size": ("step_size", "stepsize", "stepsize__"),
    "tuning": ("tuning", "tune"),
}
_COMPARED_COLUMNS = 500


def read_netcdf(path: Path) -> Fit:
    """A file that `to_netcdf` wrote."""
    import xarray

    try:
        groups = xarray.open_groups(path, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError, KeyError) as error:
        raise ZerovarError(f"{path} is not a readable netCDF-4 file: {error}") from None
    try:
        posterior = groups.get("/posterior", groups["/"])
        if not posterior.data_vars:
            raise ZerovarError(f"{path} has no posterior group")
        return from_arviz(posterior, groups.get("/sample_stats"))
    except OSError as error:
        raise ZerovarError(f"{path} is damaged: {error}") from None
    finally:
        for group in groups.values():
            group.close()


def from_arviz(posterior: Any, sample_stats: Any = None) -> Fit:
    """The draws after warm-up, from the two groups, which may differ in length."""
    if not {"chain", "draw"} <= set(posterior.sizes):
        raise ZerovarError("the ArviZ posterior needs its chain and draw dimensions")
    names, values = _columns(posterior)
    stats = _stats(sample_stats, posterior)
    notes: list[str] = []
    if posterior.attrs.get("inference_library") == "zerovar":
        notes += dict.fromkeys([NOT_A_CHAIN, *posterior.attrs.get("warnings", "").splitlines()])
    if stats:
        own, theirs = _shared_draws(posterior, sample_stats, values, stats.get("lp"))
        if lost := values.shape[1] - len(own):
            notes.append(f"{lost} draws of each chain have no sample_stats and were left out")
            values = values[:, own]
        stats = {name: array[:, theirs] for name, array in stats.items()}
    kept = np.ones(values.shape[:2], dtype=bool)
    if "tuning" in stats:
        kept &= stats["tuning"] != 1
    elif "step_size" in stats:
        kept[:, : warmup_rows(stats["step_size"])] = False
    # A chain that was stopped early is padded to the length of the others.
    padded = np.isnan(stats["lp"] if "lp" in stats else np.fmax.reduce(values, axis=2))
    kept &= ~np.logical_and.accumulate(padded[:, ::-1], axis=1)[:, ::-1]
    if not kept.any():
        raise ZerovarError("the ArviZ posterior holds no draws after warm-up")
    rows = values[kept]
    return Fit(
        names=names,
        values=rows,
        lengths=tuple(int(length) for length in kept.sum(axis=1) if length),
        log_density=stats["lp"][kept] if "lp" in stats else None,
        divergences=int(np.nansum(stats["diverging"][kept])) if "diverging" in stats else 0,
        digits=significant_digits(rows),
        notes=tuple(notes),
    )


def _columns(posterior: Any) -> tuple[tuple[str, ...], Floats]:
    """Stan's names, and the values by chain, draw and name."""
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    variables = {k: v for k, v in posterior.data_vars.items() if {"chain", "draw"} <= set(v.dims)}
    cells = sum(variable.size for variable in variables.values())
    if not cells:
        raise ZerovarError("the ArviZ posterior holds no draws")
    require_size(chains * draws, cells // chains // draws)
    names, blocks = [], []
    for name, variable in variables.items():
        array = variable.transpose("chain", "draw", ...).to_numpy()
        if array.dtype.kind not in "fiub":
            raise ZerovarError(f"{name} in the ArviZ posterior is not real: drop it, or split it")
        for backwards in np.ndindex(array.shape[:1:-1]):  # Stan's first index runs fastest
            index = ",".join(str(i + 1) for i in backwards[::-1])
            names.append(f"{name}[{index}]" if index else str(name))
        blocks.append(array.reshape(chains, draws, -1, order="F"))
    return tuple(names), np.concatenate(blocks, axis=2, dtype=np.float64)


def _stats(group: Any, posterior: Any) -> dict[str, Floats]:
    """The sampler's statistics by chain and draw, for the posterior's chains."""
    if group is None or not {"chain", "draw"} <= set(group.sizes):
        return {}
    wanted, present = (each["chain"].to_numpy().tolist() for each in (posterior, group))
    if len(wanted) == len(present) and (wanted == present or set(wanted) != set(present)):
        chains = list(range(len(wanted)))
    elif set(wanted) <= set(present):
        chains = [present.index(chain) for chain in wanted]
    else:
        raise ZerovarError(
            f"the ArviZ posterior has the chains {wanted}, and its sample_stats have {present}"
        )
    found = {}
    for name, spellings in _STATS.items():
        for key in [key for key in spellings if key in group.data_vars][:1]:
            if set(group[key].dims) == {"chain", "draw"}:
                found[name] = group[key].transpose("chain", "draw").to_numpy()[chains].astype(float)
    return found


def _shared_draws(
    posterior: Any, sample_stats: Any, values: Floats, log_density: Floats | None
) -> tuple[np.ndarray, np.ndarray]:
    """Positions in the posterior, and those of the same draws in `sample_stats`.

    Labels match after a selection from one group. They do not if only one group kept its warm-up,
    as both then count from 0, and the last draws match instead. The pairing under which the log
    density goes with the values is taken; scoring then checks it against the model.
    """
    own, theirs = (each["draw"].to_numpy() for each in (posterior, sample_stats))
    shared = min(len(own), len(theirs))
    last = np.arange(len(own))[len(own) - shared :], np.arange(len(theirs))[len(theirs) - shared :]
    _, first, second = np.intersect1d(own, theirs, return_indices=True)
    if len(own) == len(theirs) or len(first) < shared or not shared:
        return last
    if log_density is None:
        return (first, second) if not np.array_equal(own[:shared], theirs[:shared]) else last
    return max(
        last, (first, second), key=lambda p: _association(values[:, p[0]], log_density[:, p[1]])
    )


def _association(values: Floats, log_density: Floats) -> float:
    """Summed squared rank correlations of the log density with the values and their spread."""
    from scipy.stats import rankdata

    columns = values[..., :_COMPARED_COLUMNS].reshape(log_density.size, -1)
    ranks = rankdata(np.nan_to_num(np.c_[log_density.ravel(), columns]), axis=0)
    ranks -= ranks.mean(axis=0)
    features = np.c_[ranks[:, 1:], np.abs(ranks[:, 1:]) - np.abs(ranks[:, 1:]).mean(axis=0)]
    norms = np.linalg.norm(features, axis=0)
    return float(np.sum((ranks[:, 0] @ features[:, norms > 0] / norms[norms > 0]) ** 2))
