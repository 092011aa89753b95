"""Delay lines: the past of a source, straight between the times at which it was noted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.system.breaks import distinct
from cohortsim.system.group import Crossing, Group
from cohortsim.system.structure import Block


class Line:
    """`values` and their running `integral` are (time, replicate). A jump is a time noted twice."""

    def __init__(self, block: Block, size: int, width: float) -> None:
        self.width = width
        self.times = np.zeros(16)
        self.values, self.integral = np.zeros((2, 16, size))
        self.length = 0
        self.refit(block)

    def refit(self, block: Block) -> None:
        """Kernels are summed over fixed stretches of age, which end at the block's borders."""
        self.block = block
        even = np.linspace(0, block.top, min(math.ceil(2 * block.top / self.width), 4000) + 1)
        self.edges = distinct(np.concatenate([even, block.borders, block.founding_breaks]))

    def past_ages(self) -> Array:
        """The ages at which to note the history, oldest first: both sides of any jump."""
        breaks = np.array(self.block.founding_breaks)
        sides = [breaks - 1e-10 * self.width, breaks + 1e-10 * self.width]
        return np.sort(np.concatenate([self.edges, *sides]))[::-1] + 1e-11 * self.width

    def begin(self, times: Array, values: Array) -> None:
        self.times, self.values, self.length = times, values, len(times)
        areas = np.diff(times)[:, None] * (values[1:] + values[:-1]) / 2
        self.integral = np.concatenate([np.zeros_like(values[:1]), np.cumsum(areas, axis=0)])

    def note(self, time: float, value: Array) -> None:
        if self.length == len(self.times):
            self._make_room(time)
        new, old = self.length, self.length - 1
        self.times[new], self.values[new] = max(time, self.times[old]), value
        area = (self.times[new] - self.times[old]) * (value + self.values[old]) / 2
        self.integral[new] = self.integral[old] + area
        self.length += 1

    def _make_room(self, time: float) -> None:
        first = max(int(np.searchsorted(self.times, time - self.block.top - self.width)) - 1, 0)
        self.length -= first
        kept = (
            self.times[first:],
            self.values[first:],
            self.integral[first:] - self.integral[first],
        )
        self.times, self.values, self.integral = (np.concatenate([x, x]) for x in kept)

    def read(self, times: Array, side: float) -> tuple[Array, Array]:
        """The values at `times`, just after a jump if `side` is 1, and the integral up to them."""
        known = self.times[: self.length]
        slack = side * (1e-9 * self.width + 1e-13 * abs(known[-1]))
        low = np.maximum(np.searchsorted(known, times + slack) - 1, 0)
        high = np.minimum(low + 1, self.length - 1)
        into, gap = (times - known[low])[:, None], (known[high] - known[low])[:, None]
        share = np.clip(into / np.where(gap > 0, gap, np.inf), 0, 1)
        values = self.values[low] + (self.values[high] - self.values[low]) * share
        return values, self.integral[low] + into * (values + self.values[low]) / 2


class LineView(Group):
    """A line at one time, as formulas see it."""

    def __init__(self, line: Line, time: float, side: float) -> None:
        self.line, self.time, self.side = line, time, side
        self.age = (line.edges[None, 1:] + line.edges[None, :-1]) / 2
        self.span = line.edges[None, 1:] - line.edges[None, :-1]
        self.traits = np.zeros((0, 1))

    @cached_property
    def count(self) -> Any:  # type: ignore[override]
        integral = self.line.read(self.time - self.line.edges, self.side)[1]
        return np.ascontiguousarray((integral[:-1] - integral[1:]).T[:, None, :])

    def crossing(self, ages: Sequence[float]) -> Group:
        at = np.array(ages)
        values = self.line.read(self.time - at, self.side)[0]
        return Crossing(self, at[None], values.T[:, None, :], self.traits)
