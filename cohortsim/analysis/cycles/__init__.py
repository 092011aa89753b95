"""The cycle that a run settles on: its period, and the extremes and mean of every total.

`orbit` runs the equation and keeps its `path`, `turns` cuts that into turns, and `limit` finds
where they are heading.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.analysis.cycles.orbit import Orbit
from cohortsim.analysis.cycles.turns import Cycle
from cohortsim.analysis.grids import AT_THE_MEAN, grid_at
from cohortsim.blueprint import Blueprint
from cohortsim.errors import InputError, ModelWarning, RunError, located
from cohortsim.formula.expr import STATE
from cohortsim.options import DEFAULT_TOLERANCE
from cohortsim.results.result import Result
from cohortsim.scenario.scenario import Scenario, configured
from cohortsim.system.rhythm import period
from cohortsim.system.structure import Arrival, Births, System

Progress = Callable[[float], object]

#: Node evaluations for one grid: when asked for, within `analyze`, and for a point of a diagram.
_MOST_WORK, _ANALYSIS_WORK, _DIAGRAM_WORK = 2e9, 4e7, 5e7
_ANALYSIS_TOLERANCE = 1e-4
_MOST_HALVINGS, _ROWS = 3, 401


def measure_cycle(scenario: Scenario, progress: Progress | None = None, **options: Any) -> Result:
    """Run from the scenario's start, past `until` if need be, until the totals repeat or rest.

    `options` are those of `Scenario.run`. The summary has `behaviour` ("cycle", "steady" or
    "unsettled"), `period`, and the `min`, `max` and `mean` of each of `columns`. The table `cycle`
    is the last turn.
    """
    result = _measured(configured(scenario, options), _MOST_WORK, progress)
    if result.summary["behaviour"] == "failed":
        source = scenario._blueprint.description.source
        raise RunError(f"{f'{source}: ' if source else ''}{result.summary['reason']}")
    for message in result.summary["warnings"]:
        warnings.warn(message, ModelWarning, stacklevel=2)
    return result


def periodic_state(scenario: Scenario) -> Result | None:
    """The same with less patience. None if nothing limits growth, so that there can be none."""
    options = scenario._blueprint.options
    if _is_linear(scenario._blueprint.system):
        return None
    if options.tolerance is None and options.width is None:
        scenario = scenario.with_options(tolerance=_ANALYSIS_TOLERANCE)
    is_exacting = bool(options.tolerance and options.tolerance < _ANALYSIS_TOLERANCE)
    return _measured(scenario, _ANALYSIS_WORK * (10 if is_exacting else 1))


def cycles_along(
    blueprint: Blueprint, name: str, values: Iterable[float], tolerance: float = 1e-3
) -> Iterator[Cycle]:
    """For a diagram: on one coarse grid, each value going on from the last one's cycle."""
    orbit = None
    for value in values:
        changed = blueprint.changed(set={name: float(value)}, tolerance=tolerance)
        try:
            system = changed.system
            if orbit is None or name in system.placing or orbit.period:
                orbit = Orbit(system, grid_at(system, changed.options, 0))
            else:
                orbit.adopt(system)
            cycle = orbit.settle(tolerance, _DIAGRAM_WORK)
        except InputError as error:
            cycle = Cycle("failed", reason=str(error))
        orbit = orbit if cycle.behaviour in ("cycle", "unsettled") else None
        yield cycle


def _is_linear(system: System) -> bool:
    recruits = [flow.recruits for flow in system.flows if isinstance(flow, Births)]
    return not (
        any(isinstance(flow, Arrival) or flow.rate.needs & STATE for flow in system.flows)
        or any(recruits)
        or any(stock.change.needs for stock in system.stocks)
    )


def _measured(scenario: Scenario, most_work: float, progress: Progress | None = None) -> Result:
    """Halve the cohorts' width until two grids agree."""
    blueprint = scenario._blueprint
    system, options = blueprint.system, blueprint.options
    tolerance, coarse, error = options.tolerance or DEFAULT_TOLERANCE, None, None
    # Unless seasons lock the cycle to the grid, the coarsest one is too noisy to see it settle.
    first = 0 if period(system) or options.width else 1
    orbit: Orbit | None = None
    for level in range(2 if options.width else _MOST_HALVINGS + 1):

        def report(share: float, level: int = level) -> None:
            assert progress is not None
            progress(1 - (2 - min(share, 1) ** 0.5) / 2 ** (level + 1))

        with located(blueprint.description.source):
            grid = grid_at(system, options, level + first)
            goes_on = orbit is not None and coarse is not None and _is_worth_keeping(orbit, coarse)
            orbit = orbit.refined(system, grid) if orbit and goes_on else Orbit(system, grid)
            cycle = orbit.settle(tolerance / 2, most_work, progress and report)
        if goes_on and coarse and coarse.multiplier and cycle.behaviour == "cycle":
            cycle = replace(cycle, multiplier=coarse.multiplier)  # the long approach shows it best
        if cycle.error is None:
            error = None
            break
        error = math.inf if coarse is None else max(cycle.error, _difference(cycle, coarse))
        if error <= tolerance or (coarse is not None and orbit.engine.work > most_work / 3):
            break
        coarse = cycle
    assert orbit is not None
    summary = _summary(scenario, orbit, cycle, error)
    return Result({} if cycle.since is None else {"cycle": _table(orbit, cycle)}, summary, scenario)


def _is_worth_keeping(orbit: Orbit, cycle: Cycle) -> bool:
    """Whether a finer grid should go on from here. A neutral cycle would keep its old error."""
    attracts = bool(orbit.period) or (cycle.multiplier or 1) < 0.999
    return attracts and orbit.engine.time - orbit.engine.system.start > 7 * (cycle.period or 0)


def _difference(cycle: Cycle, other: Cycle) -> float:
    if cycle.behaviour != other.behaviour:
        return math.inf
    gaps = [abs(cycle.period / other.period - 1)] if cycle.period and other.period else [0.0]
    largest = max(map(abs, cycle.high.values()), default=0.0)
    for name in cycle.low.keys() & other.low.keys():
        ours, theirs = (np.array([x.low[name], x.high[name], x.mean[name]]) for x in (cycle, other))
        gaps.append(np.abs(ours - theirs).max() / max(cycle.size[name], 1e-9 * largest))
    return float(max(gaps))


def _summary(scenario: Scenario, orbit: Orbit, cycle: Cycle, error: float | None) -> dict[str, Any]:
    options, engine = scenario._blueprint.options, orbit.engine
    tolerance = options.tolerance or DEFAULT_TOLERANCE
    notes = list(engine.warnings.values())
    if scenario._blueprint.system.random:
        notes.append(AT_THE_MEAN)
    if error is not None and error > tolerance and options.width is None:
        notes.append(f"the tolerance {tolerance:g} was not met: the error is about {error:.1g}.")
    columns = {
        name: {"min": low, "max": cycle.high[name], "mean": cycle.mean[name]}
        | ({"start": cycle.first[name]} if orbit.period else {})
        for name, low in cycle.low.items()
    }
    return {
        "command": "cycle",
        "title": scenario.title,
        "behaviour": cycle.behaviour,
        "period": cycle.period,
        "forcing_period": orbit.period,
        "multiplier": cycle.multiplier,
        "columns": columns,
        "ran_until": engine.time,
        "error_estimate": error,
        "reason": cycle.reason,
        "warnings": notes,
    }


def _table(orbit: Orbit, cycle: Cycle) -> pd.DataFrame:
    """One turn from time 0, fitted to the extremes that it is heading for; else the run's end."""
    path, now = orbit.path, orbit.engine.time
    names = [column.name for column in path.columns]
    if cycle.period is None or cycle.since is None:
        since = (
            (cycle.since or 0) if cycle.behaviour == "unsettled" else path.samples(-np.inf)[0][0]
        )
        times = np.linspace(since, now, 5 * _ROWS)
        return pd.DataFrame({"time": times} | dict(zip(names, path.at(times).T, strict=True)))
    times = np.linspace(0, cycle.period, _ROWS)
    length = cycle.length or cycle.period
    low, high = path.summary(cycle.since, cycle.since + length)[:2]
    values = path.at(cycle.since + times[:-1] / cycle.period * length)
    shares = (np.vstack([values, values[0]]) - low) / np.where(high > low, high - low, 1)
    table = {
        name: cycle.low[name] + share * (cycle.high[name] - cycle.low[name])
        for name, share in zip(names, shares.T, strict=True)
        if name in cycle.low
    }
    return pd.DataFrame({"time": times} | table)
