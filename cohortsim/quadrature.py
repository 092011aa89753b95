"""Polynomials on the Gauss–Legendre points of [0, 1], used in age and in time alike."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from cohortsim.arrays import Array


class Gauss:
    """`points` and `weights`, and the Lagrange polynomials L_j that are 1 at point j alone."""

    def __init__(self, size: int) -> None:
        roots, weights = legendre.leggauss(size)
        self.size = size
        self.points, self.weights = (roots + 1) / 2, weights / 2
        #: [degree, j]: the Legendre coefficients of L_j.
        self.modes = (2 * np.arange(size) + 1)[:, None] * legendre.legvander(roots, size - 1).T
        self.modes *= self.weights
        # As Chebyshev series, which take one cosine to evaluate where Legendre's take a loop.
        self._degrees = np.arange(size + 1)
        angles = np.pi * (self._degrees + 0.5) / (size + 1)
        series = np.linalg.inv(np.cos(angles[:, None] * self._degrees))
        self._values = series @ legendre.legval(np.cos(angles), self.modes).T
        integrals = legendre.legint(self.modes, lbnd=-1) / 2
        self._integrals = series @ legendre.legval(np.cos(angles), integrals).T
        #: [i, j]: L_j' at point i, and the integral of L_j from 0 to point i.
        self.slopes = legendre.legval(roots, 2 * legendre.legder(self.modes)).T
        self.running = self.integrals(self.points)
        self.at_start, self.at_end = self.values(np.array([0.0, 1.0]))
        #: Turns the counts at the points into the density at 1.
        self.end_density = self.at_end / self.weights

    def values(self, x: Array) -> Array:
        """[..., j]: L_j(x)."""
        return self._chebyshev(x) @ self._values

    def integrals(self, x: Array | float) -> Array:
        """[..., j]: the integral of L_j from 0 to x."""
        return self._chebyshev(x) @ self._integrals

    def _chebyshev(self, x: Array | float) -> Array:
        z = np.asarray(2 * x - 1)
        if z.size > 300 or not np.abs(z).max(initial=0.0) <= 1:
            return chebyshev.chebvander(z, self.size).reshape(*z.shape, self.size + 1)
        return np.cos(np.arccos(z)[..., None] * self._degrees)


@cache
def gauss(size: int) -> Gauss:
    return Gauss(size)
