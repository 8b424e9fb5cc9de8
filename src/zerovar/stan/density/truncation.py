"""Truncation, `T[lower, upper]`, in forms that the embedded library gets right.

Where the distribution's arguments are all scalars, and in loops, stanli 0.24 takes the truncation's
term for an integer. It then cuts the term, drops it, or finds it out of range.
"""

from collections.abc import Callable

from zerovar.stan.syntax.edits import edited, replacing, with_functions
from zerovar.stan.syntax.parser import DENSITY_BLOCKS, parse
from zerovar.stan.syntax.tree import Expression, For, Function, Tilde, While, walk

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
    statements, edits = parse(code).block(*DENSITY_BLOCKS), []
    looped = {t for kind in (For, While, Function) for t in walk(walk(statements, kind), Tilde)}
    for tilde in walk(statements, Tilde):
        if tilde.truncation is None:
            continue

        def holds(trial: str, place: Tilde = tilde) -> bool:
            return accepts(edited(code, [replacing(place, f"{{ {trial} }}")]))

        many = _containers(code, tilde, accepts)
        if tilde in looped or set(many) <= {tilde.variate}:
            arguments = ", ".join(each.text for each in tilde.arguments)
            discrete = holds(
                f"target += {tilde.distribution}_lpmf({tilde.variate.text} | {arguments});"
            )
            if holds(text := _spelt_out(tilde, many, discrete)):
                edits.append(replacing(tilde, f"{{ {text} }}"))
    return edited(code, edits)


def _containers(code: str, tilde: Tilde, accepts: Callable[[str], bool]) -> list[Expression]:
    """Those of the variate and the arguments that are no scalars."""
    return [
        each
        for each in (tilde.variate, *tilde.arguments)
        if not accepts(edited(code, [replacing(tilde, f"{{ real zerovar_a = {each.text}; }}")]))
    ]


def _spelt_out(tilde: Tilde, containers: list[Expression], discrete: bool) -> str:
    assert tilde.truncation is not None
    variate, arguments = tilde.variate.text, [each.text for each in tilde.arguments]
    low, high, several = tilde.truncation.low, tilde.truncation.high, tilde.variate in containers
    outside = "".join(
        f"if ({extreme * several}({variate}) {beyond} ({end.text})) "
        "target += negative_infinity(); else "
        for extreme, beyond, end in (("min", "<", low), ("max", ">", high))
        if end
    )
    cases = next((each.text for each in tilde.arguments if each in containers), None)
    if cases and low and high:
        own = [f"({e.text})[zerovar_i]" if e in containers else e.text for e in tilde.arguments]
        term = f"for (zerovar_i in 1:size({cases})) target += -{_log_mass(tilde, own, discrete)};"
    else:
        count = f"1.0 * num_elements({variate}) * " * (several and not cases)
        term = f"target += -({count}{_log_mass(tilde, arguments, discrete)});"
    return f"{variate} ~ {tilde.distribution}({', '.join(arguments)}); {outside}{term}"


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


def own_truncation_term(
    code: str, tilde: Tilde, accepts: Callable[[str], bool], *, discrete: bool
) -> str:
    """As `truncation_term`, for a distribution that the program defines.

    Its arguments are no list of cases. If one of them and the variate are both containers, the
    result fails to compile.
    """
    variate = tilde.variate.text
    term = _log_mass(tilde, [each.text for each in tilde.arguments], discrete)
    if _containers(code, tilde, accepts) == [tilde.variate]:
        return f"target += -(1.0 * num_elements({variate}) * {term});"
    return f"real zerovar_y = {variate}; target += -{term};"


def truncation_term(tilde: Tilde, *, discrete: bool) -> str:
    """Statements that add to the target what `T[]` adds. They need `with_helpers`.

    Args:
        tilde: a truncated statement, with one of Stan's distributions.
        discrete: whether the lower bound is itself a possible value.
    """
    assert tilde.truncation is not None
    variate, arguments = tilde.variate.text, [each.text for each in tilde.arguments]

    def term(given: list[str]) -> str:
        return _log_mass(tilde, given, discrete)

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
