"""Truncation, `T[lower, upper]`, in forms that the embedded library gets right.

stanli 0.24 leaves out the truncation's term where the variate is a container that depends on
parameters and the distribution's arguments are all scalars.
"""

from collections.abc import Callable

from zerovar.stan.syntax.edits import edited, replacing, with_functions
from zerovar.stan.syntax.parser import DENSITY_BLOCKS, parse
from zerovar.stan.syntax.tree import Name, Tilde, declared, walk

# An element of a container, or the scalar itself.
_ELEMENT = " ".join(
    [
        *(f"{kind} zerovar_at({kind} x, int i) {{ return x; }}" for kind in ("int", "real")),
        "int zerovar_at(array[] int x, int i) { return x[i]; }",
        *(
            f"real zerovar_at({kind} x, int i) {{ return x[i]; }}"
            for kind in ("vector", "row_vector", "array[] real")
        ),
    ]
)


def looped_truncation(code: str, accepts: Callable[[str], bool]) -> str:
    """The same program, with a loop over the variate in each statement of that kind.

    Args:
        code: a program that Stan accepts.
        accepts: whether Stan accepts another, which is how the types are told.
    """
    syntax, edits = parse(code), []
    data, end = declared(syntax.block("data")), syntax.spans.get("data", (0, 0))[1]
    for tilde in walk(syntax.block(*DENSITY_BLOCKS), Tilde):
        if tilde.truncation is None:
            continue
        # Functions come before the data block, and their arguments may have any name.
        if tilde.start > end and all(each.name in data for each in walk(tilde.variate, Name)):
            continue
        arguments = [each.text for each in tilde.arguments]
        call = f"{tilde.distribution}({', '.join(arguments)}) {tilde.truncation.text}"
        loop = f"for (zerovar_each in {tilde.variate.text}) zerovar_each ~ {call};"
        scalars = "".join(f"{{ real zerovar_a = {each}; }}" for each in arguments)
        if accepts(edited(code, [replacing(tilde, f"{{ {scalars} {loop} }}")])):
            edits.append(replacing(tilde, f"{{ {loop} }}"))
    return edited(code, edits)


def truncation_term(tilde: Tilde, *, discrete: bool, own: bool) -> str:
    """Statements that add to the target what `T[]` adds. They need `with_helpers`.

    Args:
        tilde: a truncated statement.
        discrete: whether the lower bound is itself a possible value.
        own: whether the program defines the distribution. Its arguments are then no list of
            cases, and a variate that is not a scalar makes the result fail to compile.
    """
    assert tilde.truncation is not None
    name, variate = tilde.distribution, tilde.variate.text
    low, high = (end.text if end else "" for end in (tilde.truncation.low, tilde.truncation.high))
    low = f"({low}) - 1" if low and discrete else low
    arguments = [each.text for each in tilde.arguments]

    def term(given: list[str]) -> str:
        def call(kind: str, bound: str) -> str:
            return f"{name}_{kind}({bound} | {', '.join(given)})"

        if low and high:
            return f"log_diff_exp({call('lcdf', high)}, {call('lcdf', low)})"
        return call("lccdf", low) if low else call("lcdf", high) if high else "0"

    if own:
        return f"real zerovar_y = {variate}; target += -{term(arguments)};"
    # The containers among the arguments are all of one size.
    sizes = "".join(f"size({each}) > 1 ? size({each}) : " for each in arguments)
    cases = f"int zerovar_m = {sizes}1;"
    repeats = f"(zerovar_m == 1 ? size({variate}) : 1)"
    if not (low and high):
        return f"{cases} if (size({variate}) > 0) target += -{repeats} * {term(arguments)};"
    each = term([f"zerovar_at({argument}, zerovar_i)" for argument in arguments])
    loop = f"for (zerovar_i in 1:zerovar_m) target += -{repeats} * {each};"
    return f"{cases} if (size({variate}) > 0) {loop}"


def with_helpers(code: str) -> str:
    return with_functions(code, _ELEMENT) if "zerovar_at" in code else code
