"""Fitting the warp, by least squares on the scores (Hyvarinen, 2005).

Given a node and its parents, the mean of p's score is the score of that node's own distribution.
So each node is fitted apart, and with no noise where q is right, which the points alone would have.
"""

from dataclasses import replace

import numpy as np

from zerovar.core.approximation.hub_law import hub_terms
from zerovar.core.approximation.shrinkage import hub_axes, step_on_hubs, step_on_parents
from zerovar.core.approximation.sparsity import Forest
from zerovar.core.approximation.warp import REACH, Warp
from zerovar.core.arrays import Bools, Floats, Ints, finite
from zerovar.core.compiled import compiled

_STEPS = 8
_SETTLED = 0.05  # of the misfit: a step that gains less is the last
_ROUGHLY = 3e-3  # in the normals: a fit needs them no closer
_NEGLIGIBLE = 3e-3  # a misfit, which costs a thousandth of the efficiency
HUBER = 2.0  # a miss beyond this counts linearly, so that one far point cannot steer the fit
_DAMPING = 0.01  # beside a shift's 1: scale and tails are hard to tell apart
_UNSEEN = 0.03  # a misfit that is added to each node's, for the tails that no point shows


def match_scores(
    warp: Warp, forest: Forest, for_hubs: Floats, white: Floats, scores: Floats, weights: Floats
) -> Warp:
    """Gauss and Newton's steps from `warp`. A node whose step did harm tries a third of it.

    `for_hubs` are the normals of the points' hubs.
    """
    weights, nodes, terms = weights / weights.sum(), len(white), hub_terms(for_hubs)
    axes, firmness = hub_axes(len(for_hubs), terms * weights @ terms.T), 1.0
    lengths, best, kept, step = np.full(nodes, 0.4), np.full(nodes, np.inf), warp, warp
    for done in range(_STEPS + 1):
        normals, _, slopes, pulls = warp.run(forest, terms, white, inverse=True, step=_ROUGHLY)
        normals, misfits, gram = finite(normals), np.zeros(nodes), np.zeros((nodes, 4, 4))
        links = forest.starts, forest.parents, warp.on_parents
        followed = _with_children(*links, pulls, normals, slopes, scores)
        _linearise(pulls, normals, slopes, followed, weights, misfits, gram)
        better, before = misfits < best, best.sum()
        best = np.fmin(best, misfits)
        lengths = np.where(better, np.minimum(1.5 * lengths, 1), lengths / 3)
        kept = _merged(forest, better, warp, kept)
        harm = np.nansum(misfits - best)
        gain = min(before - best.sum() + harm, best.sum() + harm)
        if done == _STEPS or gain < _SETTLED * best.sum() + _NEGLIGIBLE:
            break
        gram = finite(gram) * (1 + 1e-9 * np.eye(4)) + _DAMPING * np.eye(4)
        noise = (finite(best) + _UNSEEN) * (weights @ weights)
        by_hubs = finite(pulls.reshape(4 * nodes, -1) @ (terms * weights).T).reshape(4, nodes, -1)
        by_parents = np.zeros((4, len(forest.parents)))
        _project(forest.starts, forest.parents, pulls, normals, weights, by_parents)
        on_hubs, firmness = step_on_hubs(kept.on_hubs, by_hubs, gram, noise, axes, firmness)
        on_parents = step_on_parents(kept.on_parents, by_parents, gram, noise, forest.children)
        latest = replace(warp, on_hubs=finite(on_hubs), on_parents=finite(on_parents))
        step = _merged(forest, better, latest, step) if done else latest
        warp = replace(
            warp,
            on_hubs=kept.on_hubs + lengths[:, None] * step.on_hubs,
            on_parents=kept.on_parents + lengths[forest.children] * step.on_parents,
        )
    return kept


def _merged(forest: Forest, first: Bools, one: Warp, other: Warp) -> Warp:
    return replace(
        one,
        on_hubs=np.where(first[:, None], one.on_hubs, other.on_hubs),
        on_parents=np.where(first[forest.children], one.on_parents, other.on_parents),
    )


@compiled
def _with_children(
    starts: Ints,
    parents: Ints,
    on_parents: Floats,
    parameters: Floats,
    normals: Floats,
    slopes: Floats,
    scores: Floats,
) -> Floats:
    """Each node's score along its normal, when its children keep their normals and so move too.

    What they add has mean zero, and cancels their part of the score if their own warps are right.
    """
    result, count = slopes * scores, normals.shape[1]
    by_scale, by_skew = np.empty(count), np.empty(count)
    for j in range(len(normals)):
        own = scores[j]
        for i in range(count):
            t, scale = normals[j, i], parameters[1, j, i]
            r = np.sqrt(REACH**2 + t * t)
            bent = t + parameters[2, j, i] * (r - REACH) + parameters[3, j, i] * t * (1 - REACH / r)
            by_scale[i] = (scale * bent * own[i] + 1) * 2 / (scale + 1 / scale)
            by_skew[i] = scale * ((r - REACH) * own[i] + t / (r * slopes[j, i]))
        for a in range(starts[j], starts[j + 1]):
            parent, total = normals[parents[a]], result[parents[a]]
            p, q, s, u = on_parents[0, a], on_parents[1, a], on_parents[2, a], on_parents[3, a]
            for i in range(count if p or q or s or u else 0):
                curved = 2 * u * parent[i] * own[i] + q * by_scale[i] + s * by_skew[i]
                total[i] += p * own[i] + (curved if abs(parent[i]) < 4.0 else 0.0)
    return result


@compiled
def _linearise(
    parameters: Floats,
    normals: Floats,
    slopes: Floats,
    scores: Floats,
    weights: Floats,
    misfits: Floats,
    gram: Floats,
) -> None:
    """Replaces the parameters by the miss times its derivatives, and sums the rest for each node.

    The `scores` are along the normals. A parameter that moves t at the rate x changes q's score
    along t by x + t x' - x''.
    """
    count = len(weights)
    rates, misses, counted = np.empty((4, count)), np.empty(count), np.empty(count)
    for j in range(len(normals)):
        total = 0.0
        for i in range(count):
            t, scale = normals[j, i], parameters[1, j, i]
            skew, tails = parameters[2, j, i], parameters[3, j, i]
            r = np.sqrt(REACH**2 + t * t)
            near, flat = REACH / r, scale / slopes[j, i]
            cube = near**3
            turn, twist = -3 * cube * t / r**2, cube * (15 * t * t / r**2 - 3) / r**2
            bend = (skew * cube / REACH - tails * turn) * flat
            curl = (skew * turn / REACH - tails * twist) * flat
            # x + t x' - x'' for x = m / (the slope over the scale), on m, m' and m''.
            a, b = flat * (1 - t * bend + curl - 2 * bend**2), flat * (t + 2 * bend)
            on_skew = a * (r - REACH) + b * t / r - flat * cube / REACH
            on_tails = a * t * (1 - near) + b * (1 - cube) + flat * turn
            rates[0, i], rates[2, i], rates[3, i] = a / scale, on_skew, on_tails
            rates[1, i] = (a * t + b + skew * on_skew + tails * on_tails) * 2 / (scale + 1 / scale)
            miss = scores[j, i] + t + bend
            robust = min(1.0, HUBER / (abs(miss) + 1e-300))
            misses[i], counted[i] = miss * robust, weights[i] * robust
            total += counted[i] * miss * miss * (2 - robust)
        misfits[j] = total
        for k in range(4):
            for i in range(count):
                parameters[k, j, i] = rates[k, i] * misses[i]
            for m in range(k + 1):
                total = 0.0
                for i in range(count):
                    total += counted[i] * rates[k, i] * rates[m, i]
                gram[j, k, m] = gram[j, m, k] = total


@compiled
def _project(
    starts: Ints, parents: Ints, pulls: Floats, normals: Floats, weights: Floats, result: Floats
) -> None:
    """Onto the parents' normals and their squares, which are orthogonal under q."""
    for j in range(len(normals)):
        shift, scale, skew = pulls[0, j], pulls[1, j], pulls[2, j]
        for a in range(starts[j], starts[j + 1]):
            parent = normals[parents[a]]
            p = q = s = u = 0.0
            for i in range(len(weights)):
                near = min(max(parent[i], -4.0), 4.0)
                weighted = weights[i] * near
                p += weighted * shift[i]
                q += weighted * scale[i]
                s += weighted * skew[i]
                u += (weighted * near - weights[i]) * shift[i] / 2
            result[0, a], result[1, a], result[2, a], result[3, a] = p, q, s, u
