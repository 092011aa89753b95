"""A table found in a file: columns of cells that remember where they came from."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import SupportsIndex

import numpy as np

from cohortsim.arrays import Array
from cohortsim.errors import InputError
from cohortsim.tables.parsing.cells import (
    UNCALCULATED,
    decimal_marks,
    is_missing,
    is_number,
    quote,
    to_number,
)
from cohortsim.tables.parsing.vocabulary import Meaning, is_label, is_unit, meaning, per_of


class NotTheTable(InputError):
    """This part of the file is not what is looked for, though another part may be.

    Of several, the one with the greatest `nearness` is the one to tell the user.
    """

    def __init__(self, message: str, nearness: int = 0) -> None:
        super().__init__(message)
        self.nearness = nearness


def option(name: str, value: str, key: str | None = None) -> str:
    """How an option is spelled on the command line and in a scenario file."""
    flag = "--column" if name == "columns" else f"--{name.replace('_', '-')}"
    setting = value if re.fullmatch(r"[\d.]*\d|N", value) and not key else f'"{value}"'
    argument = f"{key}={value}" if key else value
    argument = f'"{argument}"' if re.search(r"[^\w=.,-]", argument) else argument
    if key:
        bare = key if re.fullmatch(r"[\w-]+", key, re.ASCII) else f'"{key}"'
        setting = f"{{ {bare} = {setting} }}"
    if name == "scale" or key == "value":  # no command reads a schedule or a census
        return f"{name} = {setting}"
    return f"{flag} {argument} (in a scenario: {name} = {setting})"


def listing(names: Iterable[str], most: int = 12) -> str:
    shown = [quote(name) for name in dict.fromkeys(names)]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if shown[most:] else "")


@dataclass(frozen=True, eq=False)
class Column:
    """`header` has the column's own header cells, and `above` those that span it from the left.

    `decimal` is the decimal mark, or None if the file leaves it in doubt. `chosen` means that the
    user gave the role.
    """

    name: str
    position: int
    cells: list[str]
    lines: list[int]
    header: tuple[str, ...] = ()
    above: tuple[str, ...] = ()
    decimal: str | None = "."
    role: str | None = None
    chosen: bool = False

    def __str__(self) -> str:
        return quote(self.name) if self.name else f"column {self.position + 1}"

    @cached_property
    def meaning(self) -> Meaning:
        """What the header suggests. A symbol outranks words, and the name the other rows."""
        others = [cell for cell in reversed(self.header) if not is_unit(cell)]
        found = [meaning(cell) for cell in (self.name, *others, " ".join(reversed(others)))]
        if self.is_bare:
            found += [meaning(cell) for cell in reversed(self.above)]
        found.sort(key=lambda one: (one.role in (None, "value"), not one.role, one.symbol is None))
        return found[0]

    @property
    def is_bare(self) -> bool:
        """Whether the name is only a sex, a period or "value", so that it could hold anything."""
        return is_label(self.name) or meaning(self.name).role == "value"

    @property
    def per(self) -> float | None:
        """The 1,000 of a header that says "per 1,000", unless the cells carry their own sign."""
        if any(cell.endswith(("%", "‰")) for cell in self.cells):
            return None
        stated = map(per_of, (*self.header, *(self.above if self.is_bare else ())))
        return next((per for per in stated if per), None)

    @cached_property
    def is_numeric(self) -> bool:
        filled = [
            cell for cell in self.cells[:: len(self.cells) // 500 + 1] if not is_missing(cell)
        ]
        if not filled:
            return any(map(is_number, self.cells))
        return 2 * sum(map(is_number, filled)) >= len(filled)

    def take(self, rows: Sequence[int]) -> Column:
        return replace(
            self, cells=[self.cells[i] for i in rows], lines=[self.lines[i] for i in rows]
        )

    def fault(self, row: SupportsIndex, cause: str) -> InputError:
        where = f"column {self}" if self.name else self
        if self.cells[row] == UNCALCULATED:
            cause = "the formula has no value. Open the file in a spreadsheet and save it again."
        return InputError(f"row {self.lines[row]}, {where}: {cause}")

    def gap(self, row: SupportsIndex, need: str) -> InputError:
        cell = self.cells[row]
        state = f"holds {quote(cell)}" if cell else "is empty"
        return self.fault(row, f"the cell {state}, but {need}. Fill in a number.")

    def numbers(self, strict: bool = True) -> Array:
        """The values, with NaN for those missing. Other text is a fault, if `strict`."""
        if self.decimal is None:
            self._refuse_doubtful_marks()
        values = np.array([to_number(cell, self.decimal or ".") for cell in self.cells], float)
        for row in np.flatnonzero(np.isnan(values)) if strict else ():
            cell = self.cells[row]
            if is_number(cell) and ("," in cell or "." in cell):
                mark = "comma" if self.decimal == "," else "point"
                raise self.fault(
                    row,
                    f"{quote(cell)} is not a number with a decimal {mark}, as the others are. "
                    "Write them all one way.",
                )
            if not is_missing(cell):
                raise self.fault(row, f"{quote(cell)} is not a number. Correct the cell.")
        return values

    def amounts(self) -> Array:
        """Values that cannot be negative."""
        values = self.numbers()
        for row in np.flatnonzero(values < 0):
            raise self.fault(
                row, f"{self.cells[row]} is negative, which it cannot be. Correct the cell."
            )
        return values

    def counts(self) -> Array:
        """Amounts among which a dash means none, as in official statistics."""
        return np.where([cell == "-" for cell in self.cells], 0.0, self.amounts())

    def _refuse_doubtful_marks(self) -> None:
        if cell := decimal_marks(self.cells).get("?"):
            mark = "," if "," in cell else "."
            raise self.fault(
                self.cells.index(cell),
                f"{quote(cell)} may be {cell.replace(mark, '')} or a little over "
                f"{cell.partition(mark)[0]}, and nothing in the file tells. Give the decimal mark: "
                f"{option('decimal', ',')}, or '.' in its place.",
            )


@dataclass(frozen=True)
class Label:
    """What sets a table apart from others in its file. `key` is a name to select it by."""

    key: str
    value: str
    from_column: bool = False
    is_time: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    sheet: str = ""
    titles: tuple[str, ...] = ()
    labels: tuple[Label, ...] = ()
    notes: tuple[str, ...] = field(default=())

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def __getitem__(self, role: str) -> Column:
        return next(column for column in self.columns if column.role == role)

    def __contains__(self, role: str) -> bool:
        return any(column.role == role for column in self.columns)

    def get(self, role: str) -> Column | None:
        return next((column for column in self.columns if column.role == role), None)

    def take(self, rows: Sequence[int]) -> Table:
        return replace(self, columns=[column.take(rows) for column in self.columns])

    def noting(self, *notes: str) -> Table:
        return replace(self, notes=(*self.notes, *notes))

    def assign(self, columns: Iterable[Column], role: str | None, chosen: bool = False) -> Table:
        """The table with `role` given to some of its columns."""
        changed = {id(column): replace(column, role=role, chosen=chosen) for column in columns}
        return replace(self, columns=[changed.get(id(column), column) for column in self.columns])

    def names(self) -> str:
        return listing((column.name for column in self.columns if column.name), 30) or "none named"
