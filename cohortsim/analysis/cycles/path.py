"""A run's totals at all times: one polynomial for each time step of the engine."""

from __future__ import annotations

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.deterministic.engine import DeterministicEngine
from cohortsim.engines.recorder import Recorder
from cohortsim.quadrature import Gauss, gauss
from cohortsim.system.frame import Frame
from cohortsim.system.structure import Column

_COARSE, _ZOOM = np.linspace(0, 1, 17), np.linspace(-1, 1, 9)


class Path(Recorder):
    """Asks for rows at the Gauss points of every step. Steps end wherever something jumps."""

    def __init__(self, engine: DeterministicEngine, columns: list[Column]) -> None:
        self.engine, self.columns = engine, columns
        self.steps = 0
        # Stocks alone take the longest steps, with up to 16 stages, and their rows are cheap.
        self._rule = gauss(10 if engine.system.blocks else 17)
        self._spans = np.zeros((64, 2))
        self._values = np.zeros((64, len(columns), self._rule.size))

    def due(self, until: float) -> Array:
        length = until - self.engine.time
        if length <= 10 * self.engine.slack:
            return np.zeros(0)
        return self.engine.time + length * self._rule.points

    def record(self, times: Array, frame: Frame, requested: Array, amount: Array) -> None:
        if len(times) != self._rule.size:  # the row at a stop
            return
        if self.steps == len(self._spans):
            self._spans, self._values = (
                np.concatenate([x, x]) for x in (self._spans, self._values)
            )
        begin = self.engine.time
        self._spans[self.steps] = begin, (times[-1] - begin) / self._rule.points[-1]
        for index, column in enumerate(self.columns):
            self._values[self.steps, index] = np.ravel(frame.value(column.value))
        self.steps += 1

    def samples(self, since: float) -> tuple[Array, Array]:
        """The times of the rows from the step that holds `since`, and the values (column, time)."""
        steps = slice(int(self._step(since)), self.steps)
        begin, length = self._spans[steps].T
        times = begin[:, None] + length[:, None] * self._rule.points
        return times.ravel(), np.hstack(self._values[steps])  # type: ignore[call-overload]

    def at(self, times: Array | float) -> Array:
        """(..., column). At the time of a pulse, the values after it."""
        step = self._step(times)
        begin, length = self._spans[step].T
        weights = self._rule.values(np.clip((times - begin) / length, 0, 1))
        return (self._values[step] * weights[..., None, :]).sum(axis=-1)

    def summary(self, begin: float, end: float) -> Array:
        """(4, column): the least, greatest and mean values between two times, and the first."""
        steps = slice(int(self._step(begin)), int(self._step(end - 4 * self.engine.slack)) + 1)
        values, (starts, lengths) = self._values[steps], self._spans[steps].T
        low, high = (np.clip((time - starts) / lengths, 0, 1) for time in (begin, end))
        areas = (self._rule.integrals(high) - self._rule.integrals(low)) * lengths[:, None]
        mean = np.einsum("sck,sk->c", values, areas) / areas.sum()
        least, most = (sign * _highest(self._rule, sign * values, low, high) for sign in (-1, 1))
        return np.array([least, most, mean, self.at(begin)])

    def _step(self, times: Array | float) -> Array:
        starts = self._spans[: self.steps, 0]
        return np.maximum(starts.searchsorted(times + 2 * self.engine.slack, "right") - 1, 0)


def _highest(rule: Gauss, values: Array, low: Array, high: Array) -> Array:
    """By column, the top of the steps' polynomials (step, column, node) within their limits."""
    places = low[:, None] + (high - low)[:, None] * _COARSE
    seen = np.einsum("sck,spk->scp", values, rule.values(places))
    columns = np.arange(values.shape[1])
    steps = np.argsort(seen.max(axis=-1), axis=0)[-3:]
    best, gap = places[steps, seen[steps, columns].argmax(axis=-1)], _COARSE[1]
    for _ in range(6):
        trial = np.clip(best[..., None] + gap * _ZOOM, low[steps, None], high[steps, None])
        seen = np.einsum("sck,scpk->scp", values[steps, columns], rule.values(trial))
        best, gap = np.take_along_axis(trial, seen.argmax(axis=-1)[..., None], -1)[..., 0], gap / 4
    return seen.max(axis=(0, 2))
