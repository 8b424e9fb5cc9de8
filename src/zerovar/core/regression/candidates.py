"""The candidates among which `auto` chooses on the draws alone, within its budget."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from zerovar.core.arrays import Ints
from zerovar.core.basis.basis import Basis
from zerovar.core.basis.fields import fields
from zerovar.core.basis.pairs import find_hubs, hub_pairs, scores_only
from zerovar.core.basis.polynomial import Polynomial
from zerovar.core.basis.trial import Trial, trial_basis
from zerovar.core.basis.whitening import spread, whiten
from zerovar.core.regression.folds import make_folds, smallest_training_size
from zerovar.core.regression.ridge import Design
from zerovar.core.regression.screening import (
    MAX_DENSE_DIMENSION,
    MAX_JOINT_DIMENSION,
    held_out_local,
)
from zerovar.core.regression.selection import Selection
from zerovar.core.regression.variates import HeldOut
from zerovar.core.sample import Sample, runs
from zerovar.core.uncertainty.tails import find_tails

MAX_DEGREE = 5  # higher ones go wrong too steeply beyond the draws
MAX_COLUMNS = 1400  # degree 2 in 51 dimensions, at about 1e9 operations a factorisation
MAX_PRODUCTS = 2e11  # draws times columns squared, for one basis
_DRAWS_PER_COLUMN = 2.5  # the coefficients' noise then adds 2/3 to the residual variance
_PENALTIES = (1e-12, 1e-6, 1e-3)  # on a unit diagonal: for exact fits, smooth ones and rough ones
_MAX_WHITENED_DIMENSION = 60  # beyond, degree 2 exceeds MAX_COLUMNS
_MANY_DIMENSIONS = 14  # from here, fields of degree 2 do
_MIN_LOCAL_DRAWS = 300  # three folds hold twice the 105 variates of an anchor with three hubs


def choose(
    sample: Sample, coordinates: Ints, max_degree: int | None = None, trials: Sequence[Trial] = ()
) -> Selection:
    """Use only these coordinates, and polynomials up to `max_degree`."""
    usable = sample.along(coordinates)
    selection = Selection(usable, coordinates)
    if len(coordinates) and spread(usable.draws).any() and spread(usable.values).any():
        top = MAX_DEGREE if max_degree is None else max_degree
        for ladder in _ladders(usable, top, trials if usable is sample else ()):
            selection.climb(ladder)
    return selection


def _ladders(sample: Sample, top: int, trials: Sequence[Trial]) -> Iterator[Iterable[HeldOut]]:
    """Sequences of ever wider bases, each fitted only when it is reached."""
    draws, dimension = sample.draws.shape
    folds, tails = make_folds(sample), find_tails(sample)
    training = smallest_training_size(folds)
    distinct = training * len(runs(sample.draws[:, :8])[0]) / draws
    budget = min(MAX_COLUMNS, distinct / _DRAWS_PER_COLUMN, (MAX_PRODUCTS / draws) ** 0.5)

    def affordable(bases: Iterable[Basis]) -> Iterator[HeldOut]:
        for basis in bases:
            if basis.width <= budget:
                yield Design(basis, sample, folds).held_out(_PENALTIES, tails)

    if dimension <= _MAX_WHITENED_DIMENSION:
        axes = whiten(sample.draws)
        yield affordable(Polynomial(axes, degree) for degree in range(1, top + 1))
        # A field of degree k holds the gradients of polynomials of degree k + 1.
        if top > 1:
            first = fields(sample, axes)
            yield affordable(replace(first, degree=degree) for degree in range(1, top))
    elif dimension <= min(MAX_DENSE_DIMENSION, 0.9 * training):
        yield [Design(scores_only(dimension), sample, folds).held_out((1e-9, 1e-3, 1e-1))]
    if dimension >= _MANY_DIMENSIONS and top > 1 and sample.log_weights is None:
        hubs = find_hubs(sample, 3 if dimension <= MAX_JOINT_DIMENSION else 2)
        if distinct >= _MIN_LOCAL_DRAWS:
            yield [held_out_local(sample, folds, hubs)]
        pairs = (hub_pairs(sample, hubs[:number]) for number in (2, 1, 0))
        if widest := next((basis for basis in pairs if basis.width <= budget), None):
            yield [Design(widest, sample, folds).held_out((1e-6, 1e-4, 1e-2))]
    if trials:
        yield affordable(trial_basis(trials, degree, sample) for degree in range(min(top, 2) + 1))
