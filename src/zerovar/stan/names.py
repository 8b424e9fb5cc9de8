"""Names of Stan's output columns."""

import re
from collections.abc import Sequence

from zerovar.errors import ZerovarError, suggestion


def bracketed(name: str) -> str:
    """CmdStanPy's spelling, `a[1,2]`, of CmdStan's and BridgeStan's `a.1.2`."""
    if "[" in name:
        return name
    parts = (part.split(".") for part in name.split(":"))
    return ".".join(f"{head}[{','.join(index)}]" if index else head for head, *index in parts)


def dotted(name: str) -> str:
    """The inverse of `bracketed`."""
    colons = re.sub(r"\.(?=\d)", ":", name)  # before a tuple's element
    return colons.replace("[", ".").replace(",", ".").replace("]", "")


def variable_of(name: str) -> str:
    return name.partition("[")[0].partition(".")[0]


def indices_of(name: str) -> tuple[int, ...]:
    """Counted from zero."""
    return tuple(int(i) - 1 for part in re.findall(r"\[([\d,]+)\]", name) for i in part.split(","))


def select(names: Sequence[str], wanted: Sequence[str] | None) -> list[int]:
    """Positions of variables (`B`), elements (`B[2,1]`) or patterns; all if `wanted` is None.

    In a pattern such as `b_*` or `B[*,1]`, `*` stands for any text and `?` for one character.
    """
    if wanted is None:
        return list(range(len(names)))
    variables = [variable_of(name) for name in names]
    positions: list[int] = []
    for request in wanted:
        key = bracketed(request.replace(" ", ""))
        matches = re.compile(re.escape(key).replace(r"\*", ".*").replace(r"\?", ".")).fullmatch
        found = [i for i, name in enumerate(names) if matches(name) or matches(variables[i])]
        if not found:
            raise ZerovarError(
                f"the model has no quantity {request!r}{suggestion(request, [*variables, *names])}"
            )
        positions += found
    return list(dict.fromkeys(positions))


def layout_of(names: Sequence[str], variable: str) -> tuple[list[int], list[int]]:
    """The columns of a container, and its shape. They are in column-major order."""
    columns = [i for i, name in enumerate(names) if variable_of(name) == variable]
    last = names[columns[-1]].partition("[")[2].rstrip("]").split(",") if columns else []
    return columns, list(map(int, last))
