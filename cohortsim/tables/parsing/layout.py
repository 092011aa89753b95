"""Finding the tables on a sheet: which rows are titles, which are headers and which are data."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from cohortsim.errors import InputError
from cohortsim.limits import check_limit
from cohortsim.tables.parsing.ages import is_plain_age
from cohortsim.tables.parsing.cells import Sheet, decimal_marks, is_missing, is_number, to_number
from cohortsim.tables.parsing.labels import period_of
from cohortsim.tables.parsing.table import Column, Table, option
from cohortsim.tables.parsing.vocabulary import is_unit, meaning

Row = list[str]
SECTION = "section"  # the name of an added column, with the caption under which each row stands
_MOST_HEADER_ROWS = 12


@dataclass
class _Block:
    header: list[Row]
    titles: list[str]
    rows: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    captions: list[str] = field(default_factory=list)


def find_blocks(sheet: Sheet, decimal: str | None) -> list[Table]:
    """Every run of data rows with its header. Runs under the same header make one table."""
    blocks: list[_Block] = []
    for preamble, indices in _runs(sheet.rows):
        rows = [sheet.rows[index] for index in indices]
        header, titles, caption = _split_preamble(preamble, min(map(_first_filled, rows)))
        if not blocks or not _continues(blocks[-1], header):
            blocks.append(_Block(header, titles))
        block = blocks[-1]
        caption = caption or " ".join(titles[-3:] or _group_names(header))
        block.rows += rows
        block.lines += [sheet.lines[index] for index in indices]
        block.captions += [caption or f"from row {sheet.lines[indices[0]]}"] * len(rows)
    return [_table(block, sheet, decimal) for block in blocks]


def _first_filled(row: Row) -> int:
    return next((index for index, cell in enumerate(row) if cell), 0)


def _filled(row: Row) -> Row:
    return [cell for cell in row if cell]


def _names_axis(row: Row) -> bool:
    return any(meaning(cell).role in ("age", "period") for cell in row[:50] if not is_number(cell))


def _runs(rows: list[Row]) -> Iterator[tuple[list[Row], list[int]]]:
    """The rows before each run of data, and the indices of the run. Empty rows do not end one."""
    filled = [index for index, row in enumerate(rows) if any(row)]
    run: list[int] = []
    start = 0
    for index, following in itertools.zip_longest(filled, filled[1:]):
        below = [] if following is None else rows[following]
        if _is_data(rows[index], below, bool(run), bool(run) and run[-1] == index - 1):
            run.append(index)
        elif run:
            yield rows[start : run[0]], run
            start, run = run[-1] + 1, []
    if run:
        yield rows[start : run[0]], run


def _is_data(row: Row, below: Row, in_run: bool, adjoins: bool) -> bool:
    first = row[_first_filled(row)]
    if not any(map(is_number, row)):
        rest = _filled(row)[1:]
        return (
            in_run
            and is_plain_age(first)
            and not period_of(first)
            and not (rest and all(map(is_plain_age, rest)))
        )
    if period_of(first) and len(_filled(row)) == 1:
        return False  # a caption
    if adjoins and meaning(first).role != "age":
        return True
    return not _is_header_of_numbers(row, below)


def _is_header_of_numbers(row: Row, below: Row) -> bool:
    """Whether a row with numbers in it names columns: by year, by age, or just by counting."""
    places = [index for index, cell in enumerate(row) if is_number(cell)]
    values = [to_number(row[index]) or 0.0 for index in places]
    lead = row[: places[0]]
    counts_up = len(values) > 1 and values == [values[0] + step for step in range(len(values))]
    if not lead:
        return (
            counts_up
            and values[0] == 1
            and len(values) == len(_filled(row)) > 3
            and (len(below) > 0 and below[0] != "2")
        )
    under = [below[index] for index in places if index < len(below)]
    if all(period_of(row[index]) for index in places):
        is_alone = len(places) > 1 or _names_axis(lead) or not any(map(is_number, below))
        starts_with_age = any(is_plain_age(cell) and not period_of(cell) for cell in lead)
        return is_alone and not starts_with_age and not any(map(period_of, under))
    rises = len(values) > 1 and all(a < b for a, b in itertools.pairwise(values))
    if rises and _names_axis(lead):
        return not _names_axis(below[: len(lead)])
    is_corner = not any(lead) or re.search(r"\\|^stages?$|^class$|^to\b|^from\b", lead[-1], re.I)
    return counts_up and values[0] in (0, 1) and bool(is_corner) and any(below[: len(lead)])


def _split_preamble(rows: list[Row], left: int) -> tuple[list[Row], list[str], str]:
    """The header rows, the titles above them, and a caption between them and the data."""
    header: list[Row] = []
    captions: list[str] = []
    end = len(rows)
    for row in reversed(rows):
        cells = _filled(row)
        is_text = len(cells) == 1 and _first_filled(row) <= left and not _is_age_name(cells[0])
        is_caption = len(cells) == 1 and not header and not _is_age_name(cells[0])
        if header and (is_text or len(header) == _MOST_HEADER_ROWS):
            break
        if header and not cells and (len(header) > 1 or not all(map(is_unit, _filled(header[0])))):
            break
        if is_caption:
            captions = [cells[0], *captions][-3:]
        elif cells:
            header.insert(0, row)
        end -= 1
    titles = [" ".join(_filled(row)) for row in rows[:end] if any(row)]
    return (header, titles, " ".join(captions)) if header else ([], captions, "")


def _is_age_name(cell: str) -> bool:
    return meaning(cell).role == "age" and len(cell.split()) < 4


def _group_names(header: list[Row]) -> Row:
    return [cell for row in header for cell in _filled(row) if not meaning(cell).role][:1]


def _continues(block: _Block, header: list[Row]) -> bool:
    """Whether rows under `header` belong to the block above: it is the same header, or none."""
    if not block.header:
        return not header
    if not header or _filled(header[-1]) == _filled(block.header[-1]):
        return True
    # A remark among the data must not cut the table in two.
    names_nothing = not any(meaning(cell).role or period_of(cell) for row in header for cell in row)
    return (
        len(header) == 1 and names_nothing and _names_axis(block.header[-1]) and len(block.rows) > 1
    )


def _table(block: _Block, sheet: Sheet, decimal: str | None) -> Table:
    header, rows = _unpack_keys(block.header, block.rows, sheet.delimiter)
    header = _allow_for_row_names(header, rows)
    if header and sheet.delimiter:
        _check_widths(header, rows, block.lines, sheet.delimiter)
    width = max(map(len, (*header, *rows)))
    check_limit("table_cells", width * (len(rows) + len(header)), "the table has too many cells")
    header = [row + [""] * (width - len(row)) for row in header]
    cells = [list(column) for column in itertools.zip_longest(*rows, fillvalue="")]
    cells += [[""] * len(rows) for _ in range(width - len(cells))]
    names = max(header, key=_naming_power, default=[""] * width)
    spans = [list(itertools.accumulate(row, lambda left, cell: cell or left)) for row in header]
    marks = [decimal_marks(column) for column in cells]
    proven = {mark for found in marks for mark in found} - {"?"}
    columns = []
    for index, column in enumerate(cells):
        own = tuple(row[index] for row in header if row[index])
        if not own and not any(column):
            continue
        depth = max((level for level, row in enumerate(header) if row[index]), default=0)
        above = (spans[level][index] for level in range(depth) if not header[level][index])
        mark = decimal or _decimal_mark(marks[index], proven, column, sheet.delimiter)
        name = names[index] or next((cell for cell in reversed(own) if not is_unit(cell)), "")
        columns.append(
            Column(name, index, column, block.lines, own, tuple(filter(None, above)), mark)
        )
    titles = tuple(block.titles)
    if len(set(block.captions)) > 1:
        columns.append(Column(SECTION, -1, block.captions, block.lines))
    elif block.captions[0] not in " ".join(titles):
        titles += (block.captions[0],)
    commas = any(column.decimal == "," and column.is_numeric for column in columns)
    return Table(columns, sheet.name, titles, notes=("Numbers have a decimal comma.",) * commas)


def _naming_power(row: Row) -> tuple[float, int]:
    """The row that names the columns has the most different words, units aside."""
    cells = set(_filled(row))
    return sum(0.4 if is_unit(cell) else 1 for cell in cells), sum(
        bool(meaning(cell).role) for cell in cells
    )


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
    return [["", *header[0]]] if numbered or first == header[0] else header


def _check_widths(header: list[Row], rows: list[Row], lines: list[int], delimiter: str) -> None:
    width = max(map(len, header))
    if not any(map(_names_axis, header)):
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


def _decimal_mark(
    own: dict[str, str], proven: set[str], cells: list[str], delimiter: str | None
) -> str | None:
    """A column's decimal mark, by its own cells, by the other columns, or by the file's habits."""
    if certain := [mark for mark in own if mark != "?"]:
        return certain[0]
    if len(proven) == 1:
        return next(iter(proven)) if own else "."
    if not own or delimiter == ",":
        return "."
    if radix := next((cell for cell in cells if re.fullmatch(r"100[.,]000", cell)), None):
        return "." if "," in radix else ","
    among_hundreds = any(re.fullmatch(r"\d{3}", cell) for cell in cells)
    return None if "," in own["?"] or delimiter == ";" or among_hundreds else "."
