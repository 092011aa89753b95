"""The user's choices, `select` and `columns`, and the message when a choice is still to be made."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from cohortsim.errors import InputError, suggest
from cohortsim.tables.parsing.cells import plain, quote
from cohortsim.tables.parsing.labels import matching, mentions
from cohortsim.tables.parsing.table import Column, NotTheTable, Table, listing, option
from cohortsim.tables.parsing.vocabulary import ROLES, meaning

_OTHER_NAMES = {"time": "period", "year": "period", "count": "value", "asfr": "fertility"}
_OTHER_NAMES |= {
    "survivorship": "lx",
    "age_start": "age",
    "bx": "fecundity",
    "exposure": "population",
}


def check_roles(columns: dict[str, str]) -> dict[str, str]:
    """The `columns` option with each role under its usual name."""
    roles = {}
    for given, name in columns.items():
        role = given if given in ROLES else _OTHER_NAMES.get(given.lower(), given.lower())
        if role not in ROLES:
            raise InputError(
                f"a column cannot have the role {quote(given)}. {suggest(given, ROLES, 'Roles')}"
            )
        roles[role] = name
    return roles


def give_roles(table: Table, columns: dict[str, str]) -> Table:
    """Give each column the role that the user chose for it, or else the one its header suggests."""

    def suggested(column: Column) -> Column:
        role = column.meaning.role
        return column if column.role else replace(column, role=role)

    table = replace(table, columns=[suggested(column) for column in table.columns])
    for role, name in columns.items():
        found = columns_named(table, name)
        if not found:
            names = [column.name for column in table.columns if column.name]
            raise NotTheTable(
                f"there is no column {quote(name)}. {suggest(name, names, 'Columns')}", 2
            )
        if taken := [column for column in found if column.chosen and column.role != role]:
            raise InputError(
                f"{taken[0]} cannot be both {taken[0].role} and {role}. Give it one role."
            )
        rivals = [column for column in table.columns if column.role == role and column not in found]
        table = table.assign(rivals, "spare").assign(found, role, chosen=True)
    return table


def columns_named(table: Table, name: str) -> list[Column]:
    """Columns by header, in ever looser spelling, then by number or spreadsheet letter."""
    columns, words = table.columns, plain(name)
    role = meaning(name).role if not meaning(name).rest else None
    squeezed = words.replace(" ", "")
    tests = (
        lambda c: name == c.name,
        lambda c: name in c.header and not c.is_bare,
        lambda c: squeezed and squeezed == plain(c.name).replace(" ", ""),
        lambda c: (
            words
            and words in (plain(" ".join((*c.above, *c.header))), *map(plain, c.header + c.above))
        ),
        lambda c: c.position >= 0 and name in (str(c.position + 1), _letters(c.position)),
        lambda c: role and (c.is_bare if role == "value" else c.meaning.role == role),
    )
    return next((found for test in tests if (found := list(filter(test, columns)))), [])


def _letters(position: int) -> str:
    first, second = divmod(position, 26)
    return (chr(64 + first) if first else "") + chr(65 + second)


def select_rows(table: Table, select: dict[str, str]) -> tuple[Table, dict[str, str]]:
    """Keep the rows that `select` names. Also returns the choices that name no column."""
    left = {}
    for key, wanted in select.items():
        role = meaning(key).role
        named = [
            column for column in table.columns if plain(column.name) == plain(key) and column.name
        ]
        named = named or [c for c in table.columns if role in ("sex", "period") and c.role == role]
        if not named or named[0].position < 0:
            left[key] = wanted
            continue
        column = named[0]
        if not (values := matching(wanted, set(column.cells))):
            known = suggest(wanted, filter(None, column.cells), "Values")
            raise NotTheTable(f"no row has {quote(wanted)} in the column {column}. {known}", 3)
        table = table.take([row for row, cell in enumerate(column.cells) if cell in values])
        table = table.noting(f"Only the rows where {column} is {listing(sorted(values))} are read.")
    return table, left


def select_tables(found: list[tuple[Table, dict[str, str]]], select: dict[str, str]) -> list[Table]:
    """Keep the tables whose headings, sheet or title have the values that named no column."""
    for key, wanted in sorted(select.items(), key=lambda choice: choice[0] == "table"):
        open_ = [table for table, left in found if key in left]
        if not open_:
            continue
        chosen = set(map(id, _headed(open_, key, wanted)))
        kept = [(table, left) for table, left in found if key not in left or id(table) in chosen]
        if not kept:
            raise InputError(_nothing_selected(open_, key, wanted))
        found = kept
    return [table for table, _ in found]


def _headed(tables: list[Table], key: str, wanted: str) -> list[Table]:
    if key == "table" and wanted.isdecimal() and len(wanted) < 4:
        return tables[int(wanted) - 1 : int(wanted)] if int(wanted) else []
    headings = [
        {label.value for label in table.labels if not label.from_column} for table in tables
    ]
    exact = matching(wanted, set().union(*headings))
    pairs = list(zip(tables, headings, strict=True))
    return (
        [table for table, own in pairs if own & exact]
        or [table for table, own in pairs if any(mentions(text, wanted) for text in own)]
        or [
            table
            for table in tables
            if any(mentions(text, wanted) for text in (*table.titles, table.sheet))
        ]
    )


def _nothing_selected(tables: list[Table], key: str, wanted: str) -> str:
    labels = [label for table in tables for label in table.labels]
    names = [label.key for label in labels if label.from_column]
    names += [column.name for column in tables[0].columns if column.name]
    headings = listing(label.value for label in labels if not label.from_column)
    message = (
        f"there is no column {quote(key)} to select by, and no table is headed {quote(wanted)}. "
    )
    return message + (f"Headings: {headings}." if headings else suggest(key, names, "Columns"))


def only(tables: list[Table], ignoring: str | None = None) -> Table:
    """The one table that is left, or a message that says how to choose (not by key `ignoring`)."""
    if len(tables) == 1:
        return tables[0]
    values: dict[str, dict[str, None]] = defaultdict(dict)
    for table in tables:
        for label in table.labels:
            values[label.key][label.value] = None
    varying = {
        key: list(found) for key, found in values.items() if len(found) > 1 and key != ignoring
    }
    if not varying:
        raise InputError(
            f"the file holds {len(tables)} tables, with nothing to tell them apart. "
            f"Choose one by number: {option('select', '1', 'table')}."
        )
    choices = "; ".join(f"{key or 'group'}: {listing(found, 8)}" for key, found in varying.items())
    key, found = next(iter(varying.items()))
    example = (
        option("sheet", found[0]) if key == "sheet" else option("select", found[0], key or "group")
    )
    each = " for each" if len(varying) > 1 else ""
    raise InputError(
        f"the file holds {len(tables)} tables ({choices}). Choose one{each}, as in {example}."
    )
