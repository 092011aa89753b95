"""How well the data fix the parameters, from the curvature of the likelihood at its peak."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components

from cohortsim.analysis.fit.unknowns import Unknowns
from cohortsim.arrays import Array

#: A combination of parameters that moves the predictions by less than this share does nothing.
_FLAT = 1e-4
#: Two parameters so correlated are inseparable, if each is uncertain by more than `_LOOSE`.
_CORRELATED, _LOOSE = 0.99, 0.5


@dataclass(frozen=True)
class Certainty:
    """`slopes` are those of the `residuals` in the unit cube. `spare` are the degrees of freedom.

    The scatter is estimated from the residuals unless it is `known`, as it is for Poisson counts.
    """

    unknowns: Unknowns
    place: Array
    residuals: Array
    slopes: Array
    spare: int
    known: bool
    level: float

    @cached_property
    def overdispersed(self) -> bool:
        squares = self.residuals @ self.residuals
        return self.known and self.spare > 0 and bool(stats.chi2.sf(squares, self.spare) < 0.01)

    @cached_property
    def scatter(self) -> float:
        """The standard deviation of a residual; NaN if no data are left to tell it."""
        if self.known and not self.overdispersed:
            return 1.0
        return (
            float(np.sqrt(self.residuals @ self.residuals / self.spare)) if self.spare else np.nan
        )

    @cached_property
    def _idle(self) -> Array:
        """The parameters that change no prediction."""
        sizes = np.linalg.norm(self.slopes, axis=0)
        return sizes <= max(1e-7 * sizes.max(), 1e-9)

    @cached_property
    def _inverse(self) -> tuple[Array, Array]:
        """The covariance for a scatter of 1, and the projection on the flat directions."""
        sizes = np.where(self._idle, np.inf, np.linalg.norm(self.slopes, axis=0))
        unit = self.slopes / sizes
        curvatures, directions = np.linalg.eigh(unit.T @ unit)
        flat = curvatures < _FLAT**2
        covariance = directions[:, ~flat] / curvatures[~flat] @ directions[:, ~flat].T
        return covariance / np.outer(sizes, sizes), directions[:, flat] @ directions[:, flat].T

    @cached_property
    def errors(self) -> Array:
        """Standard errors in the unit cube. Infinite for a parameter that is not determined."""
        covariance, flat = self._inverse
        return np.where(np.diag(flat) > 1e-4, np.inf, self.scatter * np.sqrt(np.diag(covariance)))

    @cached_property
    def halves(self) -> Array:
        """Half the width of each interval, in the unit cube."""
        exact = self.known and not self.overdispersed
        law = stats.norm if exact else stats.t(max(self.spare, 1))
        return self.errors * law.ppf((1 + self.level) / 2)

    @cached_property
    def correlation(self) -> Array:
        covariance, flat = self._inverse
        with np.errstate(all="ignore"):
            matrix = covariance / np.diag(covariance).max() + 1e12 * flat * (np.abs(flat) > 1e-4)
            spread = np.sqrt(np.diag(matrix))
            return np.nan_to_num(matrix / np.outer(spread, spread))

    def inseparable(self) -> list[list[str]]:
        """Groups of parameters in which a change in one is made up for by the others."""
        unknowns = self.unknowns
        sizes = np.where(unknowns.low > 0, 1.0, np.abs(unknowns.values(self.place)))
        loose = self.halves * unknowns.widths > np.minimum(_LOOSE * sizes, unknowns.widths / 4)
        tied = (np.abs(self.correlation) > _CORRELATED) & loose & loose[:, None]
        tied = (tied | (np.abs(self._inverse[1]) > 1e-2)) & ~self._idle & ~self._idle[:, None]
        count, labels = connected_components(tied, directed=False)
        groups = [np.flatnonzero(labels == label) for label in range(count)]
        return [[unknowns.names[i] for i in group] for group in groups if len(group) > 1]

    def undetermined(self) -> list[str]:
        """Those whose interval covers the whole range given."""
        whole = self.halves >= np.maximum(self.place, 1 - self.place)
        return [name for name, flag in zip(self.unknowns.names, whole, strict=True) if flag]

    def intervals(self) -> dict[str, list[float] | None]:
        """Cut off at the ends of the ranges. None where the data set no limit, or none is known."""
        halves = np.nan_to_num(self.halves, posinf=0)
        low, high = (self.unknowns.values(self.place + side * halves) for side in (-1, 1))
        return {
            name: [float(low[i]), float(high[i])] if np.isfinite(self.halves[i]) else None
            for i, name in enumerate(self.unknowns.names)
        }

    def standard_errors(self) -> dict[str, float | None]:
        unknowns = self.unknowns
        slopes = unknowns.widths * np.where(unknowns.low > 0, unknowns.values(self.place), 1.0)
        pairs = zip(unknowns.names, (self.errors * slopes).tolist(), strict=True)
        return {name: error if np.isfinite(error) else None for name, error in pairs}
