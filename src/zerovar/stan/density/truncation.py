"""Truncation, `T[lower, upper]`, in forms that the embedded library gets right.

Where the distribution's arguments are all scalars, stanli 0.24 takes the truncation's term for an
integer. It then cuts the term, drops it, or finds it out of range.
"""

from collections.abc import Callable
from itertools import product

from zerovar.stan.syntax.edits import edited, replacing, with_functions
from zerovar.stan.syntax.parser import DENSITY_BLOCKS, parse
from zerovar.stan.syntax.tree import Tilde, walk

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


def spelt_out_truncation(code: str, accepts: Callable[[str], bool]) -> str:
    """The same program, with each statement of that kind written out as stanc would.

    Args:
        code: a program that Stan accepts.
        accepts: whether Stan accepts another, which is how the types are told.
    """
    edits = []
    for tilde in walk(parse(code).block(*DENSITY_BLOCKS), Tilde):
        if tilde.truncation is None:
            continue
        scalars = "".join(f"{{ real zerovar_a = {each.text}; }}" for each in tilde.arguments)
        # Only one form has the right types. A scalar has no minimum, and a count no `_lpdf`.
        for container, discrete in product((False, True), repeat=2):
            variate, arguments = tilde.variate.text, ", ".join(e.text for e in tilde.arguments)
            call = f"{tilde.distribution}_{'lpmf' if discrete else 'lpdf'}({variate} | {arguments})"
            value = f"min({variate})" if container else variate
            trial = f"{{ {scalars} real zerovar_y = {value}; target += {call}; }}"
            if accepts(edited(code, [replacing(tilde, trial)])):
                edits.append(replacing(tilde, _spelt_out(tilde, container, discrete)))
                break
    return edited(code, edits)


def _spelt_out(tilde: Tilde, container: bool, discrete: bool) -> str:
    assert tilde.truncation is not None
    variate, arguments = tilde.variate.text, [each.text for each in tilde.arguments]
    ends = ("min", "<", tilde.truncation.low), ("max", ">", tilde.truncation.high)
    outside = "".join(
        f"if ({extreme * container}({variate}) {beyond} ({end.text})) "
        "target += negative_infinity(); else "
        for extreme, beyond, end in ends
        if end
    )
    count = f"1.0 * num_elements({variate}) * " * container
    return (
        f"{{ {variate} ~ {tilde.distribution}({', '.join(arguments)}); "
        f"{outside}target += -({count}{_log_mass(tilde, arguments, discrete)}); }}"
    )


def _log_mass(tilde: Tilde, arguments: list[str], discrete: bool) -> str:
    """Of the truncation's interval, with these arguments."""
    assert tilde.truncation is not None
    low, high = (end.text if end else "" for end in (tilde.truncation.low, tilde.truncation.high))
    low = f"({low}) - 1" if low and discrete else low

    def call(kind: str, bound: str) -> str:
        return f"{tilde.distribution}_{kind}({bound} | {', '.join(arguments)})"

    if low and high:
        return f"log_diff_exp({call('lcdf', high)}, {call('lcdf', low)})"
    return call("lccdf", low) if low else call("lcdf", high) if high else "0"


def truncation_term(tilde: Tilde, *, discrete: bool, own: bool) -> str:
    """Statements that add to the target what `T[]` adds. They need `with_helpers`.

    Args:
        tilde: a truncated statement.
        discrete: whether the lower bound is itself a possible value.
        own: whether the program defines the distribution. Its arguments are then no list of
            cases, and a variate that is not a scalar makes the result fail to compile.
    """
    assert tilde.truncation is not None
    variate, arguments = tilde.variate.text, [each.text for each in tilde.arguments]

    def term(given: list[str]) -> str:
        return _log_mass(tilde, given, discrete)

    if own:
        return f"real zerovar_y = {variate}; target += -{term(arguments)};"
    # The containers among the arguments are all of one size.
    sizes = "".join(f"size({each}) > 1 ? size({each}) : " for each in arguments)
    cases = f"int zerovar_m = {sizes}1;"
    repeats = f"(zerovar_m == 1 ? size({variate}) : 1)"
    if not (tilde.truncation.low and tilde.truncation.high):
        return f"{cases} if (size({variate}) > 0) target += -{repeats} * {term(arguments)};"
    each = term([f"zerovar_at({argument}, zerovar_i)" for argument in arguments])
    loop = f"for (zerovar_i in 1:zerovar_m) target += -{repeats} * {each};"
    return f"{cases} if (size({variate}) > 0) {loop}"


def with_helpers(code: str) -> str:
    return with_functions(code, _ELEMENT) if "zerovar_at" in code else code
