"""A quantity tabulated by age class and period: the one form in which tables reach a model."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from cohortsim.arrays import Array


@dataclass(frozen=True, eq=False)
class Schedule:
    """Values by period (rows) and age class (columns).

    Class j runs from `ages[j]` up to `ages[j + 1]`; the last border may be infinite, and outside
    the borders the value is 0. Period i starts at `periods[i]`; the first and last go on for ever.

    Inside a class the value is `values / (1 - bends * (age - ages[j]))`. For a death rate, a bend
    of 0 is a constant hazard, a bend equal to the value makes survivorship a straight line, and
    others place the mean age at death elsewhere in the class. `notes` say how a file was read, and
    `unit` is that of its ages, if it names one.
    """

    ages: Array
    periods: Array
    values: Array
    bends: Array
    notes: list[str] = field(default_factory=list)
    unit: str | None = None

    @classmethod
    def by_age(cls, ages: Array, values: Array, bends: Array | None = None) -> Schedule:
        """A schedule that does not change with time."""
        row = np.asarray(values, float)[None, :]
        bent = np.zeros_like(row) if bends is None else np.asarray(bends, float)[None, :]
        return cls(np.asarray(ages, float), np.zeros(1), row, bent)

    def __call__(self, age: Array | float, time: Array | float = 0.0) -> Array:
        column = np.searchsorted(self.ages, age, side="right") - 1
        inside = (column >= 0) & (column < len(self.ages) - 1)
        column = np.where(inside, column, 0)
        row = np.maximum(np.searchsorted(self.periods, time, side="right") - 1, 0)
        into = np.where(inside, age - self.ages[column], 0.0)
        return inside * self.values[row, column] / (1 - self.bends[row, column] * into)
