"""The times at which rates are read: averaged over a period, or along one life."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortsim.arrays import Array
from cohortsim.system.breaks import time_breaks
from cohortsim.system.renewal.mesh import Mesh, merged
from cohortsim.system.rhythm import repeats
from cohortsim.system.structure import Flow, System


@dataclass(frozen=True, eq=False)
class Calendar:
    """The rates from `origin` to `origin + period` repeat for ever. With no period, they last.

    `cuts` are further phases to treat as breaks.
    """

    system: System
    origin: float
    period: float
    cuts: tuple[float, ...] = ()

    @cached_property
    def pulses(self) -> dict[Flow, Array]:
        """The phases of each repeated pulse."""
        found = {}
        for flow in self.system.flows if self.period else ():
            if flow.times is not None and repeats(flow.times, self.system):
                every = flow.times.every
                first = (flow.times.first - self.origin + 1e-10 * every) % every - 1e-10 * every
                found[flow] = max(first, 0) + every * np.arange(round(self.period / every))
        return found

    @cached_property
    def _jumps(self) -> Array:
        return time_breaks(self.system, self.origin, self.origin + self.period) - self.origin

    def alike(self, system: System, cuts: tuple[float, ...]) -> Calendar:
        """For a system whose rates jump at the same times, which are slow to find."""
        calendar = Calendar(system, self.origin, self.period, cuts)
        vars(calendar)["_jumps"] = self._jumps
        return calendar

    @cached_property
    def breaks(self) -> Array:
        """The phases, from 0 to the period, between which rates are smooth."""
        inner = np.concatenate([self._jumps, self.cuts, *self.pulses.values()])
        return merged(np.array([0, self.period]), inner[inner > 1e-10 * self.period])

    @cached_property
    def average(self) -> tuple[Array, Array]:
        """Instants (instant, 1, 1) and their shares, for a mean over the period."""
        if not self.period:
            return np.full((1, 1, 1), self.origin), np.ones(1)
        mesh = Mesh(self.breaks, max(2, 12 // (len(self.breaks) - 1)))
        return self.origin + mesh.points.reshape(-1, 1, 1), mesh.weights / self.period

    def at(self, phases: Array) -> Array:
        """(1, 1, point): the instants that stand for these phases."""
        return self.origin + (phases % self.period).reshape(1, 1, -1)


@dataclass(frozen=True)
class Birthday:
    """A `phase` of the period. Those born in a pulse miss the flows up to its `index`."""

    phase: float
    index: int | None = None
