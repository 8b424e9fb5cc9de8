"""Exact analysis of a Markov chain from its transition matrix; see docs/finite-chains.md."""

from zerovar.finite.coupling import (
    coupling_bound,
    coupling_mixing_bound,
    coupling_times,
    optimal_coupling,
)
from zerovar.finite.forgetting import (
    distance_to_stationarity,
    mixing_time,
    second_eigenvalue_modulus,
    spectral_bound,
    spectrum,
    total_variation,
)
from zerovar.finite.structure import (
    is_irreducible,
    is_reversible,
    metropolis_matrix,
    period,
    return_times,
    simulate,
    stationary_distribution,
)
from zerovar.finite.variance import asymptotic_variance, poisson_solution

__all__ = [
    "asymptotic_variance",
    "coupling_bound",
    "coupling_mixing_bound",
    "coupling_times",
    "distance_to_stationarity",
    "is_irreducible",
    "is_reversible",
    "metropolis_matrix",
    "mixing_time",
    "optimal_coupling",
    "period",
    "poisson_solution",
    "return_times",
    "second_eigenvalue_modulus",
    "simulate",
    "spectral_bound",
    "spectrum",
    "stationary_distribution",
    "total_variation",
]
