"""Wildlife tables whose rows, such as "2-7", give the rates of each year (or day) in the class."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cohortsim.limits import check_limit
from cohortsim.tables.parsing.cells import is_number
from cohortsim.tables.parsing.classes import Classes
from cohortsim.tables.parsing.table import Column, Table, option

_CHANCES = ("px", "qx", "survival", "mortality")
#: These are sums over a whole class, so its row cannot stand for each of its years.
_SUMS = ("nx", "lx", "dx", "deaths", "population", "Lx", "Tx", "ax", "births")


def _chance_in_wide_classes(table: Table, classes: Classes) -> Column | None:
    """The column of chances, if they alone give survival and some class spans several years."""
    widths = classes.widths if classes.last == "closed" else classes.widths[:-1]
    is_wide = np.any(widths > 1) and not np.any(widths % 1)
    if not is_wide or any(role in table for role in _SUMS):
        return None
    return next((table[role] for role in _CHANCES if role in table), None)


def by_single_years(table: Table, classes: Classes) -> tuple[Table, Classes]:
    """Under a header such as "annual survival", a row for each year of a class."""
    column = _chance_in_wide_classes(table, classes)
    if column is None or classes.times_in_unit(column) != 1:
        return table, classes
    years = np.r_[classes.widths[:-1], classes.widths[-1] if classes.last == "closed" else 1]
    check_limit("borders", years.sum(), "too many years of age")
    rows = np.repeat(np.arange(len(years)), years.astype(int)).tolist()
    table = table.take(rows).noting(
        f"{column} is for one unit of age, so a row holds in each unit of its class."
    )
    return table, replace(classes, borders=classes.borders[0] + np.arange(len(rows) + 1))


def doubt_of_years(table: Table, classes: Classes) -> list[str]:
    """Single years beside wider classes suggest yearly rates, though the header does not say so."""
    column = _chance_in_wide_classes(table, classes)
    if column is None or column.chosen or classes.widths[0] != 1:
        return []
    if classes.unit not in (None, "years") or classes.times_in_unit(column):
        return []
    role = "qx" if column.role == "qx" else "px"
    return [
        f"{column} is read as holding over a whole class, however many years that spans, with one "
        "pulse of births in each. If the rates are yearly, put 'annual' in that header; if not, "
        f"confirm its role: {option('columns', column.name, role)}."
    ]


def doubt_of_sampled_ages(table: Table, classes: Classes) -> list[str]:
    """A human table may show one year's chance of dying at every fifth or tenth age only."""
    column = _chance_in_wide_classes(table, classes)
    if column is None or not classes.could_be_human or classes.times_in_unit(column) != 1:
        return []
    if not all(map(is_number, table["age"].cells[:-1])):
        return []
    return [
        f"{column} is for one year of age, but is held until the next age listed. Where the risk "
        "rises in between, life comes out too long. Use the full table, or add its column lx."
    ]
