"""Cutting a block's ages into bands, in each of which one bound on the rates is close enough.

A wide band wastes candidates on individuals whose rate is far below its bound. A narrow one
costs an event each time that somebody leaves it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.grid import first_grid
from cohortsim.formula.expr import AGE, Expr
from cohortsim.options import Options, round_step
from cohortsim.system.breaks import Probe, distinct
from cohortsim.system.structure import System

#: A band is halved if a stay in it may waste this many candidates.
_WASTE = 8.0
_MOST_BANDS, _EVEN_BANDS = 600, 128


def grain(system: System) -> float:
    """A round span of ages over which neither the density nor any rate changes much."""
    width, _ = first_grid(system, Options(start=system.start, until=system.until))
    return round_step(width / 20)


def fine_edges(width: float, oldest: float) -> Array:
    """Bands of `width`, which widen slowly at great ages."""
    even = _EVEN_BANDS * width
    later = even * 1.03 ** np.arange(max(math.log(oldest / even) / math.log(1.03), 0))
    edges = np.concatenate([width * np.arange(_EVEN_BANDS), later])
    return edges[edges < oldest]


def with_edges(borders: Array, edges: Array, gap: float) -> Array:
    """`borders`, and those of `edges` that are not within `gap` of one."""
    apart = borders.searchsorted(edges - gap) == borders.searchsorted(edges + gap)
    return np.union1d(borders, distinct(edges[apart], gap))


def refined(edges: Array, rates: Sequence[Expr], system: System, narrowest: float) -> Array:
    low, high, by_age = edges[:-1], edges[1:], any(rate.needs & AGE for rate in rates)
    while by_age and len(low) and len(edges) < _MOST_BANDS:
        halved = _wasteful(low, high, rates, system) & (high - low > 2 * narrowest)
        low, high = (x[halved][: _MOST_BANDS - len(edges)] for x in (low, high))
        middle = (low + high) / 2
        edges = np.union1d(edges, middle)
        low, high = np.sort(np.append(low, middle)), np.sort(np.append(middle, high))
    return edges


def _wasteful(low: Array, high: Array, rates: Sequence[Expr], system: System) -> Array:
    shares = np.append(np.linspace(1e-9, 1 - 1e-9, 17), 0.5 ** np.arange(5, 14))
    ages = low[:, None] + (high - low)[:, None] * shares
    probe = _InForce(system.parameters, system.start, ages.ravel())
    most, least = np.zeros((2, len(low)))
    for rate in rates:
        values = np.abs(probe.value(rate) + np.zeros((1, ages.size))).reshape(-1, *ages.shape)
        values = np.nan_to_num(values, nan=0.0, posinf=1e200).clip(max=1e200).max(axis=0)
        most, least = most + values.max(axis=1), least + values.min(axis=1)
    # Nobody lasts long enough to meet rates that are enormous all through a band.
    reached = least * (system.until - system.start) < 1e12
    return ((most - least) * np.minimum(high - low, 1 / least) > _WASTE) & reached


class _InForce(Probe):
    """Every policy is in force, and Python rates are called."""

    def value(self, expr: Expr) -> Any:
        if expr.op == "python":
            return expr.data(self)
        if expr.op in ("lt", "le", "eq", "and", "or", "not") and not expr.needs & AGE:
            return np.float64(1)
        return super().value(expr)
