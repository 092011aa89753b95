"""Polynomials on the Gauss–Legendre points of [0, 1], used in age and in time alike."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from cohortsim.arrays import Array


class Gauss:
    """`points` and `weights`, and the Lagrange polynomials L_j that are 1 at point j alone."""

    def __init__(self, size: int) -> None:
        roots, weights = legendre.leggauss(size)
        self.size = size
        self.points, self.weights = (roots + 1) / 2, weights / 2
        #: [degree, j]: the Legendre coefficients of L_j.
        self.modes = (2 * np.arange(size) + 1)[:, None] * self._legendre(self.points, size).T
        self.modes *= self.weights
        self._integrals = legendre.legint(self.modes, lbnd=-1) / 2
        #: [i, j]: L_j' at point i, and the integral of L_j from 0 to point i.
        self.slopes = legendre.legval(roots, 2 * legendre.legder(self.modes)).T
        self.running = self.integrals(self.points)
        self.at_start, self.at_end = self.values(np.array([0.0, 1.0]))
        #: Turns the counts at the points into the density at 1.
        self.end_density = self.at_end / self.weights

    def values(self, x: Array) -> Array:
        """[..., j]: L_j(x)."""
        return self._legendre(x, self.size) @ self.modes

    def integrals(self, x: Array | float) -> Array:
        """[..., j]: the integral of L_j from 0 to x."""
        return self._legendre(x, self.size + 1) @ self._integrals[: self.size + 1]

    @staticmethod
    def _legendre(x: Array | float, terms: int) -> Array:
        return legendre.legvander(2 * x - 1, terms - 1).reshape(*np.shape(x), terms)


@cache
def gauss(size: int) -> Gauss:
    return Gauss(size)
