"""Control variates for MCMC, for people who use Stan."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from zerovar.core.answers.from_arrays import estimate
    from zerovar.core.basis.trial import Trial
    from zerovar.core.estimators.result import Estimate
    from zerovar.errors import ZerovarError, ZerovarWarning
    from zerovar.stan.load import load_model
    from zerovar.summary.api import summarize
    from zerovar.summary.evidence import evidence
    from zerovar.summary.leaving_out import Loo
    from zerovar.summary.refined import Refined
    from zerovar.summary.refining import refine
    from zerovar.transitions.poisson import estimate_poisson
    from zerovar.transitions.rejected_proposals import BatchSums, estimate_mh
    from zerovar.variants.api import Variants, cross_validate, sensitivity, vary
    from zerovar.variants.scores import CrossValidation, compare

__version__ = "0.3.0"
__all__ = [
    "BatchSums",
    "CrossValidation",
    "Estimate",
    "Loo",
    "Refined",
    "Trial",
    "Variants",
    "ZerovarError",
    "ZerovarWarning",
    "compare",
    "cross_validate",
    "estimate",
    "estimate_mh",
    "estimate_poisson",
    "evidence",
    "load_model",
    "refine",
    "sensitivity",
    "summarize",
    "vary",
]

# Loaded on first use, so that the command line starts without NumPy.
_HOMES = {
    "Estimate": "core.estimators.result",
    "ZerovarError": "errors",
    "ZerovarWarning": "errors",
    "BatchSums": "transitions.rejected_proposals",
    "Trial": "core.basis.trial",
    "estimate_poisson": "transitions.poisson",
    "load_model": "stan.load",
    "estimate": "core.answers.from_arrays",
    "estimate_mh": "transitions.rejected_proposals",
    "summarize": "summary.api",
    "evidence": "summary.evidence",
    "refine": "summary.refining",
    "Refined": "summary.refined",
    "Loo": "summary.leaving_out",
    "vary": "variants.api",
    "sensitivity": "variants.api",
    "cross_validate": "variants.api",
    "compare": "variants.scores",
    "CrossValidation": "variants.scores",
    "Variants": "variants.api",
}


def __getattr__(name: str) -> Any:
    if name in ("finite", "samplers"):
        return import_module(f"zerovar.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'zerovar' has no attribute {name!r}")
    return getattr(import_module(f"zerovar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
