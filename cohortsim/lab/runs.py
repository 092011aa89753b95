"""Runs of a scenario that are quick enough to follow a slider, cut to what the page draws."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.grid import first_grid
from cohortsim.options import Options
from cohortsim.results.records import Records
from cohortsim.scenario.refinement import Progress, Solution, on_grid, solve
from cohortsim.scenario.scenario import Scenario
from cohortsim.system.classes import Members

#: Less than the thickness of a line.
TOLERANCE = 1e-3
#: The keys of `[run]` that say what is modelled. How it is computed is each view's choice.
_MODELLED = {
    "start",
    "until",
    "unit",
    "stop_if",
    "discount",
    "strategy",
    "set",
    "seed",
    "threshold",
}


def as_equation(scenario: Scenario) -> Scenario:
    """The scenario without its choice of engine, grid and rows, and with a seed if it needs one."""
    blueprint, plain = scenario._blueprint, scenario.with_options()
    options = blueprint.options.model_dump(include=_MODELLED, exclude_none=True)
    options |= {"scale": blueprint.options.scale}
    if blueprint.system.random:
        options = {"seed": 1} | options
    plain._blueprint = replace(blueprint, options=Options.check(options))
    return plain


def sketch(scenario: Scenario, progress: Progress) -> Solution:
    """The equation on the first grid that a run would try, with no estimate of its error."""
    blueprint = scenario._blueprint.changed(tolerance=TOLERANCE)
    width, nodes = first_grid(blueprint.system, blueprint.options)
    return on_cohorts(scenario, progress, width, nodes, TOLERANCE / 4)


def on_cohorts(
    scenario: Scenario, progress: Progress, width: float, nodes: int, step_error: float
) -> Solution:
    """The equation on one grid. A run on a fixed grid would keep far more digits in each step."""
    blueprint = scenario._blueprint
    grid = {"width": width, "nodes": nodes, "tolerance": step_error}
    fixed = replace(blueprint, options=blueprint.options.model_copy(update=grid))
    return drawable(on_grid(fixed, ages=True, progress=progress))


def refined(scenario: Scenario, progress: Progress, tolerance: float = TOLERANCE) -> Solution:
    """The equation, with its error."""
    blueprint = scenario._blueprint.changed(tolerance=tolerance)
    return drawable(solve(blueprint, ages=True, progress=progress))


def drawable(solution: Solution) -> Solution:
    """A run that failed is still worth drawing, unless it failed at once."""
    if solution.failure is not None and len(solution.records.times) < 2:
        raise solution.failure
    return solution


def remarks(solution: Solution) -> list[str]:
    failure = [] if solution.failure is None else [str(solution.failure)]
    return [*failure, *solution.records.warnings]


@dataclass(frozen=True)
class Ages:
    """One population's counts in any age groups. Those past the last edge are left out."""

    records: Records
    population: str
    scale: float

    @property
    def members(self) -> Members:
        return self.records.snapshots[0].system.populations[self.population]

    @property
    def states(self) -> list[str]:
        return [self.members.label(row) for row in self.members.rows]

    def over_time(self, edges: Array) -> Array:
        """(time, state, age group)"""
        parts = range(len(self.records.snapshots))
        return np.concatenate([self._binned(part, edges) for part in parts])

    def at(self, row: int, edges: Array) -> Array:
        """(state, age group) at one output time."""
        part = int(np.searchsorted(self._first_rows, row, side="right")) - 1
        return self._binned(part, edges)[row - self._first_rows[part]]

    def reach(self, share: float = 0.99) -> float:
        """An age below which are `share` of the population, on average over the run."""
        edges = np.linspace(0, (self.records.oldest(self.members) or 1.0) * (1 + 1e-9), 201)
        parts = range(0, len(self.records.snapshots), math.ceil(len(self.records.snapshots) / 20))
        counts = np.concatenate([self._binned(part, edges) for part in parts]).sum(axis=1)
        shares = (counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)).sum(axis=0)
        younger = np.nan_to_num(shares).cumsum()
        return float(edges[1 + np.searchsorted(younger, share * younger[-1])] if younger[-1] else 1)

    @cached_property
    def _first_rows(self) -> Array:
        return np.cumsum([0, *(len(part.times) for part in self.records.snapshots)])

    def _binned(self, part: int, edges: Array) -> Array:
        rows = self.records.snapshots[part]
        assert rows.groups is not None
        # A group puts everyone older in its last bin, so it is given one to spare.
        counts = rows.groups[self.members.block].binned(np.append(edges, 2 * edges[-1]))
        counts = counts[..., list(self.members.rows), :-1] * self.scale
        return np.broadcast_to(counts, (*rows.totals.shape[:2], *counts.shape[-2:]))[:, 0]
