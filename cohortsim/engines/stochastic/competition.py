"""Competing risks: one joint draw for each class of each cohort, keyed as in `kernels`."""

from __future__ import annotations

from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.stochastic.draws import (
    branch,
    chance_within,
    compiled,
    many_binomials,
    scramble,
    summing,
    uniform,
)

_MOST_MOVES = 6
#: Replicates are taken together up to about this many cells, so that the loops are long.
_CELLS = 1024
#: An index without a sign needs no test for counting from the end.
_U = np.uint64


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
    Returns the heads (channel, replicate), and the number of cells that had a draw.
    """
    size, classes, points = count.shape
    channels, moves = len(layout), targets.max() >= 0
    together = min(size, 1 + _CELLS // max(points, 1))
    room, depth = together * points, 1 + channels * _MOST_MOVES * moves
    heads, gained, draws = np.zeros((channels, size)), np.zeros((together, classes, points)), 0
    total, busy, listed = np.empty(points), np.zeros(points, np.uint8), np.empty(points + 1, _U)
    # A party is of one class, has made so many moves, and is in so many cells. Each of its cells
    # has a replicate, a column and a key; and its heads, with the time that they have left.
    parties = np.empty((depth, 3), np.int64)
    places, held = np.empty((depth, 3, room), _U), np.empty((depth, 2, room))
    work, stack = np.empty((4 + channels, room)), (parties, places, held)
    risks, tallies = (rates, layout, targets, duration), (count, sums, gained, heads, by_cell)
    for first in range(0, size, together):
        batch = range(first, min(first + together, size))
        for c in range(classes):
            cells, top, span = 0, 0, np.inf if expected else duration or 1.0
            for r in batch:
                if sums[r, c] == 0 or not _add_rates(total, rates, layout, r, c):
                    continue
                row = branch(branch(keys[r], event), c)
                draws += _screen(busy, row, columns, count[r, c], total, span)
                for i in range(_list(busy, listed)):
                    p = listed[i]
                    places[0, 0, cells], places[0, 1, cells] = r, p
                    places[0, 2, cells] = scramble(row + columns[p])
                    held[0, 0, cells], held[0, 1, cells] = count[r, c, p], duration
                    cells += 1
            parties[0, 0], parties[0, 1], parties[0, 2] = c, 0, cells
            while top >= 0:
                if parties[top, 2] == 0:
                    top -= 1
                else:
                    top = _settle(top, first, expected, risks, tallies, stack, work)
        for r in batch:
            for c in range(classes if moves else 0):
                sums[r, c] += _hand_over(gained[r - first, c], count[r, c])
    return heads, draws


@compiled
def _settle(
    top: int, first: int, expected: bool, risks: Any, tallies: Any, stack: Any, work: Array
) -> int:
    """Draw for the party at the `top`, and stack one for each channel's movers. Returns the top."""
    (rates, layout, targets, duration), (count, sums, gained, heads, by_cell) = risks, tallies
    parties, places, held = stack
    at, made, cells = parties[top, 0], parties[top, 1], parties[top, 2]
    r, p, key, n, left = places[top, 0], places[top, 1], places[top, 2], held[top, 0], held[top, 1]
    total, chance, leaving, taken, shares = work[0], work[1], work[2], work[3], work[4:]
    parties[top, 2] = 0
    _share_out(total, shares, rates, layout, r, at, p, cells)
    for i in range(cells):
        exposure = total[i] * left[i]
        # Two moves in a step matter to second order; more only if they are fast.
        is_over = made > 0 and (made == _MOST_MOVES or exposure <= 0.02 * (made > 1))
        chance[i] = 0.0 if is_over else chance_within(exposure) if duration else total[i]
    many_binomials(leaving, key, n, chance, cells, expected)
    for i in range(cells):
        if made:
            gained[r[i] - _U(first), at, p[i]] += n[i] - leaving[i]
        else:
            count[r[i], at, p[i]] = n[i] - leaving[i]
    _add_by_replicate(sums[:, at], r, leaving, 0 if made else cells, -1.0)
    for k in range(len(layout)):
        if not _take(taken, leaving, key, shares[k], cells, expected):
            continue
        _add_by_replicate(heads[k], r, taken, cells, 1.0)
        for i in range(cells if len(by_cell) else 0):
            by_cell[k, r[i], at, p[i]] += taken[i]
        if targets[k, at] >= 0 and made < _MOST_MOVES:
            top, j = top + 1, 0
            for i in range(cells):
                if taken[i] > 0:
                    places[top, 0, j], places[top, 1, j] = r[i], p[i]
                    places[top, 2, j], held[top, 0, j] = branch(key[i], 2), taken[i]
                    held[top, 1, j] = left[i] * _share_left(total[i] * left[i])
                    j += 1
            parties[top, 0], parties[top, 1], parties[top, 2] = targets[k, at], made + 1, j
    return top


@compiled
def _share_out(
    total: Array, shares: Array, rates: Array, layout: Array, r: Array, c: int, p: Array, cells: int
) -> None:
    """Find the cells' `total` rates, and each channel's share of what those before it leave."""
    for i in range(cells):
        total[i] = 0
    for k in range(len(layout) - 1, -1, -1):
        first, across, along = _U(layout[k, 0] + c * layout[k, 2]), layout[k, 1], layout[k, 3]
        for i in range(cells):
            shares[k, i] = rates[first + r[i] * _U(across) + p[i] * _U(along)]
        for i in range(cells):
            total[i] += shares[k, i]
            shares[k, i] = shares[k, i] / total[i] if shares[k, i] > 0 else 0.0


@compiled
def _take(
    taken: Array, leaving: Array, keys: Array, shares: Array, cells: int, expected: bool
) -> bool:
    """Draw one channel's `shares` out of those `leaving`. False if it plainly has none."""
    some, every = False, True
    for i in range(cells):
        some |= shares[i] > 0
        every &= shares[i] == 1
        keys[i] = branch(keys[i], 1) if shares[i] > 0 else keys[i]
        taken[i] = leaving[i]
    if some and not every:
        many_binomials(taken, keys, leaving, shares, cells, expected)
    for i in range(cells if some else 0):
        leaving[i] -= taken[i]
    return some


@compiled
def _add_by_replicate(sums: Array, r: Array, values: Array, cells: int, sign: float) -> None:
    """The cells of one replicate are next to each other."""
    total = 0.0
    for i in range(cells):
        total += values[i]
        if i == cells - 1 or r[i + 1] != r[i]:
            sums[r[i]] += sign * total
            total = 0.0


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
    found = _U(0)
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
            first = _U(layout[k, 0] + r * layout[k, 1] + c * layout[k, 2])
            for p in range(_U(len(total))):
                total[p] += rates[first + p]
    return varies or shared > 0


@compiled
def _share_left(exposure: float) -> float:
    """The mean share of a step that is left after an event, given that it happens in the step."""
    if exposure < 0.1:
        return 0.5 + exposure * (1 / 12)
    return 1 / chance_within(exposure) - 1 / exposure
