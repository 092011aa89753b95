"""How the error of the `cohort` engine falls as cohorts narrow.

With errors e and e' at widths h and h', the observed order is log(e / e') / log(h / h').
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from itertools import accumulate
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.blueprint import Blueprint
from cohortsim.errors import InputError, ModelWarning, RunError
from cohortsim.limits import limit
from cohortsim.options import round_step
from cohortsim.results.records import Records
from cohortsim.results.result import Result
from cohortsim.scenario.refinement import Progress, Solution, difference, on_grid
from cohortsim.scenario.scenario import Scenario, configured
from cohortsim.system.breaks import time_breaks

EXACT = "exact_"

#: An error below the first is mostly rounding, and says nothing about the order. Nor do errors that
#: start below the second, as where the totals do not depend on age.
_ROUNDING, _TIME_STEPPING = 5e-12, 1e-9
_MOST_LEVELS = 20

Grid = tuple[float, int]


def converge(
    scenario: Scenario,
    *,
    levels: int = 4,
    nodes: int | Iterable[int] | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Solve with `levels` widths, each half the last, from `width` down; for 1, 2 and 3 `nodes`.

    Errors are measured against measures named `exact_<column>` or, without any, against a much
    finer run. The table `convergence` has `nodes`, `width`, `error` and `order`; `curves` has
    every run's totals, and `reference` what they were compared with.
    """
    if not isinstance(levels, Integral) or not 2 <= levels <= _MOST_LEVELS:
        raise InputError(f"levels: expected a whole number from 2 to {_MOST_LEVELS}, not {levels}.")
    scenario = configured(scenario, options)
    blueprint = _one_equation(scenario._blueprint)
    counts = _node_counts(blueprint, nodes)
    widths = [_widest(blueprint) / 2**level for level in range(levels)]
    grids = [(width, count) for count in counts for width in widths]
    exact = _exact_columns(blueprint)
    richer = min(max(counts) + 2, int(limit("nodes")))
    finer = [] if exact else [(widths[-1], richer), (widths[-1] / 2, richer)]
    solutions = _solve(blueprint, grids + finer, progress)
    runs, best = solutions[: len(grids)], solutions[-1]
    if (failure := best.failure) is not None:
        raise RunError(f"{failure} End the run before then, with until.", failure.time)
    reference = _columns(best.records, exact or {name: name for name in best.records.roles})
    doubt = 0.0 if exact else difference(reference, solutions[-2].records)
    table = _errors(runs, reference, floor=max(_ROUNDING, doubt))
    for message in best.records.warnings:
        warnings.warn(message, ModelWarning, stacklevel=2)
    summary = {
        "command": "converge",
        "title": scenario.title,
        "options": scenario._blueprint.options.model_dump(exclude_none=True),
        "reference": "exact solution" if exact else "much finer run",
        "reference_error": None if exact else doubt,
        "columns": reference.roles,
        "runs": table.astype(object).where(table.notna(), None).to_dict("records"),
        "orders": {str(n): _last_order(part) for n, part in table.groupby("nodes")},
        "warnings": best.records.warnings,
    }
    tables = {"convergence": table, "curves": _curves(runs), "reference": reference.totals_table()}
    return Result(tables, summary, scenario)


def _one_equation(blueprint: Blueprint) -> Blueprint:
    """Every grid must solve the same problem, so a varying environment is drawn just once."""
    seed = 0 if blueprint.options.seed is None and blueprint.system.random else None
    return blueprint.changed(engine="cohort", scale=1, seed=seed)


def _node_counts(blueprint: Blueprint, nodes: int | Iterable[int] | None) -> list[int]:
    given = blueprint.options.nodes if nodes is None else nodes
    counts = list(given) if isinstance(given, Iterable) else [given] if given is not None else []
    return sorted({blueprint.changed(nodes=n).options.nodes or 1 for n in counts or (1, 2, 3)})


def _widest(blueprint: Blueprint) -> float:
    options = blueprint.options
    lifespans = [members.max_age for members in blueprint.system.populations.values()]
    width = round_step(min([(options.until - options.start) / 16, *(age / 4 for age in lifespans)]))
    # A season cuts the cohorts born in it, so widths far above its length all give the same error.
    gaps = np.diff(time_breaks(blueprint.system, options.start, options.until))
    season = gaps[gaps > width / 10].min(initial=math.inf)
    return options.width or min(width, float(f"{2 * season:.14g}"))


def _exact_columns(blueprint: Blueprint) -> dict[str, str]:
    """For each column that has one, the measure that is its exact solution."""
    columns = blueprint.system.columns
    measures = {column.name for column in columns if column.role == "measure"}
    wanted = {column.name: EXACT + column.name.replace(".", "_") for column in columns}
    for name in sorted(measures - set(wanted.values())):
        if name.startswith(EXACT):
            message = f"the measure {name} is not used: there is no column {name[len(EXACT) :]}."
            warnings.warn(message, ModelWarning, stacklevel=3)
    return {name: measure for name, measure in wanted.items() if measure in measures}


def _solve(blueprint: Blueprint, grids: list[Grid], progress: Progress | None) -> list[Solution]:
    # All are checked against the limits before any is run.
    fixed = [blueprint.changed(width=width, nodes=count) for width, count in grids]
    costs = [count / width**1.5 for width, count in grids]
    solutions = []
    for plan, cost, done in zip(fixed, costs, accumulate(costs, initial=0.0), strict=False):

        def report(share: float, cost: float = cost, done: float = done) -> None:
            if progress is not None:
                progress((done + share * cost) / sum(costs))

        solutions.append(on_grid(plan, progress=report))
    return solutions


def _columns(records: Records, sources: dict[str, str]) -> Records:
    """Records with only the columns `sources.values()`, under the names of its keys."""
    totals = np.stack([records.column(source) for source in sources.values()], axis=-1)
    roles = {name: records.roles[name] for name in sources}
    return replace(records, totals=totals, roles=roles, replicates=None)


def _errors(runs: list[Solution], reference: Records, floor: float) -> pd.DataFrame:
    """A run that failed has no error, and an error below `floor` gives no order."""
    same = {name: name for name in reference.roles}
    table = pd.DataFrame(
        {
            "nodes": run.grid.nodes,
            "width": run.grid.width,
            "error": math.nan
            if run.failure
            else difference(reference, _columns(run.records, same)),
        }
        for run in runs
    )
    table["error"] = table["error"].replace(math.inf, math.nan)
    is_of_width = table.groupby("nodes")["error"].transform("max") > _TIME_STEPPING
    telling = table[["width", "error"]].where((table["error"] > floor) & is_of_width)
    steps = telling.apply(np.log).groupby(table["nodes"]).diff()
    return table.assign(order=steps["error"] / steps["width"].replace(0, math.nan))


def _last_order(table: pd.DataFrame) -> float | None:
    orders = table["order"].dropna()
    return float(orders.iloc[-1]) if len(orders) else None


def _curves(runs: list[Solution]) -> pd.DataFrame:
    """The grid's columns have a space in their names, as none in a scenario can."""
    tables = [
        replace(run.records, replicates=None)
        .totals_table()
        .assign(**{"cohort nodes": run.grid.nodes, "cohort width": run.grid.width})
        for run in runs
    ]
    return pd.concat(tables, ignore_index=True)
