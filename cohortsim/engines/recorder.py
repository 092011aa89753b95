"""Keeping the rows of output while an engine runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.limits import check_limit
from cohortsim.options import Options
from cohortsim.system.frame import Frame
from cohortsim.system.group import Group
from cohortsim.system.structure import System


@dataclass(frozen=True)
class Rows:
    """Consecutive rows, in heads: `totals` is (time, replicate, column), the ledger by flow."""

    system: System
    times: Array
    totals: Array
    requested: Array
    amount: Array
    groups: list[Group] | None


def in_heads(values: Any, scale: float) -> Any:
    """From the scenario's units. A whole number that was divided by `scale` is whole again."""
    heads = values * scale
    if scale == 1:
        return heads
    whole = np.rint(heads)
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(heads - whole) <= 1e-15 * whole, whole, heads)


class Recorder:
    """Engines ask which output times are `due`, and `record` a frame for them, in order."""

    def __init__(self, options: Options, size: int, ages: bool) -> None:
        self.times = options.output_times()
        check_limit("rows", len(self.times) * size, "the output would be too long")
        self.scale = options.scale
        self.size = size
        self.ages = ages
        self.rows: list[Rows] = []
        self.done = 0

    def due(self, until: float) -> Array:
        """The output times up to `until`, inclusive, that have no row yet."""
        return self.times[self.done : self.times.searchsorted(until, side="right")]

    def record(self, times: Array, frame: Frame, requested: Array, amount: Array) -> None:
        """Add a row for each of `times`; one that is no output time (a stop) is added as well.

        The frame's leading axes are (time, replicate), or (replicate) for a single time, and the
        ledger is (flow, time, replicate) or (flow, replicate). The frame's groups are kept, not
        copied, if `self.ages`: hand over arrays that will not change.
        """
        system, shape = frame.system, (len(times), self.size)
        totals = np.empty((*shape, len(system.columns), 1))
        with np.errstate(all="ignore"):
            for index, column in enumerate(system.columns):
                value = frame.value(column.value)
                totals[:, :, index : index + 1] = in_heads(value, self.scale if column.heads else 1)
        ledger = [
            in_heads(x.reshape(len(x), *shape).transpose(1, 2, 0), self.scale)
            for x in (requested, amount)
        ]
        groups = list(frame.groups) if self.ages else None
        self.rows.append(Rows(system, times, totals[..., 0], ledger[0], ledger[1], groups))
        self.done = int(np.searchsorted(self.times, times[-1], side="right"))
