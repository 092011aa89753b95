"""Where a model's behaviour changes as one parameter does."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cohortsim.analysis.analyze import with_totals
from cohortsim.analysis.steady.continuation import FAR
from cohortsim.analysis.steady.crossings import Crossing
from cohortsim.analysis.steady.diagram import Diagram, diagram
from cohortsim.analysis.steady.equilibrium import totals
from cohortsim.analysis.steady.family import Family, Station
from cohortsim.analysis.steady.feedback import BeyondAnalysis
from cohortsim.analysis.steady.hopf import onset
from cohortsim.analysis.swings import cycle_table
from cohortsim.errors import InputError, ModelWarning, located
from cohortsim.management.ranges import Vary, decided, named, span
from cohortsim.results.result import Result
from cohortsim.scenario.scenario import Scenario, configured

TABLES = ("points", "branches", "cycles")
_KINDS = ("transcritical", "fold", "hopf")


def bifurcate(
    scenario: Scenario,
    vary: Vary,
    cycles: bool = True,
    progress: Callable[[float], object] | None = None,
    **options: Any,
) -> Result:
    """Follow every equilibrium through a range, as in `vary={"k": (0.1, 0.5)}`.

    A name alone takes the parameter's `min` and `max`. With `cycles`, the model is also run where
    it oscillates, to measure their range. `options` are those of `Scenario.run`. The summary has
    `points`; docs/bifurcations.md lists their keys and the tables.
    """
    scenario = configured(scenario, options)
    family, report = _family(scenario, vary), progress or (lambda share: None)
    with located(family.blueprint.description.source):
        try:
            found = diagram(family, lambda share: report(share / (1 + cycles)))
        except BeyondAnalysis as cause:
            advice = "The command sweep runs any model over a range of values."
            raise InputError(f"cannot follow equilibria: {cause} {advice}") from None
    columns = {column.name: column.role for column in family.system(family.high).columns}
    points = [_point(*pair) for pair in found.points if pair[1].kind in _KINDS]
    limits = sorted(_limits(found), key=lambda limit: limit["value"])
    summary: dict[str, Any] = {
        "command": "bifurcate",
        "title": scenario.title,
        "options": scenario._blueprint.options.model_dump(exclude_none=True),
        "columns": columns,
        "parameter": family.name,
        "range": [family.low, family.high],
        "points": points,
        "limits": limits,
        "notes": found.notes,
        "warnings": [_lost(family.name, x["value"]) for x in limits if x["kind"] == "lost"],
    }
    summary["warnings"] += _unjudged(found)
    for message in summary["warnings"]:
        warnings.warn(message, ModelWarning, stacklevel=2)
    tables = {
        "points": with_totals(points, ["kind", "value", "branch", "period", "direction"], columns),
        "branches": with_totals(list(_rows(found)), ["branch", "value", "stability"], columns),
        "cycles": cycle_table(family, found if cycles else None, points, report),
    }
    return Result(tables, summary, scenario)


def _family(scenario: Scenario, vary: Vary) -> Family:
    given = named(scenario._blueprint, vary)
    if len(given) != 1:
        raise InputError(f"vary: give one parameter, as in k=0.1:0.5, not {len(given)}.")
    ((name, ends),) = given.items()
    low, high = span(scenario._blueprint, name, ends)
    if high - low < 1e-6 * max(abs(low), abs(high)):
        raise InputError(f"vary: {name}: the range is too narrow to tell its ends apart.")
    return Family(decided(scenario._blueprint, [name], overrule=True), name, low, high)


def _totals(station: Station) -> dict[str, float | None]:
    return totals(station.rest.equation, station.rest.state)


def _point(branch: int, crossing: Crossing) -> dict[str, Any]:
    point = {
        "kind": crossing.kind,
        "value": float(crossing.station.value),
        "branch": branch + 1,
        "totals": _totals(crossing.station),
        "changes_stability": crossing.decisive,
    }
    return point | _cycle_born(crossing) if crossing.kind == "hopf" else point


def _cycle_born(crossing: Crossing) -> dict[str, Any]:
    speed = crossing.speed if math.isfinite(crossing.speed) else 0.0
    born = onset(crossing.station.rest, crossing.frequency) if speed else None
    return {
        "period": 2 * math.pi / crossing.frequency,
        "frequency": crossing.frequency,
        "direction": born and ("supercritical" if born.lyapunov < 0 else "subcritical"),
        "cycle_stable": born and born.lyapunov < 0 and crossing.decisive,
        "cycle_side": born and ("above" if born.lyapunov * speed < 0 else "below"),
        "lyapunov": born and born.lyapunov,
        "amplitude": born and {k: x and x * math.sqrt(abs(speed)) for k, x in born.swing.items()},
    }


def _limits(found: Diagram) -> Iterator[dict[str, Any]]:
    """Changes that are none of the three kinds."""
    for index, crossing in found.points:
        if crossing.kind not in _KINDS:
            yield {"kind": crossing.kind, "value": crossing.station.value, "branch": index + 1}
    for index, branch in enumerate(found.branches):
        for end, station, before in branch.tips:
            if end in ("unbounded", "lost", "switch", "emptied"):
                value = _asymptote(station, before) if end == "unbounded" else station.value
                yield {"kind": end, "value": float(value), "branch": index + 1}


def _asymptote(last: Station, before: Station) -> float:
    """The value at which the reciprocal of the fastest growing scalar is 0."""
    present = before.rest.scalars != 0
    ratio = (last.rest.scalars[present] / before.rest.scalars[present]).max()
    return last.value + (last.value - before.value) / (ratio - 1)


def _unjudged(found: Diagram) -> Iterator[str]:
    for number, branch in enumerate(found.branches, 1):
        if any(x.rest.scalars.any() and x.stability.stable is None for x in branch.stations):
            yield f"the stability of branch {number} is not known, so points on it may be missing."


def _lost(name: str, value: float) -> str:
    return f"a branch could not be followed past {name} = {value:.6g}, so points may be missing."


def _rows(found: Diagram) -> Iterator[dict[str, Any]]:
    for number, branch in enumerate(found.branches, 1):
        is_cut = "unbounded" in branch.ends
        for station in branch.stations:
            if not is_cut or np.abs(station.rest.scalars / found.usual).max() <= FAR:
                yield {
                    "branch": number,
                    "value": station.value,
                    "stability": station.stability.verdict,
                    "totals": _totals(station),
                }
