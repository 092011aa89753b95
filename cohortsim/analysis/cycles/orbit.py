"""Running on one grid until the totals repeat, rest, or the work allowed is spent."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cohortsim.analysis.cycles.path import Path
from cohortsim.analysis.cycles.turns import Cycle, Turns
from cohortsim.analysis.grids import without_chance
from cohortsim.arrays import Array
from cohortsim.engines.deterministic.engine import DeterministicEngine
from cohortsim.engines.environment import Environment
from cohortsim.errors import RunError
from cohortsim.formula.expr import TIME, walk
from cohortsim.options import Options
from cohortsim.system.rhythm import drifts, period, repeats
from cohortsim.system.structure import Column, System


class Orbit:
    """A model under way. `grid` has its width, its nodes and the tolerance of a time step."""

    def __init__(self, system: System, grid: Options) -> None:
        system = _lasting(system)
        self.engine = DeterministicEngine(system, grid, Environment(system))
        self.engine.begin(Path(self.engine, []))
        self.period = period(system)
        self._intervals = 0
        self._coarser: Turns | None = None

    def adopt(self, system: System) -> None:
        """Go on from the present state, with other values of parameters."""
        self.engine.adopt(_lasting(system))

    def refined(self, system: System, grid: Options) -> Orbit:
        """The present state on a finer grid. Cohorts keep their widths, and gain the new nodes."""
        finer = Orbit(system, grid)
        engine, state = finer.engine, self.engine.state
        for mesh, fresh in zip(state.meshes, engine.state.meshes, strict=True):
            old, new = mesh.nodes, fresh.nodes
            mesh.values = (mesh.values / old.weights) @ old.values(new.points).T * new.weights
            mesh.nodes, mesh.sliver = new, fresh.sliver
        engine.state, engine.watch, engine.warnings = state, self.engine.watch, self.engine.warnings
        engine.time = state.time
        finer.adopt(system)
        finer._intervals = math.floor((state.time - system.start) / engine.width + 1e-6)
        finer._coarser = self._turns
        return finer

    def settle(
        self, tolerance: float, most_work: float, progress: Callable[[float], object] | None = None
    ) -> Cycle:
        """Run on, and look at the turns so far whenever the run has grown by a good part."""
        engine, system = self.engine, self.engine.system
        self.path = path = Path(engine, _bounded_columns(system))
        begin, spent = engine.time, engine.work
        self._turns = turns = Turns(path, self.period, begin, tolerance)
        if self._coarser is not None:
            turns.recall(self._coarser)
        leaps = _Leaps(engine) if self.period else None
        quiet_from = system.until if drifts(system) else begin
        look = begin + 2 * engine.width
        while True:
            try:
                self._advance(look)
            except RunError as error:
                return Cycle("failed", reason=str(error))
            if engine.stopped is not None:
                return Cycle("failed", reason=f"the run stops at time {engine.stopped:.6g}.")
            share = (engine.work - spent) / most_work
            if engine.time > quiet_from and (found := turns.verdict()):
                return found
            if share >= 1 or engine.time - begin > 1e9 * engine.width:
                return turns.unsettled()
            if leaps and engine.time > quiet_from and leaps.take():
                turns.restart(engine.time)
            if progress is not None:
                progress(share)
            look = engine.time + (engine.time - turns.begin) * (0.05 if leaps else 0.15)

    def _advance(self, until: float) -> None:
        """To the first end of a cohort interval, or of a period, that comes after `until`."""
        engine, start = self.engine, self.engine.system.start
        unit = self.period or engine.width
        goal = start + unit * math.floor((until - start) / unit + 1 + 1e-6)
        while engine.time < goal - engine.slack and engine.stopped is None:
            end = start + (self._intervals + 1) * engine.width
            self._intervals += end <= goal + engine.slack
            engine.advance(goal if end >= goal - engine.slack else end, self.path)


class _Leaps:
    """Hastens a slow approach to a periodic state, by scaling the heads of each class and stock.

    A leap is taken only while every total has moved the same way, at a steady pace, for a while.
    """

    def __init__(self, engine: DeterministicEngine) -> None:
        self.engine, self.longest = engine, 0.25
        self.times: list[float] = []
        self.marks: list[Array] = []

    def take(self) -> bool:
        state = self.engine.state
        totals = [mesh.counts[0].sum(axis=(1, 2)) for mesh in state.meshes]
        heads = np.concatenate([*totals, state.stocks.ravel()])
        self.times = [*self.times[-3:], self.engine.time]
        self.marks = [*self.marks[-3:], np.log(np.where(heads > 0, heads, 1.0))]
        if len(self.marks) < 4 or (leap := self._leap()) is None:
            return False
        *factors, stocks = np.split(np.exp(leap), np.cumsum([len(x) for x in totals]))
        for mesh, factor in zip(state.meshes, factors, strict=True):
            mesh.values = mesh.values.copy()
            mesh.counts[0] *= factor[:, None, None]
        state.stocks = state.stocks * stocks[:, None]
        self.times, self.marks = [], []
        return True

    def _leap(self) -> Array | None:
        """The changes in the logarithms that are still to come, as far as they can be trusted."""
        changes = np.diff(self.marks, axis=0)
        sizes = np.abs(changes).max(axis=1)
        if not sizes.all() or np.ptp(np.diff(self.times)) > self.engine.slack:
            return None
        ratio = sizes[2] / sizes[1]
        wobble = np.abs(changes[1:] - ratio * changes[:-1]).max() / sizes[2]
        if not 0.85 < ratio < 1.02 or wobble > max(0.1 * (1 - ratio), 1e-3):
            return None
        ahead = ratio / (1 - ratio) * sizes[2] if ratio < 1 else math.inf
        if ahead < 2e-3 or self.longest < 3 * sizes[2]:
            return None
        return changes[2] / sizes[2] * min(ahead, self.longest)


def _lasting(system: System) -> System:
    """Without chance, and with pulses that go on repeating if they do at the end of the run."""
    flows = tuple(
        replace(flow, times=replace(flow.times, last=math.inf))
        if flow.times and repeats(flow.times, system)
        else flow
        for flow in system.flows
    )
    return without_chance(replace(system, flows=flows))


def _bounded_columns(system: System) -> list[Column]:
    """All but running sums, such as costs and catches, and measures that read the clock."""
    acting = {node for node in walk(system.rates()) if node.op == "stock"}
    if not acting and not system.populations:
        return list(system.columns)

    def accumulates(column: Column) -> bool:
        nodes = list(walk([column.value]))
        return any(x.op == "taken" or (x.op == "stock" and x not in acting) for x in nodes)

    return [x for x in system.columns if not accumulates(x) and not x.value.needs & TIME]
