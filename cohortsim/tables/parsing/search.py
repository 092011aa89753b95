"""The steps from a file to the tables of one kind that it holds."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

from cohortsim.errors import InputError, located
from cohortsim.tables.options import TableOptions
from cohortsim.tables.parsing.axes import drop_other_rows, find_axis, guess_axis, turned
from cohortsim.tables.parsing.cells import quote
from cohortsim.tables.parsing.classes import Classes
from cohortsim.tables.parsing.delimited import DELIMITERS, split_text
from cohortsim.tables.parsing.groups import split_at_ages, split_by_labels
from cohortsim.tables.parsing.layout import find_blocks
from cohortsim.tables.parsing.selection import check_roles, give_roles, select_rows, select_tables
from cohortsim.tables.parsing.stacks import fill_down, unstack
from cohortsim.tables.parsing.table import Label, NotTheTable, Table, option
from cohortsim.tables.parsing.vocabulary import AXIS_ROLES, known_words
from cohortsim.tables.parsing.workbook import read_workbook
from cohortsim.tables.source import Source, TableFile, as_file
from cohortsim.tables.text import decode

Found = tuple[Table, dict[str, str]]  # a table, and the part of `select` that it has not yet met

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (xls), or one with a password",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "a compressed file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"<!doctype html": "a web page",
    b"<html": "a web page",
    b"<?xml": "an XML file",
}


@dataclass(frozen=True)
class Kind:
    """What a reader looks for.

    `axes` are the roles that its rows may run along, the likelier first. `pick` leaves roles only
    on the columns that the reader will use, or raises NotTheTable.
    """

    axes: tuple[str, ...]
    pick: Callable[[Table], Table]
    allow_repeats: bool = False


@contextmanager
def reading(source: Source, options: dict[str, Any]) -> Iterator[tuple[TableFile, TableOptions]]:
    """Open a file and check the options. Faults found inside get the file's name."""
    file = as_file(source)
    with located(file.name):
        yield file, TableOptions.check(options)


def blocks_of(file: TableFile, how: TableOptions) -> list[Table]:
    """Everything in a file that looks like a table of any kind."""
    if file.data.startswith(b"PK\x03\x04"):
        sheets, notes = read_workbook(file.data, how.sheet), []
    else:
        _check_is_text(file.data, how)
        text, encoding = decode(file.data, how.encoding, known_words)
        sheets = [split_text(text, how.delimiter)]
        separator = DELIMITERS.get(sheets[0].delimiter or "", repr(sheets[0].delimiter))
        notes = [f"Text in {encoding}, separated by {separator}."]
    blocks = []
    for sheet in sheets:
        own = (f"Sheet '{sheet.name}'.",) if sheet.name else tuple(notes)
        labels = (Label("sheet", sheet.name),) if len(sheets) > 1 else ()
        for block in find_blocks(sheet, how.decimal):
            blocks.append(replace(block, labels=labels, notes=own + block.notes))
    if not blocks:
        formulas = "" if notes else " If its cells are formulas, save it again in a spreadsheet."
        raise InputError(
            "there are no rows of numbers in the file. A table has a header, then a row for "
            f"each class.{formulas}"
        )
    return blocks


def _check_is_text(data: bytes, how: TableOptions) -> None:
    if not data.strip():
        raise InputError("the file is empty. Save or export the table again.")
    start = data[:200].lstrip().lower()
    for signature, what in _OTHER_FORMATS.items():
        if start.startswith(signature.lower()):
            raise InputError(f"this is {what}. Save the table as xlsx or CSV.")
    if how.sheet is not None:
        raise InputError(
            f"this is a text file, so it has no sheet '{how.sheet}'. Leave that option out."
        )


def find_tables(file: TableFile, how: TableOptions, kind: Kind) -> list[Table]:
    """The tables of a kind that are left after `select`, each with one row to an age or time."""
    roles = check_roles(how.columns)
    parts = [part for block in blocks_of(file, how) for part in split_at_ages(block)]
    misses: list[tuple[int, int, NotTheTable]] = []
    for guess in (False, True):  # ages under an unknown header count only if there are no others
        found: list[Found] = []
        for part in parts:
            with on_sheet(part):
                try:
                    found += _tables_in(_with_file_name(part, file), how, roles, kind, guess)
                except NotTheTable as miss:
                    misses.append((miss.nearness, len(part) * len(part.columns), miss))
        if found:
            return select_tables(found, how.select)
    raise max(misses, key=lambda miss: miss[:2])[2]


def _with_file_name(table: Table, file: TableFile) -> Table:
    return replace(table, titles=(*table.titles, PurePath(file.name).stem))


def describe(table: Table, classes: Classes) -> str:
    """A note on which table was read, and on its ages."""
    labels = ", ".join(quote(label.value) for label in table.labels if label.key != "sheet")
    cells = table["age"].cells
    unit = f", in {classes.unit}" if classes.unit else ""
    which = f"In the table for {labels}, " if labels else ""
    return (
        f"{which}{table['age']} is the age{unit}: {len(cells)} classes, "
        f"from {quote(cells[0])} to {quote(cells[-1])}."
    )


def on_sheet(table: Table) -> AbstractContextManager[None]:
    """Faults found inside get the name of the table's sheet."""
    return located(f"sheet '{table.sheet}'" if table.sheet else None)


def _tables_in(
    table: Table, how: TableOptions, roles: dict[str, str], kind: Kind, guess: bool
) -> list[Found]:
    values = {role: name for role, name in roles.items() if role not in AXIS_ROLES}
    table = give_roles(table, {role: roles[role] for role in roles if role in AXIS_ROLES})
    table, left = select_rows(fill_down(table), how.select)
    table, axis = _along_axis(table, kind.axes, guess)
    try:
        stacked = unstack(drop_other_rows(table, axis), axis, kind.allow_repeats)
    except InputError:
        if not any(column.is_bare for column in table.columns):
            kind.pick(give_roles(table, values))  # faults in a table of another kind do not matter
        raise
    picked = [kind.pick(give_roles(part, values)) for part in stacked]
    groups = [group for part in picked for group in split_by_labels(part)]
    chosen = [sum(column.chosen for column in group.columns) for group in groups]
    return [
        (group, left) for group, count in zip(groups, chosen, strict=True) if count == max(chosen)
    ]


def _along_axis(table: Table, axes: tuple[str, ...], guess: bool) -> tuple[Table, str]:
    for axis in axes:
        found = (
            find_axis(table, axis)
            or turned(table, axis)
            or guess_axis(table, axis, labels_only=True)
        )
        if found:
            unreadable = [c for c in found.columns if c.role == "age" and axis != "age"]
            return found.assign(unreadable, "spare"), axis
    if guess and (found := guess_axis(table, axes[0])):
        return found, axes[0]
    role = "age" if axes[0] == "age" else "time"
    raise NotTheTable(
        f"no column holds the {role}s. Name it, by header or number: "
        f"{option('columns', 'NAME', role)}. Columns: {table.names()}."
    )
