"""Which of a model's quantities people read, going by the way Stan programs name things."""

import re
from collections.abc import Iterable

_LOG_DENSITIES = re.compile(r"l(og)?_?(prior|lik|likelihood|prob)|lp(__)?")
_INDEX, _OPERATOR = re.compile(r"(?<=[\[,])\d+"), re.compile("[<>=!&|]")
_UNSCALED = {"raw", "tilde", "std", "unscaled", "standardized", "standardised"}
_FACTORS = {"L", "chol", "cholesky"}
# brms joins these to its `z` and `L`, and has no variable of the same name.
_BRMS_TERMS = {"gp", "me", "car"}


def main_quantities(names: Iterable[str]) -> list[str]:
    """The names without those that only serve the computation; all, if none would be left.

    Three kinds serve it, each marked by a word of the variable's name:

    - terms of the log density: `lprior`, `log_lik`;
    - the unscaled copy of a non-centred effect: `theta_raw`, or an array `z`, `z_1` or `theta_z`;
    - a Cholesky factor: a matrix `L`, `L_1` or `Omega_chol`.

    `z` and `L` also count when they are joined to another variable's name, as `zs_1` is to `s_1`.
    A scalar `z`, and a comparison such as `z[1] > 0`, are read.

    Args:
        names: of all the model's quantities, such as `b[1]`.
    """
    names = list(names)
    # Elements of one variable fare alike, and there may be tens of thousands.
    kinds = [name if is_event(name) else _INDEX.sub("1", name) for name in names]
    first_words = {re.split(r"[\[_]", kind)[0].lower() for kind in set(kinds)} | _BRMS_TERMS
    working = {kind for kind in set(kinds) if _is_working(kind, first_words)}
    return [name for name, kind in zip(names, kinds, strict=True) if kind not in working] or names


def is_event(name: str) -> bool:
    """Whether a row is a probability's, whose name is the event as it was written."""
    return bool(_OPERATOR.search(name))


def _is_working(name: str, first_words: set[str]) -> bool:
    if is_event(name):
        return False
    variable, _, index = name.partition("[")
    words = [word.rstrip("0123456789") for word in variable.split("_")]
    marks = {words[0], words[-1]}
    if words[0][1:].lower() in first_words and words[0] != "zeta":
        marks.add(words[0][:1])
    return bool(
        _LOG_DENSITIES.fullmatch(variable)
        or _UNSCALED.intersection(words[1:])
        or (index and "z" in marks)
        or ("," in index and marks & _FACTORS)
    )
