"""The samplers that take plain callables; see docs/samplers.md."""

from zerovar.chains.abc import abc_mcmc
from zerovar.chains.annealing import simulated_annealing
from zerovar.chains.direct import Source
from zerovar.chains.gibbs import Conditional, MetropolisBlock, gibbs
from zerovar.chains.importance import importance_sampling
from zerovar.chains.inverse_transform import inverse_transform
from zerovar.chains.langevin import langevin
from zerovar.chains.metropolis import Proposal, metropolis_hastings
from zerovar.chains.pseudo_marginal import pseudo_marginal
from zerovar.chains.random_walk import random_walk
from zerovar.chains.rejection import rejection_sampling

__all__ = [
    "Conditional",
    "MetropolisBlock",
    "Proposal",
    "Source",
    "abc_mcmc",
    "gibbs",
    "importance_sampling",
    "inverse_transform",
    "langevin",
    "metropolis_hastings",
    "pseudo_marginal",
    "random_walk",
    "rejection_sampling",
    "simulated_annealing",
]
