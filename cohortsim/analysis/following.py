"""One cohort's own ledger: how many of those born in an interval each policy took, and when.

Each policy that removes individuals is made to feed a stock of its own with those of the cohort.
The cohort is a whole number of the grid's cohorts, so the figures are as accurate as the totals.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cohortsim.arrays import Array
from cohortsim.blueprint import Blueprint
from cohortsim.engines.grid import first_grid
from cohortsim.formula.expr import NOW, ZERO, apply
from cohortsim.results.records import Account, Records
from cohortsim.scenario.refinement import Progress, on_grid
from cohortsim.system import readings
from cohortsim.system.structure import Column, Level, Removal, System

_ALIVE = "(alive)"


@dataclass(frozen=True)
class Fate:
    """By time: those `alive`, and by policy those `taken` out and those `changed` in state."""

    times: Array
    alive: Array
    taken: dict[str, Array]
    changed: dict[str, Array]


def follow(
    blueprint: Blueprint, population: str, span: float, index: int, progress: Progress | None = None
) -> Fate:
    """Follow those born after `start + index * span`, and up to `span` later, in the equation.

    Founders were born before the start, so their `index` is negative.
    """
    system, options = blueprint.system, blueprint.options
    born = (options.start + index * span, options.start + (index + 1) * span)
    leaving = np.add(born, system.populations[population].max_age)
    width, nodes = first_grid(system, options)
    edges = tuple(x for x in map(float, (*born, *leaving)) if options.start < x < options.until)
    grid = {"width": span / math.ceil(2 * span / width - 1e-9), "nodes": nodes, "times": edges}
    fixed = options.model_copy(update=grid | {"engine": "cohort"})
    tagged = _Tagged(blueprint.description, fixed, original=system, name=population, born=born)
    records = on_grid(tagged, progress=progress).records

    taken: dict[str, Array] = {}
    changed: dict[str, Array] = {}
    for flow in _removals(system, population):
        stays = bool(flow.routes) and flow.destination is None
        (changed if stays else taken)[flow.name] = records.column(_column(flow))[0]
    last = system.flows[system.exits[population]]
    account = Account(population, last.name, last.kind)
    taken[last.name] = _booked_between(records, account, *leaving)
    return Fate(records.times, records.column(_ALIVE)[0], taken, changed)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Tagged(Blueprint):
    original: System
    name: str
    born: tuple[float, float]

    @cached_property
    def system(self) -> System:
        system = self.original
        members = system.populations[self.name]
        # The slack puts those born at a pulse on a border in one cohort, whatever the rounding.
        birth = NOW - readings.age(members.block) - 1e-9 * (self.born[1] - self.born[0])
        belongs = apply("lt", self.born[0], birth) * apply("le", birth, self.born[1])
        alive = readings.total(members.block, members.rows, belongs)
        flows, stocks = list(system.flows), list(system.stocks)
        columns = [Column(_ALIVE, "measure", alive, heads=True)]
        for flow in _removals(system, self.name):
            flows[flow.index] = replace(flow, feeds=(*flow.feeds, (len(stocks), belongs)))
            columns.append(Column(_column(flow), "stock", readings.stock(len(stocks)), heads=True))
            stocks.append(Level(_column(flow), ZERO, ZERO))
        every = (*system.columns, *columns)
        return replace(system, flows=tuple(flows), stocks=tuple(stocks), columns=every)


def _removals(system: System, population: str) -> list[Removal]:
    return [
        flow
        for flow in system.flows
        if isinstance(flow, Removal)
        and flow.population == population
        and flow.index != system.exits[population]
    ]


def _column(flow: Removal) -> str:
    return f"(taken by {flow.name})"


def _booked_between(records: Records, account: Account, begin: float, end: float) -> Array:
    """What an account has gained since `begin`, up to `end`, at each output time."""
    times, booked = records.times, records.amount[0, :, records.accounts.index(account)]
    return np.interp(np.clip(times, begin, end), times, booked) - np.interp(begin, times, booked)
