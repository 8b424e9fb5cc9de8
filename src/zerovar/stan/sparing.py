"""Programs without one generated quantity, which give the others where that one throws."""

from zerovar.stan.program import Program
from zerovar.stan.syntax.edits import edited, replacing
from zerovar.stan.syntax.tree import (
    Assignment,
    Block,
    For,
    If,
    Indexed,
    Jump,
    Member,
    Name,
    Statement,
    Variable,
    While,
    declared,
    walk,
)


def sparing_programs(program: Program) -> list[Program]:
    """Each lacks a quantity and all that is computed from it. Those that lack least come first."""
    block = program.statements("generated quantities")
    outputs, found = set(declared(block)), {}
    for name in declared(block):
        lost, removed = {name}, _touching(block, {name})
        while more := _written(removed) - lost:
            removed = _touching(block, lost := lost | more)
        # Without its `break` or `continue`, a loop would compute something else.
        if outputs - lost and not any(walk(removed, Jump)):
            code = edited(program.code, [replacing(each, ";") for each in removed])
            found[Program(program.name, code, program.files)] = len(outputs & lost)
    return sorted(found, key=found.__getitem__)


def _touching(block: tuple[Statement, ...], names: set[str]) -> list[Statement]:
    """The outermost statements that use or declare one of these names, other than in a body."""
    found: list[Statement] = []
    for each in walk(block, Statement):
        if isinstance(each, Block) or (found and each.start < found[-1].end):
            continue
        own = each.condition if isinstance(each, If | While) else each
        own = each.over if isinstance(each, For) else own
        if names & ({n.name for n in walk(own, Name)} | {v.name for v in walk(own, Variable)}):
            found.append(each)
    return found


def _written(statements: list[Statement]) -> set[str]:
    names = {variable.name for variable in walk(statements, Variable)}
    for assignment in walk(statements, Assignment):
        target = assignment.target
        while isinstance(target, Indexed | Member):
            target = target.base
        names |= {each.name for each in walk(target, Name)}
    return names
