"""Lotka's roots s, and the coefficients Q with which births are the sum of Q exp(s t)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from cohortsim.analysis.growth.founders import Founders, bordered
from cohortsim.analysis.growth.transform import LINE_REACH, Transform, continued
from cohortsim.arrays import Array
from cohortsim.system.renewal.solution import Renewal

#: Roots that are reported after the real one, and the radians per generation that are searched.
_KEPT, _REACH = 5, 45.0
_AGREEMENT = 3e-7


@dataclass(frozen=True, eq=False)
class Roots:
    """Roots are held as z = s - r. Of a conjugate pair, only the upper one is kept."""

    renewal: Renewal

    @cached_property
    def _breeding(self) -> tuple[Array, Array]:
        """The ages of parents, in rising order, and the discounted offspring at each."""
        ages, parts = self.renewal.kernel.spread(self.renewal.r or 0.0)
        order, offspring = np.argsort(ages), np.abs(parts).sum(axis=(0, 1))
        some = order[offspring[order] > 0]
        return ages[some], offspring[some]

    @cached_property
    def _times(self) -> tuple[float, float]:
        """The median age of parents; and a shorter time that may shape waves, such as maturity."""
        ages, offspring = self._breeding
        median = float(ages[np.cumsum(offspring).searchsorted(offspring.sum() / 2)])
        blocks = [life.trace.blocks[life.block] for life in self.renewal.kernel.lives]
        borders = [age for block in blocks for age in block.borders if age < ages[-1] * 1.001]
        first = max((age for age in borders if age <= ages[0]), default=median)
        return median, min(max(first, max(borders, default=0) / 20), median)

    @cached_property
    def interval(self) -> float | None:
        """The time of which all ages of parents are multiples, if there is one."""
        if any(term.sites.min() < term.life.mesh.size for term in self.renewal.kernel.terms):
            return None
        ages = self._breeding[0]
        exact = [Fraction(age).limit_denominator(1000) for age in ages]
        if not np.allclose(np.array(exact, float), ages, rtol=1e-11):
            return None
        unit = math.lcm(*(age.denominator for age in exact))
        return math.gcd(*(int(age * unit) for age in exact)) / unit

    @cached_property
    def transform(self) -> Transform:
        return Transform(self.renewal, _REACH / self._times[1])

    @cached_property
    def found(self) -> list[complex]:
        """0, and then the rightmost others that the secant method reaches from many starts."""
        median, shortest = self._times
        grid = (np.array([-0.3, -2.5])[:, None] + 1j * np.linspace(0, 0.9 * _REACH, 28)).ravel()
        grid = np.append(grid, [-4, -7, -12, -5 + 2j, -5 + 5j, -9 + 4j, -9 + 9j])
        starts = np.concatenate([grid / time for time in {median, shortest}])
        with np.errstate(all="ignore"):
            z = self._distinct(self._secant(starts, 0))
            agree = np.abs(self._secant(z, 1, keep=True) - z) <= _AGREEMENT * np.abs(z)
            z = z[agree & self.transform.is_sound(z)]
        if self.interval:  # beyond this, the same roots come round again
            z = z[z.imag <= math.pi / self.interval * (1 + 1e-9)]
        order = np.lexsort((z.imag, -np.round(z.real * median, 7)))
        return [0j, *map(complex, z[order][:_KEPT])]

    def _secant(self, starts: Array, version: int, keep: bool = False) -> Array:
        """The roots reached from `starts`. Failures are dropped or, to `keep` the order, NaN."""
        function, (median, shortest) = self.transform.characteristic, self._times
        found, index = np.full(len(starts), np.nan, complex), np.arange(len(starts))
        old, new = starts * (1 + 1e-4), starts
        before = function(old, version)
        for _ in range(50):
            now = function(new, version)
            step = np.where(now == 0, 0, now * (old - new) / (now - before))
            longest = 1 / median + 0.1 * np.abs(new)
            old, before, new = new, now, new + step * np.minimum(longest / np.abs(step), 1)
            done = (np.abs(step) <= 1e-11 * longest) & (np.abs(now) < 1e-5)
            found[index[done]] = new[done]
            going = ~done & (np.abs(new) < _REACH / shortest)
            old, before, new, index = old[going], before[going], new[going], index[going]
            if not len(index):
                break
        return found if keep else found[np.isfinite(found)]

    def _distinct(self, z: Array) -> Array:
        close = 1e-6 * (np.abs(z) + 1 / self._times[0])
        z = z.real + 1j * np.where(np.abs(z.imag) > close, np.abs(z.imag), 0)
        repeated = np.triu(np.abs(z[:, None] - z) <= close, 1).any(axis=0)
        return z[~repeated & (np.abs(z) > close)]

    def _converges(self, z: complex) -> bool:
        """Whether the offspring of the very old stay negligible when discounted at a root."""
        ages, offspring = self._breeding
        late = np.cumsum(offspring[::-1])[::-1] < 1e-11 * offspring.sum()
        logs = np.log(offspring) - z.real * ages
        terms = np.exp(logs - logs.max())
        return bool(terms[late].sum() <= 1e-7 * terms.sum())

    def coefficients(self, founders: Founders) -> list[complex | None]:
        """For each root, the residue of the births' Laplace transform; None if it is in doubt."""
        renewal, r, pace = self.renewal, self.renewal.r or 0.0, 1 / self._times[0]
        direct = [self._converges(z) for z in self.found]
        reach = max(*map(abs, self.found), 0 if all(direct) else LINE_REACH * pace)
        founders = founders.resolving(reach)
        born = renewal.kernel.born * 1.0

        def numerator(z: Array) -> Array:
            pairs = zip(z, self.transform.matrix(z), strict=True)
            return np.array([bordered(m, founders.offspring(r + x), born) for x, m in pairs])

        fits = () if all(direct) else continued(numerator, pace)
        coefficients: list[complex | None] = []
        for z, converges in zip(self.found, direct, strict=True):
            at = np.array([z])
            values = numerator(at) if converges else np.ravel([fit(at) for fit in fits])
            slope = self.transform.slope(z, 1e-3 * pace)
            agree = np.abs(values - values[0]).max() <= 1e-6 * np.abs(values[0])
            value = complex(values[0] / slope)
            coefficients.append((value if z.imag else value.real + 0j) if agree else None)
        return coefficients
