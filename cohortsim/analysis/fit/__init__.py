"""Fitting a scenario's parameters and starting values to counts over time, or by age.

`observations` reads the data and `unknowns` the parameters. `search` makes the `misfit` of the
model's `predictions` least, `certainty` gives intervals, and `findings` says what they mean.
"""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cohortsim.analysis.fit.certainty import Certainty
from cohortsim.analysis.fit.findings import findings
from cohortsim.analysis.fit.misfit import Misfit
from cohortsim.analysis.fit.observations import Observations, observe
from cohortsim.analysis.fit.predictions import AtRest, ByRun, Predictions
from cohortsim.analysis.fit.search import Search
from cohortsim.analysis.fit.unknowns import Unknowns, is_start
from cohortsim.arrays import Array
from cohortsim.blueprint import Blueprint
from cohortsim.errors import InputError, ModelWarning
from cohortsim.management.ranges import Vary
from cohortsim.results.result import Result
from cohortsim.scenario.scenario import Scenario, configured

if TYPE_CHECKING:
    import pandas as pd

    from cohortsim.tables.source import Source

TABLES = ("estimates", "residuals", "curves")


def fit(
    scenario: Scenario,
    data: Source | pd.DataFrame,
    vary: Vary,
    *,
    errors: str | None = None,
    columns: Mapping[str, str] | None = None,
    origin: float | None = None,
    at: float | None = None,
    sample: bool = False,
    level: float = 0.95,
    reading: Mapping[str, Any] | None = None,
    progress: Callable[[float], object] | None = None,
    **options: Any,
) -> Result:
    """The values of the parameters in `vary`, within their ranges, that best explain `data`.

    `data` has `time` and columns named as in the totals, or ages and counts; `columns` gives its
    names where they differ from the model's, and `reading` has options for reading a table.
    `initial_NAME` in `vary` is the starting value of a population or stock. `errors` are "normal",
    "lognormal" or "poisson". `origin` is the data's time at the start of the run. An age profile
    is compared with the equilibrium, or with the run `at` a time; a `sample` only in its shape.

    The summary has `best`, `intervals` and `inseparable`, and `scenario` has the best values.
    """
    if not 0 < level < 1:
        raise InputError(f"level: expected a share such as 0.95, not {level:g}.")
    unknowns, blueprint = Unknowns.of(configured(scenario, options)._blueprint, vary)
    seen = observe(data, blueprint.system, columns or {}, **(reading or {}))
    fitted = len(unknowns.names) + sample
    if len(seen.values) < max(fitted, 2):
        raise InputError(f"{len(seen.values)} observations are too few to fit {fitted} parameters.")
    misfit = Misfit(seen, errors, sample)
    guess = _guess(blueprint, unknowns, seen)
    if seen.edges is not None:
        if origin is not None:
            raise InputError("origin is for counts over time, and the data are an age profile.")
        model, shift = _of_profile(blueprint, unknowns, seen, at, guess), 0.0
    elif at is not None or sample:
        raise InputError("at and sample are for an age profile, and the data are counts over time.")
    else:
        shift = _shift(blueprint, seen, origin)
        seen = replace(seen, places=seen.places - shift)
        model = ByRun(blueprint.changed(until=float(seen.places.max())), unknowns, seen)
    search = Search(model, misfit)
    found = search.best(guess, progress or (lambda share: None))
    spare, known = len(seen.values) - fitted, misfit.errors == "poisson"
    certainty = Certainty(
        unknowns, found.place, *search.linearised(found.place), spare, known, level
    )
    best = copy.copy(scenario)
    best._blueprint = blueprint.changed(set=unknowns.settings(found.place))
    if (
        not blueprint.description.parameters.keys()
        <= scenario._blueprint.description.parameters.keys()
    ):
        best._text = None  # the file lacks the starting values that were made parameters
    result = findings(best, search, found, certainty, shift)
    for message in result.summary["warnings"]:
        warnings.warn(message, ModelWarning, stacklevel=2)
    return result


def _guess(blueprint: Blueprint, unknowns: Unknowns, seen: Observations) -> Array:
    """The scenario's own values and the first counts, where they are in range; else mid-range."""
    values = []
    for name in unknowns.names:
        counts = seen.values[seen.names == is_start(name)] if seen.edges is None else []
        values.append(counts[0] if len(counts) else blueprint.system.parameters.get(name, math.nan))
    inside = (unknowns.low <= values) & (values <= unknowns.high)
    return np.where(inside, unknowns.places(np.array(values)), 0.5)


def _shift(blueprint: Blueprint, seen: Observations, origin: float | None) -> float:
    """What to take from the data's times to have the model's."""
    start, until = blueprint.options.start, blueprint.options.until
    first, last = seen.places.min(), seen.places.max()
    if origin is None:
        # Calendar years against a run from 0: the model would spend centuries before the data.
        origin = first if first > until and first - start > 3 * (last - first) else start
    if not first >= origin > -math.inf or last == origin:
        raise InputError(
            f"the data run from time {first:g} to {last:g}, and must reach past the start of the "
            f"run ({origin:g}) with none before it. Say which of their times that is with --origin."
        )
    return float(origin - start)


def _of_profile(
    blueprint: Blueprint, unknowns: Unknowns, seen: Observations, at: float | None, guess: Array
) -> Predictions:
    """The equilibrium, if the model has one with anybody in it at a few trial values."""
    if at is None:
        resting = AtRest(blueprint, unknowns, seen)
        trials = [guess, *np.random.default_rng(0).random((6, len(guess)))]
        if any(np.isfinite(resting(place[None])).all() for place in trials):
            return resting
    return ByRun(blueprint.changed(until=at), unknowns, seen)
