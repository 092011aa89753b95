"""The whole-number counts of one block, in columns of individuals who were born together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.stochastic import columns, kernels
from cohortsim.engines.stochastic.chance import Chance
from cohortsim.limits import check_limit
from cohortsim.system.breaks import distinct
from cohortsim.system.structure import Block


class Part:
    """Some individuals of a block: their `count`, and their columns' `keys`."""

    def __init__(self, count: Array, keys: Array) -> None:
        self.count, self.keys = count, keys

    def changed(self) -> None:
        """Call after changing `count`."""
        vars(self).pop("sums", None)

    @cached_property
    def sums(self) -> Array:
        """(replicate, class)"""
        return kernels.class_sums(self.count)

    def total(self, weight: Array) -> Array:
        """The sum of `weight` over them, as (replicate,)."""
        rows = indices(range(self.count.shape[1]))
        return kernels.weighted_sum(self.count, self.sums, weight, rows)


@lru_cache(maxsize=1024)
def indices(rows: Sequence[int]) -> Array:
    return np.array(rows, np.int64)


class Herd(Part):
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

    def slack(self, time: float) -> float:
        """Times and ages that are closer than this differ only by rounding."""
        return 1e-9 * self.width + 1e-13 * abs(time)

    def number(self, born: Any) -> Any:
        """The number of the cohort that begins at a time, or at each of several. It is even."""
        place = (born - self.start) / self.width * 2**20
        return 2 * (round(place) if isinstance(place, float) else np.rint(place).astype(np.int64))

    def _relabel(self) -> None:
        count = len(self.cohort)
        self.has_exact = count > 0 and bool(self.cohort.item(-1) & 1)
        self.heads, self.keys = np.empty(count, np.int64), np.empty(count, np.uint64)
        columns.labels(self.cohort, self.heads, self.keys)

    @property
    def exact(self) -> Array:
        return (self.cohort & 1).astype(bool)

    def _select(self, chosen: Array) -> None:
        """Keep these columns, in this order; all but their counts."""
        self.first, self.last = self.first[chosen], self.last[chosen]
        self.cohort, self.zone = self.cohort[chosen], self.zone[chosen]
        self.traits = self.traits[:, :, chosen]

    def _rearrange(self, source: Array, target: Array) -> None:
        """Put the counts of the old columns `source` into the new columns `target`."""
        new = np.zeros((*self.count.shape[:2], len(self.first)))
        columns.merged(self.count, self.sums, source, target, new)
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
        held = kernels.occupied(self.count, self.sums, least)
        limits = (self.newest, len(self.borders), self.kept, self.block.top - self.slack(begin))
        labels = (self.cohort, self.zone)
        source = columns.lasting(begin - self.last, *labels, self.heads, held, *limits)
        target, first, last, cohort, zone = columns.mended(source, self.first, self.last, *labels)
        first[0], last[0], cohort[0], zone[0] = begin, end, self.newest, 0
        if self.block.traits and len(source):
            self.traits = self._mended_traits(source, target)
        else:
            self.traits = np.zeros((*self.traits.shape[:2], len(first)))
        self.first, self.last, self.cohort, self.zone = first, last, cohort, zone
        self._rearrange(source, target)
        self.filled = 0.0
        self._relabel()
        if least:
            self.changed()

    def _mended_traits(self, source: Array, target: Array) -> Array:
        """Column 0 begins with those of the youngest."""
        traits = self.traits[:, :, source]
        if target[-1] < len(source):
            starts = np.flatnonzero(np.diff(target, prepend=0))
            span = np.where(self.exact, 1.0, self.last - self.first)[source]
            traits = np.add.reduceat(traits * span, starts, axis=2) / np.add.reduceat(span, starts)
        return np.concatenate([traits[:, :, :1], traits], axis=2)

    def cut(self, time: float, chance: Chance, opened: bool = False) -> Array:
        """Split the columns that lie across a border at `time`. Returns each one's former zone.

        Exact cohorts are left as they are, and so is column 0 if it has just been `opened`.
        """
        former, known = self.zone, (self.first, self.last, self.cohort, self.zone, self.borders)
        labels, figures = columns.pieces(*known, time, self.slack(time), int(opened))
        source, self.zone = labels[0], labels[1]
        if len(source) == len(former):
            return former
        self.first, self.last = figures[0], figures[1]
        self.cohort, self.traits = self.cohort[source], self.traits.take(source, axis=2)
        olds = np.arange(len(former))
        self._rearrange(olds, source.searchsorted(olds))
        self._relabel()
        cuts = (source[1:] == source[:-1]).nonzero()[0]
        draw = chance.of(f"ageing of {self.block.name}")
        kernels.divide(*draw, self.keys, self.count, cuts, figures[2])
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
