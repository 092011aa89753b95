"""What happens between the rows of output: lowest values, averages, and when a target is met.

The run is cut into pieces wherever a total may jump or bend. Each piece gets evenly spaced rows of
its own, the last just before its end, and a smooth path is interpolated through them. Further rows
test that path, and where it misses them the rows are set closer.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cohortsim.arrays import Array
from cohortsim.formula.expr import add_all
from cohortsim.options import round_step
from cohortsim.quadrature import gauss
from cohortsim.system import echoes
from cohortsim.system.breaks import distinct, time_breaks
from cohortsim.system.structure import System

#: Rows in an interpolating polynomial, and so the fewest in a piece.
_STENCIL = 6
#: The share of each interval at which its path is tested. No cycle can keep in step with it.
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Watch:
    """The `times` at which a run is looked at, and the `piece` of each. Values are (run, time).

    Paths of whole individuals are not `smooth`, and are taken as they are seen.
    """

    times: Array
    piece: Array
    smooth: bool

    @classmethod
    def over(
        cls, systems: Sequence[System], rows: int, smooth: bool, turns: Sequence[float] = ()
    ) -> Watch:
        """About `rows` times, and more where any of the `systems` has many pulses.

        `turns` are further cuts, which only a run could find.
        """
        start, until = systems[0].start, systems[0].until
        gap = _gap(start, until)
        cuts = distinct(
            np.concatenate([turns, *(_jumps(x, gap, smooth) for x in systems)]), 10 * gap
        )
        cuts = cuts[(cuts > start + 10 * gap) & (cuts < until - 30 * gap)]
        # A row any nearer to `until` would be merged with the last one.
        begins, ends = np.append(start, cuts), np.append(cuts - gap, until - 15 * gap)
        if smooth:
            steps = np.ceil(rows * (ends - begins) / (until - start)).astype(int)
            times = np.concatenate(
                [*map(np.linspace, begins, ends, np.maximum(steps + 1, _STENCIL))]
            )
        else:
            # Random draws are keyed by time, so these rows stay put when a pulse is moved.
            even = np.arange(start, until, round_step((until - start) / rows))
            clear = ends.searchsorted(even + 30 * gap) == begins.searchsorted(even - 30 * gap) - 1
            times = np.unique(np.concatenate([begins, even[clear], ends]))
        times = np.append(times, until)
        return cls(times, np.append(begins, until).searchsorted(times, "right"), smooth)

    @cached_property
    def _inner(self) -> Array:
        """The rows that have a later one in their piece."""
        return np.flatnonzero(np.diff(self.piece) == 0)

    @cached_property
    def tests(self) -> Array:
        """A time inside each interval between rows."""
        return self.times[self._inner] + _GOLDEN * np.diff(self.times)[self._inner]

    def misses(self, values: Array, tested: Array) -> Array:
        """By how much each run's path misses its value at each of `tests`."""
        return np.abs(self._within(values, np.array([_GOLDEN]))[..., 0] - tested)

    def closer(self, excess: Array) -> Watch:
        """With more rows wherever a test missed by `excess` times what is allowed, or near it."""
        padded = np.pad(excess, 2)
        worst = np.lib.stride_tricks.sliding_window_view(padded, 5).max(axis=1)
        parts = np.select([worst <= 1, worst <= 1000], [1, 4], 16)
        inner, gap = self._inner, _gap(self.times[0], self.times[-1])
        joined = np.diff(inner) == 1
        firsts = np.flatnonzero(np.r_[True, ~joined | (np.diff(parts) != 0)])
        lasts = np.r_[firsts[1:], len(inner)] - 1
        begins = self.times[inner[firsts]]
        ends = self.times[inner[lasts] + 1] - gap * np.r_[joined, False][lasts]
        rows = np.maximum((lasts - firsts + 1) * parts[firsts] + 1, _STENCIL)
        times = np.concatenate([*map(np.linspace, begins, ends, rows), self.times[-1:]])
        return Watch(times, np.append(begins, times[-1]).searchsorted(times, "right"), True)

    def lowest(self, values: Array) -> Array:
        """The least value of each run."""
        seen = values.min(axis=1)
        if not self.smooth:
            return seen
        # The deepest trough need not hold the lowest row, so the lowest few troughs are searched.
        padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.inf)
        before, after = padded[:, :-2] - values, padded[:, 2:] - values
        troughs = np.where((before >= 0) & (after >= 0), values, np.inf)
        parabolas = troughs - np.nan_to_num((after - before) ** 2 / (8 * (before + after)))
        ranked = [np.argsort(depths, axis=1)[:, :3] for depths in (troughs, parabolas)]
        for rows in np.unique(np.concatenate(ranked, axis=1), axis=1).T:
            seen = np.fmin(seen, self._bottom(values, rows))
        return np.where(values.min(axis=1) >= 0, np.maximum(seen, 0), seen)

    def _bottom(self, values: Array, rows: Array) -> Array:
        """The least value near each run's row; the row's own where the path is not smooth."""
        first, last = (end[rows] for end in self._ends)
        low, high = self.times[np.maximum(rows - 1, first)], self.times[np.minimum(rows + 1, last)]
        runs = np.arange(len(values))
        for _ in range(5):
            trial = np.linspace(low, high, 17, axis=1)
            best = self._through(values, rows, trial).argmin(axis=1)
            low, high = trial[runs, np.maximum(best - 1, 0)], trial[runs, np.minimum(best + 1, 16)]
        when = trial[runs, best, None]
        fine, rough = (self._through(values, rows, when, _STENCIL - n)[:, 0] for n in (0, 1))
        own = values[runs, rows]
        # Beside a jump, polynomials overshoot, and those of different degrees disagree.
        return np.where(np.abs(fine - rough) <= 0.05 * (own - fine), fine, own)

    def average(self, values: Array) -> Array:
        """The mean over time."""
        widths = np.diff(self.times)
        areas = (values[:, 1:] + values[:, :-1]) / 2 * widths
        if self.smooth:
            rule = gauss(3)
            means = self._within(values, rule.points) @ rule.weights
            areas[:, self._inner] = means * widths[self._inner]
        return areas.sum(axis=1) / widths.sum()

    def first(self, holds: Callable[[Callable[[Array], Array]], Array]) -> Array:
        """The first time at which a condition holds; infinite where it never does.

        `holds(read)` tests it on paths as `read` gives them: whole, or at times between rows.
        """
        met = holds(lambda values: values) != 0
        rows = met.argmax(axis=1)
        earlier = np.maximum(rows - 1, 0)
        low, high = self.times[earlier], self.times[rows]
        low = np.where(self.piece[earlier] == self.piece[rows], low, high)
        for _ in range(40 if self.smooth else 0):
            middle = (low + high) / 2
            now = holds(lambda x, at=middle: self._through(x, rows, at[:, None]))[:, 0] != 0  # type: ignore[misc]
            low, high = np.where(now, low, middle), np.where(now, middle, high)
        return np.where(met.any(axis=1), high, np.inf)

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        """The first and the last row of each row's piece."""
        first, after = (np.searchsorted(self.piece, self.piece, s) for s in ("left", "right"))  # type: ignore[call-overload]
        return first, after - 1

    def _stencil(self, rows: Array, size: int) -> Array:
        """The `size` rows around each of `rows`, within its piece."""
        first, last = (end[rows] for end in self._ends)
        begin = np.maximum(np.minimum(rows - size // 2, last - size + 1), first)
        return np.minimum(begin[:, None] + np.arange(size), last[:, None])

    def _through(self, values: Array, rows: Array, when: Array, size: int = _STENCIL) -> Array:
        """Each run's polynomial through the rows around its own, at `when` (run, k)."""
        stencil = self._stencil(rows, size)
        begin = self.times[stencil[:, :1]]
        step = self.times[stencil[:, 1:2]] - begin
        steps = (when - begin) / np.where(step > 0, step, 1)
        return _interpolated(np.take_along_axis(values, stencil, axis=1), steps)

    def _within(self, values: Array, shares: Array) -> Array:
        """The paths at these shares of each interval: (run, interval, share)."""
        stencil = self._stencil(self._inner + 1, _STENCIL)
        steps = (self._inner - stencil[:, 0])[:, None] + shares
        return np.array([_interpolated(run[stencil], steps) for run in values])


def _interpolated(values: Array, steps: Array) -> Array:
    """The polynomial through each row of `values`, so many `steps` from its first, by Newton."""
    found, weight = 0.0, np.ones_like(steps)
    for order in range(values.shape[1]):
        found = found + weight * values[:, :1]
        weight, values = weight * (steps - order) / (order + 1), np.diff(values, axis=1)
    return np.asarray(found)


def _gap(start: float, until: float) -> float:
    """How long before a cut the last row of a piece lies."""
    return 1e-10 * max(abs(start), abs(until), until - start)


def _jumps(system: System, gap: float, smooth: bool) -> Array:
    """The times of pulses, and those at which a rate or a column jumps or bends."""
    span = system.start, system.until
    clocks = [flow.times for flow in system.flows] + [update.times for update in system.updates]
    clocks += [parameter.times for parameter in system.varying]
    pulses = [clock.between(*span) for clock in clocks if clock is not None]
    measures = add_all([column.value for column in system.columns])
    read = time_breaks(replace(system, flows=(), stop=measures), *span)
    # At t = 4 itself, a measure with (t > 4) still has its earlier value.
    jumps = np.concatenate([time_breaks(system, *span), *pulses, echoes.birthdays(system, gap)])
    bends = echoes.bends(system, jumps, gap) if smooth else np.zeros(0)
    return np.concatenate([jumps, bends, read, read + 20 * gap])
