"""The loops over replicates, classes and cohorts.

Counts are (replicate, class, column). Any axis of a rate may have length 1 instead. A draw is keyed
by its replicate (`keys`), its occasion (`event`), its class and its cohort (`columns`), so empty
cells and other replicates have no bearing on it. With `expected`, every draw is its own mean.
"""

from __future__ import annotations

import numpy as np
from numba import njit

from cohortsim.arrays import Array
from cohortsim.engines.stochastic.draws import (
    binomial,
    branch,
    chance_within,
    compiled,
    poisson,
    scramble,
    uniform,
)

_MOST_MOVES = 6


@njit(cache=True, fastmath={"reassoc"})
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


@compiled
def weighted_sum(count: Array, sums: Array, weight: Array, rows: Array) -> Array:
    """The sum of `weight` over everybody in `rows`. Where nobody is, it may be undefined."""
    found = np.zeros((len(count), 1, 1))
    for r in range(len(count)):
        total, i = 0.0, min(r, len(weight) - 1)
        for c in rows:
            j = min(c, weight.shape[1] - 1)
            if sums[r, c] != 0 and weight.shape[2] == 1:
                total += sums[r, c] * weight[i, j, 0]
            elif sums[r, c] != 0:
                for p in range(count.shape[2]):
                    total += count[r, c, p] * weight[i, j, p] if count[r, c, p] != 0 else 0.0
        found[r, 0, 0] = total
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
def occupied(count: Array, least: float) -> Array:
    """The columns with more than `least` in some replicate and class."""
    found = np.zeros(count.shape[2], np.bool_)
    for r in range(count.shape[0]):
        for c in range(count.shape[1]):
            for p in range(count.shape[2]):
                found[p] |= count[r, c, p] > least
    return found


@compiled
def merged(count: Array, runs: Array, size: int) -> Array:
    """Counts in `size` new columns. Each of `runs` is (from, to, length)."""
    new = np.zeros((count.shape[0], count.shape[1], size))
    for r in range(count.shape[0]):
        for c in range(count.shape[1]):
            for i in range(len(runs)):
                source, target = np.uint64(runs[i, 0]), np.uint64(runs[i, 1])
                for p in range(np.uint64(runs[i, 2])):
                    new[r, c, target + p] += count[r, c, source + p]
    return new


@compiled
def divided(
    keys: Array,
    event: int,
    expected: bool,
    columns: Array,
    count: Array,
    source: Array,
    share: Array,
) -> Array:
    """New column j gets the `share[j]` of those still left in the old column `source[j]`."""
    new = np.empty((count.shape[0], count.shape[1], len(source)))
    for r in range(count.shape[0]):
        for c in range(count.shape[1]):
            base, left = branch(branch(keys[r], event), c), 0.0
            for j in range(len(source)):
                if j == 0 or source[j] != source[j - 1]:
                    left = count[r, c, source[j]]
                n = left
                if share[j] < 1 and left > 0:
                    n = binomial(uniform(scramble(base + columns[j])), left, share[j], expected)
                new[r, c, j] = n
                left -= n
    return new


@compiled
def compete(
    keys: Array,
    event: int,
    expected: bool,
    columns: Array,
    count: Array,
    sums: Array,
    rates: Array,
    layout: Array,
    targets: Array,
    duration: float,
    by_cell: Array,
) -> tuple[Array, int]:
    """Move individuals along channels that compete, in place. Returns the heads (channel,
    replicate), and the number of binomials drawn.

    Channel k leads from class c to `targets[k, c]`, or out if that is -1. Its rate in a cell is
    `rates[layout[k] . (1, replicate, class, column)]`: a hazard for the `duration`, or a fraction
    if that is 0. Under hazards, those who move run their new class's risks for the time left.
    `by_cell` (channel, replicate, class, column) gets the heads by origin, unless it is empty.
    """
    size, classes, points = count.shape
    channels, moves = len(layout), targets.max() >= 0
    heads, draws = np.zeros((channels, size)), 0
    total, gained = np.empty(points), np.zeros((classes, points))
    each = np.empty(channels)
    waiting = np.empty((channels * _MOST_MOVES + 1, 4))
    for r in range(size):
        base = branch(keys[r], event)
        for c in range(classes):
            if sums[r, c] == 0 or not _add_rates(total, rates, layout, r, c):
                continue
            row, span = branch(base, c), duration or 1.0
            for p in range(points):
                n = count[r, c, p]
                key = scramble(row + columns[p])
                draws += n != 0
                if uniform(key) < 1 - n * total[p] * span and (n == 0 or not expected):
                    continue
                # Somebody may leave. Follow each group of movers until it stays or is gone.
                at, left, made, stacked = c, duration, 0, 0
                while True:
                    rate, last = 0.0, 0
                    for k in range(channels):
                        place = layout[k, 0] + r * layout[k, 1] + at * layout[k, 2]
                        each[k] = rates[place + p * layout[k, 3]]
                        rate += each[k]
                        last = k if each[k] > 0 else last
                    exposure = rate * left
                    # Two moves in a step matter to second order; more only if they are fast.
                    is_over = made > 0 and (made == _MOST_MOVES or exposure <= 0.02 * (made > 1))
                    chance = 0.0 if is_over else chance_within(exposure) if duration else rate
                    leaving = binomial(uniform(key), n, chance, expected)
                    if made:
                        gained[at, p] += n - leaving
                    else:
                        count[r, c, p] = n - leaving
                    for k in range(last + 1):
                        if leaving == 0 or each[k] == 0:
                            continue
                        key, taken = branch(key, 1), leaving
                        if k < last:
                            taken = binomial(uniform(key), leaving, each[k] / rate, expected)
                            draws += 1
                        leaving, rate = leaving - taken, rate - each[k]
                        heads[k, r] += taken
                        if len(by_cell):
                            by_cell[k, r, at, p] += taken
                        if taken > 0 and targets[k, at] >= 0:
                            waiting[stacked, 0], waiting[stacked, 1] = targets[k, at], taken
                            waiting[stacked, 2] = left * _share_left(exposure)
                            waiting[stacked, 3] = made + 1
                            stacked += 1
                    if stacked == 0:
                        break
                    stacked -= 1
                    at, n = int(waiting[stacked, 0]), waiting[stacked, 1]
                    left, made, key = waiting[stacked, 2], int(waiting[stacked, 3]), branch(key, 2)
        for c in range(classes if moves else 0):
            for p in range(points):
                count[r, c, p] += gained[c, p]
                gained[c, p] = 0
    return heads, draws


@compiled
def _add_rates(total: Array, rates: Array, layout: Array, r: int, c: int) -> bool:
    """Sum the channels' rates for one replicate and class. False if there plainly are none."""
    shared, varies = 0.0, False
    for k in range(len(layout)):
        varies |= layout[k, 3] != 0
        if layout[k, 3] == 0:
            shared += rates[layout[k, 0] + r * layout[k, 1] + c * layout[k, 2]]
    for p in range(len(total)):
        total[p] = shared
    for k in range(len(layout)):
        if layout[k, 3] != 0:
            first = np.uint64(layout[k, 0] + r * layout[k, 1] + c * layout[k, 2])
            for p in range(np.uint64(len(total))):
                total[p] += rates[first + p]
    return varies or shared > 0


@compiled
def _share_left(exposure: float) -> float:
    """The mean share of a step that is left after an event, given that it happens in the step."""
    if exposure < 0.1:
        return 0.5 + exposure * (1 / 12)
    return 1 / chance_within(exposure) - 1 / exposure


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
