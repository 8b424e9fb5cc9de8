"""Runs of NUTS on the embedded engine, kept in a folder so that they are made once."""

import hashlib
import json
import time

import numpy as np
import stanli

from zerovar.files.atomic import atomic_path


def sample(stan, data, seed, cache=None, **settings):
    """The fit, and the CPU seconds that its warm-up and draws took when it was made."""
    identity = [stan.read_text(), data, seed, *sorted(settings.items())]
    key = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]
    path = cache and cache / f"{stan.stem}-{key}.npz"
    if path and path.exists():
        with np.load(path) as kept:
            names, depth = kept["names"].tolist(), int(kept["depth"])
            fit = stanli.Fit(names, kept["draws"], kept["stats"], depth, seed)
            return fit, float(kept["seconds"])
    model = stanli.Model(stan_file=str(stan), data=data, seed=seed)
    start = time.process_time()
    fit = model.sample(seed=seed, refresh=0, parallel_chains=1, **settings)
    seconds = time.process_time() - start
    if path:
        with atomic_path(path) as scratch:
            arrays = {"draws": fit.draws(), "stats": fit.sampler_stats}
            np.savez(scratch, names=fit.names, depth=fit.max_depth, seconds=seconds, **arrays)
    return fit, seconds
