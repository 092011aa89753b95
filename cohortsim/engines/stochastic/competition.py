"""Competing risks: one joint draw for each class of each cohort, keyed as in `kernels`."""

from __future__ import annotations

from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.stochastic.draws import (
    binomial,
    branch,
    chance_within,
    compiled,
    scramble,
    summing,
    uniform,
)

_MOST_MOVES = 6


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
    """Move individuals along channels that compete, and change `count` and `sums` to match.

    Channel k leads from class c to `targets[k, c]`, or out if that is -1. Its rate in a cell is
    `rates[layout[k] . (1, replicate, class, column)]`: a hazard for the `duration`, or a fraction
    if that is 0. Under hazards, those who move run their new class's risks for the time left.
    `by_cell` (channel, replicate, class, column) gets the heads by origin, unless it is empty.
    Returns the heads (channel, replicate), and the number of binomials drawn.
    """
    size, classes, points = count.shape
    channels, moves = len(layout), targets.max() >= 0
    heads, draws = np.zeros((channels, size)), 0
    total, gained, busy = np.empty(points), np.zeros((classes, points)), np.zeros(points, np.uint8)
    each, waiting = np.empty(channels), np.empty((channels * _MOST_MOVES + 1, 4))
    listed = np.empty(points + 1, np.uint64)
    for r in range(size):
        base = branch(keys[r], event)
        for c in range(classes):
            if sums[r, c] == 0 or not _add_rates(total, rates, layout, r, c):
                continue
            row, span = branch(base, c), np.inf if expected else duration or 1.0
            draws += _screen(busy, row, columns, count[r, c], total, span)
            for i in range(_list(busy, listed)):
                # Somebody may leave. Follow each group of movers until it stays or is gone.
                p = np.int64(listed[i])
                n, key = count[r, c, p], scramble(row + columns[p])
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
                        sums[r, c] -= leaving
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
            sums[r, c] += _hand_over(gained[c], count[r, c])
    return heads, draws


@compiled
def _screen(busy: Array, row: Any, columns: Array, count: Array, rate: Array, span: float) -> int:
    """Mark the cells whose draw may be above 0, which few are. Returns how many hold someone."""
    held = 0
    for p in range(len(count)):
        held += count[p] != 0
        busy[p] = uniform(scramble(row + columns[p])) >= 1 - count[p] * rate[p] * span
    return held


@compiled
def _list(marks: Array, places: Array) -> int:
    found = np.uint64(0)
    for p in range(len(marks)):
        places[found] = p
        found += marks[p]
    return int(found)


@summing
def _hand_over(gained: Array, count: Array) -> float:
    total = 0.0
    for p in range(len(count)):
        total += gained[p]
        count[p] += gained[p]
        gained[p] = 0
    return total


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
