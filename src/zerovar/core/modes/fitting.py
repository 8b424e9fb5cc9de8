"""A mixture's first round: draws of each mode, a q for each, and one sample of them all."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from zerovar.core.arrays import Floats, Ints, evenly
from zerovar.core.audit.repair import repaired_target
from zerovar.core.audit.verdict import audit
from zerovar.core.chains.ensemble import CHAINS
from zerovar.core.chains.lengthening import lengthened
from zerovar.core.chains.transitions import Metric, Positions
from zerovar.core.chains.warm_up import warmed_up
from zerovar.core.modes.mixture import Mixture
from zerovar.core.modes.partition import OneMode, WithShares
from zerovar.core.modes.search import Modes
from zerovar.core.sample import Sample
from zerovar.core.target import Model
from zerovar.core.uncertainty.autocorrelation import effective_draws
from zerovar.core.weighted.rounds import Round, best_round, candidate

_LEAST_DRAWS = 768  # of a mode: as many as the quick sampler starts with
_SHORTEST = 16  # draws of one chain in one mode: each half then has an autocorrelation
# The modes' shares of the points are multiples of one over this, which Sobol's first coordinate
# meets exactly in the smallest replicate.
_STRATA = 32


@np.errstate(all="ignore")
def mixture_round(
    model: Model,
    modes: Modes,
    sample: Sample,
    fit: Callable[[Model, Sample, Floats], Round | None],
    points: int,
    seed: int,
) -> tuple[Model, Sample, Round] | None:
    """The model with each mode's share as a further quantity, a sample of it, and the round.

    Chains that stay in their modes are no sample of p. So this one takes draws of each mode in
    proportion to its mass. Those are the chains' second halves, and `fit` makes a q of the first.
    """
    target, rng = repaired_target(model.target, sample), np.random.default_rng([seed, 3])
    rounds, kept, sizes = [], [], []
    for k in range(len(modes.gaussians)):
        own = OneMode(target, modes.partition, k)
        drawn, densities = _draws_of(own, modes, sample, rng)
        (first, at_first), (second, at_second) = halves(drawn, densities)
        bare = replace(model, target=own).only(np.arange(0))
        if not first.draws.std(axis=0).all() or (found := fit(bare, first, at_first)) is None:
            return None
        rounds.append(found)
        kept.append(second)
        sizes.append(effective_draws(at_second, second.lengths))
    masses = special.softmax([each.bridge.log_evidence for each in rounds])
    maps = tuple(each.approximation for each in rounds)
    steered = tuple(not s.dropped()[q.layout.rest].any() for s, q in zip(kept, maps, strict=True))
    # For a mean, a mode needs points as its mass does, and for its own quantiles as many as any.
    needs = np.sqrt(masses / np.fmax([each.efficiency for each in rounds], 1 / _STRATA))
    mixture = Mixture(modes.partition, maps, _in_strata(needs), steered)
    draws = _merged([each.draws for each in kept], masses, rng)
    densities, scores = target.gradients(draws)
    model = replace(model, target=WithShares(model.target, modes.partition))
    merged = replace(
        sample.take(slice(0), [len(draws)]),
        values=model.target.quantities(draws),
        draws=draws,
        scores=scores,
        mismatch=max(each.mismatch for each in kept),
    )
    target = repaired_target(model.target, sample)
    trial = candidate(target, mixture, merged, densities)
    if (found := best_round(target, trial, points, seed, 1)) is None:
        return None
    effective = min(1 / (masses**2 / sizes).sum(), found.effective_draws)
    return model, merged, replace(found, effective_draws=effective)


def halves(sample: Sample, densities: Floats) -> list[tuple[Sample, Floats]]:
    """The first half of each chain, and the second."""
    chains = _chain_rows(sample)
    return [
        (sample.take(rows := np.concatenate(half), list(map(len, half))), densities[rows])
        for half in zip(*(np.array_split(rows, 2) for rows in chains), strict=True)
    ]


def _chain_rows(sample: Sample) -> list[Ints]:
    return np.split(np.arange(len(sample.draws)), np.cumsum(sample.lengths)[:-1])


def _draws_of(
    own: OneMode, modes: Modes, sample: Sample, rng: np.random.Generator
) -> tuple[Sample, Floats]:
    """Audited ones: the chains', if enough are in the mode, or else those of new short chains."""
    inside = modes.partition.labels(sample.draws) == own.mode
    chains = [rows[inside[rows]] for rows in _chain_rows(sample) if inside[rows].sum() >= _SHORTEST]
    bare = replace(sample, values=sample.values[:, :0], constrained=None)
    if sum(map(len, chains)) >= _LEAST_DRAWS:
        found = bare.take(np.concatenate(chains), list(map(len, chains)))
    else:
        points = _short_chains(own, modes, sample.draws[inside], rng)
        draws, lengths = np.concatenate(points), (points.shape[1],) * CHAINS
        densities, scores = own.target.gradients(draws)
        found = Sample(draws[:, :0], draws, scores, lengths, walled=sample.walled)
        found = audit(own.target, found, (), densities)
    if found.difference_steps is not None and sample.difference_steps is None:
        found = replace(found, walled=found.dropped() | (found.difference_steps > 0))
    densities, scores = own.gradients(found.draws)
    return replace(found, scores=scores, difference_steps=None), densities


def _short_chains(target: OneMode, modes: Modes, known: Floats, rng: np.random.Generator) -> Floats:
    gaussian = modes.gaussians[target.mode]
    near = gaussian.colour(rng.normal(size=(CHAINS, len(gaussian.centre))))
    points = np.r_[known[evenly(len(known), CHAINS)], near, gaussian.centre[None]]
    starts = Positions(points, *target.gradients(points))
    usable = np.flatnonzero(np.isfinite(starts.densities + starts.scores.sum(axis=1)))
    state = warmed_up(
        target, starts[usable[np.arange(CHAINS) % len(usable)]], rng, Metric(gaussian)
    )
    return lengthened(target, state, 2 * _LEAST_DRAWS // CHAINS, rng).kept.points


def _in_strata(needs: Floats) -> Floats:
    counts = np.ones(len(needs))
    while counts.sum() < _STRATA:
        counts[(needs / (counts + 1 / 2)).argmax()] += 1
    return counts / _STRATA


def _merged(parts: list[Floats], masses: Floats, rng: np.random.Generator) -> Floats:
    """Each mode's draws stay in order and spread over the whole, so any stretch is a sample."""
    total = 1 / (masses**2 / list(map(len, parts))).sum()
    counts: Ints = np.diff(np.rint(np.cumsum(masses) * total), prepend=0).astype(np.int64)
    times = [(np.arange(count) + rng.random(count)) / count for count in counts]
    rows = [
        own[np.arange(count) * len(own) // max(count, 1)]
        for own, count in zip(parts, counts, strict=True)
    ]
    return np.concatenate(rows)[np.argsort(np.concatenate(times))]
