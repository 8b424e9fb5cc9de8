"""Small densities in arrays, with exact draws. Their quantities are their coordinates."""

import numpy as np
from scipy import special

from zerovar.core.sample import Sample

GRID = np.linspace(-7, 7, 4001)  # of normal scores: interpolation is good to a millionth


class Coordinates:
    def quantities(self, points):
        return points

    def sample(self, chains):
        """From draws (chain, draw, dimension)."""
        rows = np.concatenate(chains)
        return Sample(rows, rows, self.gradients(rows)[1], tuple(map(len, chains)))


class LogGammas(Coordinates):
    def __init__(self, shape):
        self.shape = shape
        self._quantiles = np.log(special.gammaincinv(shape, special.ndtr(GRID)))

    def gradients(self, points):
        rates = np.exp(points)
        densities = self.shape * points - rates - special.gammaln(self.shape)
        return densities.sum(axis=1), self.shape - rates

    def of_normals(self, normals):
        return np.interp(normals, GRID, self._quantiles)


class Gaussian(Coordinates):
    def __init__(self, mean, precision):
        self.mean, self.precision = mean, precision
        self.constant = np.linalg.slogdet(precision / (2 * np.pi))[1] / 2

    @classmethod
    def with_one_factor(cls, dimension, ratio):
        """Its scales differ widely, and one direction is `ratio` times as wide as the others."""
        scales = np.geomspace(0.05, 20, dimension)
        precision = np.eye(dimension) - (1 - ratio**-2) / dimension
        return cls(np.linspace(-3, 3, dimension), precision / scales / scales[:, None])

    def gradients(self, points):
        scores = (self.mean - points) @ self.precision
        return self.constant + (scores * (points - self.mean)).sum(axis=1) / 2, scores

    def of_normals(self, normals):
        return self.mean + normals @ np.linalg.inv(np.linalg.cholesky(self.precision))


class Mixture(Coordinates):
    """Of round Gaussians."""

    def __init__(self, masses, centres, sds):
        self.masses, self.centres, self.sds = map(np.array, (masses, centres, sds))

    def gradients(self, points):
        white = (points[:, None] - self.centres) / self.sds[:, None]
        volumes = points.shape[1] * np.log(self.sds * np.sqrt(2 * np.pi))
        logs = np.log(self.masses) - volumes - (white**2).sum(axis=2) / 2
        shares = special.softmax(logs, axis=1) / self.sds
        return special.logsumexp(logs, axis=1), -np.einsum("ik,ikj->ij", shares, white)
