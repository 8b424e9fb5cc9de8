"""Which coordinates are the scales of which non-centred effects. The program is not read.

As a scale goes to zero, the likelihood loses sight of its effects. Their scores then tend to those
of a standard normal, as the scale's own power: one for an sd, and a half for a variance.
"""

import numpy as np

from zerovar.core.arrays import Bools, Floats, Ints, finite
from zerovar.core.chains.centring import Centring
from zerovar.core.chains.correlated import Groups
from zerovar.core.target import Target

_MOST_SCALES = 1000  # at four gradients each
_FAR = 12.0  # in a log scale: the likelihood's part of a score then still has eight digits
_ROUNDING = 1e-12  # of a score: such an effect is hardly seen as it is, as a GP's last terms are
_ROWS = 12  # on which a scale's score is compared with what its effects imply
_EXPLAINED = 0.8  # of that score: a scale may have some other part in the model besides
STEP = 1e-5  # in sds, for a derivative


def find_scales(
    target: Target,
    points: Floats,
    bounded: Ints,
    groups: tuple[Groups, ...],
    rng: np.random.Generator,
) -> Centring:
    """Among the `bounded` coordinates that the `groups` have not taken, near these points."""
    taken = np.concatenate([bounded[:0], *(np.r_[g.scales, g.effects.ravel()] for g in groups)])
    others = np.setdiff1d(np.arange(points.shape[1]), np.r_[bounded, taken])
    bounded, point = np.setdiff1d(bounded, taken), points[-1].copy()
    if not (len(others) and 0 < len(bounded) <= _MOST_SCALES):
        return Centring(groups=groups)
    point[bounded] = np.median(points[:, bounded], axis=0)
    powers, unseen = np.zeros((len(bounded), len(others))), np.zeros(len(others), dtype=bool)
    for sign in (-1, 1):  # a precision's effects vanish as it grows
        moved = np.tile(point, (2, len(bounded), 1))
        moved[:, np.arange(len(bounded)), bounded] += sign * np.array([[_FAR], [_FAR + 1]])
        near, far = ((target.gradients(each)[1] + each)[:, others] for each in moved)
        unseen |= (np.abs(far) < _ROUNDING * np.abs(point[others])).any(axis=0)
        halves = finite(2 * np.log(near / far))
        for power in (1, 2):
            powers[np.abs(halves - power) < 0.05] = -sign * power / 2
    if powers.any():
        suspects = others[powers.any(axis=0) | unseen]
        powers[~multiplying(target, point, bounded, suspects, rng)] = 0
    scales, effects = powers.any(axis=1), powers.any(axis=0) | (unseen & powers.any())
    found = bounded[scales], others[effects], powers[scales][:, effects]
    return Centring(*found, np.zeros(effects.sum()), groups=groups)


def multiplying(
    target: Target, point: Floats, bounded: Ints, effects: Ints, rng: np.random.Generator
) -> Bools:
    """(bounded,): whether it enters the likelihood by multiplying these effects.

    With the effects at zero, their scores show its power on each. Its own score must then change
    as the sum of those times x (score + x). That of a residual sd or a shape does not.
    """
    probes = np.tile(point, (len(bounded) + 1, 1))
    probes[:, effects] = 0
    probes[np.arange(len(bounded)), bounded] += STEP
    at_zero = target.gradients(probes)[1][:, effects]
    powers = finite(at_zero[:-1] / at_zero[-1] - 1) / STEP
    rows = np.tile(point, (_ROWS, 1))
    rows[:, effects] *= rng.uniform(0.9, 1.1, (_ROWS, len(effects)))
    scores = target.gradients(rows)[1]
    implied = (rows * (scores + rows))[:, effects] @ powers.T
    left = (scores[:, bounded] - implied).var(axis=0)
    return np.asarray(left < (1 - _EXPLAINED) * scores[:, bounded].var(axis=0))
