"""The matrix M(s) of discounted offspring for complex s, also where its integrals diverge.

Up to the last border A of a life, M is a finite sum and has a value everywhere. Beyond A the rates
are smooth, and the rest is exp(-s A) R(s), with R continued as a rational function (the AAA
algorithm). That is exact where births fall off like a polynomial times an exponential.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
from scipy.interpolate import AAA

from cohortsim.arrays import Array
from cohortsim.system.renewal.life import Life
from cohortsim.system.renewal.solution import Renewal, last_age

#: Radians of a wave that one cell can hold, and the most cells that a life is cut into.
_CELL_PHASE, _MOST_CELLS = 9.0, 3000
_NEGLIGIBLE = 1e-7
#: Where a function is sampled to be continued, in units of the pace at which it changes.
_LINE = 0.5 + 1j * np.sinh(np.linspace(0.03, 3.6, 48))
LINE_REACH = float(np.abs(_LINE).max())

Function = Callable[[Array], Array]


def continued(function: Function, pace: float) -> tuple[Function, Function]:
    """Two continuations, from different samples, of a real function known to the right of 0.

    A value can be trusted where they agree.
    """
    points = pace * _LINE
    values = function(points)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a poor fit shows as disagreement
        one, other = (
            AAA(np.append(z, z.conj()), np.append(f, f.conj()), rtol=3e-12, max_terms=20)
            for z, f in ((points[::2], values[::2]), (points[1::2], values[1::2]))
        )
    return one, other


def resolving(life: Life, frequency: Array | float, oldest: float) -> Array:
    """The life's edges, cut so that up to age `oldest` its cells can hold waves of `frequency`."""
    mesh = life.mesh
    parts = np.where(mesh.edges[:-1] < oldest, mesh.widths * frequency / _CELL_PHASE, 0)
    return mesh.divided(np.maximum(np.ceil(parts / max(parts.sum() / _MOST_CELLS, 1)), 1))


class Transform:
    """M(r + z), for z up to `reach` in size. `version` picks one of the two continuations."""

    def __init__(self, renewal: Renewal, reach: float) -> None:
        assert renewal.r is not None
        self.size, self._r = len(renewal.kernel.types), renewal.r
        tails = {life.block: self._tail(renewal, life) for life in renewal.kernel.lives}

        def edges(life: Life) -> Array:
            border, pace = tails[life.block]
            frequency = np.where(life.mesh.edges[:-1] < border, reach, LINE_REACH * pace)
            oldest = last_age(life, renewal.offspring(life, self._r), 1e-14)
            return resolving(life, frequency, max(oldest, border))

        kernel = renewal.remade(renewal.trace, edges)
        ages, parts = kernel.spread(self._r)
        self._tails: list[tuple[int, int, float, tuple[Function, Function]]] = []
        for to, origin in np.argwhere(parts.any(axis=-1)):
            border, pace = tails[kernel.types[origin].entry.block]
            late = (ages > border) & (parts[to, origin] != 0)
            if pace and late.any():
                fits = continued(_laplace(ages[late] - border, parts[to, origin, late]), pace)
                self._tails.append((to, origin, border, fits))
            parts[to, origin, late] = 0
        order = np.argsort(ages)
        some = order[np.abs(parts).sum(axis=(0, 1))[order] > 0]
        self._ages, self._head = ages[some], parts[..., some].reshape(self.size**2, -1).T

    def _tail(self, renewal: Renewal, life: Life) -> tuple[float, float]:
        """The last border, and the pace at which offspring fall off after it; 0 without any."""
        block, offspring = life.trace.blocks[life.block], renewal.offspring(life, self._r)
        # A border that next to no parent reaches, as max_age often is, would add roots of its own.
        edges = life.mesh.edges
        reached = edges[edges.searchsorted(last_age(life, offspring, _NEGLIGIBLE))]
        border = max((age for age in block.borders if age <= 1.1 * reached), default=0.0)
        wait = np.maximum(life.mesh.sites - border, 0)
        total = offspring @ wait
        return border, offspring[wait > 0].sum() / total if total > 1e-200 else 0.0

    def matrix(self, z: Array, version: int = 0) -> Array:
        """[point, to, from]"""
        found = (np.exp(-z[:, None] * self._ages) @ self._head).reshape(-1, self.size, self.size)
        for to, origin, border, fits in self._tails:
            found[:, to, origin] += np.exp(-z * border) * fits[version](z)
        return found

    def characteristic(self, z: Array, version: int = 0) -> Array:
        """det(I - M), which is 0 at Lotka's roots."""
        return np.linalg.det(np.eye(self.size) - self.matrix(z, version))

    def slope(self, z: complex, step: float) -> complex:
        """The derivative of the characteristic function, from four points around z."""
        turns = 1j ** np.arange(4)
        return complex((self.characteristic(z + step * turns) / turns).mean() / step)

    def is_sound(self, z: Array) -> Array:
        """Far to the left, terms swamp their sum, and parents of no account come to decide it."""
        sizes = np.abs(self._head).sum(axis=1)
        older = np.cumsum(sizes[::-1])[::-1]
        terms = np.exp(-z.real[:, None] * self._ages) * sizes
        return (terms.sum(axis=1) < 1e6) & (terms[:, older < _NEGLIGIBLE].sum(axis=1) < 1e-2)


def _laplace(ages: Array, amounts: Array) -> Function:
    return lambda z: np.exp(-z[:, None] * ages) @ amounts
