"""Tables stacked in the same columns: by year, by sex, or by a column that names each measure."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace

from cohortsim.tables.parsing.axes import places
from cohortsim.tables.parsing.block import SECTION
from cohortsim.tables.parsing.cells import carried_on, is_missing, quote
from cohortsim.tables.parsing.labels import canonical
from cohortsim.tables.parsing.table import Column, Label, Table
from cohortsim.tables.parsing.vocabulary import meaning


def fill_down(table: Table) -> Table:
    """Repeat a sex or year that is written only on the first of its rows, as in merged cells."""
    columns = []
    for column in table.columns:
        is_key = column.role in ("period", "sex") or (column.role is None and not column.is_numeric)
        filled = sum(map(bool, column.cells))
        has_ages = "age" in table and column.role != "age"
        if is_key and has_ages and column.cells[0] and 2 * filled <= len(column.cells):
            column = replace(column, cells=carried_on(column.cells))
        columns.append(column)
    return replace(table, columns=columns)


def unstack(table: Table, role: str, allow_repeats: bool = False) -> list[Table]:
    """One table for each value of the columns that explain why ages (or times) repeat."""
    where = places(table[role])
    measures = _measure_column(table)
    keys = _keys(table, role, where, measures)
    groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for row in range(len(table)):
        groups[tuple(canonical(key.cells[row]) for key in keys)].append(row)
    tables = []
    for rows in groups.values():
        labels = tuple(
            Label(key.name, key.cells[rows[0]], key.name != SECTION, key.role == "period")
            for key in keys
        )
        part = replace(
            table,
            columns=[c.take(rows) for c in table.columns if c not in keys and c is not measures],
        )
        part = replace(part, labels=table.labels + labels)
        if measures is not None:
            part = _spread(part, role, [measures.cells[row] for row in rows])
        if not allow_repeats:
            _refuse_repeats(part[role])
        tables.append(part)
    return tables


def _measure_column(table: Table) -> Column | None:
    """A column whose cells are headers: "lx", "qx", "Life expectancy"."""
    for column in table.columns:
        names = set(column.cells)
        if column.role in (None, "spare") and column.position >= 0 and 1 < len(names) < 30:
            roles = [role for name in names if (role := meaning(name).role)]
            if len(set(roles)) > 1 and 2 * len(roles) > len(names):
                return column
    return None


def _keys(
    table: Table, role: str, where: list[Hashable | None], measures: Column | None
) -> list[Column]:
    identity: list[Hashable] = list(zip(where, measures.cells if measures else where, strict=True))
    distinct, keys = len(set(identity)), []
    candidates = [
        c for c in table.columns if c.role != role and c is not measures and _may_be_key(c)
    ]
    order = {"period": 0, "sex": 1}
    for column in sorted(
        candidates, key=lambda c: (c.position < 0, order.get(c.role or "", 2 + c.is_numeric))
    ):
        if distinct == len(identity):
            break
        finer = list(zip(identity, map(canonical, column.cells), strict=True))
        if (count := len(set(finer))) > distinct:
            identity, distinct = list(finer), count
            keys.append(column)
    return sorted(keys, key=lambda column: column.position)


def _may_be_key(column: Column) -> bool:
    if column.role in ("period", "sex") or column.position < 0:
        return True
    values = set(column.cells)
    if column.role or column.is_bare or 2 * len(values) > len(column.cells):
        return False
    return (
        all(value.isdigit() for value in values)
        if column.is_numeric
        else not all(map(is_missing, values))
    )


def _spread(table: Table, role: str, measures: list[str]) -> Table:
    """Give each measure its own columns."""
    where = places(table[role])
    first: dict[Hashable, int] = {}
    rows: dict[str, dict[Hashable, int]] = defaultdict(dict)
    for row, (place, measure) in enumerate(zip(where, measures, strict=True)):
        first.setdefault(place, row)
        if rows[measure].setdefault(place, row) != row:
            _refuse_repeats(table[role].take([rows[measure][place], row]))
    values = [
        column for column in table.columns if column.is_numeric and column.role in (None, "value")
    ]
    values = [column for column in values if column.is_bare] or values
    columns = [
        c.take(list(first.values())) for c in table.columns if c.role in (role, "age_end", "width")
    ]
    for column, (measure, found) in itertools.product(values, rows.items()):
        part = column.take([found.get(place, row) for place, row in first.items()])
        cells = [
            cell if place in found else "" for cell, place in zip(part.cells, first, strict=True)
        ]
        header = (*column.header, measure) if values[1:] else (measure,)
        columns.append(replace(part, name=measure, header=header, cells=cells, role=None))
    return replace(table, columns=columns)


def _refuse_repeats(axis: Column) -> None:
    seen: dict[Hashable, int] = {}
    for row, place in enumerate(places(axis)):
        if seen.setdefault(place, row) != row:
            raise axis.fault(
                row,
                f"{quote(axis.cells[row])} is also in row {axis.lines[seen[place]]}, and no column "
                "tells the two apart. Remove one, or add a column such as sex or year "
                "to select by.",
            )
