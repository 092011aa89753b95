"""The order of things in the `cohort` engine: see `DeterministicEngine.advance`."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.base import CohortTable, Engine
from cohortsim.engines.deterministic import diagnosis
from cohortsim.engines.deterministic.collocation import Collocation
from cohortsim.engines.deterministic.debts import Debts, by_age
from cohortsim.engines.deterministic.founding import found
from cohortsim.engines.deterministic.grading import graded
from cohortsim.engines.deterministic.mesh import JUMP
from cohortsim.engines.deterministic.pruning import prune
from cohortsim.engines.deterministic.pulses import Instant
from cohortsim.engines.deterministic.quotas import Quotas
from cohortsim.engines.deterministic.sources import Sources
from cohortsim.engines.deterministic.state import by_row
from cohortsim.engines.deterministic.step import Step
from cohortsim.engines.deterministic.stepping import StepControl, Stuck
from cohortsim.engines.deterministic.stopping import past_stop
from cohortsim.engines.deterministic.switching import Switching
from cohortsim.engines.deterministic.watch import Watch
from cohortsim.engines.environment import Environment
from cohortsim.engines.grid import ages_to_keep, first_grid, spread_blocks, step_tolerance
from cohortsim.engines.recorder import Recorder
from cohortsim.engines.timetable import Timetable
from cohortsim.formula.expr import walk
from cohortsim.options import DEFAULT_TOLERANCE, Options
from cohortsim.system.frame import Frame
from cohortsim.system.structure import Births, System

#: Following rough spots in the density may close cohorts this often in one interval, at most.
_MOST_CUTS = 16


class DeterministicEngine(Engine):
    """Here `options.tolerance` bounds the error of each time step."""

    @classmethod
    def grid(cls, system: System, options: Options) -> Options:
        if options.width is None:
            width, nodes = first_grid(system, options, stepped=True)
            tolerance = step_tolerance(system, options.tolerance or DEFAULT_TOLERANCE, 1)
            grid = {"width": width / 2, "nodes": options.nodes or nodes + 1, "tolerance": tolerance}
            return options.model_copy(update=grid)
        nodes = options.nodes or 3
        # On a fixed grid, the error in time is kept well below that of the cohorts.
        tolerance = options.tolerance or step_tolerance(
            system, max(10.0 ** -(6 + 2 * nodes), 2e-12), 1
        )
        return options.model_copy(update={"nodes": nodes, "tolerance": tolerance})

    def __init__(self, system: System, options: Options, environment: Environment) -> None:
        assert options.width and options.nodes and options.tolerance
        system, given = graded(system, options.width, options.tolerance), system
        super().__init__(system, options, environment)
        self.width, self.nodes, self.tolerance = options.width, options.nodes, options.tolerance
        with np.errstate(all="ignore"):
            at_start = environment.at(system.start)
            self.state = found(system, at_start, environment.size, self.width, self.nodes)
        self.slack = max(
            [1e-10 * self.width + 1e-14 * abs(system.until)] + [m.slack for m in self.state.meshes]
        )
        self.control = StepControl(self.width, system.until - system.start, self.slack)
        self.watch = Watch(self.state, self.warnings, self.extinct, self.shortfalls)
        #: The times at which a switch has been met.
        self.turns: list[float] = []
        self._prepare(given, since=system.start - self.slack)

    def _prepare(self, given: System, since: float) -> None:
        system = self.system
        for index, mesh in enumerate(self.state.meshes):
            mesh.real_borders = np.array(given.blocks[index].borders)
            mesh.owes |= any(flow.block == index for flow in by_age(system))
        self.quotas = Quotas(system, self.width, self.tolerance)
        with np.errstate(all="ignore"):
            self.debts = Debts(self.state, self.state.frame(self.parameters))
        sources = Sources(
            system, [mesh.spread for mesh in self.state.meshes], self.quotas, self.debts
        )
        self.method = Collocation(sources, self.nodes, self.tolerance, 0.2 / self.control.shortest)
        self.switching = Switching(
            system.switches if self.environment.size == 1 else (), self.tolerance
        )
        self.timetable = Timetable(system, self.environment, since, self.slack)
        self.keep = [ages_to_keep(system, index) for index in range(len(system.blocks))]
        # Births that follow the density at one age copy its jumps; others smooth them.
        self.echoes = any(
            isinstance(flow, Births) and flow.at_ages for flow in system.flows
        ) or any(node.op == "density" for node in walk(system.rates(pulsed=False)))
        #: How rough the births are now, if the newborns' pieces are to be closed.
        self.cut: int | None = JUMP
        self.cuts = 0
        #: The same for the pieces that fill at borders.
        self.cut_all: int | None = JUMP

    @property
    def work(self) -> float:
        return self.method.work

    @property
    def time_error(self) -> float:
        return self.method.error

    @property
    def parameters(self) -> Mapping[str, Any]:
        return self.environment.at(self.time + self.slack)

    def begin(self, recorder: Recorder) -> None:
        with np.errstate(all="ignore"):
            self._instant(recorder)

    def advance(self, until: float, recorder: Recorder) -> None:
        """Each round opens cohorts, takes one time step, and applies what is due at its end."""
        self.cut, self.cut_all, self.cuts = self.cut or 0, self.cut_all or 0, 0
        with np.errstate(all="ignore"):
            while self.time < until and self.stopped is None:
                self._open()
                step, share, end = self._step(self.timetable.next(until))
                self._record_inside(step, end, recorder)
                self._move(step, share, end)
                if self.time >= until:
                    self._prune(step)
                self._instant(recorder)

    def _open(self) -> None:
        for mesh in self.state.meshes:
            mesh.open(self.cut, self.cut_all)
        self.cut = self.cut_all = None

    def _step(self, goal: float) -> tuple[Step, float, float]:
        """A step toward `goal`, the share of it that holds, and the time at which that ends."""
        state, parameters, quotas = self.state, self.parameters, self.quotas
        room = min([goal - self.time, *(mesh.until_border() for mesh in state.meshes)])
        if quotas.flows:
            room = min(room, max(quotas.longest_step(self._just_after()), self.control.shortest))

        def attempt(length: float) -> tuple[Step, float]:
            # A shortest step may be over a jump, where only plain iteration stays tame.
            self.method.plain = length <= 1.05 * self.control.floor
            return self.switching.step(
                lambda branches: self.method.step(state, length, parameters, branches),
                self._just_after,
            )

        try:
            step, share = self.control.take(room, attempt)
        except Stuck as stuck:
            frames = [self.frame(), stuck.step.frame]
            raise diagnosis.failure(frames, self.time, self.watch.soared(frames[0])) from None
        self.control.check_pace(self.system.start, self.time)
        if share < 1:
            share = min(max(share, 2 * self.slack / step.length), 1.0)
            share = past_stop(state, parameters, step, share)
            self.cut, self.cut_all = JUMP - 1, 0
            self.turns.append(self.time + share * step.length)
        end = self.time + share * step.length
        return step, share, goal if goal - end <= self.slack else end

    def _record_inside(self, step: Step, end: float, recorder: Recorder) -> None:
        """Record the rows within a step; and the one at its end, if nothing happens then."""
        eventful = self.timetable.next(end + 3 * self.slack) <= end + self.slack or any(
            len(mesh.borders) for mesh in self.state.meshes
        )
        times = recorder.due(end - self.slack if eventful or self.system.switches else end)
        if len(times):
            values = step.after((times - self.time) / step.length)
            offsets = (times - self.time).reshape(-1, 1, 1, 1)
            frame = self.state.frame_after(
                offsets, values, self.parameters, self.method.frame_class
            )
            recorder.record(times, frame, *self._ledger(self.debts.settled(values[-1], frame)))

    def _move(self, step: Step, share: float, end: float) -> None:
        state, quotas = self.state, self.quotas
        self.debts.watch(state, step)
        *blocks, state.stocks, state.ledger = step.after(share)
        self.method.accept(step)
        if share == 1:  # what lies beyond a switch never happens
            self.watch.rates(step.frame)
        self.watch.shortfall(state.ledger - step.starts[-1], self.time, self.debts.since)
        for flow in quotas.flows if share == 1 else ():
            if np.any(emptied := quotas.emptied.get(flow.index, False)) and not flow.routes:
                counts = blocks[flow.block][:, : self.system.blocks[flow.block].classes]
                state.book(flow.index, (counts * emptied).sum(axis=(1, 2)), 0.0)
                counts *= ~emptied
        for index, (mesh, values) in enumerate(zip(state.meshes, blocks, strict=True)):
            if (left := mesh.move(end - self.time, values.reshape(mesh.values.shape))) is not None:
                state.book_as_gone(index, left)
            if len(mesh.borders):
                arrived = mesh.at_border() & (mesh.sharp > 0)
                if (
                    arrived.any()
                    and (arrived := arrived & np.isin(mesh.high, mesh.real_borders)).any()
                ):
                    rough = int(mesh.sharp[arrived].max()) - (not self.echoes)
                    self._roughen(rough, forced=bool(mesh.exact[arrived].any()))
        self.time = state.time = end
        if self.debts.flows:
            self.debts.forgive(state, self.frame())
            state.ledger = self.debts.settled(state.ledger, self.frame())

    def _roughen(self, rough: int, forced: bool) -> None:
        """The births jump or bend now, so a new cohort starts here."""
        self.cuts += 1
        if forced or self.cuts <= _MOST_CUTS:
            self.cut = max(self.cut or 0, rough)

    def _prune(self, step: Step) -> None:
        for index, mesh in enumerate(self.state.meshes):
            group = step.frame.groups[index]
            hazard = self.method.sources.hazard(index, step.frame, lethal=True) * step.length
            doomed_from = math.inf
            if group.count.size and np.max(hazard) > 10:
                spared = (np.broadcast_to(hazard, group.count.shape)[-1] <= 10).any(axis=(0, 1))
                doomed_from = float(group.age[-1, 0, 0][spared].max(initial=0.0))
            if (left := prune(mesh, self.keep[index], self.tolerance, doomed_from)) is not None:
                self.state.book_as_gone(index, left)

    def _instant(self, recorder: Recorder) -> None:
        state = self.state
        due = self.timetable.due(self.time)
        if due or any(
            (mesh.exact & mesh.at_border()).any() for mesh in state.meshes if len(mesh.borders)
        ):
            before = state.ledger
            Instant(state, self.parameters, self.method.frame_class).apply(due)  # type: ignore[arg-type]
            self.watch.shortfall(state.ledger - before, self.time, {})
            self.cut = self.cut_all = JUMP
            self.switching.forget()
        self.watch.instant()
        if self.system.stop is not None:
            frame = self._just_after()
            frame.fixed["branches"] = {
                x: b for x, b in self.switching.branches.items() if np.ndim(b) == 0
            }
            self.stopped = self.time if np.all(frame.value(self.system.stop)) else None
        times = recorder.due(self.time + self.slack)
        if len(times) or self.stopped is not None:
            for time in times if len(times) else [self.time]:
                recorder.record(np.array([time]), self.frame(), *self._ledger(state.ledger))

    def _ledger(self, ledger: Array) -> tuple[Array, Array]:
        """Requests and amounts by flow."""
        rows = self.watch.tidy(by_row(ledger)[..., 0, 0])
        return rows[len(rows) // 2 :], rows[: len(rows) // 2]

    def frame(self) -> Frame:
        return self.state.frame(self.parameters, self.method.frame_class)

    def _just_after(self) -> Frame:
        """The state now, under the rates that hold from now on."""
        frame = self.frame()
        frame.time = frame.time + self.slack
        return frame

    def cohorts(self, block: int) -> CohortTable:
        """Pieces born in the same interval are one cohort."""
        mesh = self.state.meshes[block]
        born = (self.time - self.system.start - (mesh.low + mesh.high) / 2) / self.width
        labels: list[Hashable] = [
            ("exact", round(float(x), 7)) if exact else math.floor(x)
            for x, exact in zip(born, mesh.exact, strict=True)
        ]
        places = {key: place for place, key in enumerate(dict.fromkeys(labels))}
        cohort = np.array([places[key] for key in labels], int)
        youngest, oldest = np.full(len(places), np.inf), np.zeros(len(places))
        np.minimum.at(youngest, cohort, mesh.low)
        np.maximum.at(oldest, cohort, mesh.high)
        summed = np.zeros((len(places), mesh.values.shape[1]))
        held = mesh.values[0].sum(axis=-1)
        if mesh.owes:
            heads = self.frame().groups[block].count[0]
            held[: len(heads)] = heads.reshape(mesh.counts.shape[1:]).sum(axis=-1)
        np.add.at(summed, cohort, held.T)
        counts, traits = np.split(summed.T, [mesh.block.classes])
        traits = traits / np.bincount(cohort, mesh.high - mesh.low + mesh.exact)
        counts = counts * self.options.scale
        return CohortTable(list(places), (youngest + oldest) / 2, youngest, oldest, counts, traits)

    def adopt(self, system: System) -> None:
        system, given = graded(system, self.width, self.tolerance), system
        state, spread = self.state, spread_blocks(system)
        self.amount, self.requested = np.split(state.ledger[:, :, 0].T, 2)
        super().adopt(system)
        state.system = system
        state.ledger = np.concatenate([self.amount, self.requested]).T[:, :, None]
        added = len(system.stocks) - state.stocks.shape[1]
        state.stocks = np.pad(state.stocks, ((0, 0), (0, added), (0, 0)))
        for index, (mesh, block) in enumerate(zip(state.meshes, system.blocks, strict=True)):
            mesh.block, mesh.borders = block, np.array(block.borders)
            mesh.spread |= index in spread
            mesh.split(block.borders)
            if mesh.spread:
                oldest = max(ages_to_keep(system, index), mesh.high.max(initial=0))
                mesh.tile(self.width, oldest, (), oldest)
        self._prepare(given, since=self.time + 1e-9 * self.width + 1e-14 * abs(self.time))
