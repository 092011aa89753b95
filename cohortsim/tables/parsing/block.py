"""A run of rows under a header, turned into named columns."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass, field, replace

from cohortsim.errors import InputError
from cohortsim.limits import check_limit
from cohortsim.tables.parsing.ages import is_plain_age
from cohortsim.tables.parsing.cells import (
    Sheet,
    carried_on,
    decimal_marks,
    has_spread,
    is_missing,
    is_number,
)
from cohortsim.tables.parsing.table import Column, Table, option
from cohortsim.tables.parsing.vocabulary import is_unit, meaning, without_spread

Row = list[str]
SECTION = "section"  # the name of an added column, with the caption under which each row stands


@dataclass
class Block:
    """Header rows, the titles above them, and data rows, each with its line and its caption."""

    header: list[Row]
    titles: list[str]
    rows: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    captions: list[str] = field(default_factory=list)


def names_axis(row: Row) -> bool:
    names = (cell for cell in row[:50] if not is_plain_age(cell))
    return any(meaning(cell).role in ("age", "period") for cell in names)


def as_table(block: Block, sheet: Sheet, decimal: str | None) -> Table:
    header, rows = _unpack_keys(block.header, block.rows, sheet.delimiter)
    header = _allow_for_row_names(header, rows)
    if header and sheet.delimiter:
        _check_widths(header, rows, block.lines, sheet.delimiter)
    columns = _columns(header, rows, block.lines)
    marks = [decimal] * len(columns) if decimal else _decimal_marks(columns, sheet.delimiter)
    columns = [replace(column, decimal=mark) for column, mark in zip(columns, marks, strict=True)]
    titles = tuple(block.titles)
    if len(set(block.captions)) > 1:
        columns.append(Column(SECTION, -1, block.captions, block.lines))
    elif block.captions[0] not in " ".join(titles):
        titles += (block.captions[0],)
    commas = any(column.decimal == "," and column.is_numeric for column in columns)
    return Table(columns, sheet.name, titles, notes=("The decimal mark is a comma.",) * commas)


def _columns(header: list[Row], rows: list[Row], lines: list[int]) -> list[Column]:
    width = max(map(len, (*header, *rows)))
    check_limit("table_cells", width * (len(rows) + len(header)), "the table has too many cells")
    header = [row + [""] * (width - len(row)) for row in header]
    names = max(header, key=_naming_power, default=[""] * width)
    spans = [carried_on(row) for row in header]
    columns = []
    for index, (name, *cells) in enumerate(itertools.zip_longest(names, *rows, fillvalue="")):
        own = tuple(row[index] for row in header if row[index])
        depth = max((level for level, row in enumerate(header) if row[index]), default=0)
        above = (spans[level][index] for level in range(depth) if not header[level][index])
        name = name or next((cell for cell in reversed(own) if not is_unit(cell)), "")
        if any(map(has_spread, cells[:20])):
            name, own = without_spread(name), tuple(filter(None, map(without_spread, own)))
        if own or any(cells):
            columns.append(Column(name, index, cells, lines, own, tuple(filter(None, above))))
    return columns


def _naming_power(row: Row) -> tuple[float, int]:
    """The row that names the columns has the most different words, units aside."""
    cells = set(filter(None, row))
    words = sum(0.4 if is_unit(cell) or _is_count(cell) else 1 for cell in cells)
    return words, sum(bool(meaning(cell).role) for cell in cells)


def _is_count(cell: str) -> bool:
    """Whether a header only numbers its column."""
    return len(cell) < 4 and cell.lstrip("-").isdigit()


def _unpack_keys(
    header: list[Row], rows: list[Row], delimiter: str | None
) -> tuple[list[Row], list[Row]]:
    """Eurostat packs its keys into the first cell, with commas: "sex,age,geo\\TIME_PERIOD"."""
    commas = header[0][0].count(",") if len(header) == 1 and delimiter == "\t" else 0
    if not commas or "\\" not in header[0][0] or any(row[0].count(",") != commas for row in rows):
        return header, rows
    names = header[0][0].partition("\\")[0].split(",")
    return [names + header[0][1:]], [row[0].split(",") + row[1:] for row in rows]


def _allow_for_row_names(header: list[Row], rows: list[Row]) -> list[Row]:
    """R writes no header cell over its row names, so the header is one cell short."""
    if len(header) != 1 or any(len(row) != len(header[0]) + 1 or not row[-1] for row in rows):
        return header
    first = [row[0] for row in rows]
    numbered = first == [str(number + 1) for number in range(len(rows))]
    return [["", *header[0]]] if numbered or first == header[0] or first[0] == "[1,]" else header


def _check_widths(header: list[Row], rows: list[Row], lines: list[int], delimiter: str) -> None:
    width = max(map(len, header))
    if not any(map(names_axis, header)):
        return
    for row, line in zip(rows, lines, strict=True):
        if (
            len(row) > width
            and is_number(row[width])
            and not is_missing(row[width - 1])
            and is_plain_age(row[0])
        ):
            cause = (
                "If a number has a comma in it, put it in quotes"
                if delimiter == ","
                else f"Name every column, or give the delimiter: {option('delimiter', ';')}"
            )
            raise InputError(
                f"row {line} has {len(row)} cells, but the header has {width}. {cause}."
            )


def _decimal_marks(columns: list[Column], delimiter: str | None) -> list[str | None]:
    """Each column's decimal mark: by its own cells, the other columns or the file's habits."""
    found = [decimal_marks(column.cells) for column in columns]
    proven = {mark for own in found for mark in own} - {"?"}
    if not proven and delimiter != ",":
        proven = {
            "." if "," in own["?"] else ","
            for column, own in zip(columns, found, strict=True)
            if own and _counts_heads(column)
        }
    marks: list[str | None] = []
    for column, own in zip(columns, found, strict=True):
        if certain := [mark for mark in own if mark != "?"]:
            marks.append(certain[0])
        elif own and len(proven) == 1:
            marks.extend(proven)
        else:
            marks.append(None if own and _is_in_doubt(column, own["?"], delimiter) else ".")
    return marks


def _counts_heads(column: Column) -> bool:
    """Whether a column holds whole individuals, so that 1.234 can only be over a thousand."""
    in_thousands = re.search("thousand|million|000", " ".join(column.header), re.I)
    is_count = column.meaning.role in ("deaths", "population", "nx") and not in_thousands
    is_whole = any(cell.isdigit() and int(cell[:9]) for cell in column.cells if cell.isascii())
    return (is_count and is_whole) or column.cells[0] in ("100,000", "100.000")


def _is_in_doubt(column: Column, cell: str, delimiter: str | None) -> bool:
    among_hundreds = any(re.fullmatch(r"\d{3}", other) for other in column.cells)
    return delimiter != "," and ("," in cell or delimiter == ";" or among_hundreds)
