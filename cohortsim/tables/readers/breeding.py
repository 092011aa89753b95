"""The breeding column of a life table, and telling it from a death rate when it is called mx."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cohortsim.arrays import Array
from cohortsim.tables.options import TableOptions
from cohortsim.tables.parsing.classes import Classes
from cohortsim.tables.parsing.table import Column, Table, option
from cohortsim.tables.readers.estimates import SCALES, Estimate, alone, scaled
from cohortsim.tables.readers.life_columns import no_survival
from cohortsim.tables.readers.within import is_human


def settle_mx(
    table: Table, classes: Classes, estimates: list[Estimate], per: float | None
) -> tuple[Table, list[Estimate]]:
    """A death rate agrees with the fall of survivorship; fecundity does not."""
    if (column := table.get("mx")) is None:
        return table, estimates
    values, stated = column.amounts(), per or column.per
    if not estimates:
        if not values[0] > 0:
            raise no_survival(table)
        return table, [alone(column, classes, stated)]
    for scale in [stated] if stated else SCALES:
        as_rate = scaled(column, "death_rate", scale, classes)
        if _could_be_deaths(as_rate, estimates[0]) and any(map(as_rate.resembles, estimates)):
            what = f"{as_rate.what}, not fecundity"
            return table, [*estimates, replace(as_rate, what=what)]
    starts_at_birth = values[0] > 0 and classes.starts[0] == 0
    human = is_human(classes, estimates[0].dying)
    if "fecundity" in table or "fertility" in table or (human and values[0] > 0):
        note = f"{column} is ignored: it is not the death rate, and is not taken for fecundity."
        return table.noting(note), estimates
    if starts_at_birth and np.all(values[:-1] > 0):
        raise column.fault(
            0,
            "this is not the death rate that the other columns imply, and as fecundity it would "
            f"have newborns breed. Give its role: {option('columns', column.name, 'fecundity')}, "
            "or death_rate in place of fecundity.",
        )
    note = f"{column} does not agree with the fall of {estimates[0].column}, so it is not a death rate."
    return table.assign([column], "fecundity").noting(note), estimates


def _could_be_deaths(as_rate: Estimate, known: Estimate) -> bool:
    """Whether a column, as a death rate, is above 0 in the classes where many die."""
    return not np.any((as_rate.dying == 0) & (known.dying > 0.05) & (known.error < 0.02))


def breeding_column(table: Table, demographic: bool) -> tuple[Column, bool] | None:
    """The column of births, and whether it holds rates (and not young per class)."""
    found = [table[role] for role in ("fecundity", "fertility", "fx") if role in table]
    if not found:
        return None
    column = max(found, key=lambda one: one.chosen)
    return column, column.role == "fertility" or (column.role == "fx" and demographic)


def births_in(column: Column, needed: int) -> Array:
    """A column of births with its gaps as 0, where they lie before or after the ages of breeding."""
    values = column.counts()
    fertile = np.flatnonzero(values > 0)
    for row in np.flatnonzero(np.isnan(values[:needed])):
        if column.cells[row].startswith("#") or (fertile.size and fertile[0] < row < fertile[-1]):
            raise column.gap(
                row, "every class from the first breeding to the last needs its births"
            )
    return np.nan_to_num(values)


def births_per(column: Column, values: Array, classes: Classes, is_rate: bool) -> float:
    """What births are counted per: what the header says, or 1,000 if women could bear no more."""
    looks_human = (
        classes.unit in (None, "years")
        and 10 <= classes.starts[values > 0].min(initial=99) <= 20
        and classes.starts[values > 0].max(initial=0) >= 40
    )
    return column.per or (1e3 if is_rate and looks_human and np.nanmax(values) > 10 else 1.0)


def read_births(
    column: Column, is_rate: bool, classes: Classes, needed: int, how: TableOptions
) -> tuple[Array, list[str]]:
    """Young per survivor and class, if they come in pulses, or else births per unit of time."""
    values = births_in(column, needed)
    per = births_per(column, values, classes, is_rate)
    by_pulses = how.breeding == "pulse" if how.breeding else not is_rate
    factor = classes.widths ** (int(is_rate) - int(not by_pulses))
    what = (
        "births per head and unit of time" if is_rate else "fecundity: young per survivor and class"
    )
    what += f", per {per:,.0f}" if per != 1 else ""
    when = "in a pulse at each listed age" if by_pulses else "as a steady flow through each class"
    notes = [f"{column} is {what}. They are born {when}."]
    if np.isnan(column.counts()[:needed]).any():
        notes.append(f"Cells of {column} without a number count as 0.")
    if how.daughters != 1:
        notes.append(f"The share {how.daughters:g} of them count, as daughters.")
    elif is_rate:
        notes.append(
            "All births count as daughters. If they are of both sexes, give the share of girls: "
            f"{option('daughters', '0.488')}."
        )
    return values * factor * how.daughters / per, notes
