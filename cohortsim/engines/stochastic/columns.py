"""The loops over a herd's columns that every step takes. `Herd` says what the arrays mean."""

from __future__ import annotations

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.stochastic.draws import compiled, scramble

#: Rates are read this share of a step inside its ends. The two ages then have the variance of the
#: ages that a cohort goes through in the step, 1/6, which makes the mean of a quadratic exact.
_INSIDE = 1 / 2 - 6**-0.5


@compiled
def labels(cohort: Array, heads: Array, keys: Array) -> None:
    """Fill in, for each column, its cohort's first column and the key of its draws."""
    head = 0
    for p in range(len(cohort)):
        head = head if cohort[p] == cohort[head] else p
        heads[p], keys[p] = head, scramble(np.uint64(cohort[p] * 4096 + p - head))


@compiled
def lasting(
    age: Array,
    cohort: Array,
    zone: Array,
    heads: Array,
    wanted: Array,
    newest: int,
    borders: int,
    kept: float,
    top: float,
) -> Array:
    """The columns below the age `top` of the cohorts that are `wanted`, or are needed empty."""
    for p in range(len(age)):
        # An exact cohort ends a step at each border. Were an empty one dropped before its last,
        # a replicate's steps would depend on the others in its batch.
        needed = zone[p] < borders if cohort[p] & 1 else age[p] < kept
        wanted[heads[p]] |= wanted[p] | needed | (cohort[p] == newest)
    source, found = np.empty(len(age), np.int64), 0
    for p in range(len(age)):
        source[found] = p
        found += wanted[heads[p]] & (age[p] < top)
    return source[:found]


@compiled
def mended(
    source: Array, first: Array, last: Array, cohort: Array, zone: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """The columns `source` after a new column 0, with a cohort's parts in one zone made one.

    Returns where each of them has gone, and then the other arguments anew.
    """
    room, q = len(source) + 1, 0
    target, firsts, lasts = np.empty(room - 1, np.int64), np.empty(room), np.empty(room)
    cohorts, zones = np.empty(room, np.int64), np.empty(room, np.int64)
    for i in range(len(source)):
        p = source[i]
        if q and cohort[p] == cohorts[q] and zone[p] == zones[q]:
            firsts[q] = min(firsts[q], first[p])
        else:
            q += 1
            firsts[q], lasts[q], cohorts[q], zones[q] = first[p], last[p], cohort[p], zone[p]
        target[i] = q
    return target, firsts[: q + 1], lasts[: q + 1], cohorts[: q + 1], zones[: q + 1]


@compiled
def merged(count: Array, sums: Array, source: Array, target: Array, new: Array) -> None:
    """Add the counts of the columns `source` to the `new` columns `target`, in unbroken runs."""
    starts, runs = np.empty(len(source) + 1, np.int64), 0
    for i in range(len(source)):
        starts[runs] = i
        runs += i == 0 or source[i] != source[i - 1] + 1 or target[i] != target[i - 1] + 1
    starts[runs] = len(source)
    for r in range(count.shape[0]):
        for c in range(count.shape[1]):
            for i in range(runs if sums[r, c] else 0):
                old, to = np.uint64(source[starts[i]]), np.uint64(target[starts[i]])
                for p in range(np.uint64(starts[i + 1] - starts[i])):
                    new[r, c, to + p] += count[r, c, old + p]


@compiled
def ages_during(
    first: Array, last: Array, cohort: Array, time: float, step: float
) -> tuple[Array, Array, Array]:
    """The `Ages` for the half of a step next to `time`: its beginning, or its end if `step` < 0."""
    youngest, length = np.empty(len(first)), abs(step)
    age, span = np.empty((1, len(first))), np.empty((1, len(first)))
    for p in range(len(first)):
        youngest[p], span[0, p] = time - last[p], last[p] - first[p]
        shift = length / 4 if cohort[p] & 1 else min(_INSIDE * length, span[0, p] / 4)
        age[0, p] = youngest[p] + span[0, p] / 2 + (shift if step > 0 else -shift)
    youngest[0], age[0, 0] = 0.0, length / 3
    return youngest, age, span


@compiled
def pieces(
    first: Array,
    last: Array,
    cohort: Array,
    zone: Array,
    borders: Array,
    time: float,
    slack: float,
    whole: int,
) -> tuple[Array, Array]:
    """The columns cut at the borders, youngest piece first. Exact ones and `whole` others stay.

    Returns, for each piece, its (source column, zone) and its (first, last, share). It takes that
    share of what the younger pieces have left.
    """
    reached, room, q = np.empty((len(first), 2), np.int64), 0, 0
    for p in range(len(first)):
        low = high = zone[p]
        if p >= whole and not cohort[p] & 1:
            low = _passed(borders, time - last[p] + slack)
            high = max(_passed(borders, np.nextafter(time - first[p] - slack, -np.inf)), low)
        reached[p, 0], reached[p, 1] = low, high
        room += high - low + 1
    labels, figures = np.empty((2, room), np.int64), np.empty((3, room))
    for p in range(len(first)):
        low, high = reached[p, 0], reached[p, 1]
        for z in range(low, high + 1):
            latest = time - borders[z - 1] if z > low else last[p]
            earliest = time - borders[z] if z < high else first[p]
            labels[0, q], labels[1, q], figures[0, q], figures[1, q] = p, z, earliest, latest
            figures[2, q] = (latest - earliest) / (latest - first[p]) if z < high else 1.0
            q += 1
    return labels, figures


@compiled
def _passed(borders: Array, age: float) -> int:
    """How many borders are at or below an age."""
    low, high = 0, len(borders)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if borders[middle] <= age else (low, middle)
    return low
