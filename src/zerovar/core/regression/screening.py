"""Fitting each quantity on the small basis of its anchor; see `basis.local`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zerovar.core.arrays import Floats, Ints
from zerovar.core.basis.local import LocalFields
from zerovar.core.basis.pairs import strongest_entries
from zerovar.core.basis.whitening import standardised
from zerovar.core.regression.folds import without
from zerovar.core.regression.products import Moments, Regression, moments
from zerovar.core.regression.variates import HeldOut
from zerovar.core.sample import Sample

MAX_JOINT_DIMENSION = 300  # up to here, every score joins each local fit
MAX_DENSE_DIMENSION = 2500  # up to here, fields are fitted by regression on all scores
_MIN_CORRELATION = 0.2  # a weaker anchor explains under 4% of the variance
_SLOW_DIRECTIONS = 2  # each adds 15 variates to every anchor
_PENALTY = 1e-4  # on a unit diagonal: the middle one of those that `hubs` tries
_BLOCK = 512  # quantities at once: 16 MB at 4,000 draws


@dataclass(frozen=True)
class Local:
    fields: LocalFields
    members: Ints  # (quantity,): position in `fields.anchors`, or -1
    coefficients: Floats  # (local variate, quantity), padded with zeros
    score_coefficients: Floats  # (dimension, quantity), or no rows

    def correction(self, sample: Sample) -> Floats:
        result = self.score_coefficients.T @ sample.scores.T[: len(self.score_coefficients)]
        for a, design in enumerate(self.fields.designs(sample)):
            quantities = np.flatnonzero(self.members == a)
            result[quantities] += self.coefficients[: len(design), quantities].T @ design
        return result.T


def held_out_local(sample: Sample, folds: Sequence[slice], hubs: Ints) -> HeldOut:
    anchors, slow = _anchors(sample), _slow_directions(sample.draws)
    correction = np.empty_like(sample.values)
    variance = np.zeros(sample.values.shape[1])
    for fold in folds:
        fitted, residual_variance = _fit(without(sample, fold), anchors, hubs, slow)
        correction[fold] = fitted.correction(sample.take(fold))
        variance += residual_variance / len(folds)
    # In many dimensions the coefficients' own noise, which is held out, outweighs the tails.
    unmeasured = np.zeros_like(variance)
    return HeldOut(
        "local", correction, variance, unmeasured, lambda: _fit(sample, anchors, hubs, slow)[0]
    )


def _anchors(sample: Sample) -> Ints:
    """The parameter whose value or square best predicts each quantity; -1 if none does."""
    exact = standardised(sample.parameters().values)
    y, squares = exact.astype(np.float32), standardised(exact**2).astype(np.float32)
    anchors = np.empty(sample.values.shape[1], dtype=np.int64)
    for start in range(0, len(anchors), _BLOCK):
        values = standardised(sample.values[:, start : start + _BLOCK]).astype(np.float32)
        strength = np.maximum(np.abs(y.T @ values), np.abs(squares.T @ values)) / len(y)
        found = strength.max(axis=0) > _MIN_CORRELATION
        anchors[start : start + _BLOCK] = np.where(found, strength.argmax(axis=0), -1)
    return anchors


def _slow_directions(draws: Floats) -> Floats:
    """(dimension, direction): the leading principal axes, by a few subspace iterations."""
    x = standardised(draws)
    axes = np.random.default_rng(0).standard_normal((x.shape[1], _SLOW_DIRECTIONS + 4))
    for _ in range(8):
        axes = np.linalg.qr(x.T @ (x @ axes))[0]
    leading = np.linalg.svd(x @ axes, full_matrices=False)[2][:_SLOW_DIRECTIONS]
    return axes @ leading.T


def _fit(sample: Sample, anchors: Ints, hubs: Ints, slow: Floats) -> tuple[Local, Floats]:
    draws, dimension = sample.draws.shape
    used = np.unique(anchors[anchors >= 0])
    members = np.where(anchors >= 0, np.searchsorted(used, anchors), -1)
    fields = _learn_fields(sample, used, hubs, slow)
    values = sample.values - sample.values.mean(axis=0)
    joint = dimension if dimension <= min(MAX_JOINT_DIMENSION, draws // 6) else 0
    scores = np.ascontiguousarray(sample.scores.T[:joint])
    shared = moments(scores, values)
    score_coefficients, variance = Regression(shared).solve(_PENALTY)
    solutions = []
    for a, design in enumerate(fields.designs(sample)):
        quantities = np.flatnonzero(members == a)
        own, cross = moments(design, values[:, quantities]), scores @ design.T
        sums: Moments = replace(
            own,
            z=np.r_[shared.z, own.z],
            zz=np.block([[shared.zz, cross], [cross.T, own.zz]]),
            zf=np.vstack([shared.zf[:, quantities], own.zf]),
        )
        solution, variance[quantities] = Regression(sums).solve(_PENALTY)
        score_coefficients[:, quantities] = solution[:joint]
        solutions.append((quantities, solution[joint:]))
    coefficients = np.zeros((max((len(s) for _, s in solutions), default=0), len(members)))
    for quantities, solution in solutions:
        coefficients[: len(solution), quantities] = solution
    return Local(fields, members, coefficients, score_coefficients), variance


def _learn_fields(sample: Sample, anchors: Ints, hubs: Ints, slow: Floats) -> LocalFields:
    """Fields whose own variates track the hubs, the slow directions and the anchors."""
    (draws, dimension), constrained = sample.draws.shape, sample.parameters()
    strongest = strongest_entries(constrained, constrained.rows)
    axis = np.zeros(constrained.values.shape[1], dtype=np.int64)
    axis[constrained.rows[strongest]] = constrained.columns[strongest]
    centre, x = sample.draws.mean(axis=0), standardised(sample.draws)
    targets = np.c_[x @ slow, x[:, axis[hubs]]]
    offsets = np.zeros((len(hubs), dimension))
    offsets[np.arange(len(hubs)), axis[hubs]] = 1
    slopes, directions = np.zeros_like(offsets), np.zeros((0, dimension))
    if dimension <= min(MAX_DENSE_DIMENSION, 0.8 * draws):
        both = np.c_[targets, x[:, axis[anchors]]]
        solution = Regression(moments(sample.scores.T, both)).solve(_PENALTY)[0].T
        offsets, directions = np.split(solution, [targets.shape[1]])
        slopes = np.zeros_like(offsets)
    if 6 * dimension <= draws:
        affine = np.r_[sample.scores.T, ((sample.draws - centre) * sample.scores).T]
        solution = Regression(moments(affine, targets)).solve(_PENALTY)[0].T
        offsets, slopes = np.split(solution, 2, axis=1)
    parameter_centre = constrained.values.mean(axis=0)
    return LocalFields(
        anchors, axis[anchors], hubs, parameter_centre, centre, offsets, slopes, directions
    )
