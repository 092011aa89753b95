"""Some of an ensemble's replicates: running them side by side, and joining what they give."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.blueprint import Blueprint
from cohortsim.engines.recorder import Rows
from cohortsim.limits import check_limit
from cohortsim.results.records import Records
from cohortsim.scenario.refinement import Progress, Solution, on_grid, solve
from cohortsim.system.group import Group

_NUMBER = re.compile(r"-?\d[\d.]*(e[-+]?\d+)?")


@dataclass
class Batch:
    """Plain arrays, to be sent between machines and kept on disk.

    `stops` has the time at which each replicate stopped, or NaN. `ages` has, for each block, the
    counts by (replicate, time, class, age group). `facts` are those of `Solution.facts`.
    """

    replicates: range
    records: Records
    stops: Array
    ages: list[Array]
    facts: dict[str, Any]
    seconds: float = 0.0


def solved(blueprint: Blueprint, replicates: range, progress: Progress | None = None) -> Solution:
    """In any engine; in the `cohort` engine, with an estimate of the error."""
    method = solve if blueprint.options.engine == "cohort" else on_grid
    return method(blueprint, replicates, None, bool(blueprint.options.ages), progress)


def run_batch(blueprint: Blueprint, replicates: range, progress: Progress | None = None) -> Batch:
    """A replicate that stops keeps its last row, so that all have the same output times."""
    began, options = time.perf_counter(), blueprint.options
    alike = options.engine == "cohort" and not blueprint.system.random
    solution = solved(blueprint, replicates[:1] if alike else replicates, progress)
    records = solution.records
    times = records.times if solution.failure else options.output_times()
    rows = np.minimum(np.searchsorted(records.times, times), len(records.times) - 1)
    runs = np.arange(len(replicates)) * (not alike)
    stops = records.stops
    stops = np.full(len(runs), records.stopped, float) if stops is None else stops[runs]
    blocks = sorted({members.block for members in blueprint.system.populations.values()})
    ages = [_by_age(records, b, options.age_step or 1.0) for b in blocks if options.ages]
    figures = {
        name: getattr(records, name)[runs[:, None], rows]
        for name in ("totals", "requested", "amount")
    }
    extinct = {name: since[runs] for name, since in records.extinct.items()}
    records = replace(records, times=times, extinct=extinct, snapshots=[], **figures)
    ages = [counts[runs[:, None], rows] for counts in ages]
    facts = solution.facts() | {"failure_time": solution.failure and solution.failure.time}
    return Batch(replicates, records, stops, ages, facts, time.perf_counter() - began)


def _by_age(records: Records, block: int, step: float) -> Array:
    parts = [
        (part.groups[block], part.totals.shape[:2]) for part in records.snapshots if part.groups
    ]
    shape = records.snapshots[0].system.blocks[block]
    oldest = max(group.oldest() for group, _ in parts)
    bins = min(int(oldest / step + 1e-9) + 1, np.ceil(shape.top / step - 1e-9))
    cells = records.totals[..., 0].size * shape.classes * bins
    check_limit("rows", cells, "ages.csv would be too long")
    edges = _edges(int(bins), step, shape.top)
    counts = [
        np.broadcast_to(group.binned(edges), (*leading, shape.classes, int(bins)))
        for group, leading in parts
    ]
    return np.concatenate(counts).transpose(1, 0, 2, 3)


def _edges(bins: int, step: float, top: float) -> Array:
    return np.minimum(np.round(step * np.arange(bins + 1), 12), top)


class Gathering:
    """An ensemble's batches so far. Each is copied into place, so that none is held twice."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint = blueprint
        size = blueprint.options.replicates or 1
        self.finished = np.zeros(size, bool)
        self.stops = np.full(size, np.nan)
        self._records: Records | None = None
        self._ages: dict[int, list[Array]] = {}
        self._facts: dict[int, dict[str, Any]] = {}
        self._warnings: dict[int, list[str]] = {}

    def add(self, batch: Batch) -> None:
        part, place = batch.records, slice(batch.replicates.start, batch.replicates.stop)
        whole = self._records = self._records or self._room_for(part)
        for name in ("totals", "requested", "amount"):
            getattr(whole, name)[place] = getattr(part, name)
        for name, since in part.extinct.items():
            whole.extinct[name][place] = since
        for name, first in part.shortfalls.items():
            whole.shortfalls[name] = min(first, whole.shortfalls.get(name, math.inf))
        self.stops[place] = batch.stops
        self._ages[place.start], self._facts[place.start] = batch.ages, batch.facts
        self._warnings[place.start] = part.warnings
        self.finished[place] = True

    def _room_for(self, part: Records) -> Records:
        size = len(self.finished)
        check_limit("rows", size * len(part.times), "the output would be too long")
        totals, requested, amount = (
            np.zeros((size, *x.shape[1:])) for x in (part.totals, part.requested, part.amount)
        )
        extinct = {name: np.zeros(size) for name in part.extinct}
        return Records(part.times, part.roles, totals, part.accounts, requested, amount, extinct)

    def records(self) -> Records:
        """Of the replicates that have finished. `stopped` is their median time of stopping."""
        assert self._records is not None
        done = np.flatnonzero(self.finished)
        whole = replace(self._records, replicates=np.arange(len(self.finished)))
        records = whole if self.finished.all() else chosen(whole, done)
        stopped = np.median(np.nan_to_num(self.stops[done], nan=math.inf))
        records.stopped = float(stopped) if stopped < math.inf else None
        records.warnings = _one_of_each(x for _, own in sorted(self._warnings.items()) for x in own)
        if self.blueprint.options.ages:
            records.snapshots = [self._snapshot(records)]
        return records

    def facts(self) -> dict[str, Any]:
        """Those of the least accurate batch."""
        batches = [facts for _, facts in sorted(self._facts.items())]
        return max(batches, key=lambda x: (x["tolerance_met"] is False, x["error_estimate"] or 0))

    def _snapshot(self, records: Records) -> Rows:
        system, step = self.blueprint.system, self.blueprint.options.age_step or 1.0
        batches = [ages for _, ages in sorted(self._ages.items()) if len(ages)]
        groups: list[Group] = []
        for block, parts in zip(system.blocks, zip(*batches, strict=True), strict=False):
            bins = max(part.shape[-1] for part in parts)
            padded = [np.pad(x, [(0, 0)] * 3 + [(0, bins - x.shape[-1])]) for x in parts]
            groups.append(_Binned(_edges(bins, step, block.top), np.concatenate(padded)))
        by_time = [
            x.transpose(1, 0, 2) for x in (records.totals, records.requested, records.amount)
        ]
        return Rows(system, records.times, by_time[0], by_time[1], by_time[2], groups)


class _Binned(Group):
    """Counts (replicate, time, class, age group) that are in the groups of the output already."""

    def __init__(self, edges: Array, counts: Array) -> None:
        middles = (edges[None, 1:] + edges[None, :-1]) / 2
        super().__init__(middles, counts.transpose(1, 0, 2, 3), np.zeros_like(middles))


def chosen(records: Records, runs: slice | Array) -> Records:
    """The records of some replicates, without their ages."""
    names = ("totals", "requested", "amount", "replicates")
    parts: dict[str, Any] = {name: getattr(records, name)[runs] for name in names}
    extinct = {name: since[runs] for name, since in records.extinct.items()}
    return replace(records, extinct=extinct, snapshots=[], **parts)


def _one_of_each(messages: Iterable[str]) -> list[str]:
    """Of messages that differ only in their figures, the first."""
    kinds: dict[str, str] = {}
    for message in messages:
        place, _, rest = message.partition(": ")
        kinds.setdefault(place + _NUMBER.sub("", rest), message)
    return list(kinds.values())
