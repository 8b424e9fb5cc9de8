"""The statements of generated quantities that one variable needs, fit to stand in any block."""

from collections.abc import Callable, Sequence

from zerovar.stan.declarations import dimensions
from zerovar.stan.syntax import tree
from zerovar.stan.syntax.parser import MATRIX_TYPES, VECTOR_TYPES
from zerovar.stan.syntax.tokens import significant
from zerovar.stan.syntax.tree import Statement, declared, walk

# Given an assignment and the integers that loops count around it, the text to write for it.
Rewrite = Callable[[tree.Assignment, frozenset[str]], str]


def needed_for(
    statements: Sequence[Statement],
    variable: str,
    rewrite: Rewrite = lambda assignment, counters: assignment.text,
) -> str:
    """On one line, with no constraints, which a local variable cannot have."""
    return _Slicer(rewrite).scope(statements, {variable}, frozenset(), jumps=False)


def assigned(target: tree.Expression) -> set[str]:
    """The variables that the left side of an assignment changes."""
    while isinstance(target, tree.Indexed | tree.Member):
        target = target.base
    if isinstance(target, tree.Collection):
        return set().union(*map(assigned, target.items))
    return {target.name} if isinstance(target, tree.Name) else set()


def names_in(text: str) -> set[str]:
    return {token.text for token in significant(text) if token.kind == "name"}


class _Slicer:
    def __init__(self, rewrite: Rewrite) -> None:
        self._rewrite = rewrite

    def scope(
        self,
        statements: Sequence[Statement],
        wanted: set[str],
        counters: frozenset[str],
        jumps: bool,
    ) -> str:
        own = set(declared(statements))
        while True:
            texts = (self._statement(each, wanted, counters, jumps) for each in statements)
            text = " ".join(filter(None, texts))
            if (read := names_in(text) & own) <= wanted:
                return text
            wanted = wanted | read

    def _statement(
        self, node: Statement | None, wanted: set[str], counters: frozenset[str], jumps: bool
    ) -> str:
        if isinstance(node, tree.Declaration):
            kept = (each.text for each in node.variables if each.name in wanted)
            return " ".join(f"{_local(node.type)} {text};" for text in kept)
        if isinstance(node, tree.Assignment):
            return self._rewrite(node, counters) if assigned(node.target) & wanted else ""
        if isinstance(node, tree.Jump):
            return node.text if jumps else ""
        if isinstance(node, tree.Block):
            outer = wanted - set(declared(node.statements))
            text = self.scope(node.statements, outer, counters, jumps)
            return text and f"{{ {text} }}"
        if isinstance(node, tree.If):
            then, other = (
                self._statement(each, wanted, counters, jumps)
                for each in (node.then, node.otherwise)
            )
            otherwise = other and f" else {{ {other} }}"
            return (then or other) and f"if ({node.condition.text}) {{ {then} }}{otherwise}"
        if isinstance(node, tree.For | tree.While):
            return self._loop(node, wanted, counters)
        return ""

    def _loop(self, node: tree.For | tree.While, wanted: set[str], counters: frozenset[str]) -> str:
        """A `break` matters only in a loop that is kept for something else."""
        if isinstance(node, tree.For):
            head = f"for ({node.variable} in {node.over.text})"
            counters |= {node.variable} if isinstance(node.over, tree.Range) else set()
        else:
            head = f"while ({node.condition.text})"
        body = self._statement(node.body, wanted, counters, False)
        if body and any(walk(node.body, tree.Jump)):
            body = self._statement(node.body, wanted, counters, True)
        return body and f"{head} {{ {body} }}"


def _local(written: tree.Type) -> str:
    if written.parts:
        return written.text
    sizes, kind = [size.text for size in dimensions(written)], written.kind
    if not kind.startswith("complex") and kind != "row_vector":
        kind = "matrix" if kind in MATRIX_TYPES else "vector" if kind in VECTOR_TYPES else kind
    array, own = sizes[: len(written.array)], sizes[len(written.array) :]
    return f"array[{', '.join(array)}] " * bool(array) + kind + f"[{', '.join(own)}]" * bool(own)
