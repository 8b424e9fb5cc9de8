"""The choice of estimator, checked once, and its fit on a pilot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from zerovar.core.arrays import Bools, Ints
from zerovar.core.basis.basis import Basis
from zerovar.core.basis.monomials import count
from zerovar.core.basis.polynomial import Polynomial
from zerovar.core.basis.trial import Trial, trial_basis
from zerovar.core.basis.whitening import whiten
from zerovar.core.regression.candidates import choose
from zerovar.core.regression.functionals import Functional, functional
from zerovar.core.regression.ridge import Design
from zerovar.core.regression.variates import Blend, Fitted
from zerovar.core.sample import Sample
from zerovar.core.uncertainty.tails import Tails, find_tails
from zerovar.core.uncertainty.zero_mean import suspect_coordinates
from zerovar.errors import ZerovarError, require_choice, require_integer

METHODS = ("auto", "polynomial", "cf", "secf")
MAX_POLYNOMIAL_COLUMNS = 6000  # 288 MB for each fold's sums of products


@dataclass(frozen=True)
class Method:
    name: str = "auto"
    degree: int | None = None
    sigma: float | None = None
    stein_order: int | None = None
    trials: Sequence[Trial] = ()

    def __post_init__(self) -> None:
        require_choice("method", self.name, METHODS)
        if self.degree is not None:
            require_integer("degree", self.degree, 0 if self.trials else 1)
        if self.stein_order is not None:
            require_choice("stein_order", self.stein_order, (1, 2))
        sigma = self.sigma
        if sigma is not None and not (isinstance(sigma, Real) and 0 < sigma < math.inf):
            raise ZerovarError(f"sigma must be a positive number, not {sigma!r}")
        if not self.is_kernel and (sigma is not None or self.stein_order is not None):
            raise ZerovarError("sigma and stein_order apply to the methods 'cf' and 'secf' only")
        if self.is_kernel and self.trials:
            raise ZerovarError("trial functions go with the methods 'polynomial' and 'auto' only")

    @property
    def is_kernel(self) -> bool:
        return self.name in ("cf", "secf")

    def polynomial_basis(self, sample: Sample, fitted_draws: int) -> Basis:
        degree = 2 if self.degree is None else int(self.degree)
        monomials = count(sample.draws.shape[1], degree)
        _require_room(len(self.trials) * monomials or monomials - 1, degree, fitted_draws)
        if self.trials:
            return trial_basis(self.trials, degree, sample)
        return Polynomial(whiten(sample.draws), degree)

    def tails(self, sample: Sample) -> Tails | None:
        """Polynomials up to degree 2 grow too slowly to hide much beyond the draws."""
        return find_tails(sample) if self.is_kernel or (self.degree or 2) > 2 else None

    def functional(self, sample: Sample, fitted_draws: int) -> Functional:
        degree = 0 if self.name == "cf" else int(self.degree or 1)
        _require_room(count(sample.draws.shape[1], degree) - 1, degree, fitted_draws)
        return functional(sample, self.sigma, self.stein_order or 2, degree)

    def audited_coordinates(self, sample: Sample) -> Ints:
        """Those that the audit leaves. A trial function acts along all coordinates or none."""
        dropped = sample.dropped()
        return np.flatnonzero(~(dropped | (dropped.any() and bool(self.trials))))


def unsafe_coordinates(sample: Sample) -> Bools:
    return suspect_coordinates(sample) | sample.dropped()


def fit_pilot(pilot: Sample, method: Method) -> Fitted:
    """Coefficients for use on other draws."""
    draws, quantities = pilot.values.shape
    if method.name == "auto":
        safe = np.flatnonzero(~unsafe_coordinates(pilot))
        return choose(pilot, safe, method.degree, method.trials).refit()
    kept = method.audited_coordinates(pilot)
    if not len(kept):
        nothing = Blend(kept, (), np.zeros((0, quantities)))
        return Fitted(nothing, ("none",) * quantities, np.zeros(quantities), draws)
    if len(kept) < pilot.draws.shape[1]:
        fitted = fit_pilot(pilot.along(kept), method)
        return replace(fitted, variates=Blend(kept, (fitted.variates,), np.ones((1, quantities))))
    if method.is_kernel:
        kernel = method.functional(pilot, draws)
        linear, tail_variance = kernel.fit(pilot), kernel.tail_variance(pilot, method.tails(pilot))
    else:
        design = Design(method.polynomial_basis(pilot, draws), pilot, [slice(0, draws)])
        linear, tail_variance = design.fit(), design.tail_variance(method.tails(pilot))
    return Fitted(linear, (linear.basis.label,) * quantities, tail_variance, draws)


def _require_room(columns: int, degree: int, draws: int) -> None:
    way_out = "Lower the degree, or use method 'auto'."
    if draws < columns + 3:
        raise ZerovarError(
            f"too few draws: degree {degree} has {columns:,} variates, and only {draws:,} draws "
            f"are there to fit them on. {way_out}"
        )
    if columns > MAX_POLYNOMIAL_COLUMNS:
        raise ZerovarError(
            f"degree {degree} has {columns:,} variates, and the limit is "
            f"{MAX_POLYNOMIAL_COLUMNS:,}. {way_out}"
        )
