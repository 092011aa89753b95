"""The times at which steps end and cohorts begin."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from cohortsim.arrays import Array
from cohortsim.formula.expr import TIME
from cohortsim.system.breaks import Probe, time_breaks
from cohortsim.system.structure import Births, System

#: Cohorts in a season are at most this many times narrower than the others.
_FINEST = 24


class Lattice:
    """Even, but finer within a short breeding season, which holds a whole year's births."""

    def __init__(self, system: System, width: float, time_step: float) -> None:
        self.start, self.width, self.steps = system.start, width, round(width / time_step)
        self.slack = 1e-9 * time_step + 1e-14 * max(abs(system.start), abs(system.until))
        self._breaks, self._worth = _seasons(system)

    def next(self, time: float) -> float:
        origin, width = self._local(time)
        step = width / self.steps
        return origin + (math.floor((time + self.slack - origin) / step) + 1) * step

    def begins_cohort(self, time: float) -> bool:
        origin, width = self._local(time)
        return (time + self.slack - origin) % width <= 2 * self.slack

    def _local(self, time: float) -> tuple[float, float]:
        place = bisect_right(self._breaks, time + self.slack)
        if not self._worth[place]:
            return self.start, self.width
        begin, end = self._breaks[place - 1 : place + 1]
        return begin, (end - begin) / math.ceil(self._worth[place] / self.width - 1e-9)


@lru_cache(maxsize=16)
def _seasons(system: System) -> tuple[list[float], list[float]]:
    """The times at which births jump; and for each short stretch, how long a time it counts as.

    Births under a strategy are left out, so that all strategies take the same steps.
    """
    flows = tuple(flow for flow in system.flows if isinstance(flow, Births) and not flow.strategic)
    births = replace(system, flows=flows, stocks=(), blocks=(), stop=None, declared_times=())
    breaks = time_breaks(births, system.start - 1, system.until + 2)
    gaps = np.diff(breaks)
    around = np.concatenate([[0.0], gaps, [0.0]])
    cycle = np.minimum(around[:-2] + gaps + around[2:], 1.0)
    worth = np.minimum(np.clip(np.floor(0.49 * cycle / gaps), 0, 2) * cycle, _FINEST * gaps)
    short = np.flatnonzero(worth)
    worth[short] *= _in_season(system, flows, breaks[short] + gaps[short] / 2)
    return breaks.tolist(), [0.0, *worth.tolist(), 0.0]


def _in_season(system: System, flows: Sequence[Births], times: Array) -> Array:
    """Whether there can be births at each of `times`."""
    found = np.zeros(len(times), bool)
    for flow in flows if len(times) else ():
        ages = np.append(np.geomspace(0.01, 100, 9), system.blocks[flow.block].borders) * 1.000001
        probe = Probe(system.parameters, times[:, None, None], ages)
        for rate in filter(None, (flow.rate, flow.recruits) if flow.times is None else ()):
            if rate.needs & TIME:
                values = probe.value(rate) + np.zeros((len(times), 1, 1))
                found |= (values != 0).any(axis=(1, 2))
    return found
