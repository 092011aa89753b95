"""A column of age labels as the borders of age classes."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass, replace

import numpy as np

from cohortsim.arrays import Array
from cohortsim.errors import InputError
from cohortsim.tables.parsing.ages import YEARS_PER, AgeLabel, is_date, parse_age, unit_of
from cohortsim.tables.parsing.cells import quote
from cohortsim.tables.parsing.table import Column, Table, listing
from cohortsim.tables.parsing.vocabulary import time_unit_of

_PLUS_GROUP = re.compile(r"(?:\+|plus)[ -]?(?:gp|grp|group)", re.I)  # of fish, after the oldest age
_DATE_SERIALS = (20_000, 60_000)  # the days that spreadsheets count to 1954 and to 2064


@dataclass(frozen=True, eq=False)
class Classes:
    """`borders` are finite: without an end of its own, the last class is as wide as the one before.

    `last` is what the file says of it: "open", "closed" (it has an end) or "bare" (nothing).
    """

    borders: Array
    last: str
    unit: str | None = None
    first_is_under: bool = False

    @property
    def starts(self) -> Array:
        return self.borders[:-1]

    @property
    def widths(self) -> Array:
        return np.diff(self.borders)

    @property
    def could_be_human(self) -> bool:
        return self.unit in (None, "years") and 40 <= self.starts[-1] <= 130

    def times_in_unit(self, column: Column) -> float | None:
        """How often the time that a header names, as in "per day", goes into one unit of age."""
        named = time_unit_of(" ".join(column.header))
        return None if named is None else YEARS_PER[self.unit or named] / YEARS_PER[named]

    def head(self, count: int, last: str = "bare") -> Classes:
        """The first `count` classes."""
        if count == len(self.starts):
            return self
        return replace(self, borders=self.borders[: count + 1], last=last)


def age_labels(column: Column) -> list[AgeLabel | None]:
    """Each cell's label. A number alone has the unit last named above it."""
    labels: list[AgeLabel | None] = []
    unit = None
    for cell in column.cells:
        label = parse_age(cell, column.decimal or ".")
        if label is None and labels and labels[-1] and _PLUS_GROUP.fullmatch(cell):
            label = AgeLabel("open", labels[-1].start + 1) if labels[-1].end is None else None
        if label is not None:
            unit = label.unit or unit
            label = label if label.unit == unit else replace(label, unit=unit)
        labels.append(label)
    return labels


def unreadable_age(column: Column, row: int) -> InputError:
    cell = column.cells[row]
    if is_date(cell) or cell.isdigit():
        return column.fault(
            row,
            f"{quote(cell)} is a date, not an age. A spreadsheet has probably turned an age range "
            "such as 1-4, 5-9 or 10-14 into a date. Format the column as text and type the range "
            "again, or give only the age at which each class starts.",
        )
    state = f"{quote(cell)} is not an age" if cell else "the age is missing"
    return column.fault(row, f"{state}. Write ages like 3, 1-4, <1 or 85+.")


def age_classes(table: Table) -> tuple[Table, Classes]:
    """The table in order of age, without classes that only sum up others, and its classes."""
    column = table["age"]
    labels = [label for label in age_labels(column) if label is not None]
    _refuse_date_serials(column, labels)
    spans = dict(enumerate(_with_ends(table, _by_neighbours(labels))))
    spans, unit = _in_one_unit(spans)
    rows = _finest(spans)
    youngest = min(spans, key=lambda row: spans[row].start)
    if spans[rows[0]].start > spans[youngest].start:
        cause = f"{quote(column.cells[youngest])} overlaps {quote(column.cells[rows[0]])}"
        raise column.fault(youngest, f"{cause}. Correct one of them.")
    if dropped := [column.cells[row] for row in sorted(set(range(len(table))) - set(rows))]:
        table = table.noting(
            f"Ages that overlap other classes are left out: {listing(dropped, 6)}."
        )
    table, ordered = table.take(rows), [spans[row] for row in rows]
    borders = _borders(table["age"], ordered)
    last = ordered[-1]
    state = (
        "open"
        if last.kind in ("open", "over", "from")
        else "bare"
        if last.end is None
        else "closed"
    )
    unit = unit or unit_of(" ".join(column.header))
    return table, Classes(borders, state, unit, ordered[0].kind == "under")


def _refuse_date_serials(column: Column, labels: list[AgeLabel]) -> None:
    starts = np.array([label.start for label in labels])
    serial = (starts > _DATE_SERIALS[0]) & (starts < _DATE_SERIALS[1])
    if serial.any() and not serial.all() and starts[~serial].max() < 200:
        raise unreadable_age(column, int(serial.argmax()))


def _by_neighbours(labels: list[AgeLabel]) -> list[AgeLabel]:
    """Settle what a label cannot say alone, such as "and over" in an unknown language."""
    if len(labels) < 3:
        return labels
    if all(label.kind == "open" for label in labels):  # a fish aged 2+ is in its third year
        return [replace(label, kind="exact") for label in labels]
    first, second, *_ = labels
    before, last = labels[-2:]
    if first.kind == "exact" and first.words > second.words and first.start == second.start:
        first = replace(first, kind="under", start=0.0, end=first.start)
    if last.kind == "exact" and last.words > before.words:
        last = replace(last, kind="open")
    if last.kind == "over":
        includes_end = before.end is None or labels[-3].end == before.start - 1
        if before.end is not None and labels[-3].kind == "under":  # as in <15, 15-64, >64
            includes_end = before.end % 5 == 4
        if includes_end and last.start == (before.start if before.end is None else before.end):
            last = replace(last, start=last.start + 1)
    return [first, *labels[1:-1], last]


def _with_ends(table: Table, labels: list[AgeLabel]) -> list[AgeLabel]:
    """Take ends from a column of ends or widths. There, a last one that is blank means open."""
    column = table.get("age_end") or table.get("width")
    if column is None or any(label.end is not None for label in labels):
        return labels
    starts = np.array([label.start for label in labels])
    ends = column.numbers(strict=False) + (starts if column.role == "width" else 0)
    for row, (label, end) in enumerate(zip(labels, ends, strict=True)):
        is_endless = not end >= label.start or (end >= 999 and label.start < 150)
        if label.start == starts.max() and is_endless:
            labels[row] = replace(label, kind="open")
        elif label.kind == "exact" and end >= label.start:
            labels[row] = replace(label, kind="range", end=float(end))
    return labels


def _in_one_unit(spans: dict[int, AgeLabel]) -> tuple[dict[int, AgeLabel], str | None]:
    """Ages in the longest unit used. Weeks and months that only detail year 0 are left out."""
    units = {label.unit for label in spans.values() if label.unit}
    longest = max(units, key=YEARS_PER.__getitem__, default=None)
    if longest is None or len(units) == 1:
        return spans, longest
    coarse = {row: label for row, label in spans.items() if label.unit in (longest, None)}
    fine = {}
    for row, label in spans.items():
        if row not in coarse:
            start = round(label.start * YEARS_PER[label.unit or longest] / YEARS_PER[longest], 12)
            fine[row] = AgeLabel("open" if label.kind in ("open", "over") else "exact", start)
    # Year 0 has a row of its own if age 0 is there twice, or is given with an end.
    zeros = [label for label in coarse.values() if label.start == 0]
    if zeros and (zeros[0].end is not None or any(label.start == 0 for label in fine.values())):
        following = min((x.start for x in coarse.values() if x.start > 0), default=1.0)
        fine = {row: label for row, label in fine.items() if label.start > following}
    return dict(sorted((coarse | fine).items())), longest


def _finest(spans: dict[int, AgeLabel]) -> list[int]:
    """The rows in order of age, but for classes inside which another one starts."""
    starts = np.unique([label.start for label in spans.values()])

    def is_a_sum(label: AgeLabel) -> bool:
        end = np.inf if label.kind in ("open", "over") else label.end or label.start
        following = np.searchsorted(starts, label.start, side="right")
        return bool(following < len(starts) and starts[following] < end - 1e-9)

    return sorted(
        (row for row in spans if not is_a_sum(spans[row])), key=lambda row: spans[row].start
    )


def _borders(column: Column, labels: list[AgeLabel]) -> Array:
    slack = 0.0  # 1 where 5-9 is followed by 10, 0 where 5-10 is
    for row, (label, following) in enumerate(itertools.pairwise(labels), 1):
        pair = f"{quote(column.cells[row])} follows {quote(column.cells[row - 1])}"
        if following.start == label.start:
            raise column.fault(row, f"{pair}, but they start at the same age. Keep one of them.")
        if label.end is not None:
            gap = following.start - label.end
            if gap > 1 + 1e-9:
                raise column.fault(row, f"{pair}, so the ages between are missing. Add their row.")
            slack = gap if label.kind == "range" else slack
    starts, last = [label.start for label in labels], labels[-1]
    if last.end is not None:
        return np.array([*starts, max(last.end + slack, last.start + (last.end == last.start))])
    return np.array([*starts, 2 * starts[-1] - starts[-2] if len(starts) > 1 else starts[0] + 1])
