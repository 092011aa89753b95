"""Tables side by side: with ages of their own, or sharing one column of ages."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from dataclasses import replace

from cohortsim.tables.parsing.cells import plain
from cohortsim.tables.parsing.labels import canonical, period_of, sex_of
from cohortsim.tables.parsing.table import Column, Label, Table
from cohortsim.tables.parsing.vocabulary import AXIS_ROLES, is_label, is_unit, meaning


def split_at_ages(table: Table) -> list[Table]:
    """Cut a table wherever its column of ages comes again, unless the ages only go on there."""
    ages = [column for column in table.columns if column.meaning.role == "age"]
    ages = [
        column for column in ages if plain(column.name).rstrip(" 123456789") == plain(ages[0].name)
    ]
    if len(ages) < 2:
        return [table]
    cuts = [table.columns.index(column) for column in ages]
    shared = [column for column in table.columns if column.position < 0]
    own = [column for column in table.columns if column.position >= 0]
    spans = [
        own[a - cuts[0] : b - cuts[0]] for a, b in itertools.pairwise([*cuts, len(own) + cuts[0]])
    ]
    parts = [_filled_rows(replace(table, columns=span + shared)) for span in spans]
    names = {tuple(plain(column.name) for column in span) for span in spans}
    listed = [cell for column in ages for cell in column.cells if cell]
    if len(names) == 1 and len(set(listed)) == len(listed):
        return [
            replace(
                table, columns=[_joined(c) for c in zip(*(p.columns for p in parts), strict=True)]
            )
        ]
    headings = [[cell for column in span for cell in _headings(column, own=True)] for span in spans]
    common = set(headings[0]).intersection(*headings)
    return [
        replace(
            part, labels=part.labels + as_labels([cell for cell in cells if cell not in common])
        )
        for part, cells in zip(parts, headings, strict=True)
        if len(part)
    ]


def split_by_labels(table: Table) -> list[Table]:
    """One table for each sex, period or other heading under which the same roles come again."""
    by_role: dict[str, list[Column]] = defaultdict(list)
    for column in table.columns:
        if column.role not in (*AXIS_ROLES, None, "sex", "spare"):
            by_role[column.role or ""].append(column)
    for role, columns in by_role.items():
        by_role[role], spare = _without_variants(columns)
        if spare:
            names = ", ".join(map(str, spare))
            table = replace(table, columns=[c for c in table.columns if c not in spare])
            table = table.noting(
                f"Ignored beside {by_role[role][0]}, which has the same role: {names}."
            )
    repeated = [columns for columns in by_role.values() if len(columns) > 1]
    if not repeated:
        return [table]
    groups = _groups(repeated)
    grouped = {id(column) for columns in repeated for column in columns}
    every = {_spelling(cell) for cells, _ in groups for cell in cells}
    shared = [
        (c, every & set(map(_spelling, _headings(c))))
        for c in table.columns
        if id(c) not in grouped
    ]
    tables = []
    for cells, members in groups:
        mine = set(map(_spelling, cells))
        columns = [c for c, under in shared if c.role in AXIS_ROLES or under <= mine]
        tables.append(
            replace(table, columns=columns + members, labels=table.labels + as_labels(cells))
        )
    return tables


def as_labels(cells: list[str]) -> tuple[Label, ...]:
    def key(cell: str) -> str:
        return "period" if period_of(cell) else "sex" if sex_of(cell) else "group"

    return tuple(Label(key(cell), cell) for cell in dict.fromkeys(cells))


def _spelling(cell: str) -> str:
    return sex_of(cell) or canonical(cell)


def _headings(column: Column, own: bool = False) -> list[str]:
    """What a column's header says besides its role."""
    cells = column.header if own else (*column.above, *column.header)
    words = [cell for cell in cells if not meaning(cell).role and not is_unit(cell)]
    if own:
        return [cell for cell in words if cell != column.name or is_label(cell)]
    rest = column.meaning.rest.split()
    return words + (rest if all(map(is_label, rest)) else [" ".join(rest)])


def _without_variants(columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """Of columns such as qx and qx_smoothed, or d(x) and D(x), the plainest and the others."""

    def plainness(column: Column) -> tuple[bool, bool]:
        symbol = column.meaning.symbol or ""
        rest = column.meaning.rest
        return not rest or all(map(is_label, rest.split())), symbol.islower()

    best = max(map(plainness, columns))
    kept = [
        column for column in columns if column.chosen or not best[0] or plainness(column) == best
    ]
    synonyms: dict[tuple[str, ...], list[Column]] = defaultdict(list)
    for column in kept:
        synonyms[tuple(_headings(column))].append(column)
    kept = [
        column
        for column in kept
        if plain(column.name).rstrip(" 123456789")
        == plain(synonyms[tuple(_headings(column))][0].name).rstrip(" 123456789")
    ]
    ids = set(map(id, kept))
    return kept, [column for column in columns if id(column) not in ids]


def _groups(repeated: list[list[Column]]) -> list[tuple[list[str], list[Column]]]:
    """The headings and the columns of each group."""
    keyed = [_by_heading(columns) for columns in repeated]
    if len({len(columns) for columns in repeated}) == 1 and len({frozenset(k) for k in keyed}) > 1:
        # The headings do not line up, as when each is centred over its columns: go by order.
        members = [list(columns) for columns in zip(*repeated, strict=True)]
        return [
            ([cell for c in group for cell in _headings(c, own=True)], group) for group in members
        ]
    groups: dict[tuple[str, ...], tuple[list[str], list[Column]]] = {}
    for columns in keyed:
        for key, (cells, column) in columns.items():
            groups.setdefault(key, (cells, []))[1].append(column)
    return list(groups.values())


def _by_heading(columns: list[Column]) -> dict[tuple[str, ...], tuple[list[str], Column]]:
    headings = [_headings(column) for column in columns]
    common = set(headings[0]).intersection(*headings)
    seen: Counter[tuple[str, ...]] = Counter()
    found = {}
    for column, cells in zip(columns, headings, strict=True):
        cells = [cell for cell in cells if cell not in common]
        key = tuple(map(_spelling, cells))
        seen[key] += 1
        found[(*key, str(seen[key]))] = cells, column
    return found


def _filled_rows(table: Table) -> Table:
    own = [column for column in table.columns if column.position >= 0]
    return table.take([row for row in range(len(table)) if any(c.cells[row] for c in own)])


def _joined(columns: tuple[Column, ...]) -> Column:
    cells = [cell for column in columns for cell in column.cells]
    return replace(columns[0], cells=cells, lines=[line for c in columns for line in c.lines])
