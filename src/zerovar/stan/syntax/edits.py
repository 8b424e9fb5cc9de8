"""Rewriting a program by edits of its text. Every line keeps its number, for Stan's messages."""

from collections.abc import Iterable
from typing import NamedTuple

from zerovar.stan.syntax.parser import parse
from zerovar.stan.syntax.tree import Node


class Edit(NamedTuple):
    start: int
    end: int
    text: str  # on one line, if the later ones are to keep their numbers


def replacing(node: Node, text: str) -> Edit:
    """With a space before it, since the node may follow a word directly: `else[a, b] ~ ...`."""
    return Edit(node.start, node.end, f" {text}")


def inserting(position: int, text: str) -> Edit:
    return Edit(position, position, text)


def edited(code: str, edits: Iterable[Edit]) -> str:
    """The edits must not overlap. Insertions at one place stay in their order."""
    pieces, done = [], 0
    for start, end, text in sorted(edits, key=lambda edit: edit[:2]):
        assert start >= done, "overlapping edits"
        pieces += [code[done:start], text, "\n" * code.count("\n", start, end)]
        done = end
    return "".join([*pieces, code[done:]])


def with_functions(code: str, definitions: str) -> str:
    """With these, which are on one line, at the head of the functions block."""
    span = parse(code).spans.get("functions")
    text = f" {definitions} " if span else f"functions {{ {definitions} }} "
    return edited(code, [inserting(span[0] if span else 0, text)])
