"""The pieces that a block's ages are cut into, and the counts that they hold.

A piece from `low` to `high` holds the moments m_j = integral of L_j n da of its density n. They
add up to its heads, and act as counts at its Gauss points. An edge moves with the individuals,
or stays at a border while they pass. So the cohort that straddles a border is two pieces, one
draining and one filling, and every rate is smooth inside every piece. A cohort of one exact age
is a piece without width. A trait is held like one more class, whose density is its value.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cohortsim.arrays import Array
from cohortsim.quadrature import Gauss
from cohortsim.system.structure import Block


class Mesh:
    """`values` is (replicate, row, piece, node). Arrays are replaced, never changed in place.

    `filling` pieces have their lower edge at birth or at a border. `sharp` says how rough the
    density is across a piece's upper edge: 0 is smooth, and more is rougher.
    """

    def __init__(
        self, block: Block, nodes: Gauss, size: int, spread: bool, width: float, slack: float
    ) -> None:
        self.block, self.nodes, self.spread, self.slack = block, nodes, spread, slack
        self.sliver = width / 5
        self.borders = np.array(block.borders)
        #: The borders at which some rate is rough. Others only grade the pieces.
        self.real_borders = self.borders
        #: Whether negative densities are debts to a quota.
        self.owes = False
        self.low, self.high = np.zeros((2, 0))
        self.exact, self.filling = np.zeros((2, 0), bool)
        self.sharp = np.zeros(0, int)
        self.values = np.zeros((size, block.classes + len(block.traits), 0, nodes.size))

    @property
    def counts(self) -> Array:
        return self.values[:, : self.block.classes]

    def at_border(self) -> Array:
        """Which pieces end at a border."""
        if not len(self.borders):
            return np.zeros(len(self.high), bool)
        return self.borders.take(self.borders.searchsorted(self.high), mode="clip") == self.high

    def draining(self) -> Array:
        return self.at_border() & (self.high > self.low)

    def until_border(self) -> float:
        """The time until the next moving edge reaches a border."""
        ahead = self.borders.searchsorted(self.high, side="right")
        moving = (ahead < len(self.borders)) & ~self.draining()
        return float((self.borders[ahead[moving]] - self.high[moving]).min(initial=np.inf))

    def insert(
        self, places: Array, low: Array | float, high: Array | float, **marks: Array | bool | int
    ) -> None:
        """Add empty pieces before `places`, marked as `exact`, `filling` or `sharp`."""
        old = np.ones(len(self.low) + len(places), bool)
        old[places + np.arange(len(places))] = False
        for name in ("low", "high", "exact", "filling", "sharp"):
            before = getattr(self, name)
            after = np.empty(len(old), before.dtype)
            after[old], after[~old] = before, {"low": low, "high": high, **marks}.get(name, 0)
            setattr(self, name, after)
        values = np.zeros((*self.values.shape[:2], len(old), self.nodes.size))
        values[:, :, old] = self.values
        self.values = values

    def keep(self, which: Array | slice) -> None:
        for name in ("low", "high", "exact", "filling", "sharp"):
            setattr(self, name, getattr(self, name)[which])
        self.values = self.values[:, :, which]

    def open(self, newborn: int | None, others: int | None) -> None:
        """See that a piece is filling wherever individuals flow in.

        The newborns' piece, and the others, are closed first if a roughness is given for their
        new edge. A piece is also closed when a sharp edge has just reached its border.
        """
        if not self.spread:
            return
        if not len(self.borders):
            if newborn is not None or not self.filling[:1].any():
                self.filling = np.zeros_like(self.filling)
                self.insert(np.zeros(1, int), 0.0, 0.0, filling=True, sharp=newborn or 0)
            return
        draining = self.draining()
        feeding = np.flatnonzero(draining & (self.high < self.block.top))
        ages = np.concatenate([[0.0], self.high[feeding]])
        sharp = np.concatenate([[newborn or 0], np.maximum(self.sharp[feeding], others or 0)])
        self.sharp = np.where(self.at_border() & ~self.exact, 0, self.sharp)
        filling = np.flatnonzero(self.filling)
        fed = ages.searchsorted(self.low[filling]).clip(max=len(ages) - 1)
        due = np.where(fed == 0, newborn is not None, others is not None)
        # A sliver between two borders is crossed so fast that it needs no edges but sharp ones.
        due &= ~draining[filling] | (self.high - self.low >= self.sliver)[filling]
        closed = due | (sharp[fed] > 0) | (ages[fed] != self.low[filling])
        self.filling = self.filling.copy()
        self.filling[filling[closed]] = False
        lacking = np.ones(len(ages), bool)
        lacking[fed[~closed]] = False
        if lacking.any():
            ages, sharp = ages[lacking], sharp[lacking]
            self.insert(self.low.searchsorted(ages), ages, ages, filling=True, sharp=sharp)

    def move(self, time: float, values: Array) -> Array | None:
        """Let `time` pass. Returns any heads (replicate, class) that drained pieces leave over."""
        draining = self.draining()
        self.values = values
        self.low = self.low + time * ~self.filling
        self.high = self.high + time * ~draining
        if not len(self.borders):
            return None
        self.low, self.high = self._snapped(self.low), self._snapped(self.high)
        drained = np.flatnonzero(draining & (self.low >= self.high))
        if not len(drained):
            return None
        # The time stepping leaves a trace in a drained piece. It follows those who went before.
        trace = self.counts[:, :, drained].sum(axis=-1)
        after = np.minimum(drained + 1, len(self.low) - 1)
        follows = self.counts[:, :, after].any(axis=-1) & (self.filling[after] & (after > drained))
        self.values = values.copy()
        self.counts[:, :, after] += (trace * follows)[..., None] * self.nodes.weights
        kept = np.ones(len(self.low), bool)
        kept[drained] = False
        self.keep(kept)
        return (trace * ~follows).sum(axis=-1)

    def _snapped(self, ages: Array) -> Array:
        next_up = self.borders.take(self.borders.searchsorted(ages + self.slack) - 1, mode="clip")
        return np.where((np.abs(ages - next_up) <= self.slack) & (ages > 0), next_up, ages)

    def split(self, ages: Sequence[float] | Array) -> None:
        """Put an edge at each of `ages`, dividing the polynomial of the piece that holds it."""
        nodes = self.nodes
        for age in ages:
            inside = (self.low + self.slack < age) & (age < self.high - self.slack)
            for piece in np.flatnonzero(inside):
                share = (age - self.low[piece]) / (self.high[piece] - self.low[piece])
                points = np.array([share * nodes.points, share + (1 - share) * nodes.points])
                density = self.values[:, :, piece] / nodes.weights
                halves = np.einsum("rck,hjk->rchj", density, nodes.values(points))
                self.insert(np.array([piece]), self.low[piece], age, filling=self.filling[piece])
                self.low[piece + 1], self.filling[piece + 1] = age, False
                weights = np.array([[share], [1 - share]]) * nodes.weights
                self.values[:, :, piece : piece + 2] = halves * weights
        if len(self.borders):
            self.low, self.high = self._snapped(self.low), self._snapped(self.high)

    def tile(self, width: float, oldest: float, breaks: Sequence[float], even_to: float) -> None:
        """Cover the ages up to `oldest` with empty pieces. Past `even_to` they widen with age."""
        covered = float(self.high[~self.exact].max(initial=0.0))
        oldest = min(width * np.ceil(oldest / width - 1e-9), self.block.top)
        if oldest <= covered + self.slack:
            return
        marked = np.union1d(breaks, self.low[self.exact])
        needed = np.union1d(self.borders, [oldest])
        edges = np.union1d(needed, marked[_apart(marked, needed, self.slack)])
        even = width * np.arange(int(covered / width), int(min(oldest, even_to) / width) + 1)
        if oldest > even_to + width:
            count = int(np.log(oldest / even_to) * even_to / width) + 2
            even = np.append(even[:-1], np.geomspace(even[-1], oldest, count))
        edges = np.union1d(edges, even[_apart(even, edges, self.slack)])
        edges = np.array([covered, *edges[(edges > covered + self.slack) & (edges <= oldest)]])
        sharp = np.where(_apart(edges[1:], np.array(breaks), self.slack), 0, JUMP)
        self.insert(
            self.low.searchsorted(edges[1:] - self.slack), edges[:-1], edges[1:], sharp=sharp
        )

    def cohort_of_age(self, age: float) -> tuple[int, bool]:
        """The piece for those of exactly this age, and whether it had to be made."""
        found = np.flatnonzero(self.exact & (np.abs(self.low - age) <= self.slack))
        if len(found):
            self.values = self.values.copy()
            return int(found[0]), False
        place = np.array([self.low.searchsorted(age - self.slack)])
        self.insert(place, np.array(age), np.array(age), exact=True, sharp=JUMP)
        return int(place[0]), True


#: The roughness of a jump in the density. Each generation that it passes through takes off 1.
JUMP = 4


def _apart(ages: Array, others: Array, slack: float) -> Array:
    """Which of `ages` are not within `slack` of any of the sorted `others`."""
    return others.searchsorted(ages - slack) == others.searchsorted(ages + slack, side="right")
