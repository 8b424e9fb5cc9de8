"""Where each study lives and which settings it takes, without the cost of importing it."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from zerovar.papers.study import Study

# name: (module, settings with the least value of each, whether it reads a data file)
STUDIES: dict[str, tuple[str, dict[str, int], bool]] = {
    "exponential": ("mira.exponential", {"replicates": 2}, False),
    "gamma": ("mira.gamma", {"replicates": 2}, False),
    "garch_mle": ("mira.garch_mle", {"rows": 10}, True),
    "poisson_variates": ("mira.poisson_variates", {"steps": 20_000}, False),
    "toy_gaussian": ("hammer.toy_gaussian", {"steps": 50_000}, False),
    "tokyo": ("hammer.tokyo", {"order": 1, "steps": 2000}, True),
    "mode_jumping": ("hammer.mode_jumping", {"jumps": 1000}, True),
    "reversible_jump": ("hammer.reversible_jump", {"sweeps": 20_000, "fewest": 2, "most": 2}, True),
    "discrete_walks": ("lecture.discrete_walks", {"replicates": 2}, False),
    "mixing": ("lecture.mixing", {"replicates": 2}, False),
    "pseudo_marginal": ("lecture.noisy_likelihood", {"steps": 10_000}, False),
    "abc": ("lecture.likelihood_free", {"steps": 20_000}, False),
    "annealing": ("lecture.cooling", {"replicates": 2}, False),
    "direct_sampling": ("lecture.direct_sampling", {"replicates": 2}, False),
}


def load_study(name: str) -> "Study":
    study: Study = import_module(f"zerovar.papers.{STUDIES[name][0]}").STUDY
    return study
