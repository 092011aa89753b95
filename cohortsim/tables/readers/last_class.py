"""The end of a life table: thin old classes, and what happens to those who reach the last one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cohortsim.arrays import Array
from cohortsim.tables.parsing.cells import Typed, is_missing, quote, rounding
from cohortsim.tables.parsing.classes import Classes
from cohortsim.tables.parsing.table import Table, option
from cohortsim.tables.parsing.vocabulary import AXIS_ROLES, HELPER_ROLES
from cohortsim.tables.readers.within import survivors_beside

NEGLIGIBLE = 1e-3  # a share of newborns so small that a gap in their data hardly matters


def without_empty_end(table: Table, classes: Classes) -> tuple[Table, Classes]:
    """Drop the last rows if they have ages and nothing else, as beside a longer table."""
    used = [
        c for c in table.columns if c.role not in (None, "spare", "sex", *AXIS_ROLES, *HELPER_ROLES)
    ]
    filled = [row for row in range(len(table)) if not all(_is_blank(c.cells[row]) for c in used)]
    count = max(filled, default=0) + 1
    if count == len(table):
        return table, classes
    note = (
        f"The rows from age {quote(table['age'].cells[count])} on have no values, and are left out."
    )
    return table.take(range(count)).noting(note), classes.head(count)


def _is_blank(cell: str) -> bool:
    return is_missing(cell) and not cell.startswith("#")


def pool_oldest(table: Table, classes: Classes) -> tuple[Table, Classes]:
    """Join the oldest classes until the last has both deaths and a population."""
    if "deaths" not in table or "population" not in table:
        return table, classes
    dead, living = (np.nan_to_num(table[role].counts()) for role in ("deaths", "population"))
    deaths_from, living_from = (np.cumsum(values[::-1])[::-1] for values in (dead, living))
    empty = np.flatnonzero((living == 0) & (living_from < 0.1 * living.sum()))
    first = int(empty[0]) if empty.size else len(table) - 1
    while first > 0 and not (deaths_from[first] and living_from[first]):
        first -= 1
    if first == len(table) - 1:
        return table, classes
    table = table.take(range(first + 1))
    sums = {"deaths": deaths_from[first], "population": living_from[first]}
    columns = [
        replace(c, cells=[*c.cells[:-1], Typed(repr(float(sums[c.role])))]) if c.role in sums else c
        for c in table.columns
    ]
    note = (
        f"The classes from age {classes.starts[first]:g} on are pooled into one open class, "
        "because the oldest have no deaths or no population."
    )
    return replace(table, columns=columns).noting(note), classes.head(first + 1, "open")


def own_rate(
    table: Table, classes: Classes, dying: Array, rates: Array | None
) -> tuple[float, str] | None:
    """The death rate of an open last class by the table itself, and the column that says so."""
    is_whole = classes.last == "open" or dying[-1] >= 1  # its row covers all the rest of life
    found = []
    for role in ("ex", "Tx", "Lx") if is_whole else ("ex", "Tx"):
        if (left := _years_left(table, classes, dying, role)) is not None:
            found.append((left[1] / left[0], 1 / left[0], f"from {table[role]}"))
    if rates is not None and rates[-1] > 0:
        doubt = rounding(rates)[-1] / rates[-1] if is_whole else np.inf
        found.append((doubt, rates[-1], "its own"))
    if found:
        return min(found)[1:]
    if rates is not None and rates[-1] == 0:
        return 0.0, "its own"
    if dying[-1] < 1:
        return float(-np.log1p(-dying[-1]) / classes.widths[-1]), "its own"
    return None


def _years_left(
    table: Table, classes: Classes, dying: Array, role: str
) -> tuple[float, float] | None:
    """Life expectancy in the last class by one column, and its doubt, if the column makes sense."""
    if (column := table.get(role)) is None:
        return None
    values = column.numbers(strict=False)
    alive, blur = np.ones_like(values), np.zeros_like(values)
    if role != "ex":
        alive, blur = survivors_beside(column, table, classes, dying)
    if not (values[-1] > 0 and alive[-1] > 0):
        return None
    left = values[-1] / alive[-1]
    curve = np.r_[1.0, np.cumprod(1 - dying[:-1])]
    expected = np.trapezoid(curve, classes.starts) + curve[-1] * left
    first = (np.nansum(values) if role == "Lx" else values[0]) / alive[0]
    if not abs(first - expected) < 0.15 * expected:
        return None
    return left, (rounding(values)[-1] + left * blur[-1]) / alive[-1]


def open_rate(
    table: Table, classes: Classes, dying: Array, rates: Array | None, human: bool
) -> tuple[float, str]:
    """The death rate of an open last class: its own or, lacking one, the rate before it."""
    own = own_rate(table, classes, dying, rates)
    if own is not None and own[0] > 0:
        return own
    before = -np.log1p(-dying[:-1]) / classes.widths[:-1]
    if rates is not None:
        before = np.where(np.isfinite(rates[:-1]), rates[:-1], before)
    if np.prod(1 - dying[:-1]) < NEGLIGIBLE:
        return float(before[before > 0][-1]), "the last rate above 0 before it"
    if own is None and human and before[-1] > before[-3] > 0:
        return _extrapolated(
            classes, before
        ), "from the rise of the rates before it, for want of its own"
    if own is None and before.size and before[-1] > 0:
        return float(before[-1]), "the rate before it, for want of its own"
    whose = "a death rate of 0" if own else "no death rate, and none before it to go by"
    raise table["age"].fault(
        len(table) - 1,
        f"the last class is open and has {whose}, so those who reach it would live for ever. "
        f"Give it a death rate above 0, or end life with it: {option('last_class', 'closed')}.",
    )


def _extrapolated(classes: Classes, rates: Array) -> float:
    """One over the life expectancy in the last class, if the rates before it rise on (Gompertz)."""
    from scipy.special import hyperu  # slow to import

    middles = (classes.starts + classes.widths / 2)[:-1]
    slope = min(np.log(rates[-1] / rates[-3]) / (middles[-1] - middles[-3]), 0.13)
    at_start = rates[-1] * np.exp(slope * classes.widths[-2] / 2)
    return float(slope / hyperu(1, 1, at_start / slope))
