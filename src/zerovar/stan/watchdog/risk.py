"""Which programs may never return."""

import re
import sys

from zerovar.stan.program import Program
from zerovar.stan.syntax.tree import Call, Function, Name, Node, Tilde, While, walk

# The solvers of stiff equations do stop, but by default only after 10^8 steps. The Runge-Kutta ones
# stop after 10^6, in about a second, and are so quick elsewhere that watching would add half again.
_SOLVER = re.compile(
    r"solve_(newton|powell)|algebra_solver|(integrate_)?ode_(bdf|adams|adjoint)|dae(_tol)?$"
)
_SUFFIX = re.compile(r"_(lu?p[dm]f|lc?cdf)$")


def needs_watching(program: Program) -> bool:
    """Whether a solver or a `while` loop can run at a point. Only Linux forks safely."""
    if sys.platform != "linux":
        return False
    functions = list(walk(program.statements("functions"), Function))
    pending: list[Node] = [
        *program.statements("transformed parameters", "model", "generated quantities")
    ]
    while pending:
        if any(walk(pending, While)) or any(_SOLVER.match(c.name) for c in walk(pending, Call)):
            return True
        used = {each.name for each in walk(pending, Name)}  # `reduce_sum` takes a function so
        used |= {each.name for each in walk(pending, Call)}
        used |= {each.distribution for each in walk(pending, Tilde)}
        used = {_SUFFIX.sub("", name) for name in used}
        pending = [each for each in functions if _SUFFIX.sub("", each.name) in used]
        functions = [each for each in functions if each not in pending]
    return False
