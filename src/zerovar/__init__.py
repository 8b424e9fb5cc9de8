"""Control variates for MCMC, for people who use Stan."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from zerovar.basis.trial import Trial
    from zerovar.errors import ZerovarError, ZerovarWarning
    from zerovar.estimates.api import estimate
    from zerovar.estimates.metropolis import BatchSums, estimate_mh
    from zerovar.estimates.poisson import estimate_poisson
    from zerovar.estimates.result import Estimate
    from zerovar.model.load import load_model
    from zerovar.summary.api import summarize

__version__ = "0.1.0"
__all__ = [
    "BatchSums",
    "Estimate",
    "Trial",
    "ZerovarError",
    "ZerovarWarning",
    "estimate",
    "estimate_mh",
    "estimate_poisson",
    "load_model",
    "summarize",
]

# Loaded on first use, so that the command line starts without NumPy.
_HOMES = {
    "Estimate": "estimates.result",
    "ZerovarError": "errors",
    "ZerovarWarning": "errors",
    "BatchSums": "estimates.metropolis",
    "Trial": "basis.trial",
    "estimate_poisson": "estimates.poisson",
    "load_model": "model.load",
    "estimate": "estimates.api",
    "estimate_mh": "estimates.metropolis",
    "summarize": "summary.api",
}


def __getattr__(name: str) -> Any:
    if name in ("finite", "samplers"):
        return import_module(f"zerovar.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'zerovar' has no attribute {name!r}")
    return getattr(import_module(f"zerovar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
