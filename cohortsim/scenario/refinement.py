"""Solving the equation to a tolerance: halve the cohorts' width until two grids agree."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.blueprint import Blueprint
from cohortsim.engines.grid import first_grid, step_tolerance
from cohortsim.errors import RunError, located
from cohortsim.model import CohortModel
from cohortsim.options import DEFAULT_TOLERANCE, Options
from cohortsim.results.records import Records

#: Called with the share of the work that is done.
Progress = Callable[[float], object]

#: No grid is tried that would cost more node evaluations than this, or after this many halvings.
_MOST_WORK, _MOST_LEVELS = 6e9, 10


@dataclass
class Solution:
    """One grid's records. `error` is relative to each column's largest value.

    `turns` are the times at which the state made a rate jump or bend.
    """

    records: Records
    grid: Options
    work: float
    time_error: float = 0.0
    failure: RunError | None = None
    error: float | None = None
    tolerance: float | None = None
    turns: Sequence[float] = ()

    def facts(self) -> dict[str, Any]:
        """What the summary says about the numerics."""
        known = self.error is not None and math.isfinite(self.error)
        met = known and self.error <= self.tolerance if self.tolerance else None  # type: ignore[operator]
        return {
            "error_estimate": self.error if known else None,
            "tolerance": self.tolerance,
            "tolerance_met": met,
            "shortfall_time": self.records.shortfalls,
            "width": self.grid.width,
            "nodes": self.grid.nodes,
            "failure": None if self.failure is None else str(self.failure),
        }


def on_grid(
    blueprint: Blueprint,
    replicates: range = range(1),
    values: Mapping[str, Array] | None = None,
    ages: bool = False,
    progress: Progress | None = None,
) -> Solution:
    """Build one Mesa model, in any engine, and step it to the end. No error is estimated."""
    model = CohortModel._batch(blueprint, replicates, values, ages)
    start, until = blueprint.options.start, blueprint.options.until
    failure = None
    try:
        while model.running:
            model.step()
            if progress is not None:
                progress((model.now - start) / (until - start))
    except RunError as error:
        source = blueprint.description.source
        failure = RunError(f"{source}: {error}" if source else str(error), error.time)
    engine = model._engine
    work, time_error = (getattr(engine, name, 0.0) for name in ("work", "time_error"))
    turns = getattr(engine, "turns", ())
    return Solution(model._records(), engine.options, work, time_error, failure, turns=turns)


def solve(
    blueprint: Blueprint,
    replicates: range = range(1),
    values: Mapping[str, Array] | None = None,
    ages: bool = False,
    progress: Progress | None = None,
) -> Solution:
    """The `cohort` engine's solution with its error, for one parameter set or a batch of them.

    A batch (`values`, or several `replicates`) may differ only in parameters that are not
    `system.structural`, and only if the system has no `switches`.
    """
    options = blueprint.options

    def attempt(level: int, **grid: Any) -> Solution:
        def report(share: float) -> None:
            # How many grids it will take is unknown, so each gets half of what is left.
            assert progress is not None
            progress(1 - (2 - share) / 2 ** (level + 1))

        fixed = replace(blueprint, options=options.model_copy(update=grid))
        return on_grid(fixed, replicates, values, ages, progress and report)

    if options.width is not None:
        solution = attempt(0)
        richer = attempt(1, nodes=(solution.grid.nodes or 0) + 1)
        solution.error = 2 * difference(solution.records, richer.records) + solution.time_error
        return solution
    with located(blueprint.description.source):
        grid = first_grid(blueprint.system, options)
    return _refine(attempt, blueprint, *grid)


def _refine(
    attempt: Callable[..., Solution], blueprint: Blueprint, width: float, nodes: int
) -> Solution:
    system, tolerance = blueprint.system, blueprint.options.tolerance or DEFAULT_TOLERANCE
    coarse = attempt(0, width=width, nodes=nodes, tolerance=step_tolerance(system, tolerance, 0))
    gaps: list[float] = []
    for level in range(1, _MOST_LEVELS + 1):
        grid = {"width": width / 2**level, "tolerance": step_tolerance(system, tolerance, level)}
        # Seasons and borders may cut cohorts narrower than both widths; then only nodes refine.
        fine = attempt(level, **grid, nodes=blueprint.options.nodes or min(nodes + level, 12))
        gap = difference(fine.records, coarse.records)
        if blueprint.options.nodes and gap <= tolerance:
            richer = attempt(level, **grid, nodes=nodes + 1)
            gap = max(gap, 2 * difference(fine.records, richer.records))
        gaps.append(gap)
        # Both grids may have taken the same time steps, whose error the gap would then not show.
        fine.error, fine.tolerance = _error(gaps) + 3 * fine.time_error, tolerance
        fails_alike = _same_end(fine, coarse)
        if fine.failure is not None and (fails_alike or level >= 3):
            return fine
        if fine.error <= tolerance and fine.failure is None and coarse.failure is None:
            return fine
        stalled = len(gaps) > 3 and gaps[-1] > gaps[-4] / 2 and gaps[-1] < 1e-9
        if stalled or _out_of_reach(gaps, tolerance, fine.work):
            break
        coarse = fine
    fine.records.warnings.append(
        f"the tolerance {tolerance:g} was not met: the error is about {fine.error:.1g} with "
        f"cohorts of width {fine.grid.width:g}. A fixed, smaller width may do better."
    )
    return fine


def _out_of_reach(gaps: list[float], tolerance: float, work: float) -> bool:
    """Whether, at the pace so far, the tolerance would take too much work. Cheap grids go on."""
    halvings = 1.0
    if len(gaps) > 2 and work > _MOST_WORK / 100 and 0 < gaps[-1] < math.inf:
        pace = max(gaps[-2] / gaps[-1], math.sqrt(gaps[-3] / gaps[-1]), 1.5)
        halvings = max(math.log(gaps[-1] / tolerance) / math.log(pace), 1)
    return work * 3.5**halvings > _MOST_WORK


def _error(gaps: list[float]) -> float:
    """The last gap bounds the error while gaps at least halve. Where they do not, be wary."""
    if len(gaps) > 1 and gaps[-1] > gaps[-2] / 3 and gaps[-1] > 1e-12:
        return 3 * max(gaps[-2:])
    # A gap that falls by far more than any order allows may be luck.
    return max(gaps[-1], gaps[-2] / 2**16 if len(gaps) > 1 else 0.0)


def _same_end(one: Solution, other: Solution) -> bool:
    times = [s.failure.time if s.failure else None for s in (one, other)]
    if times[0] is None or times[1] is None:
        return False
    return abs(times[0] - times[1]) <= 1e-3 * (one.grid.until - one.grid.start)


def difference(records: Records, other: Records) -> float:
    """The largest gap in the totals that both have, relative to each column's largest value."""
    rows = min(len(records.times), len(other.times))
    ours, theirs = records.totals[:, :rows], other.totals[:, :rows]
    with np.errstate(all="ignore"):
        sizes = np.where(np.isfinite(ours), np.abs(ours), 0).max(axis=1, keepdims=True)
        gaps = np.where(np.isfinite(ours) | np.isfinite(theirs), np.abs(ours - theirs), 0)
        # A column that is zero but for rounding has no size to be relative to.
        floor = np.maximum(1e-13 * sizes.max(axis=2, keepdims=True), 1e-300)
        relative = np.where((sizes < floor) & (gaps < floor), 0, gaps / np.maximum(sizes, floor))
        # Nor has a measure such as "total - exact", which is nothing but the grids' errors.
        measures = np.array([role == "measure" for role in records.roles.values()])
        small = sizes < 1e-6 * sizes[..., ~measures].max(axis=2, keepdims=True)
        noise = measures & small & (relative.max(axis=1, keepdims=True) > 0.5)
        relative = np.where(noise, 0, relative)
    return float(np.nan_to_num(relative, nan=math.inf, posinf=math.inf).max())
