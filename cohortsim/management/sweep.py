"""Running a scenario over a grid of parameter values."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.arrays import Array
from cohortsim.blueprint import Blueprint
from cohortsim.errors import InputError, located
from cohortsim.limits import check_limit
from cohortsim.management import ranges
from cohortsim.management.goal import Aim, label_of
from cohortsim.management.outcomes import Outcome
from cohortsim.management.scoring import Scorer
from cohortsim.management.trials import summary_of
from cohortsim.results.result import Result
from cohortsim.scenario.refinement import Progress
from cohortsim.scenario.scenario import Scenario, configured
from cohortsim.validation import as_number

#: Values in a range that does not say how many: along a curve, and along each side of a map.
_CURVE, _MAP = 21, 11


def sweep(
    scenario: Scenario,
    vary: ranges.Vary,
    outputs: str | Iterable[str] = (),
    *,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Run every combination of the values in `vary`, and give a row for each in the table `sweep`.

    For each parameter, `vary` has a tuple (low, high), a list or array of values, or None for the
    scenario's `min` and `max`. The columns are the parameters, the formulas in `outputs`, the
    goal's objective, the yields, and the final value of each column of the totals.
    """
    scenario = configured(scenario, options)
    given = ranges.named(scenario._blueprint, vary)
    if not given:
        raise InputError("say which parameter to vary, as in --vary effort=0:1.")
    blueprint = ranges.decided(scenario._blueprint, given, overrule=True)
    count = _CURVE if len(given) == 1 else _MAP
    axes = {name: _values(blueprint, name, values, count) for name, values in given.items()}
    check_limit("replicates", math.prod(map(len, axes.values())), "too many sets of parameters")
    points = np.stack(np.meshgrid(*axes.values(), indexing="ij"), axis=-1).reshape(-1, len(axes))
    asked = [outputs] if isinstance(outputs, str) else list(outputs)
    columns = _columns(blueprint, asked)
    columns = {name: column for name, column in columns.items() if name not in axes}
    spans = {name: (values.min(), values.max()) for name, values in axes.items()}
    scorer = Scorer(blueprint, [outcome for _, outcome in columns.values()], spans)
    scores = scorer.score(points, progress)
    table = dict(zip([*axes, *columns], np.hstack([points, scores.value]).T, strict=True))
    for place, name in enumerate(columns if scorer.random else ()):
        table.setdefault(f"{name}_low", scores.low[:, place])
        table.setdefault(f"{name}_high", scores.high[:, place])
    frame = pd.DataFrame(table)
    notes = scores.notes() + _idle(blueprint, axes, scores.value)
    summary = summary_of("sweep", scenario, scorer.blueprint, scores.facts, notes) | {
        "varied": list(axes),
        "outputs": list(columns),
        "asked": [name for name in columns if name in asked],
        "labels": {name: label_of(blueprint, name) for name in axes}
        | {name: label for name, (label, _) in columns.items()},
    }
    return Result({"sweep": frame}, summary, scenario)


def _idle(blueprint: Blueprint, axes: dict[str, Array], outputs: Array) -> list[str]:
    """Warnings of parameters that change nothing, perhaps for want of their strategy."""
    strategies = blueprint.description.strategies
    if not strategies or blueprint.options.strategy in strategies:
        return []
    grid = outputs.reshape(*map(len, axes.values()), -1)
    return [
        f"{name} changes no result. If it belongs to a strategy, name that with --strategy."
        for axis, (name, values) in enumerate(axes.items())
        if len(values) > 1 and np.allclose(grid, grid.take([0], axis), rtol=1e-12, atol=0)
    ]


def _values(blueprint: Blueprint, name: str, given: Any, count: int) -> Array:
    if given is None or isinstance(given, tuple):
        values = np.linspace(*ranges.span(blueprint, name, given), count)
        return np.array([float(f"{value:.15g}") for value in values])
    with located(f"vary: {name}"):
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError("expected a range (low, high), or a list of values.")
        values = np.array(list(dict.fromkeys(map(as_number, given))))
        if not len(values):
            raise InputError("the list of values is empty.")
    return values


def _columns(blueprint: Blueprint, outputs: list[str]) -> dict[str, tuple[str, Outcome]]:
    """Each column's label and outcome, the most telling first."""
    system, aim = blueprint.system, Aim.of(blueprint)
    with located("outputs"):
        columns = {text: (label_of(blueprint, text), Outcome.of(text)) for text in outputs}
    if aim.objective is not None:
        columns.setdefault(aim.objective.text, (aim.label, aim.objective))
    finals = {x.name: (label_of(blueprint, x.name), Outcome.of(x.name)) for x in system.columns}
    for name in dict.fromkeys(flow.population for flow in system.flows if flow.kind == "harvest"):
        label = f"{label_of(blueprint, name)} taken"
        last = f"{label} in the last {blueprint.options.unit or 'unit of time'}"
        yields = {
            f"{name}_yield_rate": (last, Outcome.of(f"harvest_rate({name})")),
            f"{name}_yield": (f"{label} in all", Outcome.of(f"harvested({name})")),
        }
        columns |= {key: column for key, column in yields.items() if key not in finals}
    return columns | {name: column for name, column in finals.items() if name not in columns}
