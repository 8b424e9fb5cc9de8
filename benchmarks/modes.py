"""How often does the search find a mode that no chain has visited?

    python -m benchmarks.modes [--repeats 20] [--seed 1]

Two Gaussian modes differ in the first two of ten coordinates, in a random direction. Four chains
hold exact draws of the larger, whose sd is 0.1. It lies among Stan's starts, or far from them.
"""

import argparse
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import special

from zerovar.core.modes.search import find_modes
from zerovar.core.sample import Sample
from zerovar.core.target import Counting

DIMENSION, SD, CHAINS, DRAWS = 10, 0.1, 4, 100
MASSES, WIDTHS, DISTANCES = (0.3, 0.01), (0.1, 0.3, 1, 3), (8, 15, 30, 100)
PLACES = {"among the starts": 0.0, "far from them": 50.0}


@dataclass(frozen=True)
class TwoModes:
    masses: np.ndarray
    centres: np.ndarray  # (mode, dimension)
    sds: np.ndarray

    def gradients(self, points):
        white = (points[:, None] - self.centres) / self.sds
        logs = np.log(self.masses) - (np.log(self.sds) + white**2 / 2).sum(axis=2)
        shares = special.softmax(logs, axis=1)[..., None]
        return special.logsumexp(logs, axis=1), -(shares * white / self.sds).sum(axis=1)


def trial(rng, place, mass, width, distance):
    """Whether the smaller mode was found, and the gradients that the search took."""
    centres, sds = (
        np.tile(place + rng.uniform(-1, 1, DIMENSION), (2, 1)),
        np.full((2, DIMENSION), SD),
    )
    angle = rng.uniform(0, 2 * np.pi)
    centres[1, :2] += distance * SD * np.array([np.cos(angle), np.sin(angle)])
    sds[1, :2] *= width
    target = TwoModes(np.array([1 - mass, mass]), centres, sds)
    draws = rng.normal(centres[0], SD, (CHAINS * DRAWS, DIMENSION))
    sample = Sample(draws, draws, target.gradients(draws)[1], (DRAWS,) * CHAINS)
    found = find_modes(counted := Counting(target), sample, int(rng.integers(2**31)))
    return found is not None, counted.evaluations


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng, costs = np.random.default_rng(options.seed), []
    print("| Larger mode | Mass | Width |", " | ".join(f"{each} sds" for each in DISTANCES), "|")
    print("|---" * (3 + len(DISTANCES)) + "|")
    for (name, place), mass, width in product(PLACES.items(), MASSES, WIDTHS):
        cells = []
        for distance in DISTANCES:
            runs = [trial(rng, place, mass, width, distance) for _ in range(options.repeats)]
            cells.append(f"{np.mean([found for found, _ in runs]):.0%}")
            costs += [gradients for _, gradients in runs]
        print(f"| {name} | {mass:.0%} | {width} |", " | ".join(cells), "|", flush=True)
    print(f"\nA search took {np.median(costs):,.0f} gradients in the median.")


if __name__ == "__main__":
    main()
