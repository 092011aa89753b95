"""The times, known in advance, at which something happens or some rate jumps."""

from __future__ import annotations

from collections import deque

from cohortsim.engines.environment import Environment
from cohortsim.system.breaks import time_breaks
from cohortsim.system.structure import Flow, System, Update


class Timetable:
    """Looks one run's length ahead at a time, so that a model can be stepped past `until`."""

    def __init__(
        self, system: System, environment: Environment, since: float, slack: float
    ) -> None:
        self.system, self.environment, self.slack = system, environment, slack
        self.known_until = since
        self.events: deque[tuple[float, Flow | Update | None]] = deque()

    def next(self, before: float) -> float:
        """The time of the next event, if that comes before `before`; else `before`."""
        while self.known_until < before + self.slack:
            self._look_ahead()
        return (
            self.events[0][0] if self.events and self.events[0][0] < before - self.slack else before
        )

    def due(self, time: float) -> list[Flow | Update | None]:
        """Take off the events up to `time`. None is a jump in a rate."""
        self.next(time)
        due = []
        while self.events and self.events[0][0] <= time + self.slack:
            due.append(self.events.popleft()[1])
        return due

    def _look_ahead(self) -> None:
        system, begin = self.system, self.known_until
        self.known_until = end = begin + (system.until - system.start) * 1.0009765625
        jumps = [*time_breaks(system, begin, end), *self.environment.changes(begin, end)]
        found: list[tuple[float, Flow | Update | None]] = [(time, None) for time in jumps]
        timed: list[Flow | Update] = [*system.updates, *system.flows]
        for pulsed in timed:
            if pulsed.times is not None:
                found += [(time, pulsed) for time in pulsed.times.between(begin, end)]
        self.events += sorted(
            ((float(t), x) for t, x in found if begin < t <= end), key=lambda e: e[0]
        )
