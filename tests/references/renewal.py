"""The renewal equation B(t) = G(t) + integral of beta(a) l(a) B(t - a) da, by collocation.

Crowding that adds c N to the death rate at every age only rescales the linear solution:
n = n_linear / (1 + c * integral of N_linear dt).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

NODES, WEIGHTS = legendre.leggauss(14)
TO_COEFFICIENTS = np.linalg.inv(legendre.legvander(NODES, len(NODES) - 1))


def gauss(low, high, breaks):
    """Points and weights for a function that is smooth between `breaks`."""
    edges = np.unique(np.clip([low, high, *breaks], low, max(low, high)))
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (NODES + 1)).ravel(), (half * WEIGHTS).ravel()


@dataclass(frozen=True)
class Renewal:
    """`hazard` is the death rate summed from birth; rates jump at `breaks`."""

    initial: Callable
    fertility: Callable
    hazard: Callable
    until: float
    breaks: tuple = ()
    oldest_founder: float = 40.0
    crowding: float = 0.0

    @cached_property
    def edges(self):
        """The times at which births may be rough, and enough others."""
        firsts = (self.oldest_founder, *self.breaks)
        rough = {0.0} | {age - first for age in self.breaks for first in firsts}
        for _ in range(12):
            rough |= {time + age for time in rough for age in self.breaks if 0 <= time < self.until}
        times = np.unique(np.clip([*rough, *range(int(self.until) + 2)], 0, self.until))
        return times[np.diff(times, prepend=-1) > 1e-9]

    def _founders(self, time, weight, low=0.0, high=np.inf):
        breaks = [*range(0, 40, 2), *self.breaks, *(age - time for age in self.breaks)]
        first, last = max(low - time, 0), min(high - time, self.oldest_founder)
        age, dage = gauss(first, last, breaks)
        alive = np.exp(self.hazard(age) - self.hazard(age + time))
        return dage @ (self.initial(age) * alive * weight(age + time))

    def _born(self, time, weight, low=0.0, high=np.inf):
        """The row that turns births at the nodes into a sum over those born since the start."""
        age, dage = gauss(min(low, time), min(high, time), [*self.breaks, *(time - self.edges)])
        piece = np.clip(np.searchsorted(self.edges, time - age) - 1, 0, len(self.edges) - 2)
        local = 2 * (time - age - self.edges[piece]) / np.diff(self.edges)[piece] - 1
        basis = legendre.legvander(local, len(NODES) - 1) @ TO_COEFFICIENTS
        row = np.zeros((len(self.edges) - 1, len(NODES)))
        np.add.at(row, piece, basis * (dage * weight(age) * np.exp(-self.hazard(age)))[:, None])
        return row.ravel()

    @cached_property
    def _births(self):
        times, _ = gauss(0, self.until, self.edges)
        kernel = np.array([self._born(time, self.fertility) for time in times])
        forcing = [self._founders(time, self.fertility) for time in times]
        return np.linalg.solve(np.eye(len(times)) - kernel, forcing)

    def _linear(self, time, *ages):
        born = self._born(time, np.ones_like, *ages) @ self._births
        return self._founders(time, np.ones_like, *ages) + born

    @cached_property
    def _thinning(self):
        total = cache(self._linear)

        def divisor(time):
            times, dtime = gauss(0, time * bool(self.crowding), self.edges)
            return 1 + self.crowding * (dtime @ [total(t) for t in times])

        return cache(divisor)

    def count(self, time, low=0.0, high=np.inf):
        """How many are between two ages."""
        return self._linear(time, low, high) / self._thinning(time)
