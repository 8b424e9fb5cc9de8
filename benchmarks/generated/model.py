"""What a family hands over: a Stan program in pieces, and the laws of some of its scalars."""

from dataclasses import dataclass, field

import numpy as np

from benchmarks.generated.laws import Law


@dataclass
class Model:
    family: str
    parameters: str
    density: str
    laws: dict[str, Law]  # by the scalar's name
    data: dict = field(default_factory=dict)
    transformed: str = ""
    generated: str = ""
    moments: dict[str, tuple] = field(default_factory=dict)  # where only mean and sd are known
    log_evidence: float | None = None

    def code(self, more_generated):
        blocks = {
            "data": " ".join(_declared(*item) for item in self.data.items()),
            "parameters": self.parameters,
            "transformed parameters": self.transformed,
            "model": self.density,
            "generated quantities": f"{self.generated} {more_generated}",
        }
        return "".join(
            f"{block} {{\n  " + text.strip().replace("; ", ";\n  ") + "\n}\n"
            for block, text in blocks.items()
            if text.strip()
        )


def _declared(name, value):
    if value.dtype.kind == "i":
        return f"array[{len(value)}] int {name};"
    return f"{'vector' if value.ndim == 1 else 'matrix'}{list(value.shape)} {name};"


def literal(*numbers):
    """Stan's text for these reals, to the last bit."""
    return ", ".join(f"({float(x)!r})" if x < 0 else repr(float(x)) for x in numbers)


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))
