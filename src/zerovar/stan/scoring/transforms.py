"""Derivatives of Stan's constraining transform, which BridgeStan does not expose."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from zerovar.core.arrays import Bools, Floats
from zerovar.core.sample import Sample
from zerovar.errors import ZerovarError

Transform = Callable[[Floats], Floats]

_STEP = 2e-3  # balances the truncation and the rounding of a fourth-order difference
_PROBES = 3


def natural_sample(constrain: Transform, sample: Sample) -> Sample:
    """Draws and scores in the declared parameters themselves, as Mira et al. use them."""
    points, steps = sample.draws, _steps(sample.draws)
    pattern = _pattern(constrain, points, steps)
    if pattern.shape[0] != pattern.shape[1] or (pattern.sum(axis=0) != 1).any():
        raise ZerovarError(
            "natural coordinates need parameters with fixed scalar bounds only. "
            "Use unconstrained coordinates for this model."
        )
    order = pattern.argmax(axis=0)
    centre = constrain(points)
    near, far = (constrain(points + k * steps) + constrain(points - k * steps) for k in (1, 2))
    first = _difference(constrain, points, steps)[:, order] / steps
    second = ((16 * near - far - 30 * centre) / 12)[:, order] / steps**2
    second[np.abs(second) < 1e-13 * np.abs(centre[:, order]) / steps**2] = 0  # only rounding
    # Stan's score includes the derivative of its log Jacobian, which is second / first.
    scores = (sample.scores - second / first) / first
    return replace(sample, draws=centre[:, order], scores=scores, constrained=None)


def _steps(points: Floats) -> Floats:
    finite = points[np.isfinite(points).all(axis=1)]
    # Powers of two add to a coordinate without rounding.
    return 2.0 ** np.round(np.log2(_STEP * np.clip(4 * finite.std(axis=0), 1e-6, 1)))


def _difference(constrain: Transform, points: Floats, step: Floats) -> Floats:
    near, far = (constrain(points + k * step) - constrain(points - k * step) for k in (1, 2))
    return (8 * near - far) / 12


def _pattern(constrain: Transform, points: Floats, steps: Floats) -> Bools:
    """(parameter, coordinate): whether the first depends on the second."""
    finite = points[np.isfinite(points).all(axis=1)]
    probes = finite[np.linspace(0, len(finite) - 1, _PROBES).astype(int)]
    centres = constrain(probes)
    pattern = np.zeros((centres.shape[1], len(steps)), dtype=bool)
    for start in range(0, len(steps), 512):
        block = np.arange(start, min(start + 512, len(steps)))
        for probe, centre in zip(probes, centres, strict=True):
            shifted = np.tile(probe, (len(block), 1))
            shifted[block - start, block] += 64 * steps[block]
            pattern[:, block] |= (np.abs(constrain(shifted) - centre) > 1e-14 * np.abs(centre)).T
    return pattern
