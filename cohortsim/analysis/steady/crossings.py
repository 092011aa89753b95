"""Locating the points of a branch at which an eigenvalue crosses the imaginary axis.

The k-th real part from the right is continuous along a branch, so a change in its sign brackets a
crossing without any need to tell which eigenvalue became which.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from cohortsim.analysis.steady.continuation import Branch, Tracer
from cohortsim.analysis.steady.family import Station
from cohortsim.analysis.steady.stability import joined
from cohortsim.arrays import Array


@dataclass(frozen=True)
class Crossing:
    """`kind` is fold, transcritical or hopf; or `abrupt`, where the eigenvalues jump; or `echo`,
    where waves of ever higher frequency begin to grow.

    `decisive` says that the equilibrium is stable on one side. `speed` is the derivative of a
    Hopf pair's real part by the parameter; 0 if its harmonics cross with it.
    """

    kind: str
    station: Station
    decisive: bool
    frequency: float = 0.0
    speed: float = 0.0


class _Lost(Exception):
    pass


def telling(station: Station) -> Array:
    """The eigenvalues that can decide. Of what is absent only the leading one can: the others
    stand for waves, which would need negative numbers."""
    own, invading = station.stability.own, station.stability.invading
    leading = [loop.values[loop.values.imag == 0][:1] for loop in invading]
    return joined([*(loop.values for loop in own), *leading])


def growing(station: Station) -> int:
    return int((telling(station).real > 0).sum())


def crossings(tracer: Tracer, branch: Branch) -> list[Crossing]:
    """Those of `branch`, to whose stations they are added."""
    for _ in range(5):
        _look_closer(tracer, branch.stations)
    found, stations = [], branch.stations[:1]
    for one, other in pairwise(branch.stations):
        within = list(_within(tracer, one, other))
        found += within
        stations += [*(crossing.station for crossing in within), other]
    branch.stations = stations
    return found


def _real_part(station: Station, rank: int) -> float:
    values = telling(station)
    return float(values[rank].real) if rank < len(values) else -station.stability.pace


def _look_closer(tracer: Tracer, stations: list[Station]) -> None:
    """Add stations where a real part comes near zero and turns back: it may have crossed twice."""
    gaps = set()
    for index in range(1, len(stations) - 1):
        count = growing(stations[index])
        for rank in range(max(count - 1, 0), count + 1):
            before, here, after = (_real_part(x, rank) for x in stations[index - 1 : index + 2])
            turns = here * (before - here) > 0 and here * (after - here) > 0
            if turns and abs(here) < abs(before + after - 2 * here):
                gaps |= {index - 1, index}
    for index in sorted(gaps, reverse=True):
        if (middle := tracer.between(stations[index], stations[index + 1], 0.5)) is not None:
            stations.insert(index + 1, middle)


def _within(tracer: Tracer, one: Station, other: Station) -> Iterator[Crossing]:
    if not (one.stability.smooth and other.stability.smooth):
        return
    if _echo(one) > 0 and _echo(other) > 0:  # endlessly many eigenvalues have crossed
        return
    if _echo(one) * _echo(other) < 0:
        yield _echo_crossing(tracer, one, other)
        return
    counts, found = (growing(one), growing(other)), list[Crossing]()
    rank = min(counts)
    while rank < max(counts):
        if _real_part(one, rank) * _real_part(other, rank) >= 0:
            rank += 1
            continue
        crossing = _located(tracer, one, other, rank)
        rank += 2 if crossing.frequency else 1
        if crossing.kind != "abrupt" or crossing.decisive:
            found.append(crossing)
    yield from found if counts[0] < counts[1] else found[::-1]


def _echo(station: Station) -> float:
    return -1.0 if station.stability.echo is None else station.stability.echo


def _echo_crossing(tracer: Tracer, one: Station, other: Station) -> Crossing:
    """If all breeding is at exact ages, a wave and all its harmonics cross together."""
    station = _root(tracer, one, other, _echo)
    values, calm = telling(station), one if _echo(one) < 0 else other
    level = values[np.abs(values.real) < 1e-6 * station.stability.pace]
    if not len(level):
        return Crossing("echo", station, not growing(calm))
    if frequency := float(np.abs(level.imag).min()):
        return Crossing("hopf", station, not growing(calm), frequency)
    return Crossing(_real_kind(tracer, one, other, station), station, not growing(calm))


def _root(tracer: Tracer, one: Station, other: Station, of: Callable[[Station], float]) -> Station:
    seen = {0.0: one, 1.0: other}

    def value(share: float) -> float:
        if share not in seen:
            if (station := tracer.between(one, other, share)) is None:
                raise _Lost
            seen[share] = station
        return of(seen[share])

    # Where two branches meet, Newton's method may fail on the very spot.
    with suppress(_Lost):
        brentq(value, 0, 1, xtol=1e-10, maxiter=60, disp=False)
    return min(seen.values(), key=lambda station: abs(of(station)))


def _located(tracer: Tracer, one: Station, other: Station, rank: int) -> Crossing:
    station = _root(tracer, one, other, lambda x: _real_part(x, rank))
    values, span = telling(station), abs(_real_part(one, rank) - _real_part(other, rank))
    if abs(_real_part(station, rank)) > 1e-4 * span:
        return Crossing("abrupt", station, rank == 0)
    level = values[np.abs(values.real) <= max(abs(values[rank].real), 1e-7 * span)]
    if frequency := float(np.abs(level.imag).min()):
        speed = _speed(tracer, station, frequency)
        return Crossing("hopf", station, rank == 0, frequency, speed)
    return Crossing(_real_kind(tracer, one, other, station), station, rank == 0)


def _real_kind(tracer: Tracer, one: Station, other: Station, station: Station) -> str:
    """At a fold the branch turns back; otherwise another one passes through it."""
    scale, nearest = tracer.scale(one), np.abs(telling(station)).min()
    chord = (other.place - one.place) / scale
    before, after = (x[-1] * (x @ chord) for x in (one.tangent(scale), other.tangent(scale)))
    is_own = any((np.abs(loop.values) <= nearest).any() for loop in station.stability.own)
    return "fold" if is_own and before * after < 0 else "transcritical"


def _speed(tracer: Tracer, station: Station, frequency: float) -> float:
    scale = tracer.scale(station)
    tangent = station.tangent(scale)
    sides = [
        tracer.family.reached(station, station.place + step * tangent * scale, tangent / scale)
        for step in (-1e-4, 1e-4)
    ]
    one, other = (side or station for side in sides)
    nearest = [x[np.abs(x - 1j * frequency).argmin()] for x in (telling(one), telling(other))]
    return float((nearest[1] - nearest[0]).real / np.float64(other.value - one.value))
