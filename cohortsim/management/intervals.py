"""95% intervals for an outcome, and for its difference between runs that share random numbers."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cohortsim.arrays import Array
from cohortsim.management.outcomes import Outcome, Terms
from cohortsim.results import risk
from cohortsim.results.risk import Estimate

_RESAMPLES = 1000


def estimate(outcome: Outcome, terms: Terms) -> Estimate:
    """The outcome's value, and how well the replicates pin it down. One replicate does not."""
    value, samples = float(outcome.value(terms)), terms[outcome.terms[0]]
    if len(samples) == 1:
        return Estimate(value, np.nan, np.nan)
    if outcome.is_chance:
        return _around(value, risk.proportion(samples != 0))
    if outcome.tree in terms:
        return _around(value, _mean(samples))
    return _bootstrap(value, len(samples), lambda picks: _resampled(outcome, terms, picks))


def difference(outcome: Outcome, terms: Terms, baseline: Terms) -> Estimate:
    """The outcome less the baseline's, with replicates taken in pairs."""
    ours, theirs = np.broadcast_arrays(*(x[outcome.terms[0]] for x in (terms, baseline)))
    with np.errstate(invalid="ignore"):
        value = float(outcome.value(terms) - outcome.value(baseline))
        if len(ours) == 1:
            return Estimate(value, np.nan, np.nan)
        if outcome.is_chance:
            return _paired_chances(value, ours != 0, theirs != 0)
        if outcome.tree in terms:
            return _around(value, _mean(ours - theirs))
        return _bootstrap(
            value,
            len(ours),
            lambda picks: _resampled(outcome, terms, picks) - _resampled(outcome, baseline, picks),
        )


def _mean(samples: Array) -> Estimate:
    return risk.mean(samples) if np.isfinite(samples).all() else Estimate(np.nan, np.nan, np.nan)


def _around(value: float, interval: Estimate) -> Estimate:
    return Estimate(value, float(interval.low), float(interval.high))


def _paired_chances(value: float, ours: Array, theirs: Array) -> Estimate:
    """Agresti and Min's interval, which has a width even when no pair disagrees."""
    size = len(ours) + 2
    gained, lost = ((np.sum(x & ~y) + 0.5) / size for x, y in ((ours, theirs), (theirs, ours)))
    margin = 1.959964 * np.sqrt((gained + lost - (gained - lost) ** 2) / size)
    low, high = np.clip([gained - lost - margin, gained - lost + margin], -1, 1)
    return Estimate(value, min(float(low), value), max(float(high), value))


def _resampled(outcome: Outcome, terms: Terms, picks: Array) -> Array:
    return outcome.value({x: terms[x][picks % len(terms[x])] for x in outcome.terms})


def _bootstrap(value: float, size: int, statistic: Callable[[Array], Array]) -> Estimate:
    """The percentile interval. The same replicates always give the same one."""
    generator = np.random.default_rng(0)
    blocks = range(0, _RESAMPLES, 50)
    draws = np.concatenate([statistic(generator.integers(size, size=(50, size))) for _ in blocks])
    low, high = np.quantile(draws, [0.025, 0.975], method="inverted_cdf")
    return Estimate(value, float(low), float(high))
