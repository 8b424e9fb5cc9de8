"""Stan's newest and oldest syntax: what is rewritten, and what gets advice."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from zerovar.stan.syntax.edits import Edit, edited, inserting, with_functions
from zerovar.stan.syntax.expressions import ParseError
from zerovar.stan.syntax.parser import TYPES, Syntax, parse
from zerovar.stan.syntax.tokens import significant
from zerovar.stan.syntax.tree import Call, Function, Increment, Node, Type, walk

_TRANSFORMS = (
    "cholesky_factor_corr", "cholesky_factor_cov", "corr_matrix", "cov_matrix", "lower_bound",
    "lower_upper_bound", "offset_multiplier", "ordered", "positive_ordered", "simplex",
    "stochastic_column", "stochastic_row", "sum_to_zero", "unit_vector", "upper_bound",
)  # fmt: skip
_BUILT_IN = {f"{name}_jacobian" for name in _TRANSFORMS}
# What goes before and after the value of a `jacobian +=`.
_TO_TARGET = ("target +=", ";")
# stanli inlines no overloaded function, and runs a void one only if it is inlined: hence two.
_THROUGH_LP = ("zerovar_add_lp(zerovar_sum(", "));")
_ADD = "void zerovar_add_lp(real x) { target += x; }"
# lower_bound_jacobian(x, 0) adds x. Its unused result exp(x) may overflow and spoil the gradient,
# so the whole part, which has none, goes separately.
_THROUGH_BUILT_IN = (
    "{ real zerovar_term = zerovar_sum(",
    "); real zerovar_unused = lower_bound_jacobian(trunc(zerovar_term), 0)"
    " + lower_bound_jacobian(zerovar_term - trunc(zerovar_term), 0); }",
)
_REMOVED_FUNCTIONS = (
    "increment_log_prob", "get_lp", "if_else", "fabs", "cov_exp_quad", "multiply_log",
)  # fmt: skip


def without_jacobian_statements(code: str) -> str:
    """The same density without `jacobian +=`, which the embedded library lacks, on the same lines.

    It differs from `target +=` only where the Jacobian is switched off, which zerovar never does.
    Transformed parameters may touch `target` only through a function whose name ends in `_lp`.
    Such a function may not call Stan's own `_jacobian` functions, so where the program's
    functions do, they keep their names and add their terms through one of those.
    """
    if "jacobian" not in code:
        return code
    syntax = parse(code)
    try:
        statements = syntax.block(*syntax.spans)
    except ParseError:
        return code  # for Stan to refuse
    own = [each for each in walk(statements, Function) if each.name.endswith("_jacobian")]
    names = {function.name for function in own}
    called = {call.name for call in walk(own, Call) if call.name.endswith("_jacobian")}
    native = bool(called - names or names & _BUILT_IN)
    inner = list(_increments(own, *(_THROUGH_BUILT_IN if native else _TO_TARGET)))
    outer = list(_increments(syntax.block("transformed parameters"), *_THROUGH_LP))
    helpers = [_ADD] * bool(outer) + _sums(syntax) * bool(outer or (inner and native))
    if inner and not native:
        calls = [call for call in walk(statements, Call) if call.name in names]
        ends = [*(each.name_end for each in own), *(each.name_end for each in calls)]
        inner += [inserting(end, "_zerovar_lp") for end in ends]
    code = edited(code, inner + outer)
    return with_functions(code, " ".join(helpers)) if helpers else code


def _increments(roots: Iterable[Node], before: str, after: str) -> Iterator[Edit]:
    for each in walk(roots, Increment):
        if each.total == "jacobian":
            yield Edit(each.start, each.value.start, before)
            yield Edit(each.value.end, each.end, after)


def _sums(syntax: Syntax) -> list[str]:
    """`zerovar_sum`, for arrays of up to one more dimension than the program declares."""
    blocks = syntax.block(*syntax.spans)
    deepest = max([1, *(len(each.array) for each in walk(blocks, Type))]) + 1
    found = []
    for kind in ("real", "vector", "row_vector", "matrix"):
        for depth in range(deepest + 1):
            array = f"array[{',' * (depth - 1)}] " if depth else ""
            levels = depth - (kind == "real")  # Stan's `sum` takes the last
            loops = "".join(f"for (x{i + 1} in x{i}) " for i in range(levels))
            body = f"real s = 0; {loops}s += sum(x{levels}); return s;"
            body = body if levels > 0 else "return x0;" if levels else "return sum(x0);"
            found.append(f"real zerovar_sum({array}{kind} x0) {{ {body} }}")
    return found


def syntax_advice(code: str, name: str) -> str:
    """What to do about a program that Stan refused, if it has syntax that Stan 2.33 removed."""
    if not _has_removed_syntax(code):
        return ""
    return (
        "The model has syntax that Stan 2.33 removed, such as `real y[N];` for "
        "`array[N] real y;`. The stanc of Stan 2.32 converts it:\n"
        f"  stanc --canonicalize=deprecations --auto-format {name}.stan > new.stan"
    )


def _has_removed_syntax(code: str) -> bool:
    """By its tokens, since such a program has no tree."""
    found = significant(code)
    words = [token.text for token in found] + [""] * 3

    def past(place: int, opening: str, closing: str) -> int:
        """The place after the brackets that open here, if any do."""
        depth = 0
        for end in range(place, len(found)):
            depth += (words[end] == opening) - (words[end] == closing)
            if not depth:
                return end + (end > place)
        return len(found)

    def is_name(place: int) -> bool:
        return words[place].isidentifier()

    for place, (word, following) in enumerate(pairwise(words[:-2])):
        if word == "#" or (word in _REMOVED_FUNCTIONS and following == "("):
            return True
        if word in TYPES - {"array"}:
            if following == "[" and words[place + 2] in ",]":  # real[] f(...)
                return True
            name = past(past(place + 1, "<", ">"), "[", "]")
            if is_name(name) and words[name + 1] == "[":  # real x[N];
                return True
        if word in (";", "{", "}", ")", "else") and is_name(place + 1):
            after = past(place + 2, "[", "]")
            if words[after : after + 2] == ["<", "-"] and following != "return":
                return True
    return False
