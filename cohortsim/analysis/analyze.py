"""Growth at vanishing density, equilibria and their stability, all from one scenario."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.analysis import growth
from cohortsim.analysis.steady.equilibrium import Equilibrium, find
from cohortsim.analysis.steady.feedback import BeyondAnalysis
from cohortsim.errors import located
from cohortsim.results.result import Result
from cohortsim.scenario.scenario import Scenario, configured

TABLES = ("equilibria", "eigenvalues", "invasions", "profiles", *growth.TABLES)
_INVASIONS = ("equilibrium", "invader", "number", "growth_rate", "disease")
_PROFILES = ("equilibrium", "population", "state", "age", "density")
#: The columns that these analyses put beside a scenario's own.
_OWN_COLUMNS = ("equilibrium", "branch", "value", "kind", "stability", "period", "direction")
_MOST_EIGENVALUES = 12


def analyze(scenario: Scenario, **options: Any) -> Result:
    """How each population grows when rare, where the model can rest, and whether it stays there.

    `options` are those of `Scenario.run`, such as `strategy` or a parameter's name. The summary has
    `populations`, `equilibria` and `disease_R0`; docs/analysis.md lists their keys and the tables.
    If the model has no equilibria in this sense, `equilibria` is empty and `notes` say why.
    """
    scenario = configured(scenario, options)
    blueprint = scenario._blueprint
    rare, system = growth.growth(scenario), blueprint.system
    with located(blueprint.description.source):
        try:
            found = find(system)
            equilibria, notes = found.equilibria, found.notes
            entries = [_entry(x, rare.summary["populations"]) for x in equilibria]
        except BeyondAnalysis as cause:
            equilibria, entries, notes = [], [], [f"No equilibria are given: {cause}"]
    summary = {
        "command": "analyze",
        "title": scenario.title,
        "options": blueprint.options.model_dump(exclude_none=True),
        "columns": {column.name: column.role for column in system.columns},
        **rare.summary,
        "equilibria": entries,
        "disease_R0": _disease_r0(equilibria),
        "notes": notes,
        "warnings": [],
    }
    tables = _tables(entries, summary["columns"]) | {"profiles": _profiles(equilibria)}
    return Result({**tables, **rare.tables}, summary, scenario)


def heading(column: str) -> str:
    """What a column of the totals is called in the tables of equilibria."""
    return f"total {column}" if column in _OWN_COLUMNS else column


def with_totals(rows: list[dict[str, Any]], keys: list[str], columns: Any) -> pd.DataFrame:
    """A table of the `keys` of some rows, and then of their `totals`."""
    own = pd.DataFrame(rows, columns=keys)
    totals = pd.DataFrame([row["totals"] for row in rows], columns=list(columns), dtype=float)
    return pd.concat([own, totals.rename(columns=heading)], axis=1)


def _entry(equilibrium: Equilibrium, populations: Mapping[str, Any]) -> dict[str, Any]:
    stability, rest = equilibrium.stability, equilibrium.rest
    values, verdict = stability.eigenvalues, stability.verdict
    rates = [figures["r"] for figures in populations.values()]
    empty = not rest.scalars.any() and not rest.linear.is_stock.any()
    quotas = any(getattr(flow, "quota", None) for flow in rest.equation.system.flows)
    if empty and not quotas and not stability.smooth and None not in rates:
        # Ratios leave no derivative at extinction, but the few still have a rate of growth.
        values = -np.sort(-np.array(rates, complex))
        verdict = {1: "unstable", 0: "neutral", -1: "stable"}[int(np.sign(max(rates)))]
    values = values[: _MOST_EIGENVALUES + int(values[:_MOST_EIGENVALUES][-1:].imag.sum() > 0)]
    frequency = values[:1].imag.sum()
    return {
        "totals": equilibrium.totals,
        "births": equilibrium.births,
        "stable": None if verdict == "unknown" else verdict == "stable",
        "stability": verdict,
        "eigenvalues": [[float(x.real), float(x.imag)] for x in values],
        "period": float(2 * math.pi / frequency) if frequency else None,
        "high_frequency_limit": stability.echo,
        "invasions": [asdict(invasion) for invasion in equilibrium.invasions],
        "isolated": rest.isolated,
        "smooth": stability.smooth,
    }


def _disease_r0(equilibria: list[Equilibrium]) -> float | None:
    """In the healthy state that lasts but for disease; None if that leaves a choice."""
    numbers = [
        invasion.number
        for x in equilibria
        if all(other.disease or (other.growth_rate or 0) <= 0 for other in x.invasions)
        and all(loop.values.real.max(initial=0) <= 0 for loop in x.stability.own)
        for invasion in x.invasions
        if invasion.disease
    ]
    return numbers[0] if len(numbers) == 1 else None


def _tables(entries: list[dict[str, Any]], columns: Any) -> dict[str, pd.DataFrame]:
    rows = [{"equilibrium": number, **entry} for number, entry in enumerate(entries, 1)]
    eigenvalues = [(row["equilibrium"], *value) for row in rows for value in row["eigenvalues"]]
    invasions = [{"equilibrium": row["equilibrium"], **x} for row in rows for x in row["invasions"]]
    return {
        "equilibria": with_totals(rows, ["equilibrium", "stability"], columns),
        "eigenvalues": pd.DataFrame(eigenvalues, columns=["equilibrium", "real", "imaginary"]),
        "invasions": pd.DataFrame(invasions, columns=list(_INVASIONS)),
    }


def _profiles(equilibria: list[Equilibrium]) -> pd.DataFrame:
    parts = [part for i, x in enumerate(equilibria, 1) for part in _profiles_of(i, x)]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=list(_PROFILES))


def _profiles_of(number: int, equilibrium: Equilibrium) -> Iterator[pd.DataFrame]:
    for name, members in equilibrium.rest.equation.system.populations.items():
        ages, densities, traits = equilibrium.profile(name)
        # Traits with a space in their name only hold a value from the time of birth.
        sizes = {
            f"{key} by age" if key in _PROFILES else key: x
            for key, x in traits.items()
            if " " not in key
        }
        for row, density in zip(members.rows, densities.T, strict=True):
            if density.any():
                values = (number, name, members.label(row), ages, density)
                yield pd.DataFrame(dict(zip(_PROFILES, values, strict=True)) | sizes)
