"""Terms of the log density that a program names, and the posteriors with powers of them.

Where a variable holds terms l_i, the program is rewritten to add the sum of (power_i - 1) l_i to
its target. The powers are data, so one compilation serves every fold and every power.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from zerovar.core.arrays import Floats, Ints
from zerovar.errors import ZerovarError, suggestion
from zerovar.stan.engines.embedded import Embedded
from zerovar.stan.engines.library import trial_points
from zerovar.stan.model_target import ModelTarget
from zerovar.stan.names import layout_of, variable_of
from zerovar.stan.program import Program
from zerovar.stan.sampling import StanTarget
from zerovar.stan.syntax import tree
from zerovar.stan.syntax.edits import Edit, edited, inserting
from zerovar.stan.syntax.tree import declared, walk
from zerovar.variants.loading import Base
from zerovar.variants.slicing import assigned, names_in, needed_for

EXCESS = "zerovar_excess"  # the data variable that holds each power less one
GENERATED = "generated quantities"
_BLOCKS = (
    "functions", "data", "transformed data", "parameters", "transformed parameters", "model",
    GENERATED,
)  # fmt: skip
_MANY = 100  # terms, which take as long at a fold's draws as loading a program does
# Taking a lower term out again would leave only rounding, which can pass for a high density.
_LEAST = -1e13
_AGREEMENT = 1e-6  # relative: two orders of summation round differently


class Terms:
    """The elements of one transformed parameter or generated quantity, in Stan's order.

    Raises:
        ZerovarError: there is no such variable, it is random, or a model block cannot compute it.
    """

    def __init__(self, base: Base, variable: str, program: Program | None = None) -> None:
        self._base, self.variable = base, variable
        self.program = program = program or base.target.posterior.program
        if not defines(program, variable):
            known = declared(program.statements("transformed parameters", GENERATED))
            raise ZerovarError(
                f"the model has no transformed parameter or generated quantity {variable!r}"
                f"{suggestion(variable, known)}"
            )
        text = needed_for(program.statements(GENERATED), variable)
        if random := sorted(name for name in names_in(text) if name.endswith("_rng")):
            raise ZerovarError(
                f"{variable} depends on {random[0]}, so it is no term of the model's log density"
            )
        bare = program.without_generated_quantities()
        alone = rewritten(bare, [appending(bare, GENERATED, text)] if text else [])
        self.posterior = posterior = base.neighbour(alone).posterior
        self.names = [name for name in posterior.names if variable_of(name) == variable]
        if not self.names:
            why = "is empty" if posterior.complete else "needs BridgeStan to be computed"
            raise ZerovarError(f"{variable} {why}")
        self.shape = [] if self.names == [variable] else layout_of(self.names, variable)[1]
        self._outputs = ModelTarget(posterior, self.names)

    def at(self, points: Floats) -> Floats:
        """(point, term)."""
        return self._outputs.quantities(points)

    def of_rows(self, rows: Ints) -> Callable[[Floats], Floats]:
        """As `at`, for these terms alone. Where that saves much, the others are not computed."""
        outputs = self._outputs
        # A library that needs compiling would take longer over one more program.
        if self.posterior.library == Embedded.name and len(self.names) > _MANY + 2 * len(rows):
            marks, bare = (
                np.isin(np.arange(len(self.names)), rows),
                self.program.without_generated_quantities(),
            )
            program = rewritten(
                bare, [self._excess_in(bare), appending(bare, GENERATED, self._guarded)]
            )
            outputs = ModelTarget(self._loaded(program, marks.astype(float)).posterior, self.names)
        return lambda points: outputs.quantities(points)[:, rows]

    def total(self, points: Floats) -> Floats:
        return self.at(points).sum(axis=1)

    def raised(self, powers: Floats | float, *, generated: bool = True) -> StanTarget:
        """The posterior with each term multiplied by its power. Zero leaves a term out."""
        excess = np.broadcast_to(powers, len(self.names)) - 1.0
        program = self._weighted if generated else self._weighted.without_generated_quantities()
        try:
            target = self._loaded(program, excess)
        except ZerovarError as error:
            raise ZerovarError(
                f"{self.variable} cannot be computed in the model block, where its gradient is "
                f"needed. {error}"
            ) from None
        points, own = trial_points(target.posterior.dimension), excess != 0
        with np.errstate(invalid="ignore"):
            wanted = self._base.target.posterior.gradients(points)[0]
            wanted += np.maximum(self.at(points)[:, own], _LEAST) @ excess[own]
        if differ(wanted, target.posterior.gradients(points)[0]):
            raise ZerovarError(
                f"{self.variable} has other values in the model block than in generated "
                "quantities. Make it a transformed parameter."
            )
        return target

    def _loaded(self, program: Program, excess: Floats) -> StanTarget:
        data = {**self._base.target.data, EXCESS: excess.reshape(self.shape, order="F").tolist()}
        return self._base.neighbour(program, data)

    def _excess_in(self, program: Program) -> Edit:
        sizes = f"array[{', '.join(map(str, self.shape))}] " * bool(self.shape)
        return appending(program, "data", f"{sizes}real {EXCESS};")

    @cached_property
    def _guarded(self) -> str:
        """Statements that compute at least those terms whose power is not one."""
        statements, variable = self.program.statements(GENERATED), self.variable
        if _is_read(text := needed_for(statements, variable), variable):
            return text
        return needed_for(statements, variable, self._only_if_weighted)

    @cached_property
    def _weighted(self) -> Program:
        text, variable = self._guarded, self.variable
        counters = [f"zerovar_{k}" for k in range(len(self.shape))]
        index = f"[{', '.join(counters)}]" * bool(counters)
        loops = "".join(f"for ({k} in 1:{n}) " for k, n in zip(counters, self.shape, strict=True))
        term = f"fmax({variable}{index}, {_LEAST})"
        added = f"if ({EXCESS}{index} != 0) target += {EXCESS}{index} * {term};"
        # Braces around the model's own statements keep their variables from clashing with these.
        span = self.program.syntax.spans.get("model")
        edits = [inserting(span[0], "{"), inserting(span[1], "}")] if span else []
        edits += [
            self._excess_in(self.program),
            appending(self.program, "model", f"{{ {text} {loops}{added} }}"),
        ]
        return rewritten(self.program, edits)

    def _only_if_weighted(self, node: tree.Assignment, counters: frozenset[str]) -> str:
        """A fold's gradient then pays only for the rows that it leaves out."""
        indices, target = list[str](), node.target
        while isinstance(target, tree.Indexed):
            indices[:0], target = [index.text for index in target.indices], target.base
        single = indices and len(indices) == len(self.shape) and counters.issuperset(indices)
        if single and assigned(target) == {self.variable}:
            return f"if ({EXCESS}[{', '.join(indices)}] != 0) {node.text}"
        return node.text


def differ(wanted: Floats, found: Floats) -> bool:
    """Whether two log densities do by more than a constant, where the first is finite."""
    wanted, found = wanted[np.isfinite(wanted)], found[np.isfinite(wanted)]
    if not (len(wanted) and np.isfinite(found).all()):
        return bool(len(wanted))
    return bool(np.ptp(wanted - found) > _AGREEMENT * (1 + np.abs(wanted).max()))


def defines(program: Program, variable: str) -> bool:
    return variable in declared(program.statements("transformed parameters", GENERATED))


def appending(program: Program, block: str, text: str) -> Edit:
    """To the end of a block, which is made if the program lacks it."""
    spans = program.syntax.spans
    if block in spans:
        return inserting(spans[block][1], f" {text} ")
    earlier = [spans[name][1] + 1 for name in _BLOCKS[: _BLOCKS.index(block)] if name in spans]
    return inserting(max(earlier, default=0), f" {block} {{ {text} }} ")


def rewritten(program: Program, edits: list[Edit]) -> Program:
    return Program(program.name, edited(program.code, edits), program.files)


def _is_read(text: str, variable: str) -> bool:
    statements = Program("", f"model {{ {text} }}").statements("model")
    mentions = sum(name.name == variable for name in walk(statements, tree.Name))
    return mentions > sum(variable in assigned(a.target) for a in walk(statements, tree.Assignment))
