"""One pass over the lines: what is wrong, along which coordinates, and how much it matters."""

from dataclasses import dataclass

import numpy as np

from zerovar.core.arrays import Bools, Floats, Ints
from zerovar.core.audit.exposure import exposure
from zerovar.core.audit.panels import NODES, Panels
from zerovar.core.audit.paths import Cloud, make_lines
from zerovar.core.audit.probe import Lines, Probe, slope_errors, whole_gaps
from zerovar.core.audit.search import Fault, find_faults
from zerovar.core.audit.surfaces import gradient_surface, surface_of

_BREADTH = 0.65  # of the budget goes to whole lines, and the rest to zooming in
_ZOOM_COST = 32  # evaluations that a smooth panel takes at worst
_MAX_LINE_ELEMENTS = 5_000_000  # 80 MB of starts, and as much of steps
_RANDOM_LINES = 48  # give a root mean square to a tenth
_WITNESSES = 3  # points at which a wrong gradient's coordinates are sought
_NEGLIGIBLE = 1e-12  # below the rounding of an exact estimate
_MANY_JUMPS = 3.0  # gaps this many times the largest jump come from many of them
_ROUGH_SHARE = 0.9  # of lines: a single jump parts at most half of all pairs of draws
_SOLVER_JUMP = 1e-3  # smaller jumps are noise if they are on nearly every line, or differ in size
_NOISE_RANGE = 100.0  # a solver's slope errs by about a jump between jumps, and lines meet dozens


@dataclass(frozen=True)
class Finding:
    kind: str  # a fault's, or "noise"
    coordinates: Ints
    size: float
    effect: float  # a bound on the bias, per unit of a correction's standard deviation


def survey(
    probe: Probe, cloud: Cloud, free: Bools, budget: int, intolerable: float, seed: int
) -> list[Finding]:
    """Coordinates with an effect above `intolerable` are not looked at again."""
    pairs = min(int(_BREADTH * budget) // (2 * len(NODES)), _MAX_LINE_ELEMENTS // len(free))
    lines = make_lines(cloud, free, pairs, np.random.default_rng(seed))
    panels, scale = Panels.whole(probe, lines), cloud.spread * free
    faults = find_faults(probe, lines, panels, int((1 - _BREADTH) * budget) // _ZOOM_COST)
    random = np.arange(max(pairs // 4, pairs - _RANDOM_LINES), pairs)
    jumps = [fault for fault in faults if fault.kind == "jump" and fault.row < pairs]
    everywhere = bool(panels.rough[random].mean() > _ROUGH_SHARE)
    findings = _jumps_together(probe, lines, random, scale, jumps, everywhere) if jumps else []
    noise = sum(each.size for each in findings if each.kind == "noise")
    # A solver's gradient errs by turns between its jumps, and the whole gaps hold the net effect.
    faults = [each for each in faults if not _within_noise(each, noise)]
    wrong = _gradient_at_draws(probe, lines, random, scale)
    findings += [each for each in wrong if not _within_noise(each, noise)]
    widespread = max((finding.effect for finding in findings), default=0.0)
    met = float(np.mean((panels.rough | panels.ends)[pairs:]))
    allowance = probe.evaluations + budget // 4
    for fault in sorted(faults, key=lambda fault: (fault.row >= pairs, -abs(fault.size))):
        covered = fault.kind != "kink" and abs(fault.size) <= 3 * widespread < 3 * intolerable
        if covered or not scale.any():
            continue
        costly = fault.kind not in ("kink", "feature") and probe.evaluations > allowance
        if costly and any(finding.kind == fault.kind for finding in findings):
            continue  # most likely one that is known, met on another line
        surface = surface_of(fault, probe, lines, scale)
        if not len(surface.coordinates):
            continue
        effect = exposure(fault, surface, probe, lines, cloud, met)
        findings.append(Finding(fault.kind, surface.coordinates, abs(fault.size), effect))
        if effect > intolerable:
            scale[surface.coordinates] = 0
    return [each for each in findings if each.effect > _NEGLIGIBLE]


def _within_noise(found: Fault | Finding, noise: float) -> bool:
    return found.kind in ("gradient", "feature") and abs(found.size) < _NOISE_RANGE * noise


def _gradient_at_draws(probe: Probe, lines: Lines, rows: Ints, scale: Floats) -> list[Finding]:
    """A step between two draws has twice the posterior's covariance, hence the half."""
    errors = np.abs(slope_errors(probe, lines, rows, np.zeros(len(rows))))
    if not errors.any():
        return []
    worst = rows[np.argsort(-errors)[:_WITNESSES]]
    coordinates = gradient_surface(probe, lines.starts[worst], scale).coordinates
    effect = float(np.sqrt(np.mean(errors**2) / 2))
    return [Finding("gradient", _or_all(coordinates, scale), errors.max(), effect)]


def _jumps_together(
    probe: Probe, lines: Lines, rows: Ints, scale: Floats, jumps: list[Fault], everywhere: bool
) -> list[Finding]:
    """With h the part of the log density that the score misses, the bias is about Cov(c, h).

    The gap between two draws is their difference in h, so half its mean square is h's variance.
    """
    effect = float(np.sqrt(np.mean(whole_gaps(probe, lines, rows) ** 2) / 2))
    largest = max(jumps, key=lambda jump: abs(jump.size))
    size = abs(largest.size)
    coordinates = _or_all(surface_of(largest, probe, lines, scale).coordinates, scale)
    varied = len({f"{abs(jump.size):.1e}" for jump in jumps}) > 2
    many = ((everywhere or varied) and size < _SOLVER_JUMP) or effect > _MANY_JUMPS * size
    return [Finding("noise" if many else "jump", coordinates, size, effect)]


def _or_all(coordinates: Ints, scale: Floats) -> Ints:
    return coordinates if len(coordinates) else np.flatnonzero(scale)
