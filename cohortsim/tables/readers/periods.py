"""A table for each period, put together into one schedule."""

from __future__ import annotations

import re

import numpy as np

from cohortsim.arrays import Array
from cohortsim.limits import check_limit
from cohortsim.tables.parsing.labels import are_seasons, period_of, time_of, year_in
from cohortsim.tables.parsing.selection import only
from cohortsim.tables.parsing.table import Label, Table
from cohortsim.tables.parsing.vocabulary import meaning
from cohortsim.tables.schedule import Schedule


def by_period(tables: list[Table]) -> dict[float, Table]:
    """The tables by the start of their period. They must differ in nothing else."""
    key = _period_key(tables)
    if key is None:
        return {_stated_period(only(tables)): tables[0]}
    found: dict[float, list[Table]] = {}
    for table in tables:
        found.setdefault(_start(table, key) or 0.0, []).append(table)
    others = {tuple(label.value for label in table.labels if label.key != key) for table in tables}
    if len(others) > 1:
        only(tables, ignoring=key)
    return {start: only(found[start]) for start in sorted(found)}


def _period_key(tables: list[Table]) -> str | None:
    for label in tables[0].labels:
        starts = {_start(table, label.key) for table in tables}
        if None not in starts and len(starts) > 1:
            return label.key
    return None


def _start(table: Table, key: str) -> float | None:
    label = next((label for label in table.labels if label.key == key), Label(key, ""))
    if label.is_time or meaning(key).role == "period":
        return period_of(label.value) if are_seasons([label.value]) else time_of(label.value)
    return period_of(label.value if label.from_column else year_in(label.value) or "")


def _stated_period(table: Table) -> float:
    column = table.get("period")
    return (time_of(column.cells[0]) or 0.0) if column and len(set(column.cells)) == 1 else 0.0


def stack(schedules: dict[float, Schedule], is_hazard: bool) -> Schedule:
    """One schedule, on every border that any period has."""
    parts = list(schedules.values())
    if is_hazard and len({part.ages[-1] for part in parts}) > 1:
        parts = [_opened(part) for part in parts]
    ages = np.unique(np.concatenate([part.ages for part in parts]))
    check_limit("table_cells", len(ages) * len(parts), "there are too many ages and periods")
    values, bends = zip(*(_on_borders(part, ages) for part in parts), strict=True)
    periods = np.array(list(schedules))
    notes, unit = _notes(parts, periods), next(iter(schedules.values())).unit
    return Schedule(ages, periods, np.array(values), np.array(bends), notes, unit)


def _opened(hazard: Schedule) -> Schedule:
    """Survivors of another period may be older than this one's end, and must not be immortal."""
    if np.isinf(hazard.ages[-1]):
        return hazard
    values, bends = hazard.values.copy(), hazard.bends.copy()
    values[0, -1], bends[0, -1] = (
        2 * values[0, -1],
        0.0,
    )  # the same time lived as on a straight line
    return Schedule(np.r_[hazard.ages[:-1], np.inf], hazard.periods, values, bends, hazard.notes)


def _on_borders(part: Schedule, ages: Array) -> tuple[Array, Array]:
    """The same function of age, on finer borders."""
    bends = Schedule(part.ages, part.periods, part.bends, part.bends)
    return part(ages[:-1]), bends(ages[:-1])


def _notes(parts: list[Schedule], periods: Array) -> list[str]:
    if len(parts) == 1:
        return parts[0].notes
    kinds: dict[str, str] = {}  # notes that differ only in their figures are given once
    for start, part in zip(periods, parts, strict=True):
        for note in part.notes:
            is_general = note in parts[0].notes and note in parts[-1].notes
            kinds.setdefault(
                re.sub(r"[\d.]+", "", note), note if is_general else f"In {start:g}: {note}"
            )
    span = f"There are {len(parts)} periods, starting from {periods[0]:g} to {periods[-1]:g}."
    return [
        *kinds.values(),
        f"{span} The first also holds before then, and the last for ever after.",
    ]
