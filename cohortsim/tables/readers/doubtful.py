"""Names that mean different things in different fields, settled by the numbers under them."""

from __future__ import annotations

import numpy as np

from cohortsim.arrays import Array
from cohortsim.tables.parsing.cells import plain
from cohortsim.tables.parsing.classes import Classes
from cohortsim.tables.parsing.table import Column, Table, option
from cohortsim.tables.parsing.vocabulary import SURVIVAL_ROLES, counts_women
from cohortsim.tables.readers.life_columns import (
    MAY_GIVE_SURVIVAL,
    is_radix,
    never_rises,
    no_survival,
)


def settle_roles(table: Table, classes: Classes) -> Table:
    """Settle by the numbers all doubtful names but mx, which needs the survival curve."""
    for step in (
        _widths,
        _survival,
        _mothers,
        _numbers_seen,
        _listed_late,
        _deaths_as_rates,
        _people_at_risk,
        _lone_deaths,
        _counts_that_rise,
        _births,
    ):
        table = step(table, classes)
    return table


def _doubtful(table: Table, role: str) -> Column | None:
    column = table.get(role)
    return None if column is None or column.chosen else column


def _recast(table: Table, column: Column, role: str | None, reason: str) -> Table:
    if role is not None and role in table:
        reason = f"is ignored beside {table[role]}"
        role = None
    return table.assign([column], role).noting(f"{column} {reason}.")


def _widths(table: Table, classes: Classes) -> Table:
    column = _doubtful(table, "nx")
    if column is not None and plain(column.name) in ("n", "nx", "ni") and len(table) > 1:
        values = column.numbers(strict=False)[:-1]
        if np.allclose(values, classes.widths[:-1]):
            return table.assign([column], "spare")
    return table


def _survival(table: Table, classes: Classes) -> Table:
    """S(x) or "survival" may be a count, survivorship from birth, or survival over one class."""
    if (column := table.get("survival")) is None:
        return table
    values = column.amounts() / (column.per or 1)
    first, falls = values[0], never_rises(values)
    if first > 1 and (falls or first > 1000):
        return _recast(table, column, "nx", "starts above 1 and falls, so it counts survivors")
    if first == 1 and not ("lx" in table or "nx" in table):
        return _recast(table, column, "lx", "falls from 1, so it is survivorship from birth")
    if falls and classes.starts[0] > 0 and not any(role in table for role in SURVIVAL_ROLES):
        raise column.fault(
            0,
            "this may be survivorship from birth or survival over one class. Give its role: "
            f"{option('columns', column.name, 'lx')}, or px in place of lx.",
        )
    return _recast(table, column, "px", "is taken for survival over one class")


def _mothers(table: Table, classes: Classes) -> Table:
    """Beside large whole numbers of births, "women" are the population that bore them."""
    births = table.get("births") or table.get("offspring")
    women = [c for c in table.columns if c.role is None and counts_women(c.name) and c.is_numeric]
    if births is None or len(women) != 1 or "population" in table or "nx" in table:
        return table
    if births.role == "offspring" and not _are_many(births):
        return table
    return table.assign(women, "population" if classes.could_be_human else "nx")


def _are_many(column: Column) -> bool:
    values = np.nan_to_num(column.counts())
    return bool(not np.any(values % 1) and values.max() > 20)


def _numbers_seen(table: Table, classes: Classes) -> Table:
    """Some ecology texts call the number seen at each age ax."""
    column = _doubtful(table, "ax")
    if column is None or any(role in table for role in ("nx", "qx", "death_rate", "deaths")):
        return table
    values = column.numbers(strict=False)
    if never_rises(values) and values[0] > 2 * classes.widths.max() and not classes.could_be_human:
        return _recast(table, column, "nx", "is too large for time lived, so it counts survivors")
    return table


def _listed_late(table: Table, classes: Classes) -> Table:
    """Some list deaths and survival in the row where their class ends, not where it starts."""
    if (survivors := table.get("nx") or table.get("lx")) is None or len(table) < 3:
        return table
    alive = survivors.numbers(strict=False)
    with np.errstate(divide="ignore", invalid="ignore"):
        fall, share = -np.diff(alive), alive[1:] / alive[:-1]
    for role, expected in {"dx": fall, "deaths": fall, "px": share, "qx": 1 - share}.items():
        if (column := _doubtful(table, role)) is not None:
            values, known = column.numbers(strict=False), np.isfinite(expected)
            late, timely = (
                np.allclose(part[known], expected[known], rtol=0.01, atol=0.006)
                for part in (values[1:], values[:-1])
            )
            if late and not timely:
                table = _recast(
                    table, column, None, f"is ignored: it repeats {survivors}, a row late"
                )
    return table


def _deaths_as_rates(table: Table, classes: Classes) -> Table:
    """ "Deaths per 1,000" are one cohort's if they add up to 1,000 or less, and else a rate."""
    if (column := _doubtful(table, "deaths")) is None:
        return table
    values = column.counts()
    are_shares = np.nanmax(values) <= 1 and bool(np.nansum(values % 1))
    if not (column.per or are_shares):
        return table
    total = np.nansum(values) / (column.per or 1)
    if abs(total - 1) < 0.02 or (total < 1 and ("lx" in table or "nx" in table)):
        return table
    return _recast(table, column, "mortality", "does not add up to a cohort, so it is a rate")


def _lone_deaths(table: Table, classes: Classes) -> Table:
    """Deaths alone are a cohort's. A column of unknown name beside them may be their population."""
    deaths = _doubtful(table, "deaths") or _doubtful(table, "dx")
    if deaths is None or sum(role in table for role in MAY_GIVE_SURVIVAL) > 1:
        return table
    dead = deaths.counts()
    for column in table.columns:
        if column.role is None and column.position >= 0 and column.is_numeric:
            living = column.numbers(strict=False)
            is_more = np.mean(living > dead) > 0.8 and np.nanstd(living) > 0.1 * np.nanmean(living)
            if is_more and classes.could_be_human and not _is_cohort(living, dead):
                raise column.fault(
                    0,
                    f"this may be the population among which {deaths} happened. If so: "
                    f"{option('columns', column.name, 'population')}. If the deaths are those of "
                    f"one cohort: --column dx={deaths.name}.",
                )
    if is_radix(round(np.nansum(dead), 2)):
        return table
    return table.noting(
        f"With no population beside it, {deaths} must be of one cohort or a stationary population."
    )


def _people_at_risk(table: Table, classes: Classes) -> Table:
    """Deaths are a cohort's, or else a year's among a population that goes by many names."""
    deaths = table.get("deaths") or table.get("dx")
    if deaths is None:
        column = table.get("population")
        if column is None or any(
            role in table for role in MAY_GIVE_SURVIVAL if role not in ("population", "mx")
        ):
            return table
        if classes.could_be_human or not never_rises(column.amounts()):
            raise no_survival(table)
        return _recast(table, column, "nx", "is taken for one cohort, or a stationary population")
    dead = deaths.counts()
    for role in ("population", "nx", "px", "ex"):
        column = table.get(role)
        if column is None or (column.chosen and role != "population"):
            continue
        living = column.numbers(strict=False) if role in ("px", "ex") else column.counts()
        if role in ("px", "ex") and not (
            np.nanmax(living) > 200
            and np.nansum(living) > np.nansum(dead)
            and (column.meaning.symbol or "")[-1:].isupper()
            and "lx" not in table
        ):
            continue
        if _is_cohort(living, dead) and not column.chosen:
            return (
                table
                if role == "nx"
                else _recast(table, column, "nx", "falls by the deaths, so it is one cohort")
            )
        if role != "nx" or not any(other in table for other in ("lx", "qx", "px")):
            return table.assign([column], "population").assign([deaths], "deaths")
    return table


def _counts_that_rise(table: Table, classes: Classes) -> Table:
    """Beside a measure of survival, they are a census or a sample, and not one cohort."""
    column = _doubtful(table, "nx")
    has_others = any(role in table for role in ("lx", "qx", "px", "death_rate", "mortality"))
    if column is None or not has_others or never_rises(column.numbers(strict=False)):
        return table
    return _recast(table, column, None, "is ignored: it rises, so it does not follow one cohort")


def _births(table: Table, classes: Classes) -> Table:
    """Beside counts, "offspring" may be each survivor's or the whole class's."""
    lone_f = [c for c in table.columns if c.name == "F" and c.role is None and not table.labels]
    column = table.get("offspring") or next(iter(lone_f), None)
    if column is not None and not any(
        role in table for role in ("fecundity", "fertility", "fx", "mx")
    ):
        table = table.assign([column], "births" if "population" in table else "fecundity")
    column = _doubtful(table, "fecundity") or _doubtful(table, "fx")
    living = table.get("population") or table.get("nx")
    if column is None or living is None or "births" in table:
        return table
    is_vague = column.meaning.symbol in ("B", "F") or column.meaning.role in (None, "offspring")
    if not is_vague or not _are_many(column):
        return table
    if living.role == "population":
        return table.assign([column], "births")
    raise column.fault(
        int(np.nanargmax(column.counts())),
        f"this may be the young of each survivor, or of all in {living}. Give its role: "
        f"{option('columns', column.name, 'fecundity')} for each, or births for all.",
    )


def _is_cohort(living: Array, dead: Array) -> bool:
    """Whether the fall in the living is mostly the deaths, on the same radix or as shares."""
    fall = -np.diff(living)
    known = np.isfinite(fall + dead[:-1])
    same = abs(fall - dead[:-1]) <= 1 if living[0] > 1000 else np.isclose(fall, dead[:-1])
    shares = abs(fall - dead[:-1] * living[0]) <= 0.006 * living[0]
    return bool(
        known.any()
        and max(same[known].mean(), shares[known].mean() * (np.nansum(dead) < 1.01)) > 0.6
    )
