"""Choosing the cohorts' width and the time step where the user has not.

Short trial runs with every draw replaced by its mean show the bias of a grid, without noise. A
small ensemble shows the spread. The grid is then refined, at order 2, until the bias is below
the standard error of 20,000 replicates.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable
from functools import cache
from typing import NamedTuple

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.environment import Environment
from cohortsim.engines.grid import first_grid
from cohortsim.engines.stochastic.course import Course
from cohortsim.engines.stochastic.fingerprint import fingerprint
from cohortsim.engines.stochastic.views import has_limits
from cohortsim.errors import InputError, ModelWarning, RunError
from cohortsim.formula.expr import AGE, CARRIED, walk
from cohortsim.options import Options
from cohortsim.system.breaks import distinct, time_breaks
from cohortsim.system.structure import System

#: The bias allowed, as a share of the standard deviation between replicates.
_BIAS = 0.8 / math.sqrt(20_000)
#: A bias above this share gets a warning. Where rates jump with the state, it is also the goal.
_VISIBLE = 0.05
#: A larger population gets the grid of one this large, so that cost does not grow with size.
_LARGE = 2000
#: The spread that is assumed, relative to its size, for what chance hardly touches.
_LEAST_SPREAD = 0.02
#: Events per head in a step. More would bias variances and chances, which trials do not show.
_MOST_EVENTS = 0.25
_TRIAL_REPLICATES, _TRIAL_TIMES, _MOST_TRIAL_STEPS = 24, 16, 1000
_MOST_STEPS, _MOST_COHORTS = 20_000, 4000
#: A condition for stopping is seen at the end of a step, so there are at least this many.
_STEPS_TO_STOP = 400
#: A step's own cost is about that of this many cohorts.
_COHORTS_PER_STEP = 30

#: The answers for so many models are remembered: the width, the step, and the bias that is left.
_MOST_REMEMBERED = 256
_chosen: dict[tuple[Hashable, float], tuple[float, float, float]] = {}


class _Trial(NamedTuple):
    """`totals` is (time, column, replicate); `turnover` the most events per head and time.

    `oldest` is the span of ages that is held at the end.
    """

    totals: Array
    turnover: float
    oldest: float


def chosen_grid(system: System, options: Options) -> tuple[float, float]:
    """The width, and a time step that divides it. Either one stands for the other if alone."""
    if width := options.width or options.time_step:
        return width, width / math.ceil(width / (options.time_step or width) - 1e-9)
    key = (fingerprint(system), options.scale)
    if (found := _chosen.get(key)) is None:
        coarse = first_grid(system, Options(start=system.start, until=system.until))[0]
        with np.errstate(all="ignore"):
            found = _Search(system, coarse, options.scale).run()
        if len(_chosen) >= _MOST_REMEMBERED:
            _chosen.clear()
        _chosen[key] = found
    width, step, bias = found
    if bias > _VISIBLE:
        warnings.warn(
            f"with steps of {step:.3g}, means may be off by {bias:.1g} standard deviations. "
            "Compare a run with a smaller width and time_step.",
            ModelWarning,
            stacklevel=2,
        )
    return width, step


class _Search:
    def __init__(self, system: System, coarse: float, scale: float) -> None:
        self.system, self.scale, self.span = system, scale, system.until - system.start
        self.width = coarse / math.ceil(coarse / (self.span / 8) - 1e-9)
        founded = max((block.reach for block in system.blocks), default=0.0)
        self.width *= 2 ** math.ceil(math.log2(max(4 * founded / _MOST_COHORTS / self.width, 1)))
        count = math.ceil(self.span / self.width - 1e-9)
        rows = np.unique(np.ceil(np.linspace(0, count, _TRIAL_TIMES + 1)[1:]))
        self.times = np.minimum(system.start + self.width * rows, system.until)
        self.columns = [column for column in system.columns if column.role != "measure"]
        self.oldest = 0.0
        self.ages_matter = any(block.borders for block in system.blocks) or any(
            node.needs & (AGE | CARRIED) for node in walk(system.rates())
        )

    def run(self) -> tuple[float, float, float]:
        width, step = self.width, self._first_step()
        trial = cache(self._trial)
        while True:
            grids = ((width, step), (width, step / 2), (width / 2, step / 2))
            trials = [trial(*grid) for grid in grids[: 2 + self.ages_matter]]
            by_step, by_width = self._excess(trials, grids[0])
            longest = _MOST_EVENTS / max(trials[-1].turnover, 1e-300)
            self.oldest = trials[-1].oldest
            # Far from the goal the order does not hold yet, and two trials may be wrong alike.
            finer = width / _nearer(by_width) if width > 8 * self._narrowest() else width
            shorter = min(step / _nearer(max(by_step, (step / longest) ** 2)), finer)
            if self.span / shorter > _MOST_TRIAL_STEPS:
                finer, shorter = max(finer, width / 2), step / 2
            if (finer, shorter) == (width, step) or self.span / shorter > _MOST_TRIAL_STEPS:
                break
            width, step = finer, shorter
        # A failure that no grid cures is the model's own, and the run itself will report it.
        by_step = by_step if by_step < math.inf else 1.0
        if self.system.stop is not None:
            longest = min(longest, self.span / _STEPS_TO_STOP)
        width, step, excess = self._cheapest(width, step, by_width, by_step, longest)
        if self.system.switches or has_limits(self.system):
            return self._past_switches(width, step, _BIAS * excess)
        return width, step, _BIAS * excess

    def _past_switches(self, width: float, step: float, bias: float) -> tuple[float, float, float]:
        """Where rates jump with the state, neighbouring grids are often wrong alike.

        So the grid is halved until it agrees with one that is much finer.
        """
        parts = math.floor(min(step * _MOST_TRIAL_STEPS / self.span, 64) / 2) * 2 - 1
        narrower = parts if has_limits(self.system) else 1
        if parts < 3 or width / narrower < self._narrowest():
            return width, step, bias
        fine = self._trial(width / narrower, step / parts).totals[..., 0]
        spread = self._spread(fine, (width, step))
        for halvings in range(parts.bit_length()):
            grid = width / (2**halvings if narrower > 1 else 1), step / 2**halvings
            gaps = np.abs(self._trial(*grid).totals[..., 0] - fine) / spread
            if (gap := float(np.nan_to_num(gaps).max())) <= _VISIBLE:
                break
        return *grid, max(gap, bias / 2**halvings)

    def _narrowest(self) -> float:
        return max(self.span / _MOST_STEPS, self.oldest / _MOST_COHORTS)

    def _cheapest(
        self, width: float, step: float, by_width: float, by_step: float, longest: float
    ) -> tuple[float, float, float]:
        """The grid that meets the goal for least work, or nearly the best one; and its excess."""
        parts = np.unique(np.geomspace(1, 1000, 100).round())
        widths = width / parts[parts <= max(width / self._narrowest(), 1), None]
        steps = widths / parts
        excess = by_width * (widths / width) ** 2 + by_step * (steps / step) ** 2
        lacking = np.maximum(excess, (steps / longest) ** 2)
        lacking[(steps < min(self.span / _MOST_STEPS, step)) | (steps > step * 1.001)] = np.inf
        enough = lacking <= (1.0 if lacking.min() <= 1 else 1.5 * lacking.min())
        work = np.where(enough, (_COHORTS_PER_STEP + self.oldest / widths) / steps, np.inf)
        row, column = divmod(int(work.argmin()), len(parts))
        return float(widths[row, 0]), float(steps[row, column]), float(excess[row, column])

    def _first_step(self) -> float:
        """No longer than a lag, the youngest border, or the usual time between events."""
        system, (start, until) = self.system, (self.system.start, self.system.until)
        clocks = [x.times for x in system.flows if x.times] + [x.times for x in system.varying]
        events = [time_breaks(system, start, until), *(x.between(start, until) for x in clocks)]
        gaps = np.diff(distinct(np.concatenate([[start, until], *events])))
        shortest = min([gaps.mean(), *(b.borders[0] for b in system.blocks if b.borders)])
        return self.width / math.ceil(self.width / max(shortest, self.span / 1000) - 1e-9)

    def _trial(self, width: float, step: float, scale: float | None = None) -> _Trial:
        """With a `scale`, an ensemble; else expected numbers. Rows from a failure on are NaN."""
        size = 1 if scale is None else _TRIAL_REPLICATES
        environment = Environment(self.system, 0, range(size))
        totals, turnover = np.full((len(self.times), len(self.columns), size), np.nan), 0.0
        course = Course(environment, width, step, scale or 1.0, expected=scale is None)
        state, stop = course.state, self.system.stop
        steady = [flow.index for flow in self.system.flows if flow.continuous]
        try:
            course.instant()
            for row, time in enumerate(self.times):
                events, lived = state.amount[steady].sum(), 1e-300
                while course.time < time:
                    began = course.time
                    course.step(float(time))
                    course.instant()
                    lived += (course.time - began) * sum(herd.sums.sum() for herd in state.herds)
                if stop is not None and np.all(state.frame().value(stop)):
                    break
                for index, column in enumerate(self.columns):
                    totals[row, index] = state.chance.each(state.frame().value(column.value))
                if lived > 1e-200:
                    turnover = max(turnover, (state.amount[steady].sum() - events) / lived)
        except (InputError, RunError):
            pass
        oldest = max((float((x.last - x.first).sum()) for x in state.herds), default=0.0)
        return _Trial(totals, turnover, oldest)

    def _excess(self, trials: list[_Trial], grid: tuple[float, float]) -> tuple[float, float]:
        """How many times too large the coarsest trial's bias is, from its step and its width."""
        paths = [trial.totals[..., 0] for trial in trials]
        reached = np.isfinite(paths).all(axis=(0, 2))
        if not reached.any():
            return math.inf, 1.0
        allowed = _BIAS * self._spread(paths[-1], grid)
        gaps = [np.abs(paths[0] - paths[1]), np.abs(paths[1] - paths[-1])]
        by_step, by_width = (4 / 3 * float((gap / allowed)[reached].max()) for gap in gaps)
        return by_step, by_width

    def _spread(self, path: Array, grid: tuple[float, float]) -> Array:
        """Standard deviations (time, column), at the run's scale or that of a large population."""
        roles = np.array([column.role for column in self.columns])
        sizes = np.nanmean(path[:, roles == "population"], axis=0)
        scale = min(self.scale, _LARGE / sizes[sizes > 0].min(initial=math.inf)) or self.scale
        seen = np.nan_to_num(self._trial(*grid, scale).totals.std(axis=2, ddof=1))
        # What is rare is missed by so few replicates, and is no steadier than a Poisson count.
        counted = np.where(roles == "stock", 0.0, np.sqrt(np.abs(path) / scale) / 2)
        size = np.abs(path) * (roles == "stock") + np.nanmax(np.abs(path), axis=0) / 20
        least = _LEAST_SPREAD * size
        return np.maximum(np.maximum(seen, counted), least + 1e-300)


def _nearer(excess: float) -> int:
    """How many times finer the next trial is, to land within reach of the goal."""
    return 1 if excess <= 6**2 else 2 if excess <= 11**2 else 4
