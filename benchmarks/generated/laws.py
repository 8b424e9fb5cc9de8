"""A scalar's distribution, from its density alone, by Gauss-Legendre panels."""

import numpy as np
from numpy.polynomial import legendre
from scipy import optimize

_NODES, _WEIGHTS = legendre.leggauss(24)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))
_PANEL = 0.25
_NEGLIGIBLE = 1e-26  # of the highest density: small enough for the variance of a t with 5 degrees


def _panels(edges):
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + _NODES), half * _WEIGHTS


def root(function, low, high):
    return optimize.brentq(function, low, high, xtol=1e-14 * (high - low))


class Law:
    """Of x = link(u), where u has this density, up to a constant, and `link` rises.

    The panels are equal in t, for u = centre + scale sinh(t), and t = 0 is an edge, so the density
    may have a kink at the centre. `rate` promises that exp(k x) has a mean for 0 < k < rate.
    Only moments below the `degree` exist. Without a variance, `mean` and `sd` are the median and
    half the central 68%, for quantities to be built on.
    """

    def __init__(
        self, density, centre, scale, fineness, link=np.positive, limits=None, rate=0.0,
        *, degree=np.inf, reach=12,
    ):  # fmt: skip
        self.rate, self.degree = rate, degree
        reach = reach if degree == np.inf else 60
        self._value = lambda t: link(centre + scale * np.sinh(t))

        def height(t):
            with np.errstate(all="ignore"):
                found = density(centre + scale * np.sinh(t)) * np.cosh(t)
            return np.where(np.isfinite(found), found, 0)

        step = _PANEL / fineness
        edges = step * np.arange(-int(reach / step), int(reach / step) + 1)
        if limits is None:
            heights = height(edges)
            held = np.flatnonzero(heights > _NEGLIGIBLE * heights.max())
            edges = edges[max(held[0] - 1, 0) : held[-1] + 2]
        else:
            low, high = np.arcsinh((np.array(limits) - centre) / scale)
            edges = np.r_[low, edges[(edges > low) & (edges < high)], high]
        t, weights = _panels(edges)
        heights = height(t.ravel()).reshape(t.shape)
        self._edges, self.log_integral = edges, np.log(scale * np.sum(heights * weights))
        self._series = heights @ _TO_SERIES.T / np.sum(heights * weights)
        self._below = np.r_[0, np.cumsum(self._series[:, 0] * np.diff(edges))]
        self.mean, self.sd = self.moments(np.positive)
        if degree <= 2:
            self.mean, self.sd = self.quantile(0.5), (self.quantile(0.84) - self.quantile(0.16)) / 2

    def _position(self, level):
        i = np.argmax(self._below > level) - 1
        half = (self._edges[i + 1] - self._edges[i]) / 2
        integral = legendre.legint(self._series[i], lbnd=-1) * half
        within = root(lambda s: self._below[i] + legendre.legval(s, integral) - level, -1.01, 1.01)
        return self._edges[i] + half * (1 + within)

    def quantile(self, level):
        return float(self._value(self._position(level)))

    def nodes(self, breaks=()):
        """Values and weights, for functions that are smooth but at these levels' quantiles."""
        t, weights = _panels(np.union1d(self._edges, [self._position(p) for p in breaks]))
        i = np.searchsorted(self._edges, t[:, len(_NODES) // 2]) - 1
        within = 2 * (t - self._edges[i, None]) / np.diff(self._edges)[i, None] - 1
        heights = legendre.legval(within.T, self._series[i].T, tensor=False).T
        return self._value(t).ravel(), (heights * weights).ravel()

    def moments(self, function, breaks=()):
        """The mean and sd of function(x)."""
        x, weights = self.nodes(breaks)
        mean = weights @ function(x)
        return float(mean), float(np.sqrt(weights @ (function(x) - mean) ** 2))


def real_law(frozen, fineness, rate=0.0):
    """From a SciPy distribution; and so for the next two."""
    return Law(frozen.pdf, frozen.median(), frozen.std(), fineness, rate=rate)


def positive_law(frozen, fineness, rate=0.0):
    low, centre, high = np.log(frozen.ppf([0.16, 0.5, 0.84]))

    def density(u):
        return np.exp(frozen.logpdf(np.exp(u)) + u)

    return Law(density, centre, (high - low) / 2, fineness, np.exp, rate=rate)


def beta_law(a, b, fineness, link, rate=0.0):
    """Of link(u), where u is the logit of a beta variable."""
    centre = np.log(a / b)

    def log_density(u):
        return -a * np.logaddexp(0, -u) - b * np.logaddexp(0, u)

    def density(u):
        return np.exp(log_density(u) - log_density(centre))

    return Law(density, centre, min(np.sqrt(1 / a + 1 / b), 1), fineness, link, rate=rate)


def mixture_law(weights, means, sds, fineness, rate=0.0):
    """Of a mixture of normals."""
    weights, means, sds = (a[weights > 1e-18] for a in np.broadcast_arrays(weights, means, sds))
    centre = weights @ means

    def density(u):
        pieces = np.array_split(u, 1 + len(u) // 50)
        kernels = (np.exp(-(((p[:, None] - means) / sds) ** 2) / 2) for p in pieces)
        return np.concatenate([kernel @ (weights / sds) for kernel in kernels])

    scale = np.sqrt(weights @ (sds**2 + (means - centre) ** 2))
    return Law(density, centre, scale, fineness, rate=rate)


def axis_law(axis, masses, fineness, link=np.positive, rate=0.0):
    """From the masses on a quadrature's axis, joined by their sinc series."""

    def density(x):
        u = np.arcsinh((x - axis.centre) / axis.scale)
        return np.sinc((u[:, None] - axis.u) / (axis.u[1] - axis.u[0])) @ masses / np.cosh(u)

    return Law(density, axis.centre, axis.scale, fineness, link, axis.x[[0, -1]], rate)
