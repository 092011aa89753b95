"""Following branches of equilibria through a range of a parameter, round folds.

Each step goes along the tangent, and comes back to the branch at right angles to it (Keller's
pseudo-arclength method). Lengths are relative to the size of each scalar.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cohortsim.analysis.steady.family import Family, Station
from cohortsim.analysis.steady.newton import Rest
from cohortsim.arrays import Array

_STEP, _SHORTEST, _MOST_STEPS = 0.09, 1e-7, 600
#: Relative to its usual size: where a scalar has vanished, is off the diagram, and is unbounded.
_VANISHED, FAR, _UNBOUNDED = 1e-8, 30.0, 1e4


@dataclass
class Branch:
    """`ends` say why it stops at its first and at its last station: at the end of the `range`,
    as something has `vanished`, `unbounded`, `joined` to a known branch, at a `switch`, or `lost`.
    It is `emptied` where some age group would turn negative."""

    stations: list[Station]
    ends: tuple[str, str]

    @property
    def tips(self) -> list[tuple[str, Station, Station]]:
        """Each end, with its station and the one next to that."""
        stations, inner = self.stations, min(1, len(self.stations) - 1)
        first, last = (stations[0], stations[inner]), (stations[-1], stations[-1 - inner])
        return [(self.ends[0], *first), (self.ends[1], *last)]


class Tracer:
    """`usual` is a size for each scalar."""

    def __init__(self, family: Family, usual: Array) -> None:
        self.family, self.usual = family, usual
        self.branches: list[Branch] = []

    def scale(self, station: Station) -> Array:
        sizes = np.abs(station.rest.scalars) + 0.25 * self.usual
        return np.append(sizes, self.family.reach(station.value))

    def follow(self, seed: Station) -> Branch | None:
        """The branch through `seed`; None if it is known, or is a family at just one value."""
        if self._is_known(seed):
            return None
        tangent = seed.tangent(self.scale(seed)) * self.scale(seed)
        if abs(tangent[-1]) < 1e-12 * self.scale(seed)[-1] and not seed.rest.isolated:
            return None
        tangent *= np.sign(tangent[-1]) or 1
        onward, last = self._trace(seed, tangent)
        closed = last == "joined" and onward[-1] is seed
        back, first = ([seed], last) if closed else self._trace(seed, -tangent)
        self.branches.append(Branch([*back[:0:-1], *onward], (first, last)))
        return self.branches[-1]

    def between(self, one: Station, other: Station, share: float) -> Station | None:
        chord = other.place - one.place
        start = one if share < 0.5 else other
        return self.family.reached(start, one.place + share * chord, chord / self.scale(one) ** 2)

    def _trace(self, seed: Station, direction: Array) -> tuple[list[Station], str]:
        stations, length = [seed], _STEP / 2
        while len(stations) < _MOST_STEPS:
            here = stations[-1]
            if (end := self._end(here, direction)) is not None:
                return stations, end
            scale = self.scale(here)
            direction = direction / np.abs(direction / scale).max()
            there, onward, turn = self._step(here, direction, length)
            if there is None:
                if (length := length / 4) < _SHORTEST:
                    break
                continue
            if len(stations) > 3 and self._passes(here, there, seed):
                return [*stations, seed], "joined"
            stations.append(there)
            if self._is_known(there):
                return stations, "joined"
            excess = np.abs(there.rest.scalars / self.usual).max(initial=0)
            longest = _STEP * np.clip(excess / 10, 1, 30)
            direction, length = onward, min(length * (2 if turn < 0.1 else 1), longest)
        # Formulas such as 1 - exp(-x) lose their digits before x has quite vanished.
        end = self._end(stations[-1], direction, 1e4 * _VANISHED)
        return stations, end or self._obstacle(stations[-1], direction)

    def _obstacle(self, here: Station, direction: Array) -> str:
        """Why no step can be taken: a little further on, the numbers or the rules differ."""
        place = here.place + 1e-4 * direction
        if not self._inside(place[-1]):
            return "range"
        beyond = self.family.guess(here, place)
        if beyond is not None and not beyond.admissible():
            return "emptied"
        return "switch" if beyond and _rules(beyond) != _rules(here.rest) else "lost"

    def _step(
        self, here: Station, direction: Array, length: float
    ) -> tuple[Station | None, Array, float]:
        """The next station, the direction there, and the angle through which the branch turned."""
        family, scale, scalars = self.family, self.scale(here), here.rest.scalars
        shrinking = scalars * direction[:-1] < 0
        length = min(length, 0.98 * np.abs(scalars / direction[:-1])[shrinking].min(initial=np.inf))
        place, normal = here.place + length * direction, direction / scale**2
        if not family.low < place[-1] < family.high:
            edge = np.clip(place[-1], family.low, family.high)
            place = np.append(scalars + direction[:-1] * (edge - here.value) / direction[-1], edge)
            normal = np.eye(len(place))[-1]
        there = family.reached(here, place, normal)
        if there is None or not _same_side(here, there) or not self._inside(there.value):
            return None, direction, np.pi
        before = direction / scale / np.linalg.norm(direction / scale)
        after = there.tangent(scale)
        after *= np.sign(after @ before)
        turn = float(np.arccos(np.minimum(after @ before, 1)))
        missed = np.abs((there.place - place) / scale).max()
        # A turn that no short step removes is a corner, where a `min` or `max` changes sides.
        if (turn > 0.3 and length > 1e-4) or missed > max(0.3 * length, 1e-3):
            return None, direction, turn
        return there, after * scale, turn

    def _inside(self, value: float) -> bool:
        slack = 1e-9 * self.family.reach(value)
        return self.family.low - slack <= value <= self.family.high + slack

    def _end(self, here: Station, direction: Array, least: float = _VANISHED) -> str | None:
        edge = self.family.high if direction[-1] > 0 else self.family.low
        if abs(here.value - edge) <= 1e-6 * self.family.reach(edge):
            return "range"
        sizes, trend = np.abs(here.rest.scalars / self.usual), here.rest.scalars * direction[:-1]
        if (sizes[trend < 0] < least).any():
            return "vanished"
        huge = (trend > 0) & (sizes > _UNBOUNDED)
        growth = np.abs(direction[:-1] / here.rest.scalars)[huge].max(initial=0)
        stalled = abs(direction[-1]) < 1e-3 * growth * self.family.reach(here.value)
        return "unbounded" if stalled else None

    def _is_known(self, station: Station) -> bool:
        return any(
            self._passes(one, other, station)
            for branch in self.branches
            if _same_side(branch.stations[0], station)
            for one, other in pairwise(branch.stations)
        )

    def _passes(self, one: Station, other: Station, station: Station) -> bool:
        """Whether the branch from `one` to `other` goes through `station`."""
        scale = self.scale(one)
        chord, offset = (other.place - one.place) / scale, (station.place - one.place) / scale
        share = offset @ chord / (chord @ chord)
        aside = np.linalg.norm(offset - share * chord)
        if not -1e-6 <= share <= 1 + 1e-6 or aside > 0.2 * np.linalg.norm(chord):
            return False
        found = self.between(one, other, share)
        return found is not None and np.abs((found.place - station.place) / scale).max() < 1e-6


def _rules(rest: Rest) -> list[bool]:
    """Which way each switch of the model stands."""
    frame = rest.equation.frame(rest.state)
    return [bool(np.any(frame.value(node))) for node in rest.equation.feedback.jumps]


def _same_side(one: Station, other: Station) -> bool:
    """Whether the same things are present, and none has dropped to a mere rounding error."""
    ours, theirs = one.rest.scalars, other.rest.scalars
    kept = np.abs(theirs) >= 1e-13 * np.abs(ours)
    return bool((np.sign(ours) == np.sign(theirs)).all() and kept.all())
