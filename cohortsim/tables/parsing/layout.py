"""Finding the tables on a sheet: which rows are titles, which are headers and which are data."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

from cohortsim.tables.parsing.ages import is_plain_age
from cohortsim.tables.parsing.block import Block, Row, as_table, names_axis
from cohortsim.tables.parsing.cells import Sheet, is_missing, is_number, to_number
from cohortsim.tables.parsing.labels import period_of
from cohortsim.tables.parsing.table import Table
from cohortsim.tables.parsing.vocabulary import is_unit, meaning, per_of

_MOST_HEADER_ROWS = 12


def find_blocks(sheet: Sheet, decimal: str | None) -> list[Table]:
    """Every run of data rows with its header. Runs under the same header make one table."""
    blocks: list[Block] = []
    for preamble, indices in _runs(sheet.rows):
        rows = [sheet.rows[index] for index in indices]
        header, titles, caption = _split_preamble(preamble, min(map(_first_filled, rows)))
        if not blocks or not _continues(blocks[-1], header):
            blocks.append(Block(header, titles))
        block = blocks[-1]
        caption = caption or " ".join(titles[-3:] or _group_names(header))
        block.rows += rows
        block.lines += [sheet.lines[index] for index in indices]
        block.captions += [caption or f"from row {sheet.lines[indices[0]]}"] * len(rows)
    return [as_table(block, sheet, decimal) for block in blocks]


def _first_filled(row: Row) -> int:
    return next((index for index, cell in enumerate(row) if cell), 0)


def _filled(row: Row) -> Row:
    return [cell for cell in row if cell]


def _runs(rows: list[Row]) -> Iterator[tuple[list[Row], list[int]]]:
    """The rows before each run of data, and the indices of the run. Empty rows do not end one."""
    filled = [index for index, row in enumerate(rows) if any(row)]
    run: list[int] = []
    start = 0
    for index, following in itertools.zip_longest(filled, filled[1:]):
        below = [] if following is None else rows[following]
        above = rows[run[-1]] if run else []
        if _is_data(rows[index], above, below, bool(run) and run[-1] == index - 1):
            run.append(index)
        elif run:
            yield rows[start : run[0]], run
            start, run = run[-1] + 1, []
    if run:
        yield rows[start : run[0]], run


def _is_data(row: Row, above: Row, below: Row, adjoins: bool) -> bool:
    """`above` is the last row of the present run, if there is one."""
    first = row[_first_filled(row)]
    if _is_remark(row) or "\\" in first:
        return False
    if not any(map(is_number, row)):
        return _is_data_without_numbers(row, above, below)
    if _heads_ages(row, below):
        return False
    if period_of(first) and len(_filled(row)) == 1:
        return adjoins and bool(below and period_of(below[0]))  # or else a caption
    if adjoins and not _is_age_name(first):
        return True
    return not _is_header_of_numbers(row, below)


def _is_age(cell: str) -> bool:
    return is_plain_age(cell) and not period_of(cell)


def _is_data_without_numbers(row: Row, above: Row, below: Row) -> bool:
    """A class whose values are all unreadable is still a class, and must not vanish as a title."""
    first, *rest = _filled(row)
    if len(rest) > 1 and set(rest) <= {"-", "."}:
        return any(map(is_number, above or below)) and not is_missing(first)
    ages = [index for index, cell in enumerate(row) if _is_age(cell)]
    if not ages or names_axis(row) or (len(ages) > 2 and len(ages) >= len(rest)):
        return False
    if above and _is_age(first):
        return True
    beside = above or below
    is_in_line = ages[0] < len(beside) and _is_age(beside[ages[0]])
    is_as_wide = len(row) == len(beside) and any(map(is_number, beside))
    return is_in_line and is_as_wide and (bool(above) or len(ages) == 1)


def _heads_ages(row: Row, below: Row) -> bool:
    """Whether a row names the ages under it, whatever sums someone has put beside the header."""
    return any(
        _is_age_name(cell) and _is_age(under) and not is_number(following)
        for cell, under, following in zip(row[:50], below, row[1:], strict=False)
        if not is_number(cell)
    )


def _numbers_columns(row: Row, below: Row) -> bool:
    """Whether a row only counts the columns, as printed tables do: 1, 2, 3 or A, 1, 2."""
    first, *rest = (cell.lstrip("-") for cell in _filled(row))  # a spreadsheet makes (2) into -2
    start = 2 if first == "1" else 1
    counts_up = rest == [str(start + step) for step in range(len(rest))]
    is_continued = bool(below) and is_number(first) and below[0] == str(start)
    return counts_up and len(rest) > 2 and first in "01AaАXx" and not is_continued


def _is_remark(row: Row) -> bool:
    """Whether a row is a name and its value, as in "Exported:", "2024"."""
    first = row[_first_filled(row)] if row else ""
    return (
        first.endswith(":")
        and first[:1].isalpha()
        and len(_filled(row)) == 2
        and len(first) > 5  # not "age:" or "lx:"
    )


def _is_header_of_numbers(row: Row, below: Row) -> bool:
    """Whether a row with numbers in it names columns: by year, by age, or just by counting."""
    places = [index for index, cell in enumerate(row) if is_number(cell)]
    values = [to_number(row[index]) or 0.0 for index in places]
    lead = row[: places[0]]
    counts_up = len(values) > 1 and values == [values[0] + step for step in range(len(values))]
    if (is_numbering := _numbers_columns(row, below)) or not lead:
        return is_numbering and bool(below)
    under = [below[index] for index in places if index < len(below)]
    if all(period_of(row[index]) for index in places):
        is_alone = len(places) > 1 or names_axis(lead) or not any(map(is_number, below))
        starts_with_age = any(is_plain_age(cell) and not period_of(cell) for cell in lead)
        return is_alone and not starts_with_age and not any(map(period_of, under))
    rises = len(values) > 1 and all(a < b for a, b in itertools.pairwise(values))
    if rises and names_axis(lead):
        return not names_axis(below[: len(lead)])
    is_corner = not any(lead) or re.search(r"\\|^stages?$|^class$|^to\b|^from\b", lead[-1], re.I)
    return counts_up and values[0] in (0, 1) and bool(is_corner) and any(below[: len(lead)])


def _split_preamble(rows: list[Row], left: int) -> tuple[list[Row], list[str], str]:
    """The header rows, the titles above them, and a caption between them and the data."""
    header: list[Row] = []
    captions: list[str] = []
    end = len(rows)
    for row in reversed(rows):
        cells = [" ".join(_filled(row))] if _is_remark(row) else _filled(row)
        is_text = len(cells) == 1 and _first_filled(row) <= left and not _is_age_name(cells[0])
        is_caption = len(cells) == 1 and not header and not _is_age_name(cells[0])
        is_caption &= not (cells and per_of(cells[0]) and is_unit(cells[0]) and not is_text)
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
    return meaning(cell).role == "age" and len(cell.split()) < 4 and not is_plain_age(cell)


def _group_names(header: list[Row]) -> Row:
    return [cell for row in header for cell in _filled(row) if not meaning(cell).role][:1]


def _continues(block: Block, header: list[Row]) -> bool:
    """Whether rows under `header` belong to the block above: it is the same header, or none."""
    if not block.header:
        return not header
    if not header or _filled(header[-1]) == _filled(block.header[-1]):
        return True
    # A remark among the data must not cut the table in two.
    names_nothing = not any(meaning(cell).role or period_of(cell) for row in header for cell in row)
    return (
        len(header) == 1 and names_nothing and names_axis(block.header[-1]) and len(block.rows) > 1
    )
