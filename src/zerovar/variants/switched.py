"""The likelihood of a program as brms writes it: whatever stands under `if (!prior_only)`."""

import re

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.errors import ZerovarError
from zerovar.stan.data import Data, shaped_data
from zerovar.stan.declarations import dimensions
from zerovar.stan.engines.library import trial_points
from zerovar.stan.program import Program
from zerovar.stan.sampling import StanTarget
from zerovar.stan.syntax import tree
from zerovar.stan.syntax.edits import Edit, edited, inserting, replacing
from zerovar.stan.syntax.tree import declared, walk
from zerovar.variants.loading import Base
from zerovar.variants.terms import EXCESS, GENERATED, Terms, appending, defines, differ, rewritten

SWITCH = "prior_only"
_ROWS = "N"  # brms's name for their number


def switched_statements(program: Program) -> list[tree.If]:
    found = [each for each in program.statements("model") if isinstance(each, tree.If)]
    found = [each for each in found if each.condition.text.replace(" ", "") == f"!{SWITCH}"]
    return found if SWITCH in declared(program.statements("data")) else []


def stands_in(program: Program, variable: str) -> bool:
    """Whether the switch is to give the log likelihood. A name of the user's own must exist."""
    absent = variable == "log_lik" and not defines(program, variable)
    return absent and bool(switched_statements(program))


class SwitchedLikelihood:
    """As a whole, for any family. It has `total` and `raised`, as `Terms` does."""

    def __init__(self, base: Base) -> None:
        self._base, self._program = base, base.target.posterior.program
        if shaped_data(self._program, base.target.data)[SWITCH]:
            raise ZerovarError(f"the data set {SWITCH}, so this posterior has no likelihood")
        self._prior = base.neighbour(data={**base.target.data, SWITCH: 1}).posterior

    def total(self, points: Floats) -> Floats:
        return self._base.target.posterior.gradients(points)[0] - self._prior.gradients(points)[0]

    def raised(self, power: float) -> StanTarget:
        edits = [appending(self._program, "data", f"real {EXCESS};")]
        for each in switched_statements(self._program):
            edits += [
                inserting(each.start, "{ real zerovar_before = target(); "),
                inserting(each.end, f" target += {EXCESS} * (target() - zerovar_before); }}"),
            ]
        data = {**self._base.target.data, EXCESS: power - 1.0}
        return self._base.neighbour(rewritten(self._program, edits), data)


def switched_rows(base: Base, variable: str) -> Terms:
    """The likelihood row by row, as a new generated quantity.

    Raises:
        ZerovarError: it is not written as a sum over the rows.
    """
    program, whole = base.target.posterior.program, SwitchedLikelihood(base)
    advice = f"Put each row's log likelihood in a generated quantity {variable}."
    try:
        counts = _row_counts(shaped_data(program, base.target.data))
        switched = switched_statements(program)
        body = " ".join(_by_row(program, each, counts, variable) for each in switched)
        bare = program.without_generated_quantities()
        text = f"vector[{_ROWS}] {variable} = rep_vector(0, {_ROWS}); {body}"
        terms = Terms(base, variable, rewritten(bare, [appending(bare, GENERATED, text)]))
    except ZerovarError as error:
        cause = str(error).partition("\n")[0]
        raise ZerovarError(f"the likelihood cannot be split by row: {cause}. {advice}") from None
    points = trial_points(base.target.posterior.dimension)
    if differ(whole.total(points), terms.total(points)):
        raise ZerovarError(f"the likelihood is not the sum of its rows' terms. {advice}")
    return terms


def _by_row(program: Program, switched: tree.If, counts: set[str], variable: str) -> str:
    blocks = "data", "transformed data", "parameters", "transformed parameters"
    types = declared([*program.statements(*blocks), *walk(switched, tree.Declaration)])
    firsts = {name: dimensions(kind)[:1] for name, kind in types.items()}
    by_row = {name for name, sizes in firsts.items() if sizes and sizes[0].text in counts}
    counters = {
        increment: loop.variable
        for loop in walk(switched, tree.For)
        if loop.over.text.replace(" ", "").removeprefix("1:") in counts
        for increment in walk(loop, tree.Increment)
    }
    edits = []
    for each in walk(switched, tree.Increment):
        if each in counters:
            edits.append(replacing(each, f"{variable}[{counters[each]}] += {each.value.text};"))
            continue
        call = each.value
        arguments = call.arguments if isinstance(call, tree.Call) else ()
        if not arguments or arguments[0].text not in by_row:
            raise ZerovarError(f"{each} is not a sum of one term for each row")
        # Slices of one row keep the types, which the signatures of a GLM need.
        indexed = {each.base for each in walk(call, tree.Indexed)}
        whole = (a for a in walk(call, tree.Name) if a.name in by_row and a not in indexed)
        slices = [inserting(a.end, "[zerovar_n:zerovar_n]") for a in whole]
        added = f"{variable}[zerovar_n] += {_text(call, slices)};"
        edits.append(replacing(each, f"for (zerovar_n in 1:{_ROWS}) {added}"))
    return f"{{ {_text(switched.then, edits)} }}"


def _row_counts(data: Data) -> set[str]:
    """With several responses, each has a count of its own, such as `N_weight`."""
    named = (name for name in data if re.fullmatch(rf"{_ROWS}(_[A-Za-z]\w*)?", name))
    return {name for name in named if np.array_equal(data[name], data.get(_ROWS, ()))}


def _text(node: tree.Node, edits: list[Edit]) -> str:
    own = [Edit(start - node.start, end - node.start, text) for start, end, text in edits]
    return " ".join(edited(node.source[node.start : node.end], own).split())
