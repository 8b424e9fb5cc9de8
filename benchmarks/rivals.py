"""One default run of a rival sampler, for benchmarks/race.py.

    python benchmarks/rivals.py TOOL MODEL.stan DATA.json SEED OUT.npz

It imports nothing of zerovar's, since nutpie may live in another environment. Every tool calls the
embedded Stan's gradient from compiled code, so they differ only as samplers.
"""

import json
import sys
import time
from functools import partial

import numpy as np
import stanli

CHAINS, DRAWS = 4, 1000


def stan(program, data, seed):
    """A leapfrog step costs the same in the warm-up as after it."""
    model, began = stanli.Model(stan_file=program, data=data, seed=seed), time.process_time()
    fit = model.sample(seed=seed, samples=DRAWS, save_warmup=True, refresh=0, parallel_chains=1)
    seconds = time.process_time() - began
    steps, divergent = (fit[key].reshape(CHAINS, -1) for key in ("n_leapfrog__", "divergent__"))
    return {
        "names": fit.names,
        "draws": fit.draws()[:, -DRAWS:],
        "seconds": seconds,
        "drawing": seconds * steps[:, -DRAWS:].sum() / steps.sum(),
        "divergences": divergent[:, -DRAWS:].sum(),
    }


class StepTimer:
    """nutpie's progress callback. Low-rank tuning has costs of its own, so it times later steps."""

    def __init__(self):
        self.seconds, self.steps, self._last = 0.0, 0, None

    def __call__(self, chains):
        tuned = [not chain.tuning for chain in chains if chain.started]
        steps = sum(chain.total_num_steps for chain in chains)
        now = time.process_time() - time.thread_time()  # less this callback's own
        if self._last and self._last[0] == tuned and steps > self._last[2]:
            self.seconds += now - self._last[1]
            self.steps += steps - self._last[2]
        self._last = (tuned, now, steps) if all(tuned) else None


def nutpie(program, data, seed, adaptation):
    import nutpie as package
    from nutpie import _lib, compile_stan

    # nutpie loads any library with BridgeStan's interface. This one finds its program in its data.
    bridge = stanli.bridgestan_model(stan_file=program, data=data)
    model = compile_stan.CompiledStanModel(
        library=_lib.StanLibrary(bridge.lib_path), code="", model=None, data=None, dims={},
        _coords={},
    ).with_data(**json.loads(bridge.data))  # fmt: skip
    timer, began = StepTimer(), time.process_time() - time.thread_time()
    trace = package.sample(
        model, draws=DRAWS, chains=CHAINS, cores=1, seed=seed, adaptation=adaptation,
        progress_bar=False, progress_callback=timer, progress_rate=25,
    )  # fmt: skip
    seconds = time.process_time() - time.thread_time() - began  # this thread only made the trace
    early, late = (
        trace[key]["n_steps"].sum().item() for key in ("warmup_sample_stats", "sample_stats")
    )
    step = timer.seconds / timer.steps if timer.steps else seconds / (early + late)
    names, blocks = [], []
    for name, variable in trace["posterior"].data_vars.items():
        for place in np.ndindex(variable.shape[2:]):
            names.append(f"{name}[{','.join(map(str, np.add(place, 1)))}]" if place else name)
        blocks.append(variable.values.reshape(CHAINS, DRAWS, -1))
    return {
        "names": names,
        "draws": np.concatenate(blocks, axis=-1),
        "seconds": seconds,
        "drawing": min(step * late, seconds),
        "divergences": trace["sample_stats"]["diverging"].sum().item(),
    }


RIVALS = {
    "stan": stan,
    "nutpie": partial(nutpie, adaptation="diag"),
    "nutpie-low-rank": partial(nutpie, adaptation="low_rank"),
}

if __name__ == "__main__":
    tool, program, data, seed, out = sys.argv[1:]
    np.savez(out, **RIVALS[tool](program, data, int(seed)))
