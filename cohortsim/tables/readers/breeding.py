"""The breeding column of a life table, and telling it from a death rate when it is called mx."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from cohortsim.arrays import Array
from cohortsim.tables.options import TableOptions
from cohortsim.tables.parsing.cells import Typed
from cohortsim.tables.parsing.classes import Classes
from cohortsim.tables.parsing.table import Column, Table, option
from cohortsim.tables.parsing.vocabulary import multiple_of
from cohortsim.tables.readers.estimates import SCALES, Estimate, alone, scaled
from cohortsim.tables.readers.life_columns import is_radix, never_rises, no_survival
from cohortsim.tables.readers.within import is_human

_BIRTHS = ("fecundity", "fertility", "fx")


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
    # Lives of a few digits would agree with many a fecundity, were it taken per 1,000.
    is_precise = classes.could_be_human or np.any(estimates[0].error < 0.02 * estimates[0].dying)
    for scale in [stated] if stated else SCALES if is_precise else [1.0]:
        # Some ecology texts call the share who die mx.
        as_rate, as_share = (scaled(column, role, scale, classes) for role in ("death_rate", "qx"))
        for one in (as_rate, *[as_share] * (not as_share.differs(estimates[0]).any())):
            if _could_be_deaths(one, estimates[0]) and any(map(one.resembles, estimates)):
                return table, [*estimates, replace(one, what=f"{one.what}, not fecundity")]

    is_actuarial = is_human(classes, estimates[0].dying) and values[0] > 0 and never_rises(values)
    if "fecundity" in table or "fertility" in table or is_actuarial:
        note = f"{column} is ignored: it is not the death rate, and is not taken for fecundity."
        return table.noting(note), estimates
    if classes.starts[0] == 0 and _is_near_death_rate(values, classes, estimates[0]):
        raise column.fault(
            0,
            "this is not the death rate that the other columns imply, and as fecundity it would "
            f"have newborns breed. Give its role: {option('columns', column.name, 'fecundity')}, "
            "or death_rate in place of fecundity.",
        )
    note = (
        f"{column} does not agree with the fall of {estimates[0].column}, so it is not "
        "a death rate."
    )
    return table.assign([column], "fecundity").noting(note), estimates


def _could_be_deaths(as_rate: Estimate, known: Estimate) -> bool:
    """Whether a column, as a death rate, is above 0 in the classes where many die."""
    dying_out = np.r_[1.0, np.nancumprod(1 - known.dying)[:-1]] * known.dying
    return not np.any((as_rate.dying == 0) & (dying_out > 0.005))


def _is_near_death_rate(values: Array, classes: Classes, known: Estimate) -> bool:
    """Whether a column is within a factor of two of the death rate wherever that is known."""
    inner = (known.dying > 0) & (known.dying < 1)
    ratio = (values * classes.widths)[inner] / -np.log1p(-known.dying[inner])
    return bool(ratio.size and np.all((ratio > 0.5) & (ratio < 2)))


def per_head(births: Column, living: Column) -> Column:
    """A class's births divided by its heads."""
    heads = living.counts() * multiple_of(" ".join(living.header))
    young = births.counts() * multiple_of(" ".join(births.header))
    for row in np.flatnonzero((young > 0) & ~(heads > 0)):
        raise living.gap(row, f"the births in {births} need parents")
    each = young / np.where(heads > 0, heads, 1)
    cells = [
        cell if np.isnan(x) else Typed(repr(x))
        for cell, x in zip(births.cells, each.tolist(), strict=True)
    ]
    name = f"{births.name} / {living.name}"
    return replace(births, name=name, header=("birth rate",), above=(), cells=cells)


def births_per_head(table: Table) -> Table:
    """Make a column of fecundity or fertility from each class's births, unless there is one."""
    births = table.get("births")
    if births is None or (not births.chosen and any(role in table for role in _BIRTHS)):
        return table
    living = table.get("population") or table.get("nx") or table.get("lx")
    if living is None or (
        living.role == "lx" and is_radix(living.counts()[0]) and not births.chosen
    ):
        return table.noting(f"{births} is ignored: no column counts the parents.")
    role = "fertility" if living.role == "population" else "fecundity"
    return replace(
        table, columns=[replace(per_head(births, living), role=role, chosen=True), *table.columns]
    )


def breeding_column(
    table: Table, classes: Classes, human: bool, has_rates: bool
) -> tuple[Column, bool] | None:
    """The column of births, and whether it holds rates (and not young per class)."""
    found = [table[role] for role in _BIRTHS if role in table]
    if not found:
        return None
    column = max(found, key=lambda one: one.chosen)
    times = classes.times_in_unit(column)
    if times and not np.allclose(times * classes.widths[column.counts() > 0], 1, rtol=0.02):
        return column, True
    if column.role == "fecundity" and human and not column.chosen:
        # As totals for five years, these would give a woman less than half a daughter.
        values = np.nan_to_num(column.counts())
        is_grouped = np.all(classes.widths[values > 0] == 5) and is_childbearing(classes, values)
        return column, bool(is_grouped and values.sum() < 0.45)
    return column, column.role == "fertility" or (column.role == "fx" and (human or has_rates))


def births_in(column: Column, needed: int) -> Array:
    """A column of births with gaps before or after the ages of breeding as 0."""
    values = column.counts()
    fertile = np.flatnonzero(values > 0)
    for row in np.flatnonzero(np.isnan(values[:needed])):
        if column.cells[row].startswith("#") or (fertile.size and fertile[0] < row < fertile[-1]):
            raise column.gap(
                row, "every class from the first breeding to the last needs its births"
            )
    return np.nan_to_num(values)


def is_childbearing(classes: Classes, births: Array) -> bool:
    """Whether births span the ages that women's do, so that they end with the last class listed."""
    ends = classes.borders[1 : len(births) + 1][births > 0]
    in_years = classes.unit in (None, "years") and classes.starts[-1] <= 130
    return bool(in_years and ends.size and ends[0] > 10 and 40 < ends[-1] <= 65)


def births_per(column: Column, values: Array, classes: Classes, is_rate: bool) -> float:
    """What to divide births by: what the header says, or 1,000 if women could bear no more."""
    header, of_women = " ".join(column.header), is_childbearing(classes, values)
    # Over eggs, "x1000" means thousands; over women's rates, per thousand.
    is_times = not of_women and re.search(r"(?:\bx|[×*]) ?1", header)
    if (is_times or not column.per) and multiple_of(header) > 1:
        return 1 / multiple_of(header)
    return column.per or (1e3 if is_rate and of_women and values.max() > 10 else 1.0)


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
    what += f", per {per:,.0f}" if per > 1 else f", in units of {1 / per:,.0f}" if per < 1 else ""
    if is_rate and (times := classes.times_in_unit(column) or 1) != 1:
        factor, what = factor * times, f"{what}, times {times:.6g} to suit the unit of age"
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
