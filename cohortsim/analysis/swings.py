"""The range of the cycles in a bifurcation diagram, from runs where equilibria oscillate.

Runs start inside each such stretch and work outward, each going on from the last. They are carried
past its ends while a cycle persists, which is how one that coexists with a stable state shows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.analysis.cycles import cycles_along
from cohortsim.analysis.cycles.turns import Cycle
from cohortsim.analysis.steady.diagram import Diagram
from cohortsim.analysis.steady.equilibrium import totals
from cohortsim.analysis.steady.family import Family, Station
from cohortsim.blueprint import Blueprint

_COLUMNS = ("stretch", "value", "behaviour", "period", "column", "min", "max")
#: Runs within a stretch, and at most beyond each of its ends.
_WITHIN, _BEYOND = 8, 5


def cycle_table(
    family: Family,
    found: Diagram | None,
    points: list[dict[str, Any]],
    progress: Callable[[float], object],
) -> pd.DataFrame:
    """A row for each value and column. Where a stable cycle is born, its range is one point."""
    stretches, rows, runs = _stretches(found) if found else [], [], 0
    swinging = [
        x for each in (found.branches if found else []) for x in each.stations if _swings(x)
    ]
    for number, ends in enumerate(stretches, 1):
        born = [x for x in points if x.get("cycle_stable") and x["value"] in ends]
        for point in born:
            place = (number, point["value"], "onset", point["period"])
            rows += [(*place, name, x, x) for name, x in point["totals"].items() if x is not None]
        for values in _walks(family, ends, [point["value"] for point in born]):
            for value, cycle in _runs(family, swinging, values):
                runs += 1
                progress(0.5 + 0.5 * runs / (runs + 4 * len(stretches)))
                inside = ends[0] <= value <= ends[1]
                if cycle.behaviour == "cycle" or (inside and cycle.behaviour == "unsettled"):
                    place = (number, value, cycle.behaviour, cycle.period)
                    rows += [(*place, name, x, cycle.high[name]) for name, x in cycle.low.items()]
                elif not inside:
                    break
    table = pd.DataFrame(rows, columns=list(_COLUMNS))
    return table.sort_values(["stretch", "value"], kind="stable", ignore_index=True)


def _runs(
    family: Family, swinging: list[Station], values: list[float]
) -> Iterator[tuple[float, Cycle]]:
    """A run that finds no cycle leaves nothing to go on from, so the next starts afresh."""
    while values:
        nearest = min(swinging, key=lambda station: abs(station.value - values[0]))
        for cycle in cycles_along(_beside(family.blueprint, nearest), family.name, [*values]):
            yield values.pop(0), cycle
            if cycle.behaviour not in ("cycle", "unsettled"):
                break


def _beside(blueprint: Blueprint, station: Station) -> Blueprint:
    """A model of stocks alone starts near its equilibrium, as its own start may miss the cycle."""
    description = blueprint.description
    if description.populations:
        return blueprint
    levels = totals(station.rest.equation, station.rest.state)
    stocks = tuple(
        stock
        if (level := levels[stock.name]) is None
        else stock.model_copy(update={"initial": 1.1 * level})
        for stock in description.stocks
    )
    return Blueprint(replace(description, stocks=stocks), blueprint.options)


def _walks(family: Family, ends: tuple[float, float], born: list[float]) -> Iterator[list[float]]:
    """The values from the middle of a stretch to each side; never beyond where a cycle is born."""
    middle, reach = sum(ends) / 2, (ends[1] - ends[0]) / 2
    for side, end, edge in zip((-1, 1), ends, (family.low, family.high), strict=True):
        at_edge = abs(end - edge) <= 1e-5 * reach
        steps = np.arange(side > 0, _WITHIN // 2 + 1) / (_WITHIN // 2 + 0.5 * (not at_edge))
        values = [*(middle + side * reach * steps)]
        if end not in born and not at_edge:
            gap = min(abs(edge - end) / _BEYOND, reach / 2)
            values += [*(end + side * gap * np.arange(1, _BEYOND + 1))]
        yield [float(value) for value in values]


def _stretches(found: Diagram) -> list[tuple[float, float]]:
    """The ranges in which the residents leave some equilibrium in a spiral, or by two modes."""
    spans = []
    for branch in found.branches:
        stations, first = branch.stations, 0
        for swings, group in groupby(stations, _swings):
            last = first + len(list(group))
            values = [x.value for x in stations[max(first - 1, 0) : last + 1]]
            spans += [(min(values), max(values))] if swings else []
            first = last
    merged: list[tuple[float, float]] = []
    for low, high in sorted(spans):
        if merged and low <= merged[-1][1]:
            low, high = merged[-1][0], max(merged.pop()[1], high)
        merged.append((low, high))
    return merged


def _swings(station: Station) -> bool:
    stability = station.stability
    floor = 1e-7 * stability.pace
    invaded = any((loop.values.real > 0).any() for loop in stability.invading)
    growing = max(((loop.values.real > floor).sum() for loop in stability.own), default=0)
    return not invaded and (growing >= 2 or (stability.echo or 0) > floor)
