"""Reading a projection matrix."""

from __future__ import annotations

import itertools
import re
from dataclasses import replace
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.errors import InputError, suggest
from cohortsim.limits import check_limit
from cohortsim.tables.matrix import ROUNDING, Matrix, guess_births
from cohortsim.tables.options import TableOptions
from cohortsim.tables.parsing.cells import Typed, is_number, plain, quote
from cohortsim.tables.parsing.labels import canonical
from cohortsim.tables.parsing.search import blocks_of, on_sheet, reading
from cohortsim.tables.parsing.selection import only, select_rows, select_tables
from cohortsim.tables.parsing.stacks import fill_down
from cohortsim.tables.parsing.table import Column, Label, NotTheTable, Table, listing, option
from cohortsim.tables.source import Source

_TOTAL = re.compile(r"(?:column |row )?(?:totals?|sums?)|lambda|λ|n ?0|initial.*")
_DEAD = re.compile(r"dead|deaths?|died|mortality")
_LIFE_TABLE = {"lx", "px", "qx", "mx", "fx", "survival", "fecundity", "fertility"}
_VECTOR = re.compile(r"[nvw]|counts?|numbers?|abundance|start.*|stable.*|reproductive value")


def read_matrix(source: Source, **options: Any) -> Matrix:
    """A square matrix whose columns are "from" and rows "to". `TableOptions` lists the options."""
    with reading(source, options) as (file, how):
        found, misses = [], []
        for block in blocks_of(file, how):
            try:
                block, left = select_rows(fill_down(block), how.select)
                found += [(_square(part), left) for part in _unstack(_without_totals(block))]
            except NotTheTable as miss:
                misses.append((len(block) * len(block.columns), miss))
        largest = max((len(table) for table, _ in found), default=0)
        if misses and (not found or largest == 1):
            raise max(misses, key=lambda miss: miss[0])[1]
        table = only(
            select_tables([one for one in found if len(one[0]) > 1 or largest == 1], how.select)
        )
        with on_sheet(table):
            return _matrix(table, how)


def _holds_entries(column: Column) -> bool:
    cells = [cell for cell in column.cells if cell not in ("", "-", ".")]
    return 2 * sum(is_number(cell.partition("/")[0]) for cell in cells) >= len(cells)


def _without_totals(table: Table) -> Table:
    names = [column for column in table.columns if not _holds_entries(column)]
    rows = [
        row
        for row in range(len(table))
        if not any(_TOTAL.fullmatch(plain(c.cells[row])) for c in names)
    ]
    columns = [column for column in table.columns if not _TOTAL.fullmatch(plain(column.name))]
    if (len(rows) == len(table) and len(columns) == len(table.columns)) or not rows or not columns:
        return table
    return replace(table, columns=columns).take(rows).noting("Totals are left out.")


def _unstack(table: Table) -> list[Table]:
    """Matrices under one another, told apart by captions or by a column such as site or year."""
    headers = {canonical(column.name) for column in table.columns}

    def looks_like_stages(column: Column) -> tuple[bool, int]:
        changes = sum(a != b for a, b in itertools.pairwise(column.cells))
        return set(map(canonical, column.cells)) <= headers, changes

    for key in sorted(table.columns, key=looks_like_stages):
        values = list(dict.fromkeys(key.cells))
        size, is_text = (
            len(table) / len(values),
            not _holds_entries(key) or key.meaning.role == "period",
        )
        if is_text and len(values) > 1 and 1 < size < len(table.columns) <= len(table) + 2:
            rest = replace(table, columns=[column for column in table.columns if column is not key])
            parts = [
                [row for row, cell in enumerate(key.cells) if cell == value] for value in values
            ]
            if all(len(rows) == size for rows in parts):
                return [
                    replace(
                        rest.take(rows),
                        labels=(*table.labels, Label(key.name, value, key.position >= 0)),
                    )
                    for value, rows in zip(values, parts, strict=True)
                ]
    return [table]


def _square(table: Table) -> Table:
    """The table with the role "value" on its entries, and "stage" on the names of its rows."""
    size = len(table)
    own = [column for column in table.columns if column.position >= 0]
    entries = [c for c in own if _holds_entries(c) and c.meaning.role != "period"]
    names = [column for column in own if column not in entries and len(set(column.cells)) == size]
    headers = {canonical(column.name) for column in entries}
    if (
        len(entries) > size
        and names
        and sum(canonical(cell) in headers for cell in names[0].cells) == size
    ):
        stages = set(map(canonical, names[0].cells))
        others = [column for column in entries if canonical(column.name) not in stages]
        if all(_VECTOR.fullmatch(plain(c.name)) or _stands_apart(c, own) for c in others):
            entries = [column for column in entries if column not in others]
    elif len(entries) == size + 1 > 2 and _stands_apart(entries[-1], own):
        entries = entries[:-1]
    elif len(entries) == size - 1 > 1 and _counts_columns(entries):
        headed = [replace(column, name=column.cells[0]) for column in table.columns]
        return _square(replace(table, columns=headed).take(range(1, size)))
    elif len(entries) == size + 1 and not names and _is_numbering(entries[0]):
        names, entries = entries[:1], entries[1:]
    roles = {column.meaning.role for column in own if len(column.name) > 1 or column is own[0]}
    if len(entries) != size or ("age" in roles and roles & _LIFE_TABLE):
        raise NotTheTable(
            f"a matrix has a row and a column for each stage, but from row {own[0].lines[0]} on "
            f"there are {size} rows and {len(entries)} columns of numbers. Write 0 in an empty "
            "row. For a life table, add --census after, or use the command lifetable."
        )
    check_limit("classes", size, "the matrix has too many stages")
    return table.assign(entries, "value").assign(names[:1], "stage")


def _stands_apart(column: Column, columns: list[Column]) -> bool:
    """Whether an empty column lies before this one, and not between any earlier two."""
    earlier = [other.position for other in columns if other.position < column.position]
    return (
        bool(earlier)
        and earlier[-1] - earlier[0] == len(earlier) - 1 < column.position - earlier[0] - 1
    )


def _counts_columns(entries: list[Column]) -> bool:
    """Whether the first row is a header of 0, 1, 2, as pandas writes, or of 1, 2, 3."""
    first = [column.cells[0] for column in entries]
    return any(first == [str(start + n) for n in range(len(first))] for start in (0, 1))


def _is_numbering(column: Column) -> bool:
    values = column.numbers(strict=False)
    steps = np.diff(values)
    return bool(np.all(steps > 0) and (column.name or not np.any(values % 1)))


def _entries(column: Column) -> Array:
    """A column's numbers. A blank or a dash is 0, and 1/3 is a third."""
    cells = [Typed("0") if cell in ("", "-", ".") else cell for cell in column.cells]
    parts = [
        cell.split("/") if re.fullmatch(r"[\d.,]+ ?/ ?[1-9][\d.,]*", cell) else [cell, "1"]
        for cell in cells
    ]
    top, bottom = (
        replace(column, cells=[c if isinstance(c, Typed) else c.strip() for c in side]).amounts()
        for side in zip(*parts, strict=True)
    )
    for row in np.flatnonzero(np.isnan(top)):
        raise column.gap(row, "every entry needs a number, if only 0")
    return top / bottom


def _matrix(table: Table, how: TableOptions) -> Matrix:
    stages, columns, notes = _stages(table)
    values = np.column_stack([_entries(column) for column in columns])
    if any(not cell for column in columns for cell in column.cells):
        notes.append("Empty cells count as 0.")
    rows = how.rows or _stated_rows(table, columns)
    if rows is None and _looks_transposed(values):
        raise InputError(
            "births seem to be in the first column and survival above the diagonal, so the rows "
            f"may be 'from' and the columns 'to'. Say which: {option('rows', 'from')}, or to "
            "in its place."
        )
    values = values.T if rows == "from" else values
    notes.append(
        "Rows are 'from' and columns 'to' in the file; results are the other way round."
        if rows == "from"
        else "Columns are 'from', and rows are 'to'."
    )
    leads_on = (values - np.diag(np.diag(values))).any(axis=0)
    living = [i for i, x in enumerate(stages) if leads_on[i] or not _DEAD.fullmatch(plain(x))]
    if 0 < len(living) < len(stages):
        notes.append("The dead are no stage of the population, and are left out.")
        stages, values = [stages[i] for i in living], values[np.ix_(living, living)]
    births = guess_births(values) if how.births is None else _named_births(how.births, stages)
    matrix = Matrix(stages, values, values * births)
    return replace(matrix, notes=[*table.notes, *notes, *_birth_notes(matrix, how)])


def _stated_rows(table: Table, columns: list[Column]) -> str | None:
    """Whether the rows are "from" or "to", by the corner cell or by a heading over the columns."""
    corner = " ".join(table["stage"].header) if "stage" in table else ""
    if plain(corner) in ("from to", "to from"):
        return plain(corner).split()[0]
    over = " ".join(cell for column in columns for cell in column.header if cell != column.name)
    for heading, if_earlier, if_later in ((corner, "from", "to"), (over, "to", "from")):
        earlier = re.search(r"^from\b|\bt\b(?! ?\+)|\bthis year", heading, re.I)
        later = re.search(r"^to\b|\bt ?\+ ?1|\bnext\b|\bfate", heading, re.I)
        if bool(earlier) != bool(later):
            return if_earlier if earlier else if_later
    return None


def _stages(table: Table) -> tuple[list[str], list[Column], list[str]]:
    """The names of the stages, and the columns of entries in the order of the rows."""
    columns = [column for column in table.columns if column.role == "value"]
    across = [column.name for column in columns]
    down = table["stage"].cells if "stage" in table else across
    if not all(down) or len(set(down)) < len(down):
        return (
            [str(number + 1) for number in range(len(columns))],
            columns,
            ["Stages are numbered from 1."],
        )
    spelled = [canonical(name) for name in across]
    wanted = [canonical(name) for name in down]
    if spelled != wanted and sorted(spelled) == sorted(set(wanted)):
        ordered = [columns[spelled.index(name)] for name in wanted]
        return list(map(str, down)), ordered, ["The columns are put in the order of the rows."]
    if any(
        name in wanted and wanted.index(name) != place for place, name in enumerate(spelled)
    ) and not all(map(is_number, down)):
        raise InputError(
            f"the rows are {listing(down)}, but the columns are {listing(across)}. "
            "Give both the same names."
        )
    return list(map(str, down)), columns, []


def _looks_transposed(values: Array) -> bool:
    """Whether nobody moves on to the next stage as the matrix stands, but would if turned."""
    if len(values) < 3:
        return False
    return bool(
        not np.diag(values, -1)[1:].any()
        and np.diag(values, 1).all()
        and np.diag(values, 1).max() <= 1
        and values[2:, 0].any()
    )


def _named_births(births: list[str | tuple[str, str]], stages: list[str]) -> Array:
    def index(name: str) -> int:
        if name not in stages:
            raise InputError(
                f"births: there is no stage {quote(name)}. {suggest(name, stages, 'Stages')}"
            )
        return stages.index(name)

    mask = np.zeros((len(stages), len(stages)), bool)
    for entry in births:
        mask[index(entry) if isinstance(entry, str) else (index(entry[0]), index(entry[1]))] = True
    return mask


def _birth_notes(matrix: Matrix, how: TableOptions) -> list[str]:
    names = np.array(matrix.stages)
    into, out_of = (listing(names[matrix.fertility.any(axis=axis)].tolist()) for axis in (1, 0))
    guess = " The option births overrides this guess." if how.births is None else ""
    notes = [
        f"Births go from {out_of} to {into}; other entries are survival.{guess}"
        if into
        else f"No entry is a birth.{guess}"
    ]
    if (excess := matrix.transitions.sum(axis=0) > 1 + ROUNDING).any():
        notes.append(f"Survival adds up to more than 1 from {listing(names[excess].tolist())}.")
    return notes
