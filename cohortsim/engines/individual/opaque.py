"""Python rates that are no formula: the kernel calls back for their values and their bounds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.formula.expr import Expr
from cohortsim.system.breaks import Probe
from cohortsim.system.frame import Frame
from cohortsim.system.python import PythonRate

#: A bound is this many times the largest value in a sample.
_MARGIN = 2.0


class Unforeseen(Exception):
    """A rate has read something that it was not known to read."""

    def __init__(self, rate: PythonRate, read: Expr) -> None:
        self.rate, self.read = rate, read


@dataclass(frozen=True)
class Opaque:
    """A rate as a function of what it `reads`. These, in the kernel's terms, are its `args`."""

    rate: PythonRate
    reads: tuple[Expr, ...]
    args: tuple[Expr, ...]

    def __call__(self, frame: Frame) -> Array:
        """For a `Probe` of many ages."""
        values = np.broadcast_arrays(frame.groups[0].age, *map(frame.value, self.args))
        points = np.reshape(values, (len(values), -1))
        return self._at(points[1:], points.shape[1]).reshape(values[0].shape)

    def value(self, values: Array) -> float:
        return float(self._at(values[:, None], 1)[0])

    def limits(self, lows: Array, highs: Array, least: float) -> tuple[float, float]:
        """Limits over a box, from a sample of its points. The upper one is `least` or more."""
        shares = _sample(len(lows), 64 if self.rate.axes is None else 8)
        values = self._at(lows[:, None] + (highs - lows)[:, None] * shares, shares.shape[1])
        values = values[~np.isnan(values)]
        return _MARGIN * values.min(initial=0.0), max(_MARGIN * values.max(initial=0.0), least)

    def _at(self, points: Array, count: int) -> Array:
        given = dict(zip(self.reads, points.reshape(-1, count, 1, 1), strict=True))
        with np.errstate(all="ignore"):
            values = self.rate(_Given(self.rate, given, count))
        return (values + np.zeros((count, 1, 1)))[:, 0, 0]


class _Given(Probe):
    """A frame of `count` cases that knows only the values it is given."""

    def __init__(self, rate: PythonRate, values: Mapping[Expr, Array], count: int) -> None:
        super().__init__({}, ages=np.zeros((count, 1, 1)))
        self.rate, self.values = rate, values

    def value(self, expr: Expr) -> Any:
        if expr not in self.values:
            raise Unforeseen(self.rate, expr)
        return self.values[expr].copy()


@cache
def _sample(axes: int, inner: int) -> Array:
    """(axis, point) in the unit box: eight corners, and a Latin hypercube."""
    corners = np.arange(8) >> np.arange(axes)[:, None] % 3 & 1
    strides = 2 * np.arange(axes)[:, None] + 1
    return np.hstack([corners, (strides * np.arange(inner) % inner + 0.5) / inner])
