"""Shapes of arguments for which Stan Math's own log density is wrong, on either engine.

Each is found by its remedy: stanc accepts the repeated argument only where it was a scalar.
"""

from collections.abc import Iterator

from zerovar.errors import ZerovarError
from zerovar.stan.syntax.edits import Edit, edited, inserting
from zerovar.stan.syntax.parser import DENSITY_BLOCKS, parse
from zerovar.stan.syntax.tree import Call, Expression, Node, Tilde, walk
from zerovar.stan.trials import refusal


def with_repeated_counts(code: str) -> str:
    """`poisson_log_glm` takes a single count for every row, but subtracts its log(y!) only once."""
    edits: list[Edit] = []
    for _, (count, design, *_rest) in _uses(code, "poisson_log_glm"):
        edits += _repeated(code, count, "rep_array", f"rows({design.text})")
    return edited(code, edits)


def require_all_counted(code: str) -> None:
    """With a single location, `ordered_probit` reads only the first of an array of outcomes."""
    for use, (outcomes, location, *_) in _uses(code, "ordered_probit"):
        size = f"size({outcomes.text})"
        if _repeated(code, location, "rep_vector", size):
            raise ZerovarError(
                f"Stan counts only the first outcome of {use}, since its location is a single "
                f"number. Write `rep_vector({location.text}, {size})` for it, and sample again."
            )


def _uses(code: str, family: str) -> Iterator[tuple[Node, tuple[Expression, ...]]]:
    """With the variate and the arguments of each."""
    syntax, names = parse(code), (f"{family}_lpmf", f"{family}_lupmf")
    for each in walk(syntax.block(*DENSITY_BLOCKS), Node):
        found: tuple[Expression, ...] = ()
        if isinstance(each, Tilde) and each.distribution == family:
            found = (each.variate, *each.arguments)
        elif isinstance(each, Call) and each.name in names:
            found = each.arguments
        if len(found) > 2:
            yield each, found


def _repeated(code: str, argument: Expression, function: str, size: str) -> list[Edit]:
    edits = [inserting(argument.start, f" {function}("), inserting(argument.end, f", {size})")]
    return [] if refusal(edited(code, edits)) else edits
