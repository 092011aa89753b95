"""Finding the column of ages or times that a table runs along, and the rows that belong to it."""

from __future__ import annotations

import datetime
import itertools
import re
from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from cohortsim.errors import InputError
from cohortsim.tables.parsing.ages import AgeLabel, is_date, is_plain_age, parse_age, unit_of
from cohortsim.tables.parsing.cells import is_missing, is_number, plain, quote, to_number
from cohortsim.tables.parsing.classes import age_labels, unreadable_age
from cohortsim.tables.parsing.labels import are_seasons, month_of, period_of, time_of, year_first
from cohortsim.tables.parsing.table import Column, Table, listing
from cohortsim.tables.parsing.vocabulary import AXIS_ROLES, meaning

_SUMMARY = re.compile(
    r"(?:grand |sub ?)?tot\w*(?: .*)?|all(?: ages?)?|sum\w*|mean|average|insgesamt|zusammen|gesamt|"
    r"ensemble|suma|итого|всего|総数|[合总總]?[計计]|합?계|전체|σ|tfr|r ?[0o]|"
    r"[rtg]c?|lambda|λ|e ?0|"
    r"gfr|cbr|grr|nrr|s ?[de]|std\w*|var(?:iance)?|min(?:imum)?|max(?:imum)?|"
    r"(?:mean|median|average|standard|source|notes?|net reproductive|generation time|"
    r"life expectancy)(?: .*)?"
)
_UNKNOWN = re.compile(r"unk|unknown|(?:age )?not (?:stated|known)|unbekannt|(?:年齢)?不詳|99[89]9?")
_DAYS_IN = {"week": 7, "wk": 7, "day": 1, "day of year": 1, "julian day": 1, "doy": 1}


def find_axis(table: Table, role: str) -> Table | None:
    """The table with exactly one column of `role` ("age" or "period"), if a header names one."""
    named = [column for column in table.columns if column.role == role]
    best = max(named, key=lambda column: _fitness(column, role), default=None)
    if best is None or not (best.chosen or _readable(best, role) > 0 or not any(best.cells)):
        return None
    table = table.assign([column for column in named if column is not best], "spare")
    return _join_units(table) if role == "age" else _with_dates(table)


def guess_axis(table: Table, role: str, labels_only: bool = False) -> Table | None:
    """The same for a column that only looks the part: ranges, or numbers that rise."""
    free = [column for column in table.columns if column.role in (None, "period", "value")]
    free = [column for column in free if column.position >= 0 and not column.chosen]
    free = [column for column in free if _readable(column, role) > 0.6]
    ranges = [column for column in free if not column.is_numeric and _are_plain(column, role)]
    rising = [] if labels_only else [column for column in free[:2] if _rises(column)]
    years = [c for c in rising if role == "period" and c.cells[0] != "0" and _are_years(c, free[0])]
    found = ranges or years or sorted(rising, key=lambda column: not column.name)
    if not found or len(table.columns) < 2:
        return None
    what = "ages" if role == "age" else "times"
    table = table.assign(found[:1], role)
    table = table if role == "age" else _with_dates(table)
    return table.noting(f"No header names the {what}: {found[0]} is taken for them.")


def turned(table: Table, role: str) -> Table | None:
    """The table transposed, if its ages or periods run across the header."""

    def is_place(name: str) -> bool:
        return (
            bool(period_of(name))
            if role == "period"
            else is_plain_age(name) and not period_of(name)
        )

    across = [column for column in table.columns if is_place(column.name)]
    keys = [
        column
        for column in table.columns
        if column not in across and column.position < min((c.position for c in across), default=0)
    ]
    if len(across) < 2:
        return None
    lines = across[0].lines
    columns = [Column(role, 0, [c.name for c in across], [lines[0] - 1] * len(across), role=role)]
    for row, line in enumerate(lines):
        header = tuple(key.cells[row] for key in keys if key.cells[row]) or ("value",)
        name = next(
            (cell for cell in header if meaning(cell).role), "value" if keys[1:] else header[0]
        )
        cells = [column.cells[row] for column in across]
        columns.append(
            Column(name, row + 1, cells, [line] * len(across), header, (), across[0].decimal)
        )
    what = "Ages" if role == "age" else "Periods"
    return replace(table, columns=columns).noting(f"{what} run across the columns.")


def places(column: Column) -> list[Hashable | None]:
    """Where each row lies on the axis, or None if its cell cannot be read."""
    if column.role == "age":
        return list(age_labels(column))
    read = (
        period_of if are_seasons(column.cells) else partial(time_of, decimal=column.decimal or ".")
    )
    return [read(cell) for cell in column.cells]


def drop_other_rows(table: Table, role: str) -> Table:
    """Leave out totals and remarks. Any other row without a readable age or time is a fault."""
    axis = table[role]
    where = _without_codes(axis, places(axis))
    values = [column for column in table.columns if column is not axis and column.is_numeric]
    last = max((row for row, place in enumerate(where) if place is not None), default=-1)
    while last > 0 and (_is_footnote(values, last) or _is_total(table, values, last)):
        where[last], last = None, last - 1
    kept = [row for row, place in enumerate(where) if place is not None]
    others = [row for row, place in enumerate(where) if place is None]
    for row in others:
        if not kept or not _is_aside(table, axis, values, row, last):
            raise unreadable_age(axis, row) if role == "age" else _unreadable_time(axis, row)
    if not others:
        return table
    names = listing((axis.cells[row] or f"row {axis.lines[row]}" for row in others), 6)
    return table.take(kept).noting(f"Rows that belong to no {role} are left out: {names}.")


def _without_codes(axis: Column, where: list[Hashable | None]) -> list[Hashable | None]:
    """After a human's ages, 999 is an office's code for "all ages" or "not stated"."""
    if axis.role != "age":
        return where
    is_code = [_UNKNOWN.fullmatch(cell) is not None for cell in axis.cells]
    ages = [x for x, code in zip(where, is_code, strict=True) if not code]
    if any(isinstance(x, AgeLabel) and x.start > 150 for x in ages):
        return where
    return [None if code else x for x, code in zip(where, is_code, strict=True)]


def _unreadable_time(axis: Column, row: int) -> InputError:
    cell = axis.cells[row]
    state = f"{quote(cell)} is not a time" if cell else "the time is missing"
    if is_date(cell):
        state = f"the date {quote(cell)} can be read in more than one way"
    return axis.fault(row, f"{state}. Write times like 1.5, 2020, 2020-2025 or 2020-03-15.")


def _is_footnote(values: list[Column], row: int) -> bool:
    cells = [column.cells[row] for column in values]
    return not any(map(is_number, cells)) and any(" " in cell for cell in cells)


def _is_total(table: Table, values: list[Column], row: int) -> bool:
    """Whether a row is a sum of all above it, in which even the ages may have been added up."""
    named = [column for column in table.columns if _SUMMARY.fullmatch(plain(column.cells[row]))]
    is_named = any(column.cells[row] != column.cells[row - 1] for column in named)
    return is_named and any(_is_sum(column, row, row - 1) for column in values)


def _is_aside(table: Table, axis: Column, values: list[Column], row: int, last: int) -> bool:
    cell = axis.cells[row]
    filled = [column for column in values if is_number(column.cells[row])]
    words = [plain(column.cells[row]) for column in table.columns]
    if _SUMMARY.fullmatch(plain(cell)) or _UNKNOWN.fullmatch(plain(cell)) or not filled:
        return not is_date(cell) or row > last
    if row < last or is_date(cell):
        return False
    is_apart = axis.lines[row] - axis.lines[last] > row - last
    is_short = len(filled) < sum(is_number(column.cells[last]) for column in values)
    is_named = any(map(_SUMMARY.fullmatch, words)) or cell.endswith((":", "="))
    has_digits = re.search(r"\d", cell) is not None
    return (
        is_apart
        or is_named
        or (is_short and not has_digits)
        or any(_is_sum(c, row, last) for c in filled)
    )


def _is_sum(column: Column, row: int, last: int) -> bool:
    numbers = column.numbers(strict=False)
    return bool(
        numbers[row] and np.isclose(numbers[row], np.nansum(numbers[: last + 1]), rtol=1e-3)
    )


def _sample(column: Column) -> list[str]:
    return [cell for cell in column.cells[:300] if not is_missing(cell)]


def _readable(column: Column, role: str) -> float:
    cells = _sample(column)
    read = parse_age if role == "age" else time_of
    return sum(read(cell) is not None or (role != "age" and is_date(cell)) for cell in cells) / max(
        len(cells), 1
    )


def _fitness(column: Column, role: str) -> tuple[bool, float, int, bool]:
    """Of several columns of ages, the best is readable throughout and says the most."""
    is_fuller = all(map(period_of, _sample(column))) if role == "period" else not column.is_numeric
    is_date_column = role == "period" and any(map(is_date, _sample(column)))
    rank = is_fuller + 2 * is_date_column
    return column.chosen, _readable(column, role), rank, not column.meaning.rest


def _are_plain(column: Column, role: str) -> bool:
    if role == "period":
        return True
    cells = _sample(column)
    return not any(map(period_of, cells)) and 2 * sum(map(is_plain_age, cells)) > len(cells)


def _are_years(column: Column, first: Column) -> bool:
    """Whether a column holds years, and is the first or follows one that only numbers the rows."""
    is_numbering = first.cells == [str(row + 1) for row in range(len(first.cells))]
    is_steady = len({float(np.round(step)) for step in np.diff(column.numbers(strict=False))}) == 1
    return all(map(period_of, column.cells)) and (column is first or (is_numbering and is_steady))


def _with_dates(table: Table) -> Table:
    """Put dates in one form, with any part of the year that has a column of its own."""
    times = table["period"]
    cells, used = year_first(times.cells), [times]
    named = {plain(column.name): column for column in table.columns}
    if "month" in named and all(map(month_of, named["month"].cells)) and all(map(period_of, cells)):
        used += [named[name] for name in ("month", "day") if name in named]
        months = [str(month_of(cell)) for cell in used[1].cells]
        days = [column.cells for column in used[2:]]
        cells = ["-".join(parts) for parts in zip(cells, months, *days, strict=True)]
    elif all(cell.isdigit() and period_of(cell) for cell in cells):
        for name, column in named.items():
            dates = list(map(partial(_part_of_year, name), cells, column.cells))
            if all(dates) and len(used) == 1 and column is not times:
                cells, used = dates, [times, column]
    columns = [
        replace(c, cells=cells) if c is times else c for c in table.columns if c not in used[1:]
    ]
    table = replace(table, columns=columns)
    return table if cells == times.cells else table.noting("Dates are counted in years.")


def _part_of_year(name: str, year: str, cell: str) -> str:
    """The date on which a numbered quarter, week or day starts, or "" if the cell is none."""
    found = re.fullmatch(r"[QW]?0*([1-9]\d{0,2})", cell, re.I | re.ASCII)
    number = int(found[1]) if found else 0
    if name in ("quarter", "qtr") and 1 <= number <= 4:
        return f"{year}Q{number}"
    days = (number - 1) * _DAYS_IN.get(name, 0)
    if not number or name not in _DAYS_IN or days > 365:
        return ""
    return str(datetime.date(int(year), 1, 1) + datetime.timedelta(days))


def _rises(column: Column) -> bool:
    numbers = [
        n for cell in _sample(column) if (n := to_number(cell, column.decimal or ".")) is not None
    ]
    steps = [a < b for a, b in itertools.pairwise(numbers)]
    return bool(steps) and sum(steps) >= 0.75 * len(steps)


def _join_units(table: Table) -> Table:
    """Join to the ages a neighbouring column that only has their units."""
    ages = table["age"]
    for column in table.columns:
        words = set(column.cells) - {""}
        if (
            column.position == ages.position + 1
            and column.role not in AXIS_ROLES
            and words
            and all(word.isalpha() and len(word) < 7 and unit_of(word) for word in words)
        ):
            joined = [
                f"{age} {unit}".strip() for age, unit in zip(ages.cells, column.cells, strict=True)
            ]
            others = [c for c in table.columns if c is not ages and c is not column]
            return replace(table, columns=[replace(ages, cells=joined), *others])
    return table
