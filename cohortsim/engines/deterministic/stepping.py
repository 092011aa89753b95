"""Choosing the length of time steps."""

from __future__ import annotations

import math
from collections.abc import Callable

from cohortsim.engines.deterministic.step import Step
from cohortsim.errors import RunError
from cohortsim.limits import limit


class Stuck(Exception):
    """Even the shortest step fails."""

    def __init__(self, step: Step) -> None:
        self.step = step


class StepControl:
    """Keeps each step's error within the tolerance.

    A jump that nobody declared, in a Python rate, is crossed with one shortest step. If that keeps
    happening the shortest step grows, and the comparison of two grids reports the error.
    """

    def __init__(self, width: float, span: float, slack: float) -> None:
        self.width, self.span = width, span
        self.proposed = width
        self.shortest = self.floor = max(1e-9 * width, 4 * slack)
        self.count = 0

    def take(
        self, room: float, attempt: Callable[[float], tuple[Step, float]]
    ) -> tuple[Step, float]:
        """A step of at most `room`, and the share of it that holds."""
        while True:
            length = room / math.ceil(room / self.proposed - 0.05) if room > self.proposed else room
            step, share = attempt(length)
            factor = 0.9 * max(step.error, 1e-12) ** (-1 / step.times.size)
            if step.error <= 1:
                factor = min(factor, 3.0, max(1 / step.effort, 0.8) ** 2)
                grown = length * factor
                self.proposed = max(grown, self.proposed if factor >= 1 else self.floor)
                self.floor = max(self.floor * 0.8, self.shortest)
                return step, share
            if length <= self.floor * 1.05:
                if step.is_gentle():
                    self.floor = min(self.floor * 4, max(self.width / 64, self.shortest))
                    self.proposed = self.floor
                    return step, share
                if self.floor <= self.shortest:
                    raise Stuck(step)
                self.floor = self.shortest
            self.proposed = max(length * (max(factor, 0.2) if factor > 0 else 0.4), self.floor)

    def check_pace(self, start: float, time: float) -> None:
        """Give up early on a run that would take more steps than the limit."""
        self.count += 1
        if self.count % 3000 == 0 and self.count * self.span > limit("steps") * (time - start):
            raise RunError(
                f"after {self.count:,} steps the run is only at time {time:.6g}, and would pass "
                f"the limit of {limit('steps'):,.0f} steps. Shorten it, or slow its fastest rate; "
                "or raise the limit with the environment variable COHORTSIM_MAX_STEPS.",
                time,
            )
