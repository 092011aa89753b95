"""The `stochastic` engine: a course of random cohorts, and what is recorded of it."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.base import CohortTable, Engine
from cohortsim.engines.environment import Environment
from cohortsim.engines.recorder import Recorder, Rows
from cohortsim.engines.stochastic.course import Course
from cohortsim.engines.stochastic.grid import chosen_grid
from cohortsim.engines.stochastic.watch import Watch
from cohortsim.options import Options
from cohortsim.system.frame import Frame
from cohortsim.system.structure import System


class StochasticEngine(Engine):
    """Replicates meet `system.stop` apart. One that has is recorded as it was then."""

    @classmethod
    def grid(cls, system: System, options: Options) -> Options:
        width, time_step = chosen_grid(system, options)
        update = {"width": width, "time_step": time_step, "nodes": None, "tolerance": None}
        return options.model_copy(update=update)

    def __init__(self, system: System, options: Options, environment: Environment) -> None:
        super().__init__(system, options, environment)
        assert options.width and options.time_step
        with np.errstate(all="ignore"):
            self.course = Course(environment, options.width, options.time_step, options.scale)
        self.state = self.course.state
        self.stops: Array = np.full(environment.size, np.nan)
        self._held: Rows | None = None
        self.watch = Watch(self, self.state, self.course.founders)

    def begin(self, recorder: Recorder) -> None:
        with np.errstate(all="ignore"):
            self._instant(recorder)

    def advance(self, until: float, recorder: Recorder) -> None:
        with np.errstate(all="ignore"):
            while self.time < until and self.stopped is None:
                rows = recorder.due(until - self.course.slack)
                self.watch.before_step()
                self.course.step(float(rows[0]) if len(rows) else until)
                self.watch.after_step((self.time + self.course.time) / 2)
                self.time = self.course.time
                self._instant(recorder)

    def _instant(self, recorder: Recorder) -> None:
        self.course.instant()
        if self.course.jumped:
            self.watch.look(self.time)
        if self.system.stop is not None:
            self._stop(recorder)
        times = recorder.due(self.time + self.course.slack)
        for time in times if len(times) or self.stopped is None else [self.time]:
            row = self._record(time, recorder)
            if self._held is not None:
                _copy_replicates(self._held, row, ~self.state.live)

    def _stop(self, recorder: Recorder) -> None:
        state = self.state
        assert self.system.stop is not None
        stopping = (state.chance.each(state.frame().value(self.system.stop)) != 0) & state.live
        if stopping.any():
            aside = copy.copy(recorder)
            aside.rows, aside.ages = [], False
            row = self._record(self.time, aside)
            if self._held is not None:
                _copy_replicates(self._held, row, ~state.live)
            self._held, self.stops[stopping] = row, self.time
            state.live = state.live & ~stopping
            self.stopped = None if state.live.any() else self.time

    def _record(self, time: float, recorder: Recorder) -> Rows:
        state, frame = self.state, self.state.frame()
        self.amount = state.amount / state.scale
        self.requested = (state.amount + state.shortfall) / state.scale
        if recorder.ages:
            herds: list[Any] = list(frame.groups[: len(state.herds)])
            frame = frame.given({})
            frame.groups = [*(view.frozen() for view in herds), *frame.groups[len(herds) :]]
        recorder.record(np.array([time]), frame, self.requested, self.amount)
        row = recorder.rows[-1]
        if row.groups is not None:
            del row.groups[len(state.herds) :]
        return row

    def frame(self) -> Frame:
        return self.state.frame()

    def cohorts(self, block: int) -> CohortTable:
        """The columns of a cohort that is passing a border are given as one."""
        herd = self.state.herds[block]
        starts = np.unique(herd.heads)
        if not len(starts):
            nothing = np.zeros(0)
            return CohortTable([], nothing, nothing, nothing, herd.count[0], herd.traits[0])
        youngest = np.maximum(self.time - np.maximum.reduceat(herd.last, starts), 0)
        oldest = self.time - np.minimum.reduceat(herd.first, starts)
        counts, traits = (np.add.reduceat(x[0], starts, axis=1) for x in (herd.count, herd.traits))
        traits = traits / np.diff(starts, append=len(herd.heads))
        keys: list[Hashable] = herd.cohort[starts].tolist()
        return CohortTable(keys, (youngest + oldest) / 2, youngest, oldest, counts, traits)

    def adopt(self, system: System) -> None:
        super().adopt(system)
        with np.errstate(all="ignore"):
            self.course.adopt(system)


def _copy_replicates(source: Rows, target: Rows, which: Array) -> None:
    for name in ("totals", "requested", "amount"):
        getattr(target, name)[:, which] = getattr(source, name)[:, which]
