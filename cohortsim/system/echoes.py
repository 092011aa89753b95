"""The times at which what happened earlier is felt again, as when one year's young first breed."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from cohortsim.arrays import Array
from cohortsim.system.breaks import distinct
from cohortsim.system.structure import Arrival, Births, System

#: Ages with no common unit give ever more times, of ever less weight. So many are followed.
_MOST = 2000


def birthdays(system: System, gap: float) -> Array:
    """When a cohort of one exact age may reach a border. There, totals jump or bend."""
    ages = [part.age for block in system.blocks for part in block.founders if part.age is not None]
    born = [system.start - np.array(ages)]
    for flow in system.flows:
        age = 0.0 if isinstance(flow, Births) else flow.age if isinstance(flow, Arrival) else None
        if flow.times is not None and age is not None:
            born.append(flow.times.between(system.start, system.until) - age)
    first = np.concatenate(born)
    breeding = [age for x in system.flows if isinstance(x, Births) for age in x.at_ages or ()]
    everybody = np.concatenate([first, _repeated(system, first, breeding, gap)])
    return _later(system, everybody, (age for x in system.blocks for age in x.borders), gap)


def bends(system: System, jumps: Array, gap: float) -> Array:
    """When a step in the density, made at one of the `jumps`, meets an exact age or a lag."""
    edges = [0.0, *(age for block in system.blocks for age in block.founding_breaks)]
    ages = [age for flow in system.flows for age in flow.at_ages or ()]
    ages += [lag for block in system.blocks if block.source is not None for lag in block.borders]
    return _repeated(system, np.concatenate([system.start - np.array(edges), jumps]), ages, gap)


def _later(system: System, times: Array, ages: Iterable[float], gap: float) -> Array:
    sums = np.add.outer(times, np.unique(list(ages))).ravel()
    return distinct(sums[(sums >= system.start - gap) & (sums < system.until)], gap)[:_MOST]


def _repeated(system: System, times: Array, ages: list[float], gap: float) -> Array:
    """`times` plus one of the `ages`, or several."""
    found = np.zeros(0)
    while len(times) and len(found) < _MOST:
        times = _later(system, times, ages, gap)
        times = times[found.searchsorted(times - gap) == found.searchsorted(times + gap)]
        found = np.union1d(found, times)
    return found
