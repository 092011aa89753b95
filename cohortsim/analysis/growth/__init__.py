"""How each population grows when there are too few to crowd each other, and its periodic state.

`sparse` sets up the renewal equation and `population` gathers its figures: from `ages`, from
`parameters`, and from `roots`, which rests on `transform` and `founders`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from cohortsim.analysis.cycles import periodic_state
from cohortsim.analysis.growth import ages
from cohortsim.analysis.growth.population import population_growth
from cohortsim.analysis.growth.sparse import Sparse
from cohortsim.errors import located
from cohortsim.results.result import Result

if TYPE_CHECKING:
    from cohortsim.scenario.scenario import Scenario

TABLES = ("by_age", "by_parameter", "roots", "cycle")
_ROOTS = ("population", "real", "imaginary", "coefficient_real", "coefficient_imaginary")
_PARAMETERS = ("population", "parameter", "value", "sensitivity", "elasticity")


def growth(scenario: Scenario, periodic: bool = True) -> Result:
    """The part of `analyze` that needs no equilibrium; with seasons, the `periodic` state too."""
    blueprint = scenario._blueprint
    system, populations, by_age = blueprint.system, {}, []
    sparse = Sparse(system)
    with located(blueprint.description.source):
        for name, members in system.populations.items():
            populations[name], table = population_growth(blueprint, sparse, members)
            by_age += [] if table is None else [table]
    known = {name: figures["at_start"] or figures for name, figures in populations.items()}
    tables = {
        "by_age": pd.concat(by_age or [pd.DataFrame(columns=ages.COLUMNS)], ignore_index=True),
        "by_parameter": pd.DataFrame(_parameters(known, system.parameters), columns=_PARAMETERS),
        "roots": pd.DataFrame(_roots(known), columns=_ROOTS),
    }
    summary: dict[str, Any] = {"populations": populations, "period": sparse.calendar.period or None}
    if periodic and summary["period"] and (state := periodic_state(scenario)):
        summary["periodic_state"] = state.summary
        tables |= state.tables
    return Result(tables, summary, scenario)


def _parameters(known: dict[str, Any], values: Mapping[str, float]) -> Iterator[tuple[Any, ...]]:
    for name, figures in known.items():
        for parameter, slope in figures["sensitivity"].items():
            answers = (slope, figures["elasticity"][parameter])
            yield (
                name,
                parameter,
                values[parameter],
                *(math.nan if x is None else x for x in answers),
            )


def _roots(known: dict[str, Any]) -> Iterator[tuple[Any, ...]]:
    for name, figures in known.items():
        for term in figures["roots"]:
            yield name, *term["root"], *(term["coefficient"] or (math.nan, math.nan))
