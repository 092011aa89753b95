"""Delay lines: their history before the start, and the kernels that spread a delay."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.formula.expr import STATE, Expr
from cohortsim.system.breaks import Probe, distinct
from cohortsim.system.structure import Block

_BINS, _POINTS = 32, 4096


def kernel_bins(line: Block, kernel: Expr, parameters: Mapping[str, float]) -> Array:
    """For each bin of delay, the kernel's mean in it and then its far end.

    Bins are narrow where the kernel is large, and end where it jumps.
    """
    early = line.top * np.geomspace(1e-9, 1, _POINTS // 4)
    edges = distinct(np.concatenate([np.linspace(0, line.top, _POINTS), early, line.borders]))
    values = np.ravel(Probe(parameters, ages=(edges[1:] + edges[:-1]) / 2).value(kernel))
    values = values + np.zeros(len(edges) - 1)
    area, need = (np.cumsum([0, *x * np.diff(edges)]) for x in (values, np.abs(values) ** (1 / 3)))
    ends = np.searchsorted(need, need[-1] * np.arange(1, _BINS) / _BINS)
    borders = np.searchsorted(edges, np.array(line.borders) * (1 - 1e-11))
    ends = np.unique([0, *ends, *borders, len(edges) - 1])
    return np.column_stack([np.diff(area[ends]) / np.diff(edges[ends]), edges[ends[1:]]]).ravel()


def history(
    lines: Sequence[Block], parameters: Mapping[str, Any], start: float
) -> tuple[Array, Array]:
    """Times up to `start`, and the values (time, line) then. A line that begins with its source's
    value at the start is NaN."""
    top = max(line.top for line in lines)
    breaks = np.array([age for line in lines for age in line.founding_breaks])
    even = [np.linspace(0, line.top, _POINTS // 8) for line in lines]
    ages = np.unique(np.concatenate([*even, breaks - 1e-10 * top, breaks + 1e-10 * top]))[::-1]
    probe, values = Probe(parameters, start, ages + 1e-11 * top), []
    for line in lines:
        past = line.founders[0].density
        assert past is not None
        values.append(np.ravel(np.nan if past.needs & STATE else probe.value(past)) + 0 * ages)
    return start - ages, np.transpose(values)
