"""All branches of equilibria in a range of a parameter, with the points at which they change.

Branches start from the equilibria at a few values, from each point where two branches cross, and
from just beyond the place where a branch ends.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cohortsim.analysis.steady.continuation import Branch, Tracer
from cohortsim.analysis.steady.crossings import Crossing, crossings, growing, telling
from cohortsim.analysis.steady.equilibrium import find, quietly
from cohortsim.analysis.steady.family import Family, Station
from cohortsim.analysis.steady.feedback import BeyondAnalysis
from cohortsim.analysis.steady.search import typical_sizes
from cohortsim.arrays import Array

#: Where in the range equilibria are sought. No share is round, as points of change often are.
_SHARES = (0.5 + 0.01 * math.e, 0.001 * math.pi, 1 - 0.001 * math.e, 0.1 * math.e, math.pi / 4)
_MOST_BRANCHES = 200


@dataclass(frozen=True)
class Diagram:
    """`points` are pairs of a branch's position in `branches` and a crossing on it."""

    branches: list[Branch]
    points: list[tuple[int, Crossing]]
    usual: Array
    notes: list[str]


@quietly
def diagram(family: Family, progress: Callable[[float], object]) -> Diagram:
    waiting, usual, notes = _seeds(family, lambda share: progress(0.3 * share))
    tracer, points, done = Tracer(family, usual), list[tuple[int, Crossing]](), 0
    while waiting:
        if len(tracer.branches) >= _MOST_BRANCHES:
            raise BeyondAnalysis(f"there are more than {_MOST_BRANCHES} branches of equilibria.")
        if (branch := tracer.follow(waiting.pop(0))) is not None:
            found = crossings(tracer, branch)
            points += [(len(tracer.branches) - 1, crossing) for crossing in found]
            waiting += _offshoots(tracer, branch, found)
        done += 1
        progress(0.3 + 0.7 * done / (done + len(waiting)))
    for index, branch in enumerate(tracer.branches):
        points += [(index, crossing) for crossing in _vanishings(family, branch)]
    return Diagram(tracer.branches, _distinct(tracer, points), usual, notes)


def _seeds(
    family: Family, progress: Callable[[float], object]
) -> tuple[list[Station], Array, list[str]]:
    """The equilibria at a few values, the usual size of each scalar, and notes."""
    seeds, notes = list[Station](), dict[str, None]()
    shares = _SHARES[: 3 if family.narrow else None]
    for index, value in enumerate(map(family.at_share, shares)):
        found = find(family.system(value), effort=0.5)
        feedback = found.feedback
        if not index:
            typical, form = np.abs(typical_sizes(feedback)), [x.op for x in feedback.scalars]
        if [node.op for node in feedback.scalars] == form:
            alone = [x.rest for x in found.equilibria if x.rest.isolated]
            seeds += filter(None, (family.station(value, rest) for rest in alone))
            notes |= dict.fromkeys(found.notes)
            if len(alone) < len(found.equilibria):
                notes["Only isolated equilibria are followed."] = None
        progress((index + 1) / len(shares))
    sizes = np.abs([seed.rest.scalars for seed in seeds]).reshape(len(seeds), len(typical)).T
    usual = [np.median(x[x > 0]) if x.any() else y for x, y in zip(sizes, typical, strict=True)]
    seeds.sort(key=lambda seed: np.count_nonzero(seed.rest.scalars))
    return seeds, np.array(usual), list(notes)


def _offshoots(tracer: Tracer, branch: Branch, found: list[Crossing]) -> Iterator[Station]:
    family, trials = tracer.family, []
    for station in (crossing.station for crossing in found if crossing.kind == "transcritical"):
        scale = tracer.scale(station)
        slopes = station.rest.linear.reduced[1][0] * scale[:-1]
        rows = np.maximum(np.abs(slopes).max(axis=1), scale[:-1] * station.stability.pace * 1e-3)
        wave = np.append(np.linalg.svd(slopes / rows[:, None])[2][-1], 0)
        wave[np.abs(wave) < 1e-7] = 0
        # The step is fixed in what was absent, so that it cannot fall back on the old branch.
        new = wave * (station.place == 0)
        signs = [np.sign(new.sum())] if new.any() else [1, -1]
        normal = (new if new.any() else wave) / scale
        trials += [(station, station.place + 1e-3 * sign * wave * scale, normal) for sign in signs]
    for end, station, before in branch.tips:
        if end in ("vanished", "switch", "lost"):
            normal = np.eye(len(station.place))[-1]
            beyond = np.sign(station.value - before.value) * 2e-3 * family.reach(station.value)
            trials.append((station, station.place + beyond * normal, normal))
    for trial in trials:
        seed = family.reached(*trial)
        if seed and family.low < seed.value < family.high and seed.rest.isolated:
            sizes = np.abs(seed.rest.scalars / tracer.usual)
            yield from [seed] if (sizes[sizes > 0] > 1e-7).all() else []


def _vanishings(family: Family, branch: Branch) -> Iterator[Crossing]:
    """Where a branch dies out. The branch that it meets may have no eigenvalues to show it."""
    for end, station, _ in branch.tips:
        # What shrinks with a parameter that itself goes to 0 meets no other branch on the way.
        if 0 in (family.low, family.high) and abs(station.value) < 1e-4 * (
            family.high - family.low
        ):
            continue
        values = telling(station)
        if end == "vanished" and (np.abs(values) < 1e-5 * station.stability.pace).any():
            others = growing(station) - int(values[np.abs(values).argmin()].real > 0)
            yield Crossing("transcritical", station, decisive=not others)


def _distinct(tracer: Tracer, points: list[tuple[int, Crossing]]) -> list[tuple[int, Crossing]]:
    kept: list[tuple[int, Crossing]] = []
    for index, point in points:
        scale = tracer.scale(point.station)
        for position, (branch, other) in enumerate(kept):
            gaps = np.abs(point.station.place - other.station.place) / scale
            if point.kind == other.kind and gaps.max() < 1e-4:
                kept[position] = branch, replace(other, decisive=other.decisive or point.decisive)
                break
        else:
            kept.append((index, point))
    return sorted(kept, key=lambda pair: pair[1].station.value)
