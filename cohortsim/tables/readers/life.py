"""Reading a life table."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.errors import InputError
from cohortsim.tables.hazard import class_hazards, survivorship, years_lived
from cohortsim.tables.life_table import LifeTable
from cohortsim.tables.options import TableOptions
from cohortsim.tables.parsing.classes import Classes, age_classes
from cohortsim.tables.parsing.search import Kind, describe, find_tables, on_sheet, reading
from cohortsim.tables.parsing.selection import only
from cohortsim.tables.parsing.table import Column, Table, option
from cohortsim.tables.readers.agreement import reconcile
from cohortsim.tables.readers.breeding import (
    births_per_head,
    breeding_column,
    is_childbearing,
    read_births,
    settle_mx,
)
from cohortsim.tables.readers.doubtful import settle_roles
from cohortsim.tables.readers.estimates import Estimate, estimates_from
from cohortsim.tables.readers.last_class import (
    NEGLIGIBLE,
    open_rate,
    own_rate,
    pool_oldest,
    without_empty_end,
)
from cohortsim.tables.readers.life_columns import is_radix, no_survival, pick_columns
from cohortsim.tables.readers.within import is_human, shares_lived
from cohortsim.tables.readers.yearly import by_single_years, doubt_of_sampled_ages, doubt_of_years
from cohortsim.tables.schedule import Schedule
from cohortsim.tables.source import Source

LIFE_TABLE = Kind(("age",), pick_columns)
_TOO_LOW = 0.012  # a yearly death rate that cannot hold for the rest of a human life
_MOST_REPEATS = 2000  # of the pulse in an open last class


@dataclass(frozen=True, eq=False)
class _Curve:
    """Survival class by class: the share `dying`, and the share of the class that they `lived`."""

    table: Table
    classes: Classes
    dying: Array
    lived: Array
    rates: Array | None
    human: bool


def read_life_table(source: Source, **options: Any) -> LifeTable:
    """Survival by age, and breeding if the table has it. `TableOptions` lists the options."""
    with reading(source, options) as (file, how):
        return life_table_from(only(find_tables(file, how, LIFE_TABLE)), how)


def life_table_from(table: Table, how: TableOptions) -> LifeTable:
    with on_sheet(table):
        table, classes = age_classes(table)
        table = table.noting(describe(table, classes))
        table, classes = without_empty_end(table, classes)
        doubts = doubt_of_sampled_ages(table, classes)
        table, classes = by_single_years(table, classes)
        table, classes = pool_oldest(settle_roles(table, classes), classes)
        table, estimates = settle_mx(
            table, classes, estimates_from(table, classes, how.per), how.per
        )
        if not estimates:
            raise no_survival(table)
        life = _assemble(table, classes, estimates, how)
        return replace(life, doubts=doubts + life.doubts)


def _assemble(
    table: Table, classes: Classes, estimates: list[Estimate], how: TableOptions
) -> LifeTable:
    dying, is_rate, kept, notes = reconcile(estimates, classes)
    count = _classes_reached(dying, kept[0])
    human = is_human(classes, dying)
    rates = next((estimate.rates for estimate in kept if estimate.rates is not None), None)
    table = births_per_head(table)
    breeding = breeding_column(table, classes, human, kept[0].rates is not None)
    by_pulses = breeding is not None and (
        how.breeding == "pulse" if how.breeding else not breeding[1]
    )
    lived, within = shares_lived(
        table, classes, dying, is_rate, human and not by_pulses, how.within
    )
    if rates is not None:
        exposed = -np.log1p(-np.minimum(dying, 1 - 1e-16))
        dying = np.where(
            is_rate & np.isfinite(lived),
            np.minimum(exposed / (1 + (1 - lived) * exposed), 1),
            dying,
        )
        dying[-1] = np.nan if is_rate[-1] else dying[-1]
        count = min(count, _classes_reached(dying, kept[0]))
    births, bred = read_births(*breeding, classes, count, how) if breeding else (None, [])
    if count < len(dying):
        rates = None if rates is None else rates[:count]
    curve = _Curve(
        table.take(range(count)),
        classes.head(count, "closed" if dying[count - 1] >= 1 else "bare"),
        dying[:count],
        lived[:count],
        rates,
        human,
    )
    mortality, ending = _mortality(curve, by_pulses, how)
    of_women = births is not None and is_childbearing(classes, births)
    mortality, first_age, start = _from_birth(mortality, kept[0], of_women, how)
    mortality = replace(mortality, unit=classes.unit)
    life = LifeTable(mortality, first_age=first_age, radix=_radix(kept[0]))
    if (
        classes.could_be_human
        and classes.last != "open"
        and classes.starts[-1] < 65
        and mortality.values[0, -1] < _TOO_LOW
    ):
        life = replace(life, is_complete=False)
        ending += " The table stops long before life does, so it gives no life expectancy."
    _refuse_inhuman(life, curve, kept[0], how)
    if births is not None:
        life = _with_births(life, curve, births[:count], by_pulses, how)
    notes = [
        *table.notes,
        *notes,
        *bred,
        *within,
        *start,
        ending,
        *_own_figure(table),
        *_unused(table),
    ]
    overlooked = None if births is not None else _perhaps_births(table)
    doubts = [*doubt_of_years(table, classes), *_last_pulse(life, curve, how)] if by_pulses else []
    doubts += _doubts_of_replacement(life, kept[0], breeding[0]) if breeding else []
    return replace(life, notes=notes, overlooked=overlooked, doubts=doubts)


def _doubts_of_replacement(life: LifeTable, survival: Estimate, births: Column) -> list[str]:
    """R0 needs survival from birth, and one far from 1 betrays a wrong unit."""
    total = life.net_maternity.total() if life.net_maternity else 1.0
    if life.first_age > 0 and survival.role != "Lx":  # which counts from its radix at birth
        return [
            f"survival before age {life.first_age:g} is not known, so growth is worked out as if "
            "all the young reached that age. If they do not, add a row for age 0."
        ]
    if births.chosen or not total or 1e-3 < total < 1e3:
        return []
    role = "fertility" if life.pulses is None else "fecundity"
    return [
        f"each newborn leaves {total:.3g} young. Check that {births} is per head, and not in "
        f"thousands. If so, confirm its role: {option('columns', births.name, role)}."
    ]


def _last_pulse(life: LifeTable, curve: _Curve, how: TableOptions) -> list[str]:
    """A row such as "2+" often means that adults go on breeding, which is not the default."""
    assert life.pulses is not None
    age = curve.classes.starts[-1]
    if how.last_class or np.isfinite(life.max_age) or age not in life.pulses[0]:
        return []
    return [
        f"those of age {age:g} and over live on, but breed only once. If they breed again and "
        f"again, say so: {option('last_class', 'open')}."
    ]


def _refuse_inhuman(life: LifeTable, curve: _Curve, source: Estimate, how: TableOptions) -> None:
    """In demographers' age groups, a life of days or of centuries betrays a wrong unit."""
    starts = curve.classes.starts
    is_grouped = np.all(curve.classes.widths[2:-1] == 5) and (
        curve.human or list(starts[:3]) == [0, 1, 5]
    )
    if not (is_grouped and life.is_complete) or how.per or source.role in ("lx", "nx", "dx"):
        return
    years = starts[0] + years_lived(life.mortality)[-len(starts) :].sum()
    if years > 105 or (years < 1 and source.rates is not None):
        raise InputError(
            f"read as {source.what}, {source.column} gives a life expectancy of {years:.3g}, which "
            "cannot be human. It may be per 1,000, or for single years of age and not "
            "whole classes. "
            f"Give its scale, or 1 to take it as it stands: {option('per', '1000')}."
        )


def _classes_reached(dying: Array, source: Estimate) -> int:
    """How many classes anyone reaches. A gap in the data is a fault, unless hardly anyone does."""
    for row, share in enumerate(dying[:-1]):
        if share >= 1:
            return row + 1
        if np.isnan(share):
            if row and np.prod(1 - dying[:row]) < NEGLIGIBLE and source.rates is not None:
                return row + 1
            blank = np.flatnonzero(np.isnan(source.column.counts()[row:]))
            raise source.column.gap(
                row + int(blank[0]) if blank.size else row, "survival is needed at every age"
            )
    return len(dying)


def _is_open(curve: _Curve, by_pulses: bool) -> bool:
    classes, last = curve.classes, curve.dying[-1]
    if by_pulses:
        own = own_rate(curve.table, classes, curve.dying, curve.rates)
        return classes.last == "open" and own is not None
    # In human tables a last qx of 1 stands for all later ages, whatever the label says.
    many_left = curve.human and np.prod(1 - curve.dying[:-1]) > NEGLIGIBLE
    return bool(not last >= 1 or classes.last == "open" or many_left)


def _mortality(curve: _Curve, by_pulses: bool, how: TableOptions) -> tuple[Schedule, str]:
    """The hazard, and a note on how life ends."""
    classes = curve.classes
    values, bends = class_hazards(classes.widths, np.r_[curve.dying[:-1], 1.0], curve.lived)
    start, end = classes.borders[-2:]
    reach = np.prod(1 - curve.dying[:-1])
    among = f" of those aged {classes.starts[0]:g}" if classes.starts[0] else ""
    survivors = f"The table ends with survivors: {100 * reach:.3g}%{among} reach age {start:g}."
    if not (how.last_class == "open" if how.last_class else _is_open(curve, by_pulses)):
        note = f"Everyone has died by age {end:g}."
        if not curve.dying[-1] >= 1:
            breed = "breed there for the last time and " if by_pulses else ""
            note = f"{survivors} They {breed}have all died by age {end:g}."
        return Schedule.by_age(classes.borders, values, bends), note
    values[-1], origin = open_rate(curve.table, classes, curve.dying, curve.rates, curve.human)
    bends[-1] = 0.0
    note = (
        f"{survivors} That class is open, at a death rate of {values[-1]:.4g} ({origin}), "
        f"which makes {reach / values[-1]:.3g} of life expectancy."
    )
    if by_pulses:
        again = (
            "again at the same interval"
            if how.last_class
            else 'no more (last_class = "open" repeats the last pulse)'
        )
        note += f" They breed at age {start:g}, and {again}."
    return Schedule.by_age(np.r_[classes.starts, np.inf], values, bends), note


def _from_birth(
    mortality: Schedule, source: Estimate, of_women: bool, how: TableOptions
) -> tuple[Schedule, float, list[str]]:
    """The hazard from age 0, the first age at which survival is known, and notes on it."""
    start = float(mortality.ages[0])
    first = source.column.counts()[0] / (source.column.per or 1) if source.role == "lx" else 1.0
    if start == 0:
        return (
            mortality,
            0.0,
            [f"{source.column} starts at {first:g}, and is rescaled to 1."] * bool(first < 1),
        )
    note = f"The table starts at age {start:g}, not 0. "
    if of_women and first > 1:  # a worksheet for net reproduction leaves out the rows of childhood
        first /= 10 ** np.ceil(np.log10(first))
    if first < 1:
        note += f"Its survivorship there, {first:g}, is taken to be counted from 1 at birth."
    else:
        note += f"Nobody dies before then, and life expectancy is what remains at age {start:g}."
    lived = np.array([np.nan if how.within == "constant" else 0.5])
    value, bend = class_hazards(np.array([start]), np.array([max(1 - first, 0.0)]), lived)
    extended = Schedule.by_age(
        np.r_[0, mortality.ages], np.r_[value, mortality.values[0]], np.r_[bend, mortality.bends[0]]
    )
    return extended, 0.0 if first < 1 else start, [note]


def _with_births(
    life: LifeTable, curve: _Curve, births: Array, by_pulses: bool, how: TableOptions
) -> LifeTable:
    borders = curve.classes.borders
    if not by_pulses:
        goes_on = np.isinf(life.max_age) and not is_childbearing(curve.classes, births)
        ages = np.r_[borders[:-1], np.inf if goes_on else borders[-1]]
        return replace(life, fertility=Schedule.by_age(ages, births))
    ages = borders[:-1]
    if how.last_class == "open" and births[-1] > 0:
        later = ages[-1] + curve.classes.widths[-1] * np.arange(1, _MOST_REPEATS)
        later = later[survivorship(life.mortality, later) > 1e-16 * life.survivorship(ages[-1])]
        ages, births = np.r_[ages, later], np.r_[births, np.full(len(later), births[-1])]
    return replace(life, pulses=(ages[births > 0], births[births > 0]))


def _radix(source: Estimate) -> float | None:
    """The number of individuals behind a table of whole counts, unless it is a round convention."""
    counts = np.nan_to_num(source.column.counts())
    total = counts.sum() if source.role == "dx" else counts[0]
    is_counted = source.role in ("nx", "dx", "lx") and not np.any(counts % 1) and total > 1
    is_conventional = is_radix(total) and (source.role == "lx" or total >= 1e5)
    return float(total) if is_counted and not is_conventional else None


def _own_figure(table: Table) -> list[str]:
    column = table.get("ex")
    if column is None or not column.numbers(strict=False)[0] > 0:
        return []
    return [f"For comparison, {column} gives a life expectancy of {column.cells[0]}."]


def _without_role(table: Table) -> list[Column]:
    mentioned = " ".join(table.notes)
    return [
        column
        for column in table.columns
        if column.role is None
        and column.name in column.header
        and column.is_numeric
        and str(column) not in mentioned
    ]


def _unused(table: Table) -> list[str]:
    names = [str(column) for column in _without_role(table)]
    return [f"Not used: {', '.join(names[:20])}."] if names else []


def _perhaps_births(table: Table) -> str | None:
    """Advice on a column of unknown meaning that starts low, as births by age do."""
    for column in _without_role(table):
        values = np.nan_to_num(column.numbers(strict=False))
        if column.meaning.role is None and 0 <= values[0] < values.max() / 2:
            advice = option("columns", column.name, "fecundity")
            return f"If {column} holds the young per head, give it that role: {advice}."
    return None
