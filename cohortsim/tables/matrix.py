"""A projection matrix: its growth rate, its eigenvectors, and its births told from its survival."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cohortsim.arrays import Array

# Published survival probabilities are rounded, so a column may sum to a little over 1.
ROUNDING = 0.005


@dataclass(frozen=True, eq=False)
class Matrix:
    """Columns are "from" and rows are "to". `fertility` is the part of `values` that is births."""

    stages: list[str]
    values: Array
    fertility: Array
    notes: list[str] = field(default_factory=list)

    @property
    def transitions(self) -> Array:
        """The part of `values` that is survival, in the same stage or another."""
        return self.values - self.fertility

    def summary(self) -> dict[str, Any]:
        """Lambda, the stable stages (summing to 1), reproductive values and elasticities.

        Reproductive value is 1 in the first stage that has any. All but lambda are None where they
        are not unique: when separate loops of stages tie for the fastest growth, or none exists.
        """
        growth, unique = self._dominant()
        if not unique:
            return {"lambda": growth} | dict.fromkeys(
                ("stable_stage", "reproductive_value", "elasticity")
            )
        stable, value = _eigenvector(self.values, growth), _eigenvector(self.values.T, growth)
        value = value / value[np.flatnonzero(value)[0]]
        elasticity = np.outer(value, stable) * self.values
        return {
            "lambda": growth,
            "stable_stage": stable.tolist(),
            "reproductive_value": value.tolist(),
            "elasticity": (elasticity / elasticity.sum()).tolist(),
        }

    def period(self) -> int:
        """The number of steps in which the stage structure repeats itself; 1 if it settles."""
        growth = self._dominant()[0]
        roots = np.linalg.eigvals(self.values)
        on_circle = roots[np.isclose(abs(roots), growth, rtol=1e-9, atol=0)]
        return len(set(np.round(on_circle / growth, 6))) if growth else 1

    def __repr__(self) -> str:
        head = f"<Matrix of {len(self.stages)} stages: lambda {self._dominant()[0]:.6g}>"
        return "\n- ".join([head, *self.notes])

    def _dominant(self) -> tuple[float, bool]:
        """The largest growth rate of any loop of stages, and whether only one loop has it."""
        from scipy.sparse.csgraph import connected_components  # slow to import

        count, labels = connected_components(self.values > 0, connection="strong")
        loops = (np.flatnonzero(labels == label) for label in range(count))
        rates = np.array([np.linalg.eigvals(self.values[np.ix_(i, i)]).real.max() for i in loops])
        growth = float(rates.max())
        return growth, bool(growth > 0 and np.sum(rates >= growth * (1 - 1e-10)) == 1)


def _eigenvector(values: Array, growth: float) -> Array:
    """The eigenvector of a simple dominant root, by inverse iteration from just above it.

    That keeps it non-negative, and works where other roots have the same modulus.
    """
    from scipy.linalg import lu_factor, lu_solve

    factors = lu_factor(np.eye(len(values)) * (1 + 1e-11) - values / growth)
    vector = np.ones(len(values))
    for _ in range(40):  # stages that the dominant loop does not reach underflow to exactly 0
        vector = abs(lu_solve(factors, vector))
        vector /= vector.sum()
    return np.where(vector < 1e-200, 0.0, vector)


def guess_births(values: Array) -> Array:
    """Which entries are births: the first row, and what cannot be survival in the others."""
    births = np.zeros(values.shape, bool)
    births[0] = True
    stays = np.diag(values)[1:-1].any()  # so the classes are stages, not ages
    births[0, 0] = not stays or values[:, 0].sum() > 1 + ROUNDING
    rows = np.arange(len(values))
    for column, entries in enumerate(values.T):
        for more in (entries > 1, rows < column, rows == column):
            if entries[~births[:, column]].sum() > 1 + ROUNDING:
                births[:, column] |= more | (entries > 1).any() & (rows < column)
    return births & (values > 0)
