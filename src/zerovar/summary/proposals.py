"""Whether the two papers' variates do better together than alone, on one fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zerovar.core.basis.monomials import count
from zerovar.core.regression.folds import make_folds, other_rows, smallest_training_size
from zerovar.core.regression.method import Method, fit_pilot
from zerovar.core.uncertainty.risk import mean_variance
from zerovar.transitions.joint import RecordedSample, fit_joint

_DRAWS_PER_COLUMN = 20


def compare_variates(recorded: RecordedSample, names: Sequence[str]) -> list[dict[str, Any]]:
    """Held-out variance ratios of v_0, of polynomials, and of their joint fit."""
    sample = recorded.current
    folds = make_folds(sample)
    room = smallest_training_size(folds) / _DRAWS_PER_COLUMN
    degree = 2 if count(sample.draws.shape[1], 2) <= room else 1
    reduced = np.empty((3, *sample.values.shape))
    for fold in folds:
        training, held_out = recorded.take(other_rows(sample, fold)), recorded.take(fold)
        gradient = fit_pilot(training.current, Method("polynomial", degree)).variates
        reduced[0, fold] = fit_joint(training, None).reduced(held_out)
        reduced[1, fold] = held_out.current.values - gradient.correction(held_out.current)
        reduced[2, fold] = fit_joint(training, gradient).reduced(held_out)
    plain = mean_variance(sample, sample.values)
    with np.errstate(divide="ignore", invalid="ignore"):
        v0, polynomial, joint = (plain / mean_variance(sample, each) for each in reduced)
    return [
        {
            "name": name,
            "v0": float(v0[i]),
            f"degree{degree}": float(polynomial[i]),
            "joint": float(joint[i]),
            "joint_wins": bool(joint[i] > max(v0[i], polynomial[i])),
        }
        for i, name in enumerate(names)
    ]
