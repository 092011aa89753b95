"""Cutting a path into turns, and judging from them how it ends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from cohortsim.analysis.cycles.limit import Limit, Turn, as_it_stands, extrapolated
from cohortsim.analysis.cycles.path import Path
from cohortsim.arrays import Array

#: A cycle may have this many peaks, or last this many periods of the seasons.
_MOST_PEAKS = 8
#: A total that has grown by this factor has no bound.
_UNBOUNDED = 1e25


@dataclass(frozen=True)
class Cycle:
    """How a run ends: in a "cycle", "steady", "unsettled", or "failed" for a `reason`.

    Values are by column; `first` are those at the time `since`, when the last turn begins. That
    turn's own `length` is not yet quite the period. `error` is relative to the period and to each
    column's `size`: its largest value or, if it dies out, a share of what it has been.
    """

    behaviour: str
    period: float | None = None
    low: dict[str, float] = field(default_factory=dict)
    high: dict[str, float] = field(default_factory=dict)
    mean: dict[str, float] = field(default_factory=dict)
    first: dict[str, float] = field(default_factory=dict)
    size: dict[str, float] = field(default_factory=dict)
    multiplier: float | None = None
    error: float | None = None
    since: float | None = None
    length: float | None = None
    reason: str | None = None


class Turns:
    """A turn is a `period` of the seasons or, without any, runs between upward crossings.

    Its figures are a flat array: its length, and then `Path.summary`.
    """

    def __init__(self, path: Path, period: float | None, begin: float, tolerance: float) -> None:
        self.path, self.period, self.begin, self.tolerance = path, period, begin, tolerance
        self._main = np.array([column.role != "measure" for column in path.columns])
        self._largest = self._size = self._first_size = np.zeros(len(path.columns))
        self._seen, self._summary = begin, cache(path.summary)
        #: The best cycle so far, when it was last bettered much, and the best multiplier's doubt.
        self._best: Cycle | None = None
        self._bettered = begin
        self._multiplier: tuple[float, float | None] = (0.01, None)
        #: The column and level that mark turns, and for each row before a crossing the next one.
        self._crossing: tuple[int, float, dict[float, float]] = (0, 0.0, {})

    def recall(self, earlier: Turns) -> None:
        """This run goes on from that one, so what dies out has been as large as it was there."""
        self._largest = earlier._largest

    def restart(self, time: float) -> None:
        """Forget the turns before `time`."""
        self.begin, self._best, self._multiplier = time, None, (0.01, None)

    def verdict(self) -> Cycle | None:
        """How the run ends, if that is known by now."""
        now = self.path.engine.time
        window = self._look(now)
        if (self._largest > _UNBOUNDED * self._first_size.max() + 1e-100)[self._main].any():
            return Cycle("failed", reason="numbers grow without bound.")
        if self._is_at_rest(window):
            return self._steady(window[:, -1], now)
        found = self._repeating(self._marks(window))
        if found is not None and found.error is not None:
            least = np.inf if self._best is None else self._best.error or 0.0
            self._bettered = now if found.error < 0.7 * least else self._bettered
            self._best = found if found.error < least else self._best
        if self._best is None or self._best.error is None:
            return None
        # The grid's own noise may keep turns from ever agreeing better.
        waited = max(0.6 * (now - self.begin), 12 * (self._best.period or 0))
        stalled = now - self._bettered > waited and self._best.error < 30 * self.tolerance
        if self._best.error > self.tolerance and not stalled:
            return None
        is_cycle = self._best.behaviour == "cycle"
        return replace(self._best, multiplier=self._multiplier[1] if is_cycle else None)

    def unsettled(self) -> Cycle:
        """The best cycle so far if it is any good; else the range over the end of the run."""
        if self._best is not None and (self._best.error or 0) < max(1e-2, self.tolerance):
            return self._best
        now = self.path.engine.time
        since = now - max((now - self.begin) / 3, self.period or 0)
        return self._cycle("unsettled", None, self.path.summary(since, now), since)

    def _look(self, now: float) -> Array:
        """The last part of the run, as (column, time). Brings the columns' sizes up to date."""
        fresh = np.nan_to_num(np.abs(self.path.samples(self._seen)[1]), posinf=0).max(axis=1)
        self._first_size = self._first_size if self._first_size.any() else fresh
        self._largest, self._seen = np.maximum(self._largest, fresh), now
        window = self.path.samples(now - max(0.4 * (now - self.begin), self.period or 0))[1]
        # What dies out is measured against what it has been.
        dwindles = np.abs(window[:, -1]) < np.abs(window[:, 0])
        floor = (
            1e-2 * self._largest * (dwindles & (np.abs(window).max(axis=1) < 1e-3 * self._largest))
        )
        self._size = np.maximum(np.abs(window).max(axis=1), floor) + 1e-300
        return window

    def _is_at_rest(self, window: Array) -> bool:
        swings = np.ptp(window, axis=1) / self._size
        long_enough = self.path.steps >= 12
        return long_enough and bool((swings[self._main] <= 0.1 * self.tolerance).all())

    def _steady(self, values: Array, now: float, error: float = 0.0) -> Cycle:
        values = np.where(np.abs(values) < self.tolerance * self._size, 0.0, values)
        return replace(self._cycle("steady", None, np.tile(values, (4, 1)), now), error=error)

    def _marks(self, window: Array) -> Array:
        """The times between turns, latest first; roughly, if they are crossings."""
        now = self.path.engine.time
        if self.period:
            count = round((now - self.begin) / self.period)
            return self.begin + self.period * np.arange(count, -1, -1)
        swings = np.nan_to_num(
            np.ptp(window, axis=1) / np.maximum(self._size, 1e-3 * self._largest)
        )
        column = int((swings * self._main).argmax())
        level = (window[column].min() + window[column].max()) / 2
        times, values = self.path.samples(self.begin)
        rises = np.flatnonzero((values[column, :-1] < level) & (values[column, 1:] >= level))[::-1]
        self._crossing = column, level, dict(zip(times[rises], times[rises + 1], strict=True))
        return times[rises]

    def _exact(self, mark: float) -> float:
        if self.period:
            return mark
        column, level, later = self._crossing

        def excess(time: float) -> float:
            return float(self.path.at(time)[column] - level)

        if excess(mark) * excess(later[mark]) >= 0:  # a row lies on the level, but for rounding
            return min(mark, later[mark], key=lambda time: abs(excess(time)))
        return float(brentq(excess, mark, later[mark], xtol=1e-12 * (later[mark] - mark)))

    def _repeating(self, marks: Array) -> Cycle | None:
        """The best account of the last turns as a cycle, of as few peaks as will do."""
        exact, found = cache(self._exact), []
        for peaks in range(1, min(_MOST_PEAKS, (len(marks) - 1) // 4) + 1):
            if peaks > 1 and not self._may_repeat(exact, marks, peaks):
                continue
            turn = self._turn(exact, marks[::peaks])
            last = turn(0)
            scale = np.append(last[0], np.tile(self._size, 4))
            limits = self._limits(turn, (len(marks) - 1) // peaks - 1, scale, peaks == 1)
            cycles = [self._judged(x, last, scale, exact(marks[peaks])) for x in limits]
            found.append(min(cycles, key=lambda cycle: cycle.error or 0.0))
        return min(found, key=lambda cycle: cycle.error or 0.0, default=None)

    def _turn(self, exact: Callable[[float], float], marks: Array) -> Turn:
        """The figures of the turns between `marks`.

        A peak at the very start of a turn would vie with the next one, and the figure would not
        change smoothly. Such an extreme is taken from half a turn earlier.
        """

        def both(back: int) -> tuple[float, Array, Array]:
            begin, end = exact(marks[back + 1]), exact(marks[back])
            half = (end - begin) / 2
            return end - begin, self._summary(begin, end), self._summary(begin - half, end - half)

        _, own, earlier = both(0)
        shifted = np.abs(own - own[3]) < np.abs(earlier - earlier[3])
        shifted[2:] = False

        def figures(back: int) -> Array:
            length, own, earlier = both(back)
            return np.append(length, np.where(shifted, earlier, own))

        return figures

    def _may_repeat(self, exact: Callable[[float], float], marks: Array, peaks: int) -> bool:
        """Whether the state comes back much closer after so many peaks than after any fewer."""
        times = np.array([exact(mark) for mark in marks[: peaks + 2]])
        states = self.path.at(times[1:])[:, self._main] / self._size[self._main]
        lengths = np.diff(times)[:, None] / (times[0] - times[1])
        figures = np.hstack([states, lengths])
        gaps = np.abs(figures[1:] - figures[0]).max(axis=1)
        return bool(gaps[:-1].min() > max(100 * gaps[-1], 3 * self.tolerance))

    def _limits(self, turn: Turn, count: int, scale: Array, simple: bool) -> list[Limit]:
        limits = [as_it_stands(turn, count)]
        for stride in {1, max(count // 9, 1)} if simple else ():
            if (limit := extrapolated(turn, count, scale, stride)) is not None:
                limits.append(limit)
                is_plausible = limit.doubt < 0.03 * (1 - (limit.multiplier or 1))
                if is_plausible and limit.doubt < self._multiplier[0]:
                    self._multiplier = limit.doubt, limit.multiplier
        return limits

    def _judged(self, limit: Limit, last: Array, scale: Array, since: float) -> Cycle:
        """A limit as a cycle, or as a rest if it has next to no swing left."""
        figures, errors = limit.values[1:].reshape(4, -1), (limit.errors / scale)[1:].reshape(4, -1)
        errors = np.nan_to_num(errors[: 4 if self.period else 3].max(axis=0), nan=np.inf)
        error = errors[self._main].max()
        swings, before = ((x[1] - x[0]) / self._size for x in (figures, last[1:].reshape(4, -1)))
        if swings[self._main].max() <= max(min(3 * error, 0.03 * before[self._main].max()), 1e-9):
            return self._steady(figures[2], since, error)
        # Turns that shrink to nothing can be made to look like a small cycle.
        error = max(error, limit.errors[0] / scale[0], error / swings[self._main].max() / 30)
        unsure = ~self._main & ~(errors <= 30 * max(error, self.tolerance))
        cycle = self._cycle("cycle", limit.values[0], np.where(unsure, np.nan, figures), since)
        return replace(cycle, error=float(error), length=float(last[0]))

    def _cycle(self, behaviour: str, period: float | None, figures: Array, since: float) -> Cycle:
        names = [column.name for column in self.path.columns]
        known = np.flatnonzero(np.isfinite(figures).all(axis=0))
        rows = [*figures, self._size]
        low, high, mean, first, size = ({names[i]: float(x[i]) + 0 for i in known} for x in rows)
        length = None if period is None else float(period)
        return Cycle(behaviour, length, low, high, mean, first, size, since=float(since))
