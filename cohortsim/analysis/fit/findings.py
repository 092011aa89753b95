"""A finished fit as tables, a summary, and cautions."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cohortsim.analysis.fit.certainty import Certainty
from cohortsim.analysis.fit.observations import Observations
from cohortsim.analysis.fit.predictions import AtRest, ByRun
from cohortsim.analysis.fit.search import Found, Search
from cohortsim.analysis.grids import AT_THE_MEAN
from cohortsim.arrays import Array
from cohortsim.results.result import Result, Table

if TYPE_CHECKING:
    from cohortsim.scenario.scenario import Scenario

_CURVE_POINTS = 300


def findings(
    scenario: Scenario, search: Search, found: Found, certainty: Certainty, shift: float
) -> Result:
    """`shift` turns the model's times into the data's."""
    model, misfit, seen = search.model, search.misfit, search.model.seen
    is_profile, until = seen.edges is not None, model.blueprint.options.until
    scatter = certainty.scatter
    summary: dict[str, Any] = {
        "command": "fit",
        "title": scenario.title,
        "best": model.unknowns.settings(found.place),
        "intervals": certainty.intervals(),
        "standard_errors": certainty.standard_errors(),
        "level": certainty.level,
        "inseparable": certainty.inseparable(),
        "undetermined": certainty.undetermined(),
        "correlation": certainty.correlation.tolist(),
        "errors": misfit.errors,
        "scatter": {x: scatter * float(misfit.spread[seen.names == x][0]) for x in seen.columns},
        "observations": len(seen.values),
        "data": "ages" if is_profile else "times",
        "profile_time": until if is_profile and not isinstance(model, AtRest) else None,
        "time_shift": shift,
        "error_estimate": search.error,
        "notes": seen.notes,
    }
    summary["warnings"] = list(_cautions(summary, search, found, certainty))
    if scenario._blueprint.system.random:
        summary["warnings"].append(AT_THE_MEAN)
    place = {"time": seen.places + shift}
    if seen.edges is not None:
        place = {"age_from": seen.edges[:-1], "age_to": seen.edges[1:]}
    compared = {
        "observed": seen.values,
        "fitted": misfit.expected(model(found.place[None]))[0],
        "residual": certainty.residuals / (scatter if scatter > 0 else 1.0),
    }
    tables: dict[str, Table] = {
        "estimates": _estimates(summary),
        "residuals": pd.DataFrame({"column": seen.names} | place | compared),
    }
    if not is_profile:
        tables["curves"] = partial(_curves, search, found.place, shift)
    return Result(tables, summary, scenario)


def _estimates(summary: dict[str, Any]) -> pd.DataFrame:
    rows = [
        (
            name,
            best,
            *(summary["intervals"][name] or (None, None)),
            summary["standard_errors"][name],
        )
        for name, best in summary["best"].items()
    ]
    numbers = ["best", "low", "high", "standard_error"]
    return pd.DataFrame(rows, columns=["parameter", *numbers]).astype(dict.fromkeys(numbers, float))


def _curves(search: Search, place: Array, shift: float) -> pd.DataFrame:
    """The fitted columns, closely enough spaced to draw."""
    model, names = search.model, search.model.seen.columns
    options = model.blueprint.options
    times = np.linspace(options.start, options.until, _CURVE_POINTS + 1)
    each = np.repeat(np.array(names, object), len(times))
    asked = Observations(each, np.tile(times, len(names)), np.zeros(len(each)), [])
    dense = ByRun(model.blueprint, model.unknowns, asked)
    dense.level = model.level
    values = dense(place[None]).reshape(len(names), -1)
    return pd.DataFrame({"time": times + shift} | dict(zip(names, values, strict=True)))


def _cautions(
    summary: dict[str, Any], search: Search, found: Found, certainty: Certainty
) -> Iterator[str]:
    for *others, last in summary["inseparable"]:
        yield (
            f"{', '.join(others)} and {last} cannot be told apart by these data: a change in one "
            "is made up for by another. Fix one of them, or add another kind of data."
        )
    tied = {name for group in summary["inseparable"] for name in group}
    for name, place in zip(summary["best"], found.place, strict=True):
        if name in summary["undetermined"] and name not in tied:
            yield f"the data do not determine {name}: any value in its range fits about as well."
        elif name not in tied and not 1e-4 < place < 1 - 1e-4:
            yield f"{name} is at the end of its range. A wider range may fit better."
    if summary["time_shift"]:
        start = search.model.blueprint.options.start
        first = start + summary["time_shift"]
        yield f"the data's time {first:g} is the run's start, {start:g}. --origin changes that."
    if not found.converged:
        yield "the search had not settled when it ended."
    elif search.agreeing < 2 <= search.descents:
        yield f"only one of {search.descents} starts led to this fit, so a better one may exist."
    if np.isnan(certainty.scatter):
        yield "there are as many parameters as observations, so there are no intervals."
    if certainty.overdispersed:
        yield "the counts scatter more than Poisson counts do, so the intervals are widened."
    if runs := [x for x in search.model.seen.columns if _runs(certainty, search.model.seen, x)]:
        yield (
            f"the residuals of {', '.join(runs)} run in streaks: the model misses something, and "
            "the intervals are too narrow."
        )


def _runs(certainty: Certainty, seen: Observations, name: str) -> bool:
    """Whether neighbouring residuals are more alike than chance would make them."""
    residuals = certainty.residuals[seen.names == name]
    if len(residuals) < 8 or np.abs(residuals).max() < 1e-4:
        return False
    return bool(
        residuals[1:] @ residuals[:-1] / (residuals @ residuals) > 2.3 / len(residuals) ** 0.5
    )
