"""The order of things in a run of random cohorts: see `Course.step`."""

from __future__ import annotations

import heapq
import math

import numpy as np

from cohortsim.engines.environment import Environment
from cohortsim.engines.grid import ages_to_keep
from cohortsim.engines.stochastic import phases
from cohortsim.engines.stochastic.ageing import Ageing
from cohortsim.engines.stochastic.entering import Entries, enters_steadily
from cohortsim.engines.stochastic.founding import found
from cohortsim.engines.stochastic.herd import Herd
from cohortsim.engines.stochastic.lattice import Lattice
from cohortsim.engines.stochastic.leaving import Quotas, Risks, is_contact
from cohortsim.engines.stochastic.phases import Drift, Growth, Phase
from cohortsim.engines.stochastic.pulses import Instant
from cohortsim.engines.stochastic.state import MOST_HEADS, State, label
from cohortsim.engines.timetable import Timetable
from cohortsim.errors import RunError
from cohortsim.system.structure import Removal, System

#: Steps end where a lag repeats a jump: this many times over, and for so many lags of one source.
_MOST_ECHOES, _MOST_LAGS = 2, 4


class Course:
    """Cohorts are `width` wide, and steps at most `time_step` long, which divides it.

    With `expected`, every draw is replaced by its mean. Call with NumPy's warnings off.
    """

    def __init__(
        self,
        environment: Environment,
        width: float,
        time_step: float,
        scale: float,
        expected: bool = False,
    ) -> None:
        system = environment.system
        self.environment, self.time = environment, system.start
        self.lattice = Lattice(system, width, time_step)
        self.slack = self.lattice.slack
        self.state = State(system, environment, width, scale, expected)
        self._prepare(since=system.start - self.slack)
        self.founders = found(self.state)
        self._due = self.timetable.due(self.time)
        #: Whether anything is due now, or some rate has just jumped.
        self.jumped = True
        #: The times at which a lag repeats a jump, and how often that has been repeated by then.
        self._echoes: list[tuple[float, int]] = []
        self._echo(0)

    def _prepare(self, since: float) -> None:
        system = self.state.system
        self.phases, self.ageing = _phases(system), Ageing(system)
        self.timetable = Timetable(system, self.environment, since, self.slack)
        for index, herd in enumerate(self.state.herds):
            herd.kept = ages_to_keep(system, index)

    def step(self, goal: float) -> None:
        """One step toward `goal`: half of it at the old ages, the borders, half at the new."""
        state, begin = self.state, self.time
        end = self._end(goal)
        length = end - begin
        self._open(begin, end)
        state.during(begin, length, clock=begin + length / 4)
        phases.step(self.phases, state, length / 2)
        if self.ageing.has_work:
            self.ageing.cross(state, begin, end)
            state.at_time(end - length / 4)
        else:
            state.during(end, -length, clock=end - length / 4)
        phases.step(self.phases, state, length / 2)
        self.time, self._due = end, self.timetable.due(end)
        repeats = [0] * (bool(self._due) or self._next_birthday() <= end + self.slack)
        while self._echoes and self._echoes[0][0] <= end + self.slack:
            repeats.append(heapq.heappop(self._echoes)[1])
        self.jumped = bool(repeats)
        self._echo(min(repeats, default=_MOST_ECHOES))
        self._check()

    def instant(self) -> None:
        """Apply what is due now. Delay lines note their sources on both sides of a jump."""
        state, time = self.state, self.time
        if self.jumped:
            if state.lines and time > state.system.start:
                state.at_instant(time, side=-1)
                state.at_time(time - self.slack)
                state.note_sources(time)
            state.parameters = self.environment.at(time + self.slack)
            Instant(state, time).apply(self._due)
        if state.lines:
            state.at_instant(time)
            state.at_time(time + self.slack)
            state.note_sources(time)
        state.at_instant(time)

    def _end(self, goal: float) -> float:
        echo = self._echoes[0][0] if self._echoes else math.inf
        end = self.timetable.next(
            min(self.lattice.next(self.time), self._next_birthday(), echo, goal)
        )
        return goal if end >= goal - self.slack else end

    def _echo(self, repeats: int) -> None:
        for line in self.state.lines if repeats < _MOST_ECHOES else ():
            for lag in line.block.borders[:_MOST_LAGS]:
                if lag > 100 * self.slack:
                    heapq.heappush(self._echoes, (self.time + lag, repeats + 1))

    def _next_birthday(self) -> float:
        return min([math.inf, *map(Herd.next_birthday, self.state.herds)])

    def _open(self, begin: float, end: float) -> None:
        """A cohort begins on the lattice, and wherever the births may have jumped."""
        state = self.state
        for herd in state.herds:
            if self.jumped or self.lattice.begins_cohort(begin):
                herd.newest = herd.number(begin)
            # Expected numbers never reach zero, so there the negligible are dropped.
            least = 1e-9 * state.width / (state.system.until - state.system.start)
            herd.open(begin, end, least * herd.sums.sum() if state.chance.expected else 0.0)

    def _check(self) -> None:
        state, time = self.state, self.time
        for stock, value in zip(state.system.stocks, state.stocks, strict=True):
            if not np.isfinite(value[state.live]).all():
                raise RunError(
                    f"stock.{stock.name} is no longer a finite number at time {time:.6g}. It grows "
                    "without bound, its formula is undefined there, or the step is too long.",
                    time,
                )
        most = math.inf if state.chance.expected else MOST_HEADS
        for herd in state.herds:
            if not np.maximum.reduce(herd.sums, None) <= most:
                raise RunError(
                    f"'{herd.block.name}' has more individuals than can be counted "
                    f'({MOST_HEADS:.1g}) at time {time:.6g}. Try the engine "cohort".',
                    time,
                )

    def adopt(self, system: System) -> None:
        state, time = self.state, self.time
        state.adopt(system, self.environment.at(time + self.slack))
        self._prepare(since=time + self.slack)
        for herd, block in zip(state.herds, system.blocks, strict=False):
            herd.refit(block, time, state.chance)
        for line, block in zip(state.lines, system.blocks[len(state.herds) :], strict=True):
            line.refit(block)
        self.jumped, self._due = True, []
        state.at_instant(time)


def _phases(system: System) -> list[Phase]:
    """Flows are taken by name, so the order in which they were written changes nothing."""
    flows = sorted((flow for flow in system.flows if flow.continuous), key=label)
    removals = [flow for flow in flows if isinstance(flow, Removal)]
    free = [flow for flow in removals if flow.quota is None]
    quotas, blocks = [flow for flow in removals if flow not in free], range(len(system.blocks))
    phases: list[Phase] = [
        Risks(system, "risks", [flow for flow in free if not is_contact(system, flow)]),
        *(Quotas(system, [flow for flow in quotas if flow.block == b]) for b in blocks),
        Risks(system, "contacts", [flow for flow in free if is_contact(system, flow)]),
        Growth(system),
        Entries(system, sorted(filter(enters_steadily, system.flows), key=label)),
        Drift(system),
    ]
    return [phase for phase in phases if phase.reacts]
