"""The audit of a sample: each fault is bounded, repaired, or has its coordinates dropped."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zerovar.core.arrays import Bools, Floats
from zerovar.core.audit.bound import listed
from zerovar.core.audit.paths import Cloud, make_cloud
from zerovar.core.audit.probe import Probe
from zerovar.core.audit.repair import RepairedTarget, difference_steps
from zerovar.core.audit.survey import Finding, survey
from zerovar.core.cautions import Caution, Concern
from zerovar.core.sample import Sample, runs
from zerovar.core.target import Target

_EVALUATIONS_PER_DRAW = 1.25  # under a tenth of the sampling's time, by benchmarks/audit.py
_LEAST_BUDGET, _MOST_BUDGET = 1500, 40_000  # for 54 and for 1,444 pairs of lines
_MAX_DRAWS = 20_000  # over four times what the most lines can touch
_ROUNDS = 4  # a repair, two faces of a corner, and a clean survey
_MAX_REPAIRED = 4  # coordinates, which make a point cost nine evaluations
# Effects, in plain standard errors of independent draws.
_INTOLERABLE = 0.2  # would cap the gain of every quantity at 25
_NOTICEABLE = 0.01  # would cap it at 10,000
_LAST_DIGITS = 1e-5  # a jump this small, far out, is where a library function changes its formula
_UNMENTIONED = 1e-9  # standard deviations

_CAUSES = {
    "wall": ("the density ends at an undeclared bound along {}", "Declare the bound"),
    "jump": ("the log density jumps by {size:.2g} along {}", "Smooth the step, or sum over it"),
    "noise": (
        "the log density has many small jumps (up to {size:.2g}) along {}",
        "Smooth any steps, or tighten the solver's tolerances",
    ),
    "gradient": (
        "the gradient along {} does not match the log density",
        "Check the gradient, or write that term another way",
    ),
    "feature": (
        "the log density has a feature along {} that is narrower than the draws resolve",
        "Widen it, or run longer chains",
    ),
    "kink": ("the log density has a kink along {} that few draws reach", "Run longer chains"),
}


def evaluation_budget(draws: int, dimension: int) -> int:
    """For a smooth density. A draw of NUTS costs more gradients as the dimension's fourth root."""
    return int(
        np.clip(_EVALUATIONS_PER_DRAW * draws * dimension**0.25, _LEAST_BUDGET, _MOST_BUDGET)
    )


def audit(
    target: Target, sample: Sample, names: Sequence[str] = (), densities: Floats | None = None
) -> Sample:
    """Test the target's scores against its log density, through the draws and beyond them.

    The result depends on the draws alone, not on a seed or a clock. See docs/audit.md.

    Args:
        target: the distribution of the sample; only its `gradients` are called.
        sample: draws with the target's own scores.
        names: of the coordinates, for warnings.
        densities: the target's log density at the draws, if that is at hand.

    Returns:
        The sample with its audit fields set, and any repaired scores. An estimator must leave
        out `dropped()`, evaluate `repaired_target`, and pass its result through `heed_audit`.
    """
    with np.errstate(all="ignore"):
        cloud = _cloud(target, sample, densities)
        return sample if cloud is None else _judged(target, sample, cloud, names)


def _cloud(target: Target, sample: Sample, densities: Floats | None) -> Cloud | None:
    rows = runs(sample.draws)[0]
    rows = rows[:: 1 + len(rows) // _MAX_DRAWS]
    draws, scores = (a if len(rows) == len(a) else a[rows] for a in (sample.draws, sample.scores))
    densities = target.gradients(draws)[0] if densities is None else densities[rows]
    if not (usable := np.isfinite(densities)).all():
        draws, densities, scores = draws[usable], densities[usable], scores[usable]
    return make_cloud(draws, densities, scores) if len(draws) > 1 else None


def _judged(target: Target, sample: Sample, cloud: Cloud, names: Sequence[str]) -> Sample:
    """After every drop or repair, what is left is surveyed again."""
    count, dimension = sample.draws.shape
    budget, error = evaluation_budget(count, dimension), count**-0.5
    dropped, steps = np.zeros(dimension, dtype=bool), np.zeros(dimension)
    scores, removed, left = sample.scores, [], []
    for attempt in range(_ROUNDS):
        if not (free := ~dropped & (cloud.spread > 0)).any():
            break
        probe = Probe(RepairedTarget(target, steps) if steps.any() else target)
        allowed = max(budget // (1 + min(attempt, 1)), _LEAST_BUDGET)
        found = survey(probe, cloud, free, allowed, _INTOLERABLE * error, attempt)
        if not steps.any() and (wrong := _repairable(found, dimension, error)).any():
            trial = RepairedTarget(target, difference_steps(cloud.spread, scores) * wrong)
            if np.isfinite(mended := trial.mended(sample.draws, scores)).all():
                scores, steps = mended, trial.steps
                continue
        if not (grave := [each for each in found if each.effect > _INTOLERABLE * error]):
            left = found
            break
        removed += grave
        dropped |= _marked(grave, dimension)
    else:
        dropped[:] = True  # no survey came back clean, so no coordinate is cleared
    notes = _cautions(removed, dimension, names, _dropped_outcome(dropped, removed))
    if (repaired := (steps > 0) & ~dropped).any():
        mended_by = [Finding("gradient", np.flatnonzero(repaired), 0.0, 0.0)]
        notes += _cautions(mended_by, dimension, names, "finite differences replaced it")
    worst = max(left, key=lambda each: each.effect, default=None)
    loud = [each for each in left if each is worst and not _is_numerical(each, left, error)]
    return replace(
        sample,
        scores=scores,
        walled=dropped | sample.dropped(),
        difference_steps=steps if steps.any() else None,
        mismatch=_combined(left),
        mismatch_note=next(
            iter(_cautions(loud, dimension, names, "the error allows for the bias")), None
        ),
        audit_notes=tuple(notes),
    )


def _repairable(found: list[Finding], dimension: int, error: float) -> Bools:
    """Differences of a noisy density would be worse than the gradient that they replace.

    Errors along correlated coordinates can cancel, so the slight ones are repaired with the rest.
    """
    faults = [each for each in found if each.kind == "gradient"]
    wrong = _marked([each for each in faults if each.effect > _NOTICEABLE * error], dimension)
    if wrong.any() and (every := _marked(faults, dimension)).sum() <= _MAX_REPAIRED:
        wrong = every
    noisy = _marked([each for each in found if each.kind in ("noise", "jump")], dimension)
    return wrong & (wrong.sum() <= _MAX_REPAIRED and not (wrong & noisy).any())


def _is_numerical(finding: Finding, found: list[Finding], error: float) -> bool:
    """A solver's usual tolerance, or a function's last digits, widens the error without a word."""
    if finding.kind in ("noise", "gradient") or any(each.kind == "noise" for each in found):
        return finding.effect < 3 * _NOTICEABLE * error
    far_and_tiny = 100 * finding.effect < finding.size < _LAST_DIGITS
    return far_and_tiny or finding.effect < _UNMENTIONED


def _combined(found: list[Finding]) -> float:
    """Findings along the same coordinates are one fault, met on several lines."""
    effects: dict[bytes, float] = {}
    for each in found:
        key = each.coordinates.tobytes()
        effects[key] = max(effects.get(key, 0.0), each.effect)
    return float(np.linalg.norm(list(effects.values())))


def _marked(found: list[Finding], dimension: int) -> Bools:
    marked = np.zeros(dimension, dtype=bool)
    for each in found:
        marked[each.coordinates] = True
    return marked


def _dropped_outcome(dropped: Bools, removed: list[Finding]) -> str:
    beyond = (dropped & ~_marked(removed, len(dropped))).any()
    return "no variates were used" if beyond else "no variates act in that direction"


def _cautions(
    found: list[Finding], dimension: int, names: Sequence[str], outcome: str
) -> list[Caution]:
    cautions = []
    for kind, (cause, advice) in _CAUSES.items():
        if alike := [each for each in found if each.kind == kind]:
            where, size = listed(_marked(alike, dimension), names), max(e.size for e in alike)
            cautions.append(
                Caution(Concern(kind), cause.format(where, size=size), (outcome, advice))
            )
    return cautions
