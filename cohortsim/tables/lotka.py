"""The Euler–Lotka equation of a life table: the sum of l(x) m(x) exp(-r x) is 1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cohortsim.arrays import Array
from cohortsim.tables.hazard import survivorship
from cohortsim.tables.schedule import Schedule

_NODES = 32


@dataclass(frozen=True, eq=False)
class NetMaternity:
    """The young that a newborn can expect to bear: `births` at `ages`, and then a tail.

    The tail is an open last class: from `tail_age` on, births flow at `tail_rate` and fall off
    with the hazard `tail_hazard`.
    """

    ages: Array
    births: Array
    tail_age: float = 0.0
    tail_rate: float = 0.0
    tail_hazard: float = 1.0

    @classmethod
    def of_flow(
        cls, mortality: Schedule, fertility: Schedule, cuts: Array | None = None
    ) -> NetMaternity:
        """A flow of births as Gauss–Legendre sums between class borders and any further `cuts`."""
        borders = np.union1d(mortality.ages, fertility.ages)
        borders = np.union1d(borders, [] if cuts is None else cuts)
        borders = borders[np.isfinite(borders)]
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        halves = np.diff(borders)[:, None] / 2
        ages = (borders[:-1, None] + halves * (nodes + 1)).ravel()
        births = (halves * weights).ravel() * survivorship(mortality, ages) * fertility(ages)
        last = float(borders[-1])
        rate = float(survivorship(mortality, last) * fertility(last))
        return cls(ages, births, last, rate, float(mortality(last)) if rate else 1.0)

    def total(self) -> float:
        return float(self.births.sum() + self.tail_rate / self.tail_hazard)

    def mean_age(self) -> float | None:
        if not self.total():
            return None
        tail = self.tail_rate / self.tail_hazard * (self.tail_age + 1 / self.tail_hazard)
        return float((self.ages @ self.births + tail) / self.total())

    def growth_rate(self) -> float | None:
        """The real root; None without births after age 0, or with one or more at age 0."""
        from scipy.optimize import brentq  # slow to import, and not needed to read a table

        later = self.tail_rate or self.births[self.ages > 0].any()
        if not later or self.births[self.ages == 0].sum() >= 1:
            return None
        scale = 1 / (self.mean_age() or 1.0)
        floor = -self.tail_hazard if self.tail_rate else -np.inf
        low, high = max(-scale, floor / 2), scale
        while self._log_discounted(high) > 0:
            high *= 2
        while self._log_discounted(low) < 0:
            lower = max(2 * low, (low + floor) / 2)
            if not floor < lower < low:
                return low
            low = lower
        return float(brentq(self._log_discounted, low, high, xtol=1e-15 * scale, maxiter=2000))

    def _log_discounted(self, r: float) -> float:
        some = self.births > 0
        terms = np.log(self.births[some]) - r * self.ages[some]
        if self.tail_rate:
            tail = np.log(self.tail_rate) - np.log(r + self.tail_hazard) - r * self.tail_age
            terms = np.append(terms, tail)
        return float(np.logaddexp.reduce(terms))
