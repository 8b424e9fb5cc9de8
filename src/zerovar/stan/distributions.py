"""What zerovar knows of Stan's distributions."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

_DISCRETE = re.compile(
    r"(bernoulli|binomial|categorical|multinomial|neg_binomial|ordered|poisson)(_\w+)?"
    r"|beta_(neg_)?binomial|dirichlet_multinomial|discrete_range|hypergeometric|yule_simon"
    r"|laplace_marginal_\w+"
)


@dataclass(frozen=True)
class Univariate:
    """A continuous distribution of one number."""

    scipy_name: str
    convert: Callable[..., tuple[Any, ...]]  # Stan's arguments to SciPy's: shapes, loc and scale
    positive: tuple[int, ...]  # the arguments that Stan rejects below zero

    def __call__(self, method: str, x: Any, *arguments: Any) -> Any:
        from scipy import stats

        given = self.convert(*(np.asarray(each, dtype=float) for each in arguments))
        return getattr(getattr(stats, self.scipy_name), method)(x, *given)

    def log_mass(self, low: Any, high: Any, *arguments: Any) -> Any:
        """Between two points, from the nearer tail."""
        below, above = self("cdf", low, *arguments), self("sf", high, *arguments)
        left, right = self("cdf", high, *arguments), self("sf", low, *arguments)
        return np.log(np.maximum(np.where(below < above, left - below, right - above), 0))


def _same(*arguments: Any) -> tuple[Any, ...]:
    return arguments


def _skew_laplace(m: Any, s: Any, tau: Any) -> tuple[Any, ...]:
    return np.sqrt(tau / (1 - tau)), m, s / (2 * np.sqrt(tau * (1 - tau)))


UNIVARIATE = {
    "beta": Univariate("beta", _same, (0, 1)),
    "beta_proportion": Univariate("beta", lambda m, k: (m * k, (1 - m) * k), (0, 1)),
    "cauchy": Univariate("cauchy", _same, (1,)),
    "chi_square": Univariate("chi2", _same, (0,)),
    "double_exponential": Univariate("laplace", _same, (1,)),
    "exp_mod_normal": Univariate("exponnorm", lambda m, s, rate: (1 / (s * rate), m, s), (1, 2)),
    "exponential": Univariate("expon", lambda rate: (0, 1 / rate), (0,)),
    "frechet": Univariate("invweibull", lambda a, s: (a, 0, s), (0, 1)),
    "gamma": Univariate("gamma", lambda a, rate: (a, 0, 1 / rate), (0, 1)),
    "gumbel": Univariate("gumbel_r", _same, (1,)),
    "inv_chi_square": Univariate("invgamma", lambda n: (n / 2, 0, 0.5), (0,)),
    "inv_gamma": Univariate("invgamma", lambda a, s: (a, 0, s), (0, 1)),
    "logistic": Univariate("logistic", _same, (1,)),
    "loglogistic": Univariate("fisk", lambda s, a: (a, 0, s), (0, 1)),
    "lognormal": Univariate("lognorm", lambda m, s: (s, 0, np.exp(m)), (1,)),
    "normal": Univariate("norm", _same, (1,)),
    "pareto": Univariate("pareto", lambda low, a: (a, 0, low), (0, 1)),
    "pareto_type_2": Univariate("lomax", lambda low, s, a: (a, low, s), (1, 2)),
    "rayleigh": Univariate("rayleigh", lambda s: (0, s), (0,)),
    "scaled_inv_chi_square": Univariate("invgamma", lambda n, s: (n / 2, 0, n * s**2 / 2), (0, 1)),
    "skew_double_exponential": Univariate("laplace_asymmetric", _skew_laplace, (1, 2)),
    "skew_normal": Univariate("skewnorm", lambda m, s, a: (a, m, s), (1,)),
    "std_normal": Univariate("norm", _same, ()),
    "student_t": Univariate("t", _same, (0, 2)),
    "uniform": Univariate("uniform", lambda low, high: (low, high - low), ()),
    "von_mises": Univariate("vonmises", lambda m, k: (k, m), (1,)),
    "weibull": Univariate("weibull_min", lambda a, s: (a, 0, s), (0, 1)),
}
_POSITIVE = (
    "beta", "beta_proportion", "chi_square", "exponential", "frechet", "gamma", "inv_chi_square",
    "inv_gamma", "loglogistic", "lognormal", "rayleigh", "scaled_inv_chi_square", "weibull",
)  # fmt: skip
PERIODIC = "von_mises"  # it integrates to one over each turn, and so has no mass of its own
# Of the discrete ones, the arguments that Stan rejects below zero, and those it rejects above one.
RATES = {"poisson": (0,), "neg_binomial": (0, 1), "neg_binomial_2": (0, 1), "beta_binomial": (1, 2)}
PROBABILITIES = {"bernoulli": 0, "binomial": 1}

# Distributions of a whole vector or matrix, and the types on which each integrates to one.
_FREE = ("real", "vector", "row_vector", "matrix")
_SIMPLEXES = ("simplex", "row_stochastic_matrix", "column_stochastic_matrix")
OF_VECTORS = {
    "dirichlet": _SIMPLEXES,
    **dict.fromkeys(("multi_normal", "multi_normal_cholesky", "multi_normal_prec"), _FREE),
    **dict.fromkeys(("multi_student_t", "multi_student_t_cholesky"), _FREE),
}
OF_MATRICES = {
    "lkj_corr": ("corr_matrix",),
    "lkj_corr_cholesky": ("cholesky_factor_corr",),
    **dict.fromkeys(("inv_wishart", "wishart"), ("cov_matrix",)),
    **dict.fromkeys(("inv_wishart_cholesky", "wishart_cholesky"), ("cholesky_factor_cov",)),
    **dict.fromkeys(("multi_gp", "multi_gp_cholesky", "matrix_normal_prec"), _FREE),
    "gaussian_dlm_obs": _FREE,
}
MULTIVARIATE = OF_VECTORS | OF_MATRICES


def support(family: str, arguments: tuple[Any, ...]) -> tuple[Any, Any]:
    """The ends of a univariate one, which may be among its arguments."""
    if family == "uniform":
        return arguments[0], arguments[1]
    if family.startswith("pareto"):
        return arguments[0], np.inf
    return 0 if family in _POSITIVE else -np.inf, 1 if family.startswith("beta") else np.inf


def is_unconstrained(kind: str) -> bool:
    """Whether a type has no constraint but its bounds."""
    return kind in _FREE


@cache
def is_discrete(family: str) -> bool:
    return _DISCRETE.fullmatch(family) is not None
