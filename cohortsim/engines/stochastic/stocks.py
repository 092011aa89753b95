"""Stocks following their equations while the individuals stand still.

A stock may be much faster than any population, so it takes steps of its own: those of Bogacki and
Shampine (order 3), with lengths that each replicate chooses by its own error.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.stochastic.state import State
from cohortsim.formula.expr import STATE, ZERO, Expr, add_all, walk
from cohortsim.system.frame import Frame
from cohortsim.system.structure import System

_TOLERANCE = 1e-6
#: Where a rate jumps to and fro, the error is never small. So steps are no shorter than this share.
_OF_RUN, _OF_STEP = 1e-5, 1 / 32
#: The readings that are, or may hide, a stock.
_MOVING = ("stock", "births", "flow", "heads", "eggs", "python")


class Stocks:
    def __init__(self, system: System) -> None:
        changes = [[stock.change] for stock in system.stocks]
        for flow in system.flows:
            for stock, overhead in flow.overheads if flow.times is None else ():
                changes[stock].append(overhead)
        self.changes = {i: x for i, x in enumerate(map(add_all, changes)) if x is not ZERO}
        moving: set[Expr] = set()
        for node in walk(self.changes.values()):
            if node.op in _MOVING or moving.intersection(node.args):
                moving.add(node)
        parts = {*self.changes.values(), *(arg for node in moving for arg in node.args)}
        self.still = [part for part in parts - moving if part.needs & STATE]
        self.shortest = _OF_RUN * (system.until - system.start)
        self.length: Any = np.inf

    def follow(self, state: State, duration: float) -> None:
        frame = state.frame()
        frame = frame.given({part: frame.value(part) for part in self.still})
        now = np.array([state.stocks[index] for index in self.changes])
        left, slope = duration * state.live[:, None, None], self._slope(frame, now)
        shortest = min(self.shortest, _OF_STEP * duration)
        while left.any():
            h = np.minimum(self.length, left)
            second = self._slope(frame, now + h / 2 * slope)
            third = self._slope(frame, now + 3 / 4 * h * second)
            new = now + h / 9 * (2 * slope + 3 * second + 4 * third)
            last = self._slope(frame, new)
            gap = h / 72 * np.abs(6 * second + 8 * third - 5 * slope - 9 * last)
            error = (gap / (_TOLERANCE * np.maximum(np.abs(now), np.abs(new)) + 1e-300)).max(axis=0)
            taken = ((error <= 1) | (h <= shortest)) & (left > 0)
            now, slope = np.where(taken, new, now), np.where(taken, last, slope)
            fitting = np.fmax(h * np.fmax(np.minimum(0.9 / np.cbrt(error), 5), 0.2), shortest)
            self.length = np.where(taken & (h == left) | (left == 0), self.length, fitting)
            # What is no longer finite is left for the engine to report.
            left = (left - h * taken) * np.isfinite(now).all(axis=0)
        for index, value in zip(self.changes, now, strict=True):
            state.stocks[index] = value
        state.changed()

    def _slope(self, frame: Frame, values: Array) -> Array:
        frame, slope = frame.given({}), np.empty_like(values)
        stocks = frame.stocks = list(frame.stocks)
        for index, value in zip(self.changes, values, strict=True):
            stocks[index] = value
        for row, change in enumerate(self.changes.values()):
            slope[row] = frame.value(change)
        return slope
