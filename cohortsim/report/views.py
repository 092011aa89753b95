"""A result's long tables, cut to the arrays that figures and sentences need."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohortsim.arrays import Array
from cohortsim.errors import InputError, suggest
from cohortsim.results.result import Result

GAINS = ("birth", "immigration")
MONEY = ("cost", "revenue")


class AgeCounts(NamedTuple):
    """`counts` is (time, state, age group), the mean of any replicates."""

    times: Array
    states: list[str]
    edges: Array
    counts: Array


def columns(result: Result, *roles: str) -> list[str]:
    """The columns of the totals that have one of `roles`, or all of them."""
    return [name for name, role in result.summary["columns"].items() if role in roles or not roles]


def main_columns(result: Result) -> list[str]:
    """The populations or, in a model without any, the stocks."""
    return columns(result, "population") or columns(result, "stock")


def telling_states(result: Result) -> list[str]:
    """The states that someone is in, other than those that are always the whole population."""
    totals = result.totals
    return [
        name
        for name in columns(result, "state")
        if totals[name].any()
        and not np.allclose(totals[name], totals[name.partition(".")[0]], 1e-9, 0)
    ]


def title(result: Result) -> str:
    """The scenario's title, with any strategy that is in force."""
    name, strategy = result.summary.get("title") or "A run", result.summary.get("strategy")
    return name if strategy in (None, "baseline") else f"{name}: {strategy}"


def chosen(name: str | None, known: Iterable[str], what: str) -> str:
    """`name`, checked against those `known`. By default the first of them."""
    names = list(known)
    if name is None and names:
        return names[0]
    if name not in names:
        problem = "there is nothing to show" if name is None else f"unknown name '{name}'"
        raise InputError(f"{problem}. {suggest(str(name), names, what)}")
    return str(name)


def label(result: Result, name: str) -> str:
    """What the scenario calls a population or a stock, if it gives a label."""
    if result.scenario is None:
        return name
    description = result.scenario._blueprint.description
    parts = (*description.populations, *description.stocks)
    return next((part.label for part in parts if part.name == name and part.label), name)


def replicates(result: Result) -> int:
    totals = result.totals
    return int(totals["replicate"].nunique()) if "replicate" in totals else 1


def series(result: Result, name: str) -> tuple[Array, Array]:
    """The times, and one column as (replicate, time)."""
    totals = result.totals
    values = totals[chosen(name, columns(result), "Columns")].to_numpy(float)
    values = values.reshape(replicates(result), -1)
    return totals["time"].to_numpy(float)[: values.shape[1]], values


def age_counts(result: Result, population: str) -> AgeCounts:
    if "ages" not in result.tables or result.ages.empty:
        raise InputError("this result has no counts by age. Run with ages=True (--ages).")
    rows = result.ages[result.ages["population"] == population]
    time, times = pd.factorize(rows["time"], sort=True)
    state, states = pd.factorize(rows["state"])
    group, starts = pd.factorize(rows["age_from"], sort=True)
    counts = np.zeros((len(times), len(states), len(starts)))
    np.add.at(counts, (time, state, group), rows["count"].to_numpy(float) / replicates(result))
    edges = np.append(starts, rows["age_to"].max())
    return AgeCounts(np.asarray(times), list(states), edges, counts)


def accounts(result: Result) -> pd.DataFrame:
    """The ledger at the end, as the mean of any replicates, without the policies that were idle."""
    end = result.totals["time"].max()
    last = pd.concat(piece[piece["time"] == end] for piece in result.pieces("ledger"))
    groups = last.groupby(["population", "policy", "kind"], sort=False, as_index=False)
    lines = groups[["requested", "amount"]].mean()
    sizes = lines[["requested", "amount"]].abs().max(axis=1)
    return lines[sizes > 1e-7 * sizes.groupby(lines["population"]).transform("max")]


def unmet(lines: pd.DataFrame) -> pd.Series:
    """Which of the `accounts` moved noticeably fewer than they asked for."""
    return lines["requested"] - lines["amount"] > 1e-3 * lines["requested"].abs()


def spread(values: Array) -> Array:
    """The 5%, 50% and 95% points, as values that some run had: no fractions of an animal."""
    return np.quantile(values, [0.05, 0.5, 0.95], method="nearest")


def ends(result: Result) -> pd.DataFrame:
    """Each column at the start and at the end; of an ensemble, the mean and the spread."""
    rows = []
    for name in columns(result):
        _, values = series(result, name)
        row = {"column": name, "start": values[:, 0].mean()}
        if len(values) == 1:
            row |= {"end": values[0, -1], "lowest row": values.min(), "highest row": values.max()}
        else:
            row |= {"mean at end": values[:, -1].mean()}
            row |= dict(zip(("5%", "median", "95%"), spread(values[:, -1]), strict=True))
        rows.append(row)
    return pd.DataFrame(rows)


def risks(result: Result) -> pd.DataFrame:
    """An ensemble's figures of risk other than its chances, with their 95% intervals."""
    names = {
        "expected_minimum": "expected minimum",
        "median_time_to_extinction": "median time to extinction",
        "mean_time_to_extinction": "mean time to extinction, of runs that died out",
    }
    rows = [
        (column, names[name], figure["value"], figure["low"], figure["high"])
        for column, risk in result.summary.get("risk", {}).items()
        for name in names
        if (figure := risk.get(name)) and figure["value"] is not None
    ]
    return pd.DataFrame(rows, columns=["column", "figure", "estimate", "95% from", "to"])
