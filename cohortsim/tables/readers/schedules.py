"""Reading values by age and period: any quantity, death rates, or a census."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.tables.options import TableOptions
from cohortsim.tables.parsing.axes import places
from cohortsim.tables.parsing.cells import is_missing, is_number, plain
from cohortsim.tables.parsing.classes import Classes, age_classes
from cohortsim.tables.parsing.search import Kind, describe, find_tables, on_sheet, reading
from cohortsim.tables.parsing.selection import only
from cohortsim.tables.parsing.table import Column, NotTheTable, Table, listing, option
from cohortsim.tables.parsing.vocabulary import (
    AXIS_ROLES,
    counts_women,
    meaning,
    multiple_of,
    per_of,
)
from cohortsim.tables.readers.breeding import births_in, births_per, per_head
from cohortsim.tables.readers.life import LIFE_TABLE, life_table_from
from cohortsim.tables.readers.periods import by_period, stack
from cohortsim.tables.schedule import Schedule
from cohortsim.tables.source import Source

_BIRTHS = ("fertility", "fecundity", "fx")
_COUNTS = ("births", "offspring", "deaths")


def read_schedule(source: Source, **options: Any) -> Schedule:
    """One column of values by age, by period or by both. `TableOptions` lists the options."""
    with reading(source, options) as (file, how):
        tables = find_tables(file, how, Kind(("age", "period"), partial(_pick_value, _BIRTHS)))
        if "age" not in tables[0]:
            return _by_time(only(tables), how)
        return _each_period(tables, lambda table: _by_age(table, how))


def read_mortality(source: Source, **options: Any) -> Schedule:
    """The hazard by age and period, from a life table for each period."""
    with reading(source, options) as (file, how):

        def hazard(table: Table) -> Schedule:
            breeding = [column for column in table.columns if column.role in _BIRTHS]
            life = life_table_from(
                table.assign(breeding, None) if how.breeding == "flow" else table, how
            )
            return replace(life.mortality, notes=life.notes)

        return _each_period(find_tables(file, how, LIFE_TABLE), hazard, is_hazard=True)


def read_census(source: Source, **options: Any) -> Schedule:
    """Counts by age class, as a density per unit of age. Nobody is placed past `max_age`."""
    with reading(source, options) as (file, how):
        kind = Kind(("age",), partial(_pick_value, ("population", "nx")))
        table = only(find_tables(file, how, kind))
        with on_sheet(table):
            table, classes = age_classes(table)
            column = table["value"]
            counts = column.counts() * how.scale
            for row in np.flatnonzero(np.isnan(counts)):
                raise column.gap(row, "a census needs a count for every class, if only 0")
        notes = [
            *table.notes,
            describe(table, classes),
            f"{column} is the count in each class, {counts.sum():,.10g} in all, spread evenly "
            "over its ages.",
        ]
        if how.scale == 1 and (unit := multiple_of(" ".join(column.header))) > 1:
            scale = option("scale", f"{unit:.0f}")
            notes.append(f"Counts keep the unit of the header; {scale} multiplies them.")
        if classes.last != "closed":
            notes.append(
                f"The last class has no stated end, and is given a width of {classes.widths[-1]:g}."
            )
        borders = classes.borders
        if how.max_age is not None and borders[-1] > how.max_age:
            borders, counts = _inside(borders, counts, how.max_age)
            notes.append(
                f"To stay below the maximum age, the oldest {counts[-1]:,.10g} are placed at "
                f"ages {borders[-2]:g} to {borders[-1]:g}."
            )
        census = Schedule.by_age(borders, counts / np.diff(borders))
        return replace(census, notes=notes, unit=classes.unit)


def _inside(borders: Array, counts: Array, max_age: float) -> tuple[Array, Array]:
    kept = int(np.sum(borders[:-1] < max_age))
    if not kept:
        raise NotTheTable(
            f"the census starts at age {borders[0]:g}, but the maximum age is {max_age:g}. "
            "Check that both are in one unit."
        )
    return np.r_[borders[:kept], max_age], np.r_[counts[: kept - 1], counts[kept - 1 :].sum()]


def _pick_value(likely: tuple[str, ...], table: Table) -> Table:
    """Give the role "value" to the column chosen, one with a `likely` role, or the only one."""
    others = [c for c in table.columns if c.role not in (*AXIS_ROLES, "sex") and c.position >= 0]
    numeric = [
        c for c in others if c.role != "spare" and any(map(is_number, c.cells)) and c.is_numeric
    ]
    numeric = [c for c in numeric if c.name] or numeric
    births = [c for c in numeric if c.role in ("births", "offspring")]
    women = [c for c in numeric if c.role == "population" or counts_women(c.name)]
    if likely == _BIRTHS and len(births) == len(women) == 1:
        numeric.append(replace(per_head(births[0], women[0]), role="fx"))
        table = replace(table, columns=[*table.columns, numeric[-1]])
    choices = [
        [c for c in others if c.chosen],
        *([c for c in numeric if c.role == role] for role in likely),
        [c for c in numeric if c.is_bare and not any(o.role in _COUNTS for o in numeric)],
        numeric if len({c.role or c.name for c in numeric}) == 1 else [],
    ]
    if not (chosen := next(filter(None, choices), None)):
        if not numeric:
            raise NotTheTable(f"no column holds numbers to read. Columns: {table.names()}.", 1)
        raise NotTheTable(
            f"several columns could hold the values: {listing(c.name for c in numeric)}. Name one: "
            f"{option('columns', numeric[-1].name, 'value')}.",
            nearness=2,
        )
    return table.assign([c for c in others if c not in chosen], None).assign(
        chosen, "value", chosen[0].chosen
    )


def _each_period(
    tables: list[Table], read: Callable[[Table], Schedule], is_hazard: bool = False
) -> Schedule:
    used = [table for table in tables if not _is_blank(table)] or tables
    return stack({start: read(table) for start, table in by_period(used).items()}, is_hazard)


def _is_blank(table: Table) -> bool:
    values = [c for c in table.columns if c.role not in (None, "sex", "spare", *AXIS_ROLES)]
    return all(is_missing(cell) for column in values for cell in column.cells)


def _by_age(table: Table, how: TableOptions) -> Schedule:
    with on_sheet(table):
        table, classes = age_classes(table)
        column = table["value"]
        role = (
            column.meaning.role
            if not column.is_bare
            else next((r for t in table.titles if (r := meaning(t).role)), None)
        )
        # Nothing but fertility is tabulated just for the ages from 15 to 50.
        are_mothers = (
            classes.could_be_human and 10 <= classes.starts[0] <= 15 and classes.starts[-1] <= 50
        )
        role = next((r for cell in column.header if (r := meaning(cell).role) in _BIRTHS), role)
        if are_mothers and not (column.chosen or how.per or how.scale != 1):
            _refuse_births_without_women(column, role)
        is_births = role in _BIRTHS or (
            role in (None, "value", "mx")
            and are_mothers
            and (column.is_bare or plain(column.name) in ("rate", "mx"))
        )
        values = births_in(column, len(table)) if is_births else column.numbers()
        for row in np.flatnonzero(np.isnan(values)):
            raise column.gap(row, "every class needs a value")
    likely = births_per(column, values, classes, role != "fecundity") if is_births else 1.0
    per = how.per or (likely if likely < 1 else _stated_per(table) or likely)
    per /= (is_births and classes.times_in_unit(column)) or 1
    borders, edges = _schedule_borders(classes, is_births and classes.could_be_human, how)
    notes = [*table.notes, describe(table, classes), _value_note(column, per, how), *edges]
    if np.isnan(column.counts() if is_births else values).any():
        notes.append(f"Cells of {column} without a number count as 0.")
    schedule = Schedule.by_age(borders, values * how.scale / per)
    return replace(schedule, notes=notes, unit=classes.unit)


def _refuse_births_without_women(column: Column, role: str | None) -> None:
    """Numbers of births by age of mother, and shares of all fertility, look like rates."""
    values = np.nan_to_num(column.numbers(strict=False))
    is_shares = re.search(r"pasfr|percent|share|distribution|%", column.name, re.I)
    if is_shares and abs(values.sum() - 100) < 0.5:
        cause = "these add up to 100, so they are shares and not rates. Give total fertility over"
        cause += f" 100 times the width of a class as the scale, as in {option('scale', '0.004')}"
    elif role in ("births", "offspring") and values.max() > 20:
        cause = "these seem to be all the births in a class. Add a column 'Women' to make rates"
    else:
        return
    as_it_is = option("columns", column.name, "value")
    raise column.fault(0, f"{cause}; or take them as they stand: {as_it_is}.")


def _stated_per(table: Table) -> float | None:
    """The 1,000 of "per 1,000" in the values' header, or in a title that can only mean them."""
    column = table["value"]
    if column.per or any(cell.endswith(("%", "‰")) for cell in column.cells):
        return column.per
    measures = [c for c in table.columns if c.role not in AXIS_ROLES and c.is_numeric]
    if len(measures) > 1 and not column.is_bare and column.meaning.role not in _BIRTHS:
        return None
    # A figure with a sign, as in "95% intervals", says nothing of the values' unit.
    stated = (per_of(re.sub(r"\d ?[%‰]", "", title)) for title in reversed(table.titles))
    return next(filter(None, stated), None)


def _schedule_borders(
    classes: Classes, is_childbearing: bool, how: TableOptions
) -> tuple[Array, list[str]]:
    """The last value holds for all later ages, unless its class ends or it is women's fertility."""
    borders, notes = classes.borders.copy(), []
    if is_childbearing and classes.first_is_under and len(borders) > 2:
        borders[0] = max(0.0, borders[1] - classes.widths[1])
    if borders[0] > 0:
        notes.append(f"Below age {borders[0]:g} the value is 0.")
    if (
        how.last_class == "open"
        if how.last_class
        else classes.last != "closed" and not is_childbearing
    ):
        borders[-1] = np.inf
        return borders, [*notes, f"The last value holds for all ages from {borders[-2]:g} on."]
    return borders, [*notes, f"From age {borders[-1]:g} on the value is 0."]


def _by_time(table: Table, how: TableOptions) -> Schedule:
    column = table["value"]
    with on_sheet(table):
        times, values = np.array(places(table["period"]), float), column.numbers()
        order = np.argsort(times)
        known = np.flatnonzero(np.isfinite(values[order]))
        rows = order[known[0] : known[-1] + 1] if known.size else order
        for row in rows[np.isnan(values[rows])]:
            raise column.gap(row, "every period needs a value")
    per = how.per or _stated_per(table) or 1.0
    values = values[rows, None] * how.scale / per
    periods = (
        f"{table['period']} has {len(rows)} periods, starting from {times[rows[0]]:g} to "
        f"{times[rows[-1]]:g}. Each value holds until the next, at all ages."
    )
    notes = [*table.notes, periods, _value_note(column, per, how)]
    return Schedule(np.array([0.0, np.inf]), times[rows], values, np.zeros_like(values), notes)


def _value_note(column: Column, per: float, how: TableOptions) -> str:
    changes = [f", divided by {per:,.10g}"] * (per != 1) + [f", times {how.scale:g}"] * (
        how.scale != 1
    )
    return f"The values are those of {column}{''.join(changes)}."
