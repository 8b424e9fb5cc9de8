"""A generated Stan program, alone or as one case of a large program, and its data.

Compiling takes far longer than all else, so many cases share one compiled program.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.engine_grammar import DATA, PARAMETERS

_CONTAINER_BOUND = re.compile(r"=(v \+ w|c?v|[wrA]|\[.*?\]')(?=[,>])")
# What a block declares, and how the local variables get there.
RESULTS = {
    "transformed data": ("real dr; vector[3] dv;", "dr = x; dv = xs + xm[2]';"),
    "transformed parameters": ("real tr; vector<lower=-30>[3] tv;", "tr = x; tv = xs + xm[2]';"),
    "model": ("", "target += sin(x) + [1, -2, 3] * tanh(xs + xm * [0.1, 0.2, -0.3]');"),
    "generated quantities": (
        "real gr; array[2] vector[3] gv; matrix[3, 3] gm; int gi; vector[N] gw;",
        "gr = x; gv = {xs, 2 * xs}; gm = xm; gi = x > 0;",
    ),
}


@dataclass(frozen=True)
class Case:
    number: int  # from one
    functions: str
    parameter: tuple[str, str] | None  # a further one: its array's size, and its element's type
    blocks: dict[str, str]

    def alone(self) -> str:
        size, kind = self.parameter or ("", "")
        own = f"array[{size}] " * bool(size) + f"{kind} own;" * bool(kind)
        return _program(self.functions, "", own, self.blocks)


def combined(cases: Sequence[Case]) -> str:
    """A program that is the case whose number is in the data, as `which`, and writes as it does."""
    own, blocks = [], dict.fromkeys(RESULTS, "")
    for case in cases:
        chosen, name = f"which == {case.number}", f"own{case.number}"
        if case.parameter:
            size, kind = case.parameter
            kind = _CONTAINER_BOUND.sub(rf"=rep_array(\1, {chosen})", kind)
            own.append(f"array[{', '.join(filter(None, [chosen, size]))}] {kind} {name};")
        for title, text in case.blocks.items():
            text = re.sub(r"\bown\b", f"{name}[1]", text)
            blocks[title] += f"if ({chosen}) {{ {text} }}\n"
    return _program("\n".join(c.functions for c in cases), "int which;", "\n".join(own), blocks)


def _program(functions: str, data: str, parameters: str, blocks: dict[str, str]) -> str:
    def declared(variables: dict[str, tuple[str, str]]) -> str:
        return " ".join(f"{kind} {name};" for name, (kind, _) in variables.items())

    bodies = {title: f"{RESULTS[title][0]}\n{text}" for title, text in blocks.items()}
    bodies = {
        "functions": functions,
        "data": declared(DATA) + data,
        "transformed data": bodies.pop("transformed data"),
        "parameters": f"{declared(PARAMETERS)}\n{parameters}",
        **bodies,
    }
    return "".join(f"{title} {{\n{text}\n}}\n" for title, text in bodies.items())


def make_data(rows: int) -> dict[str, Any]:
    """With many rows, values repeat, which the embedded library exploits."""
    rng = np.random.default_rng(rows)
    pick = rng.integers(min(rows, 7), size=rows) if rows > 7 else np.arange(rows)
    columns = {
        "y": rng.normal(size=7), "yp": rng.uniform(0.3, 2, 7), "yu": rng.uniform(0.1, 0.9, 7),
        "ya": rng.normal(size=7), "n": rng.integers(7, size=7), "z": np.arange(7) % 2,
        "g": 1 + np.arange(7) % 3, "X": rng.normal(size=(7, 3)) / 2,
    }  # fmt: skip
    return {name: column[pick] for name, column in columns.items()} | {
        "N": rows, "k": 1 + rows % 3, "c": rng.normal(), "cp": 0.8, "cv": rng.normal(size=3),
        "S": [[2, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1.5]],
    }  # fmt: skip
