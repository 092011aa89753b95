"""What an ensemble says about risk. Replicates are on the first axis; intervals hold 95%."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from cohortsim.arrays import Array
from cohortsim.results.records import Records

_TAIL = 0.025


class Estimate(NamedTuple):
    """A figure and its confidence interval: numbers, or arrays of one shape."""

    value: Any
    low: Any
    high: Any

    def plain(self) -> dict[str, Any]:
        """For JSON. What is infinite or unknown is None."""
        return {
            key: np.where(np.isfinite(x), x, np.array(None)).tolist()
            for key, x in self._asdict().items()
        }


def proportion(flags: Array) -> Estimate:
    """The share of `flags` that are true, with Wilson's interval."""
    return _wilson(np.mean(flags, axis=0), len(flags))


def _wilson(share: Any, size: int) -> Estimate:
    weight = special.ndtri(_TAIL) ** 2 / size
    middle = (share + weight / 2) / (1 + weight)
    half = np.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    low, high = np.where(share > 0, middle - half, 0.0), np.where(share < 1, middle + half, 1.0)
    return Estimate(share, low[()], high[()])


def mean(samples: Array) -> Estimate:
    """The mean, with Student's interval. Pass `a - b` for a paired difference."""
    size = len(samples)
    if size == 0:
        return Estimate(math.nan, math.nan, math.nan)
    with np.errstate(all="ignore"):
        value = np.mean(samples, axis=0)
        error = np.std(samples, axis=0, ddof=1) / math.sqrt(size) if size > 1 else math.nan
        half = special.stdtrit(size - 1, 1 - _TAIL) * error
        return Estimate(value, value - half, value + half)


def median(samples: Array) -> Estimate:
    """The median, between two order statistics. Samples may be infinite."""
    ordered, size = np.sort(samples), len(samples)
    outside = int(np.searchsorted(special.bdtr(np.arange(size), size, 0.5), _TAIL, side="right"))
    low, high = (ordered[outside - 1], ordered[-outside]) if outside else (-math.inf, math.inf)
    return Estimate(np.median(ordered), low, high)


def first_below(times: Array, values: Array, threshold: float) -> Array:
    """For each replicate, the first of `times` with a value below `threshold`; else infinity."""
    below = values < threshold
    return np.where(below.any(axis=1), times[below.argmax(axis=1)], math.inf)


def extinction_times(records: Records, population: str) -> Array:
    """For each replicate, the time since when there has been nobody; else infinity."""
    return np.nan_to_num(records.extinct[population], nan=math.inf)


def by_time(event_times: Array, times: Array) -> Estimate:
    """The chance that the event has happened by each of `times`."""
    size = len(event_times)
    return _wilson(np.searchsorted(np.sort(event_times), times, side="right") / size, size)


def thresholds(
    roles: Mapping[str, str], given: float | Mapping[str, float] | None
) -> dict[str, float]:
    """The threshold of each column that has one. One number stands for every population."""
    if given is None or isinstance(given, Mapping):
        return dict(given or {})
    names = [name for name, role in roles.items() if role == "population"]
    return dict.fromkeys(names or [name for name, role in roles.items() if role == "stock"], given)


def summarise(records: Records, limits: Mapping[str, float]) -> dict[str, dict[str, Any]]:
    """The risk figures of each population, and of each column that has a threshold."""
    names = [name for name in records.roles if name in records.extinct or name in limits]
    return {name: _figures(records, name, limits.get(name)) for name in names}


def _figures(records: Records, name: str, threshold: float | None) -> dict[str, Any]:
    values, times = records.column(name), records.times
    figures = {"final_mean": mean(values[:, -1]), "expected_minimum": mean(values.min(axis=1))}
    events = {}
    if name in records.extinct:
        gone = events["extinction"] = extinction_times(records, name)
        figures["median_time_to_extinction"] = median(gone)
        figures["mean_time_to_extinction"] = mean(gone[np.isfinite(gone)])
    if threshold is not None:
        events["below_threshold"] = first_below(times, values, threshold)
    figures |= {key: proportion(np.isfinite(when)) for key, when in events.items()}
    curves = {key: by_time(when, times).plain() for key, when in events.items()}
    return {key: figure.plain() for key, figure in figures.items()} | {
        "threshold": threshold,
        "over_time": {"time": times.tolist(), **curves},
    }
