"""A block's individuals at one time, as the table of ages reads them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.individual.founders import People
from cohortsim.options import Options
from cohortsim.system.group import Group

#: Beyond this many, those of nearly the same age are kept as one point.
_MOST_POINTS = 2000


class Census(Group):
    """`points` holds the ages, rows and heads of each replicate."""

    def __init__(
        self, people: Sequence[People], block: int, classes: int, time: float, options: Options
    ) -> None:
        self.classes, self.scale = classes, options.scale
        self.points = []
        for some in people:
            inside = some.block == block
            ages = np.round(time - some.born[inside], 10)
            self.points.append(_points(ages, some.row[inside], options))
        self.traits = np.zeros((0, 1))

    @cached_property
    def _padded(self) -> tuple[Array, Array]:
        most = max(len(ages) for ages, _, _ in self.points)
        age, count = (
            np.zeros((len(self.points), 1, most)),
            np.zeros((len(self.points), self.classes, most)),
        )
        for replicate, (ages, rows, heads) in enumerate(self.points):
            order, places = np.argsort(ages), np.arange(most - len(ages), most)
            age[replicate, 0, places] = ages[order]
            count[replicate, rows[order], places] = heads[order] / self.scale
        return age, count

    age = property(lambda self: self._padded[0])  # type: ignore[assignment]
    count = property(lambda self: self._padded[1])  # type: ignore[assignment]
    span = property(lambda self: np.zeros_like(self.age))  # type: ignore[assignment]

    def oldest(self) -> float:
        return max(float(ages.max(initial=0.0)) for ages, _, _ in self.points)

    def binned(self, edges: Array) -> Array:
        counts = np.zeros((len(self.points), self.classes, len(edges) - 1))
        for count, (ages, rows, heads) in zip(counts, self.points, strict=True):
            bins = np.searchsorted(edges[1:-1] * (1 - 1e-12), ages, side="right")
            np.add.at(count, (rows, bins), heads)
        return counts / self.scale


def _points(ages: Array, rows: Array, options: Options) -> tuple[Array, Array, Array]:
    if len(ages) <= _MOST_POINTS:
        return ages, rows, np.ones(len(ages), np.int32)
    step = options.age_step or _divisor(max(ages.max(), 1e-9), options.width or 1.0)
    classes = rows.max() + 1
    keys, heads = np.unique((ages / step + 1e-9).astype(int) * classes + rows, return_counts=True)
    return (keys // classes + 1e-6) * step, keys % classes, heads


def _divisor(oldest: float, width: float) -> float:
    """A step that divides `width`, and any round age group that the table may choose."""
    step = 10.0 ** math.floor(math.log10(min(oldest / 100, width, 1.0)))
    return step if abs(width / step - round(width / step)) < 1e-6 else width
