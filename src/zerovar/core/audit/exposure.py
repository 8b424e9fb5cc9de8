"""How much bias one fault can cause, per unit of a correction's standard deviation.

Variates have mean zero under the density q that the scores describe. If p is e^size times q on
a region of probability m, and q elsewhere, a correction c has a mean of at most
|e^size - 1| E[|c| on the region]. That expectation is at most sqrt(m) sd(c) for any c, and about
m (1 + z^2 / 2) sd(c) for one that grows no faster than a square, z standard deviations out.
"""

import numpy as np

from zerovar.core.arrays import Floats
from zerovar.core.audit.paths import STRETCH, Cloud
from zerovar.core.audit.probe import Lines, Probe, slope_errors
from zerovar.core.audit.search import Fault, nodes_of
from zerovar.core.audit.surfaces import Surface

_RESOLVING_DRAWS = 30  # with as many in a smooth feature, the residuals show its effect
_TAIL_DRAWS = 40  # give the tail's rate to a sixth
_LARGEST_SIZE = 50.0  # keeps the exponential finite; far less is intolerable already
_BEFORE = 2.0**-10  # of a line: near enough to a wall, yet not in a density's last fall to zero
_HOSTS = 4  # draws moved onto a fault, since one may land badly by chance
_ABRUPT = 2.0**-7  # of a line: a wider fault gets no allowance for lying far out


def exposure(
    fault: Fault, surface: Surface, probe: Probe, lines: Lines, cloud: Cloud, met: float
) -> float:
    """`met` is the share of outer lines that are not smooth."""
    outer = fault.row >= len(lines.starts) // 2
    stretch = 1 + (STRETCH - 1) * max(fault.t, 0) * outer
    points = nodes_of(fault, lines)
    before = points[0] - np.copysign(_BEFORE, fault.width) * lines.steps[fault.row]
    if surface.normal is None or not surface.normal.any():
        # A log-concave tail that holds a share of the draws stretched s times has under share^s.
        mass = min(met, 0.5) ** stretch if outer else 0.5
        weight = _plausibility(probe, before[None], cloud, stretch)
        return (
            _contrast(fault.size if fault.kind == "wall" else abs(fault.size)) * mass**0.5 * weight
        )

    normal, moved = surface.normal, surface.coordinates
    draws = (cloud.draws[:, moved] - cloud.centre[moved]) @ normal
    across = (points[:, moved] - cloud.centre[moved]) @ normal
    scale = draws.std() * np.copysign(1, across.mean())  # so that the fault lies on the upper side
    draws, across = draws / scale, across / scale
    speed = lines.steps[fault.row, moved] @ normal / scale
    place = across.mean()
    if fault.kind == "gradient":
        t = np.r_[fault.t, np.linspace(0, 1, 9)]
        errors = slope_errors(probe, lines, np.full(len(t), fault.row), t)
        places = np.abs(place + speed * (t - fault.t))
        effect = max(abs(e) * _reach(draws, z) for e, z in zip(errors, places, strict=True))
    elif fault.kind == "kink":
        slopes = np.nan_to_num(probe.at(points)[1][:, moved]) @ normal / (normal @ normal)
        turn = float(np.sign(speed) * scale * (slopes[-1] - slopes[0]))
        seen = np.count_nonzero(draws > place)
        # The mass beyond z lies about 1 / z further out, where the slope has had that long to act.
        effect = _contrast(turn / max(place, 1)) * _reach(draws, place) / (1 + seen)
        effect *= seen < _RESOLVING_DRAWS
    elif fault.kind == "feature":
        seen = np.count_nonzero(np.abs(draws - place) < np.ptp(across) / 2)
        effect = _contrast(fault.size) * _reach(draws, place) * (seen < _RESOLVING_DRAWS)
    else:
        outwards = fault.size if fault.kind == "wall" else fault.size * np.sign(speed)
        effect = _contrast(outwards) * _reach(draws, place)
    if not effect:
        return 0.0
    if fault.width > _ABRUPT:
        stretch = 1.0  # far from the draws, smooth models turn sharply too
    hosts = cloud.draws[np.argsort(np.abs(draws - place))[:_HOSTS]]
    hosts[:, moved] = before[moved]
    return float(effect * _plausibility(probe, np.r_[before[None], hosts], cloud, stretch, place))


def _contrast(size: float) -> float:
    return float(abs(np.expm1(min(size, _LARGEST_SIZE))))


def _reach(draws: Floats, place: float) -> float:
    """E[|c| beyond `place`] / sd(c). Past the last draws the tail is taken as exponential."""
    top = np.sort(draws)[-min(_TAIL_DRAWS, 1 + len(draws) // 4) - 1 :]
    if place <= top[0]:
        mass = np.mean(draws >= place)
    else:
        # A wall cuts the draws' own tail short, so it is never taken as lighter than a Gaussian's.
        excess = max(np.mean(top[1:] - top[0]), 1 / (abs(top[0]) + 0.5))
        mass = len(top) / len(draws) * np.exp((top[0] - place) / excess)
    return float(min(np.sqrt(mass), mass * (1 + place**2 / 2)))


def _plausibility(
    probe: Probe, points: Floats, cloud: Cloud, stretch: float, place: float = 0.0
) -> float:
    """Below one where the density is lower than a Gaussian's at its worst draw, stretched alike.

    That dismisses an overflow, or a sharp turn, in a place that has no probability. The points
    are the fault's own, and draws with only the fault's coordinates moved onto it.
    """
    mode = np.median(cloud.densities) + cloud.draws.shape[1] / 2
    floor = mode - stretch**2 * max(mode - cloud.densities.min(), 0) - place**2 / 2
    highest = np.fmax.reduce(probe.at(points)[0])
    return 1.0 if np.isnan(highest) else float(np.exp(min(highest - floor, 0)))
