"""Which of a program's variables go in which of ArviZ's groups, and under which dimensions."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from zerovar.errors import ZerovarError, suggestion
from zerovar.stan.data import Data, shaped_data
from zerovar.stan.program import Program
from zerovar.stan.syntax.tree import Call, Expression, Indexed, Name, Tilde, declared, walk

Choice = str | Sequence[str] | Mapping[str, str] | None  # a mapping is from ArviZ's name to Stan's

_DENSITY = re.compile(r"\w+_lu?p[dm]f")
_REPLICATE = r"_?(rep|pred|ppc|sim|tilde)"


@dataclass(frozen=True)
class Groups:
    """What the program says of its variables, and what the user chose. None is automatic."""

    data: Mapping[str, Any] = field(default_factory=dict)
    outcomes: Sequence[str] = ()  # the data that the model gives a density
    integers: Collection[str] = ()
    log_lik: str = "log_lik"
    posterior_predictive: Choice = None
    log_likelihood: Choice = None
    observed_data: Choice = None
    coords: Mapping[str, Any] | None = None
    dims: Mapping[str, Sequence[str]] | None = None

    def members(self, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, dict[str, str]]:
        """For each group but the posterior: from its variables' names to Stan's.

        Args:
            shapes: of the program's outputs.
        """
        observed = _chosen("observed_data", self.observed_data, self.data, self.outcomes)
        replicates = {
            name: output
            for name, own in observed.items()
            for output in reversed(list(shapes))
            if re.fullmatch(re.escape(own) + _REPLICATE, output, re.IGNORECASE)
            and shapes[output] == np.shape(self.data[own])
        }
        usual = [self.log_lik] * (self.log_lik in shapes)
        return {
            "posterior_predictive": _chosen(
                "posterior_predictive", self.posterior_predictive, shapes, replicates
            ),
            "log_likelihood": _chosen("log_likelihood", self.log_likelihood, shapes, usual),
            "observed_data": observed,
        }


def groups_of(program: Program, data: Data, log_lik: str = "log_lik") -> Groups:
    arrays = {k: np.array(v) for k, v in shaped_data(program, data).items() if _is_numeric(v)}
    blocks = program.statements("transformed parameters", "model", "generated quantities")
    variates = [each.variate for each in walk(blocks, Tilde)]
    calls = (call for call in walk(blocks, Call) if _DENSITY.fullmatch(call.name))
    variates += [call.arguments[0] for call in calls if call.arguments]
    outcomes = dict.fromkeys(name for name in map(_subject, variates) if name in arrays)
    generated = declared(program.statements("generated quantities"))
    integers = {name for name, each in generated.items() if each.kind == "int"}
    return Groups(arrays, list(outcomes), integers, log_lik)


def _is_numeric(value: Any) -> bool:
    """Tuples and complex numbers have no place in a netCDF file."""
    return isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fi"


def _subject(variate: Expression) -> str:
    """The `y` of `y[n]` and of `to_vector(y)`."""
    if isinstance(variate, Indexed):
        return _subject(variate.base)
    if isinstance(variate, Call) and len(variate.arguments) == 1:
        return _subject(variate.arguments[0])
    return variate.name if isinstance(variate, Name) else ""


def _chosen(group: str, choice: Choice, known: Collection[str], usual: Choice) -> dict[str, str]:
    choice = usual if choice is None else [choice] if isinstance(choice, str) else choice
    if not isinstance(choice, Collection) or not all(isinstance(each, str) for each in choice):
        raise ZerovarError(f"{group} must be a variable's name, or a list or a dict of names")
    members = dict(choice) if isinstance(choice, Mapping) else {name: name for name in choice}
    for name in members.values():
        if not isinstance(name, str) or name not in known:
            where = "data have" if group == "observed_data" else "model has"
            raise ZerovarError(f"for {group}, the {where} no {name!r}{suggestion(name, known)}")
    return members
