"""The loops over replicates, classes and cohorts.

Counts are (replicate, class, column). Any axis of a rate may have length 1 instead. A draw is keyed
by its replicate (`keys`), its occasion (`event`), its class and its cohort (`columns`), so empty
cells and other replicates have no bearing on it. With `expected`, every draw is its own mean.
"""

from __future__ import annotations

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.stochastic.draws import (
    binomial,
    branch,
    compiled,
    poisson,
    scramble,
    summing,
    uniform,
)


@summing
def class_sums(count: Array) -> Array:
    """(replicate, class). Sums of whole numbers are exact in any order."""
    sums = np.empty(count.shape[:2])
    for r in range(count.shape[0]):
        for c in range(count.shape[1]):
            total = 0.0
            for p in range(count.shape[2]):
                total += count[r, c, p]
            sums[r, c] = total
    return sums


@summing
def weighted_sum(count: Array, sums: Array, weight: Array, rows: Array) -> Array:
    """The sum of `weight` over everybody in `rows`. Where nobody is, it may be undefined."""
    found = np.empty(len(count))
    for r in range(len(count)):
        total, i = 0.0, min(r, len(weight) - 1)
        for c in rows:
            j = min(c, weight.shape[1] - 1)
            if sums[r, c] != 0 and weight.shape[2] == 1:
                total += sums[r, c] * weight[i, j, 0]
            elif sums[r, c] != 0:
                for p in range(count.shape[2]):
                    n, each = count[r, c, p], weight[i, j, p]
                    total += n * (each if n != 0 else 0.0)
        found[r] = total
    return found


@compiled
def within(values: Array, most: float) -> bool:
    """Whether all are from 0 to `most`."""
    sound = True
    for value in values.ravel():
        sound &= (value >= 0) & (value <= most)
    return sound


@compiled
def binomials(keys: Array, event: int, expected: bool, n: Array, p: Array) -> Array:
    """One for each replicate."""
    drawn = np.empty(len(keys))
    for r in range(len(keys)):
        u = uniform(branch(keys[r], event))
        drawn[r] = binomial(u, n[r], p[min(r, len(p) - 1)], expected)
    return drawn


@compiled
def poissons(keys: Array, event: int, expected: bool, columns: Array, means: Array) -> Array:
    """(replicate, column)"""
    drawn = np.empty(means.shape)
    for r in range(len(keys)):
        base = branch(keys[r], event)
        for p in range(len(columns)):
            drawn[r, p] = poisson(uniform(scramble(base + columns[p])), means[r, p], expected)
    return drawn


@compiled
def arising(
    keys: Array, event: int, expected: bool, rates: Array, duration: float, live: Array
) -> tuple[Array, float]:
    """A Poisson number for each `live` replicate; and the largest mean. Rates below 0 are 0."""
    drawn, most = np.empty(len(keys)), 0.0
    for r in range(len(keys)):
        mean = 0.0 if rates[r] < 0 or not live[r] else rates[r] * duration
        drawn[r] = poisson(uniform(scramble(branch(keys[r], event))), mean, expected)
        most = max(most, mean)
    return drawn, most


@compiled
def occupied(count: Array, sums: Array, least: float) -> Array:
    """The columns with more than `least` in some replicate and class."""
    most, held = np.zeros(count.shape[2]), np.empty(count.shape[2], np.bool_)
    for r in range(count.shape[0]):
        for c in range(count.shape[1]):
            for p in range(count.shape[2] if sums[r, c] else 0):
                most[p] += count[r, c, p]
    for p in range(len(most)):
        held[p] = most[p] > least
    return held


@compiled
def add_to_column(count: Array, sums: Array, row: int, column: int, heads: Array) -> None:
    for r in range(len(count)):
        count[r, row, column] += heads[r]
        sums[r, row] += heads[r]


@compiled
def note_absence(since: Array, sums: Array, low: int, high: int, live: Array, time: float) -> None:
    """Keep the time `since` when the classes from `low` to `high` have been empty, or NaN."""
    for r in range(len(since)):
        present = False
        for c in range(low, high + 1):
            present |= sums[r, c] != 0
        if live[r] and (present or not since[r] <= time):
            since[r] = np.nan if present else time


@compiled
def divide(
    keys: Array, event: int, expected: bool, columns: Array, count: Array, cuts: Array, share: Array
) -> None:
    """Each column of `cuts` keeps its `share`, and hands the others on to the next."""
    for r in range(count.shape[0]):
        for c in range(count.shape[1]):
            base = branch(branch(keys[r], event), c)
            for p in cuts:
                n = count[r, c, p]
                if n > 0:
                    kept = binomial(uniform(scramble(base + columns[p])), n, share[p], expected)
                    count[r, c, p], count[r, c, p + 1] = kept, n - kept


@compiled
def choose(
    keys: Array,
    event: int,
    expected: bool,
    columns: Array,
    count: Array,
    chance: Array,
    wanted: Array,
) -> Array:
    """Exactly `wanted` individuals, each about as likely as its `chance`; or all who have one.

    Everybody is drawn independently, and then the surplus is put back, or the lack made up, in the
    same way. With equal chances the outcome is multivariate hypergeometric.
    """
    taken = np.zeros(count.shape)
    pool, weight = np.empty(count.shape[1:]), np.empty(count.shape[1:])
    for r in range(len(count)):
        gap, key = wanted[r], branch(keys[r], event)
        for _ in range(30 if expected else 10_000):
            if abs(gap) <= 1e-12 * wanted[r] * expected:
                break
            key, mass = branch(key, 1), 0.0
            for c in range(count.shape[1]):
                for p in range(count.shape[2]):
                    i, j = min(r, len(chance) - 1), min(c, chance.shape[1] - 1)
                    own = chance[i, j, min(p, chance.shape[2] - 1)]
                    pool[c, p] = count[r, c, p] - taken[r, c, p] if gap > 0 else taken[r, c, p]
                    weight[c, p] = own if gap > 0 else max(1 - own, 1e-9)
                    mass += pool[c, p] * weight[c, p]
            if mass <= 0:
                break
            if abs(gap) == 1 and not expected:
                c, p = _pick(pool, weight, uniform(key) * mass)
                taken[r, c, p] += gap
                break
            sign, boost = np.sign(gap), abs(gap) / mass
            for c in range(count.shape[1]):
                row = branch(key, c)
                for p in range(count.shape[2]):
                    u = uniform(scramble(row + columns[p]))
                    drawn = sign * binomial(u, pool[c, p], boost * weight[c, p], expected)
                    taken[r, c, p] += drawn
                    gap -= drawn
    return taken


@compiled
def _pick(pool: Array, weight: Array, place: float) -> tuple[int, int]:
    found = (0, 0)
    for c in range(pool.shape[0]):
        for p in range(pool.shape[1]):
            if place >= 0 and pool[c, p] * weight[c, p] > 0:
                found = (c, p)
                place -= pool[c, p] * weight[c, p]
    return found
