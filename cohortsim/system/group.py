"""One block's individuals at an instant, as formulas see them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cohortsim.arrays import Array

_NO_TRAITS = np.zeros((0, 1))


class Group:
    """Points in rising order of `age` (..., 1, P), each standing for `count` (..., C, P) heads.

    `span` (..., 1, P) is the stretch of ages that a point stands for, 0 if they all have one exact
    age. `traits` is (..., T, P). Engines that know more about ages override the methods.
    """

    def __init__(self, age: Array, count: Array, span: Array, traits: Array = _NO_TRAITS) -> None:
        self.age = age
        self.count = count
        self.span = span
        self.traits = traits

    def density(self, rows: Sequence[int]) -> Array:
        """Heads of `rows` per unit of age at each point. For one exact age, the heads."""
        return over_rows(self.count, rows) / np.where(self.span > 0, self.span, 1.0)

    def younger(self, values: Array) -> Array:
        """For each point, the sum of `values` (..., 1, P) over those younger: half of its own."""
        return np.cumsum(values, axis=-1) - values / 2

    def own(self, values: Array) -> Array | float:
        """One individual's part in each point's `values`. In a density it is nothing."""
        return 0.0

    def crossing(self, ages: Sequence[float]) -> Group:
        """Those now reaching each of `ages`; their count is heads per time."""
        at = np.array(ages)
        age, half = self.age[..., 0, :, None], self.span[..., 0, :, None] / 2
        holds = (age - half < at) & (at <= age + half)
        density = self.count / np.where(self.span > 0, self.span, 1.0)
        traits = self.traits @ holds if self.traits.size else _NO_TRAITS
        return Crossing(self, at[None, :], density @ holds, traits)

    def oldest(self) -> float:
        """An age that nobody is past."""
        return float(np.max((self.age + self.span / 2) * (self.count != 0), initial=0.0))

    def binned(self, edges: Array) -> Array:
        """Heads (..., C, bins) between `edges`; each point is spread evenly over its span."""
        age, span = self.age[..., 0, :, None], self.span[..., 0, :, None]
        spread = np.clip((edges - age) / np.where(span > 0, span, 1.0) + 0.5, 0, 1)
        below = np.where(span > 0, spread, age < edges * (1 - 1e-12))
        below[..., 0], below[..., -1] = 0, 1
        return self.count @ np.diff(below, axis=-1)


class Crossing(Group):
    """The flux through some exact ages of the group `body`."""

    def __init__(self, body: Group, age: Array, flux: Array, traits: Array) -> None:
        super().__init__(age, flux, np.ones_like(age), traits)
        self.body = body

    def younger(self, values: Array) -> Array:
        return values @ (self.body.age[..., 0, :, None] < self.age[0])


def over_rows(values: Array, rows: Sequence[int]) -> Array:
    """The sum over some classes, as (..., 1, P)."""
    if values.shape[-2] == 1:
        return values
    if rows[-1] - rows[0] + 1 == len(rows):
        return values[..., rows[0] : rows[-1] + 1, :].sum(axis=-2, keepdims=True)
    return values[..., list(rows), :].sum(axis=-2, keepdims=True)


def over_all(values: Array) -> Array:
    """The sum over classes and points, as (..., 1, 1)."""
    return np.add.reduce(values, axis=(-2, -1), keepdims=True) if values.ndim >= 2 else values
