"""What happens between the rows of output: lowest values, averages, and when a target is met.

The run is cut into pieces wherever a total may jump or bend. Each piece gets evenly spaced rows of
its own, the last just before its end, and a smooth path is interpolated through them.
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
        gap = 1e-10 * max(abs(start), abs(until), until - start)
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

    def lowest(self, values: Array) -> Array:
        """The least value of each run."""
        seen = values.min(axis=1)
        if not self.smooth:
            return seen
        # The deepest trough need not hold the lowest row, so the lowest few troughs are searched.
        padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.inf)
        troughs = np.where((values <= padded[:, :-2]) & (values <= padded[:, 2:]), values, np.inf)
        for rows in np.argsort(troughs, axis=1)[:, :4].T:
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
        fine, rough = (self._through(values, rows, when, n)[:, 0] for n in (_STENCIL, 3))
        own = values[runs, rows]
        neighbours = (
            values[runs, np.maximum(rows - 1, first)],
            values[runs, np.minimum(rows + 1, last)],
        )
        # Beside a jump, polynomials overshoot: they disagree, and one neighbour is far off.
        agree = np.abs(fine - rough) <= 0.02 * (np.maximum(*neighbours) - own)
        return np.where(agree & (np.abs(fine - rough) <= own - fine), fine, own)

    def average(self, values: Array) -> Array:
        """The mean over time."""
        widths = np.diff(self.times)
        areas = (values[:, 1:] + values[:, :-1]) / 2 * widths
        if self.smooth:
            rule = gauss(3)
            for row in np.flatnonzero(np.diff(self.piece) == 0):
                when = self.times[row] + widths[row] * rule.points[None]
                areas[:, row] = self._through(values, np.array([row]), when) @ rule.weights
                areas[:, row] *= widths[row]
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

    def _through(self, values: Array, rows: Array, when: Array, size: int = _STENCIL) -> Array:
        """Each run's polynomial through the rows around its own, at `when` (run, k)."""
        first, last = (end[rows] for end in self._ends)
        begin = np.maximum(np.minimum(rows - size // 2, last - size + 1), first)
        stencil = np.minimum(begin[:, None] + np.arange(size), last[:, None])
        step = self.times[stencil[:, 1]] - self.times[begin]
        x = (when - self.times[begin, None]) / np.where(step > 0, step, 1)[:, None]
        differences = np.take_along_axis(values, stencil, axis=1)
        # Newton's forward differences.
        found, weight = 0.0, np.ones_like(x)
        for order in range(size):
            found = found + weight * differences[:, :1]
            weight, differences = weight * (x - order) / (order + 1), np.diff(differences, axis=1)
        return np.asarray(found)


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
