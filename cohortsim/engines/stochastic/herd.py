"""The whole-number counts of one block, in columns of individuals who were born together."""

from __future__ import annotations

import math

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines import streams
from cohortsim.engines.stochastic import kernels
from cohortsim.engines.stochastic.chance import Chance
from cohortsim.limits import check_limit
from cohortsim.system.breaks import distinct
from cohortsim.system.structure import Block


class Herd:
    """Column p holds those born from `first[p]` to `last[p]`, who are taken as spread evenly.

    No column lies across a border: `zone` counts the borders that it has passed, and a cohort that
    is passing one is in two columns, with one number in `cohort`. The columns that span some ages
    come first, youngest first. Those of one `exact` age follow; their cohort numbers are odd.
    Empty cohorts are dropped, except up to the age `kept`.
    """

    def __init__(self, block: Block, size: int, start: float, width: float) -> None:
        self.start, self.width = start, width
        self.first, self.last = np.zeros((2, 0))
        self.cohort, self.zone = np.zeros((2, 0), np.int64)
        self.count = np.zeros((size, block.classes, 0))
        self.traits = np.zeros((size, len(block.traits), 0))
        self.block, self.borders = block, np.array(block.borders)
        self.kept = 0.0
        #: The cohort that newborns join, and the time for which they have entered column 0.
        self.newest, self.filled = 0, 0.0
        self._relabel()
        self.changed()

    def changed(self) -> None:
        """Call after changing `count`."""
        self._sums: Array | None = None

    @property
    def sums(self) -> Array:
        """(replicate, class)"""
        if self._sums is None:
            self._sums = kernels.class_sums(self.count)
        return self._sums

    def slack(self, time: float) -> float:
        """Times and ages that are closer than this differ only by rounding."""
        return 1e-9 * self.width + 1e-13 * abs(time)

    def number(self, born: Array | float) -> Array:
        """The number of the cohort that begins at a time. It is even."""
        return 2 * np.rint((born - self.start) / self.width * 2**20).astype(np.int64)

    def _relabel(self) -> None:
        self.exact = (self.cohort & 1).astype(bool)
        self.has_exact = len(self.exact) > 0 and bool(self.exact[-1])
        places = np.arange(len(self.cohort))
        begins = np.ones(len(places), bool)
        begins[1:] = self.cohort[1:] != self.cohort[:-1]
        self.heads = np.maximum.accumulate(places * begins)
        self.keys = streams.scramble((self.cohort * 4096 + places - self.heads).view(np.uint64))

    def _select(self, columns: Array) -> None:
        """Keep these columns, in this order; all but their counts."""
        self.first, self.last = self.first[columns], self.last[columns]
        self.cohort, self.zone = self.cohort[columns], self.zone[columns]
        self.traits = self.traits[:, :, columns]

    def _rearrange(self, source: Array, target: Array) -> None:
        """Put the counts of the old columns `source` into the new columns `target`."""
        new = np.zeros((*self.count.shape[:2], len(self.first)))
        kernels.merged(self.count, self.sums, _runs(source, target), new)
        self.count = new

    def _insert(self, first: Array, last: Array, cohort: Array, time: float) -> Array:
        """Add empty columns, and return where they are."""
        known, added = len(self.first), len(first)
        check_limit("cohorts", known + added, f"cohorts of {self.block.name}")
        zone = np.searchsorted(self.borders, time - last + self.slack(time), side="right")
        self.first, self.last = np.append(self.first, first), np.append(self.last, last)
        self.cohort, self.zone = np.append(self.cohort, cohort), np.append(self.zone, zone)
        self.traits = np.append(self.traits, np.zeros((*self.traits.shape[:2], added)), axis=2)
        order = np.lexsort((-self.first, self.cohort & 1))
        places = np.argsort(order)
        self._select(order)
        self._rearrange(np.arange(known), places[:known])
        self._relabel()
        return places[known:]

    def cover(self, time: float, oldest: float, breaks: tuple[float, ...] = ()) -> Array:
        """Add empty cohorts wherever ages up to `oldest` have none, and return their numbers."""
        check_limit("cohorts", oldest / self.width, f"cohorts of width {self.width:g}")
        young, old = time - self.last[~self.exact], time - self.first[~self.exact]
        lattice = self.width * np.arange(math.ceil(oldest / self.width))
        edges = np.concatenate([lattice, breaks, young, old, [oldest]])
        edges = distinct(edges[edges <= oldest], self.slack(time))
        middles = (edges[1:] + edges[:-1]) / 2
        bare = np.searchsorted(young, middles) == np.searchsorted(old, middles)
        first, last = time - edges[1:][bare], time - edges[:-1][bare]
        self._insert(first, last, self.number(first), time)
        return self.number(first)

    def exact_column(self, time: float, age: float, near: float = 0.0) -> tuple[int, bool]:
        """The column of those of exactly one age, or `near` it; and whether it is new."""
        born = np.array([time - age])
        gaps = np.where(self.exact, np.abs(self.first - born), np.inf)
        if gaps.min(initial=np.inf) <= max(near, 1e-6 * self.width):
            return int(gaps.argmin()), False
        return int(self._insert(born, born, self.number(born) + 1, time)[0]), True

    def open(self, begin: float, end: float, least: float) -> None:
        """Make column 0 for those born in a step. Mend split cohorts, and drop empty ones."""
        age = begin - self.last
        # An exact cohort ends a step at each border. Were an empty one dropped before its last,
        # a replicate's steps would depend on the others in its batch.
        wanted = np.where(self.exact, self.zone < len(self.borders), age < self.kept)
        wanted |= kernels.occupied(self.count, self.sums, least) | (self.cohort == self.newest)
        wanted = np.bincount(self.heads, wanted, len(age))[self.heads] > 0
        source = np.flatnonzero(wanted & (age < self.block.top - self.slack(begin)))
        self._select(source)
        begins = np.ones(len(source), bool)
        begins[1:] = (self.cohort[1:] != self.cohort[:-1]) | (self.zone[1:] != self.zone[:-1])
        if not begins.all():
            self._mend(np.flatnonzero(begins))
        self.first, self.last = _before(begin, self.first), _before(end, self.last)
        self.cohort, self.zone = _before(self.newest, self.cohort), _before(0, self.zone)
        youngest = self.traits[:, :, :1] if len(source) else np.zeros((*self.traits.shape[:2], 1))
        self.traits = np.concatenate([youngest, self.traits], axis=2)
        self._rearrange(source, np.cumsum(begins))
        self.filled = 0.0
        self._relabel()
        if least:
            self.changed()

    def _mend(self, starts: Array) -> None:
        first, traits = np.minimum.reduceat(self.first, starts), self.traits
        if traits.size:
            span = np.where(self.cohort & 1, 1.0, self.last - self.first)
            traits = np.add.reduceat(traits * span, starts, axis=2) / np.add.reduceat(span, starts)
        self._select(starts)
        self.first, self.traits = first, traits if traits.size else self.traits

    def cut(self, time: float, chance: Chance, opened: bool = False) -> Array:
        """Split the columns that lie across a border at `time`. Returns each one's former zone.

        Exact cohorts are left as they are, and so is column 0 if it has just been `opened`.
        """
        slack, fixed = self.slack(time), self.exact.copy()
        fixed[:opened] = True
        low = np.searchsorted(self.borders, time - self.last + slack, side="right")
        high = np.searchsorted(self.borders, time - self.first - slack)
        former, low = self.zone, np.where(fixed, self.zone, low)
        pieces = np.where(fixed, 1, np.maximum(high - low + 1, 1))
        self.zone = low
        if pieces.max(initial=1) == 1:
            return former
        source = np.repeat(np.arange(len(pieces)), pieces)
        rank = np.arange(len(source)) - (np.cumsum(pieces) - pieces)[source]
        is_last = rank == pieces[source] - 1
        self._select(source)
        self.zone = self.zone + rank
        edges, eldest = time - np.concatenate([[0.0], self.borders, [np.inf]]), self.first
        self.last = np.where(rank > 0, edges[self.zone], self.last)
        self.first = np.where(is_last, eldest, edges[self.zone + 1])
        share = np.where(is_last, 1.0, (self.last - self.first) / (self.last - eldest))
        self._rearrange(np.arange(len(pieces)), np.flatnonzero(rank == 0))
        self._relabel()
        draw = chance.of(f"ageing of {self.block.name}")
        kernels.divide(*draw, self.keys, self.count, np.flatnonzero(~is_last), share)
        return former[source]

    def next_birthday(self) -> float:
        """The next time at which a cohort of one exact age reaches a border."""
        if not self.has_exact:
            return math.inf
        waiting = self.exact & (self.zone < len(self.borders))
        return float((self.first[waiting] + self.borders[self.zone[waiting]]).min(initial=np.inf))

    def pass_birthdays(self, time: float) -> Array:
        """Take exact cohorts past the borders that they have reached. Returns the former zones."""
        former = self.zone
        reached = np.searchsorted(self.borders, time - self.first + self.slack(time), side="right")
        self.zone = np.where(self.exact, reached, former)
        return former

    def refit(self, block: Block, time: float, chance: Chance) -> None:
        """Take on other borders. Those who are past a new one have missed it."""
        self.block, self.borders = block, np.array(block.borders)
        self.pass_birthdays(time)
        self.cut(time, chance)
        if self.kept:
            added = np.isin(self.cohort, self.cover(time, self.kept, block.borders))
            if self.traits.size and not added.all():
                gaps = np.abs(self.first[added, None] - self.first[~added])
                self.traits[:, :, added] = self.traits[:, :, ~added][:, :, gaps.argmin(axis=1)]


def _before(first: float, others: Array) -> Array:
    return np.concatenate([[first], others])


def _runs(source: Array, target: Array) -> Array:
    """A map from old columns to new ones, as rows of (from, to, length)."""
    begins = np.ones(len(source) + 1, bool)
    begins[1:-1] = (source[1:] - source[:-1] != 1) | (target[1:] - target[:-1] != 1)
    starts = np.flatnonzero(begins)
    runs = np.empty((len(starts) - 1, 3), np.int64)
    runs[:, 0], runs[:, 1] = source[starts[:-1]], target[starts[:-1]]
    runs[:, 2] = starts[1:] - starts[:-1]
    return runs
