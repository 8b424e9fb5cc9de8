"""What a state has to tell besides its numbers: each row's basis and warnings, and its choices."""

from dataclasses import replace

import numpy as np

from zerovar.core.arrays import Bools
from zerovar.core.cautions import Caution, Cautions, Concern, concerns, gathered
from zerovar.core.driver.state import State
from zerovar.core.estimators.checks import MAX_SHIFT
from zerovar.core.estimators.result import Estimate

WEIGHTED_LABELS = np.array(["weighted", "weighted+stein"], dtype=object)
OF_THE_CHAINS = {Concern.RHAT, Concern.FEW_DRAWS, Concern.UNMIXED}
_UNRESOLVED = {Concern.HEAVY_TAIL, Concern.FEATURE, Concern.KINK}  # by draws, unlike fresh points
_UNVISITED = Caution(
    Concern.UNVISITED,
    "fresh points found a region of high density that the chains never visited: look for another "
    "mode, or for a term of the density that goes wrong far from the draws",
)
_MISSED = Caution(
    Concern.MISSED,
    "the plain estimate is further from this one than its error allows: the chains miss a region "
    "that fresh points reached, so run longer ones to confirm it",
)


def modes_caution(state: State) -> Caution | None:
    """For a number that no mixture gives, where the chains do not share the modes fairly."""
    if (modes := state.modes) is None or not (modes.unvisited or state.draws.diagnosis.mixing):
        return None
    count = f"at least {len(modes.gaussians)}" if modes.too_many else len(modes.gaussians)
    return Caution(
        Concern.MODES,
        f"the posterior has {count} separate modes, and this estimate may not give each its mass: "
        "identify the model, for instance by ordering a mixture's components",
    )


def bases(state: State) -> np.ndarray:
    numbers, own = state.numbers, (state.variates or state.draws.plain).basis
    return np.where(numbers.weighed[:, 0] > 0, WEIGHTED_LABELS[numbers.stein.astype(int)], own)


def free_of_the_chains(state: State, *, checked: bool = False) -> Bools:
    """The rows that rest on fresh points, which reach wherever the chains went.

    With `checked`, so do those of the chains that such points had the chance to overrule.
    """
    draws, weighing = state.draws, state.weighing
    if weighing is None or not weighing.covers or weighing.sample.readout.found_more:
        return np.zeros_like(draws.broken)
    # Chains that were meant to be the whole answer and are far apart may hide yet other modes.
    whole = not state.modes and (draws.extension or not draws.diagnosis.unmixed)
    rows = weighing.numbers(draws).has if checked else state.numbers.weighed[:, 0] > 1 / 2
    return rows & bool(weighing.merged or whole)


def _apart(state: State) -> Bools:
    """(mean or sd, quantity): whether a weighted number is too far from the plain one."""
    numbers, plain = state.numbers, state.draws.plain
    own = numbers.value[:, :2].T
    errors = np.hypot([plain.mcse, plain.sd_mcse], numbers.error[:, :2].T)
    # Saved draws may have six digits, and a rare event no draw at all.
    allowed = np.maximum(MAX_SHIFT * errors, 1e-5 * np.abs(own[0]))
    apart = (np.abs(own - [plain.mean, plain.sd]) > allowed) & (plain.mcse > 0)
    # Draws understate the sd of any long tail, so that alone says nothing of a missed region.
    apart[1] &= [Concern.HEAVY_TAIL not in concerns(each) for each in plain.cautions]
    # Chains that sit in separate modes are not expected to agree.
    merged = state.weighing and state.weighing.merged
    return np.asarray(apart & (numbers.weighed[:, 0] > 0) & (not merged))


def row_cautions(state: State) -> list[Cautions]:
    """The chains are warned of only as far as a row rests on them."""
    numbers, moments = state.numbers, state.variates or state.draws.plain
    found_more = state.weighing is not None and state.weighing.sample.readout.found_more
    weighed, free = numbers.weighed[:, 0] > 0, free_of_the_chains(state)
    # A row that does not rest on the chains is none the worse for what they miss.
    apart = _apart(state) & ~free
    of_sd = replace(_MISSED, prefix="for sd, ")
    missed = [_MISSED if mean else of_sd if sd else None for mean, sd in apart.T]
    seen = weighed & state.covered
    tails = state.weighing.cautions() if state.weighing else {}
    rows = []
    for j, own in enumerate(moments.cautions):
        idle = (OF_THE_CHAINS if free[j] else set()) | (_UNRESOLVED if seen[j] else set())
        kept = [each for each in own if each.concern not in idle]
        kept += filter(None, [None if free[j] else modes_caution(state)])
        # A moment that fresh points put in doubt is no safer when the chains give it.
        used = numbers.weighed[j, :2].any()
        kept += [each for each in tails.get(j, ()) if used or each.concern is Concern.NO_MOMENT]
        rows.append(gathered(*kept, _UNVISITED if found_more else None, missed[j]))
    return rows


def means(state: State) -> Estimate:
    """A weighted mean is no average along the chains, so it leaves `reduced` as it is."""
    numbers, moments = state.numbers, state.variates or state.draws.plain
    return Estimate(
        numbers.value[:, 0],
        numbers.error[:, 0],
        moments.plain_mean,
        moments.plain_mcse,
        tuple(bases(state).tolist()),
        reduced=moments.reduced,
        cautions=tuple(tuple(c for c in own if not c.prefix) for own in row_cautions(state)),
    )


def decisions(state: State) -> list[str]:
    """Sentences for the user."""
    if (weighing := state.weighing) is None:
        unused = "No fresh points were used, since the approximation leaves too much to the chains."
        cheaper = "No fresh points were used, since the chains were the quicker way to the goal."
        if state.weighings or state.fitted_at:
            return [unused] if state.weighings else list(state.remarks)
        return [cheaper] * bool(state.draws.extension and state.variates is None)
    sample, replicates = weighing.sample, weighing.sample.replicates()
    off = 0 if state.draws.extension else int(_apart(state).any(axis=0).sum())
    earlier = sum(each.sample.points for each in state.weighings[:-1])
    return [
        sample.fit.approximation.describe(state.draws.names),
        f"{sample.points:,} fresh points were pooled with {len(sample.fit.at_draws):,} draws. "
        f"Their weights have an efficiency of {replicates.efficiency:.2f} and a Pareto k of "
        f"{sample.pareto_k:.2f}, and the draws carry {replicates.share:.2%}.",
        *[f"{earlier:,} points of an earlier sample count too."] * bool(earlier),
        *state.remarks,
        *[f"The chains miss a region that fresh points reached, so {off:,} plain rows are off."]
        * bool(off),
        *["The approximation is poor, so variates on the draws alone were tried too."]
        * bool(state.variates and not weighing.covers),
    ]
