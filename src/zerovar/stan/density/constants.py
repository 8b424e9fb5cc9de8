"""The constant that `~` and `_lupdf` drop from a log density.

A compiled library computes the full density itself. For the embedded one, which cannot, the
program is rewritten; so it is for both where Stan's own constant is wrong. Either way the
difference is measured at the draws, and must be one number.
"""

from collections.abc import Callable, Sequence

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.errors import ZerovarError
from zerovar.stan.data import Data
from zerovar.stan.density.miscounts import require_all_counted, with_repeated_counts
from zerovar.stan.density.truncation import own_truncation_term, truncation_term, with_helpers
from zerovar.stan.distributions import is_discrete
from zerovar.stan.engines.embedded import Embedded
from zerovar.stan.posterior import Posterior
from zerovar.stan.program import Program
from zerovar.stan.syntax.edits import Edit, edited, replacing
from zerovar.stan.syntax.parser import DENSITY_BLOCKS, parse
from zerovar.stan.syntax.tree import Call, Name, Node, Tilde, walk
from zerovar.stan.trials import refusal

_CHECKED_DRAWS = 2000
_SOLVER_NOISE = 1e-4
_NAMED = 4
_ADVICE = "Write `target += name_lpdf(...)` in place of `~`, and `_lpdf` in place of `_lupdf`"
_ONE_COUNT = (
    "Stan's `poisson_log_glm` has a wrong constant when its count is a single number, and it "
    "cannot be put right in this model. Write `rep_array(y, rows(x))` for the count, and "
    "sample again."
)


class DroppedConstant:
    """Of a posterior whose log density is Stan's usual one, `lp__`."""

    def __init__(self, posterior: Posterior, data: Data, seed: int) -> None:
        """`seed` is the one that the posterior was loaded with.

        Raises:
            ZerovarError: a statement cannot be rewritten. The message names it.
        """
        self._posterior, self._data, self._seed = posterior, data, seed
        written = posterior.program.without_generated_quantities()
        require_all_counted(written.code)
        self._program = Program(written.name, with_repeated_counts(written.code))
        self._mended = self._program.code != written.code
        self._dropping = _dropping(self._program.code)
        self._full: Callable[[Floats], Floats] = self._unrewritten
        if self._mended or (posterior.library == Embedded.name and self._dropping):
            try:
                self._full = self._rewritten(self._dropping)
            except ZerovarError:
                if posterior.library != Embedded.name:
                    raise ZerovarError(_ONE_COUNT) from None
                raise ZerovarError(
                    "the embedded library cannot restore the constant that Stan drops from "
                    f"{self._blamed(lambda full: False)}. {_ADVICE}, and subtract the log "
                    "probability of any truncation, as in `target += -name_lccdf(lower | ...)`."
                ) from None

    def at(self, points: Floats, densities: Floats) -> tuple[float, float]:
        """The full log density less the posterior's `densities` at these draws, and its noise.

        Raises:
            ZerovarError: the difference is infinite, or changes from draw to draw.
        """
        if not (self._dropping or self._mended):
            return 0.0, 0.0
        step = 1 + (len(points) - 1) // _CHECKED_DRAWS
        points, densities = points[::step], densities[::step]
        tolerance = _SOLVER_NOISE + 1e-12 * np.abs(densities).max()

        def varies(full: Floats) -> bool:
            return not (np.isfinite(full).all() and np.ptp(full - densities) <= tolerance)

        full = self._full(points)
        if not varies(full):
            return float(np.median(full - densities)), float(np.std(full - densities))
        if self._mended and varies(self._rewritten([])(points)):
            raise ZerovarError(_ONE_COUNT)
        blamed = self._blamed(lambda partly: varies(partly(points)))
        if not np.isfinite(full).all():
            raise ZerovarError(
                f"the density is zero or undefined once {blamed} keeps its constant. Check that "
                "the data lie in that distribution's support."
            )
        raise ZerovarError(
            f"what Stan drops from {blamed} is no constant: it changes with the parameters, as it "
            "does in a branch or a mixture, so the draws are not from the model as written. "
            f"{_ADVICE}, and sample again."
        )

    def _unrewritten(self, points: Floats) -> Floats:
        def density(point: Floats) -> float:
            try:
                # With the gradient, an ODE solver takes the same steps as it does for lp__.
                return self._posterior.model.log_density_gradient(point.copy(), propto=False)[0]
            except RuntimeError:
                return np.nan

        return np.array([density(point) for point in points])

    def _rewritten(self, statements: Sequence[Node]) -> Callable[[Floats], Floats]:
        program = Program(self._program.name, with_constants(self._program.code, statements))
        loaded = Embedded().load(program, self._data, self._seed)
        return lambda points: loaded.gradients(points)[0]

    def _blamed(self, faulty: Callable[[Callable[[Floats], Floats]], bool]) -> str:
        """The statements that are at fault when each is rewritten alone; failing that, all."""

        def guilty(statement: Node) -> bool:
            try:
                return faulty(self._rewritten([statement]))
            except ZerovarError:
                return True

        found = list(filter(guilty, self._dropping)) or self._dropping
        more = f" or {len(found) - _NAMED} more" if len(found) > _NAMED else ""
        return " or ".join(map(str, found[:_NAMED])) + more


def with_constants(code: str, statements: Sequence[Node]) -> str:
    """The program with these statements keeping their constants.

    It has the full density wherever the original has any: a truncation's bounds go unchecked.
    """
    # Names first. They keep their length, so that the statements keep their places.
    for each in statements:
        if isinstance(each, Call | Name):
            at = parse(code).source.index(each.name, each.start) + len(each.name) - len("updf")
            code = edited(code, [Edit(at, at + len("updf"), each.name[-3:] + " ")])
    syntax, edits = parse(code), []
    own = {function.name for function in syntax.functions()}
    chosen = {each.start for each in statements if isinstance(each, Tilde)}
    for tilde in walk(syntax.block(*DENSITY_BLOCKS), Tilde):
        if tilde.start not in chosen:
            continue
        name, arguments = tilde.distribution, ", ".join(each.text for each in tilde.arguments)
        defined = not own.isdisjoint({f"{name}_lpdf", f"{name}_lpmf"})
        given = f"({tilde.variate.text} | {arguments});"
        mass, density = f"target += {name}_lpmf{given}", f"target += {name}_lpdf{given}"
        # The program may overload a name, so that only the types tell. stanc prefers the lpmf.
        discrete = (
            not refusal(edited(code, [replacing(tilde, mass)])) if defined else is_discrete(name)
        )
        new = mass if discrete else density
        if tilde.truncation is not None:
            term = (
                own_truncation_term(code, tilde, lambda each: not refusal(each), discrete=discrete)
                if defined
                else truncation_term(tilde, discrete=discrete)
            )
            new = f"{{ {new} {term} }}"
        edits.append(replacing(tilde, new))
    return with_helpers(edited(code, edits))


def _dropping(code: str) -> list[Node]:
    return [
        each
        for each in walk(parse(code).block(*DENSITY_BLOCKS), Node)
        if isinstance(each, Tilde)
        or (isinstance(each, Call | Name) and each.name.endswith(("_lupdf", "_lupmf")))
    ]
