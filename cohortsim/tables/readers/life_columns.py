"""Which column of a life table holds what, where names mean different things in different fields."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from cohortsim.arrays import Array
from cohortsim.tables.parsing.cells import is_number, plain
from cohortsim.tables.parsing.classes import Classes
from cohortsim.tables.parsing.table import Column, NotTheTable, Table, option
from cohortsim.tables.parsing.vocabulary import AXIS_ROLES, SURVIVAL_ROLES, meaning

_MAY_GIVE_SURVIVAL = (*SURVIVAL_ROLES, "mx", "survival", "mortality")
_TITLE_ROLES = ("lx", "qx", "px", "death_rate", "mortality", "mx")


def pick_columns(table: Table) -> Table:
    """Leave roles on the columns that a life table can use."""
    table = _without_empty(table)
    table = _without_commutation(_lx_or_person_years(table))
    if any(column.chosen and column.role in SURVIVAL_ROLES[:-1] for column in table.columns):
        table = _without_rivals(table)
    if not any(role in table for role in _MAY_GIVE_SURVIVAL):
        table = _role_from_title(table)
    if not any(role in table for role in (*_MAY_GIVE_SURVIVAL, "ax")):
        raise no_survival(table)
    return table.assign([column for column in table.columns if column.role == "value"], None)


def no_survival(table: Table) -> NotTheTable:
    free = [c for c in table.columns if c.is_numeric and c.role not in AXIS_ROLES]
    name = "value" if len(free) > 1 and all(c.is_bare for c in free) else "NAME"
    return NotTheTable(
        "no column is known to describe survival. Give one the role lx, nx, qx, px, dx or "
        f"death_rate, or two the roles deaths and population: {option('columns', name, 'lx')}. "
        f"Columns: {table.names()}.",
        nearness=1,
    )


def _without_empty(table: Table) -> Table:
    for column in table.columns:
        is_measure = column.role not in (None, "sex", "spare", "age", "period")
        if is_measure and not column.chosen and not any(map(is_number, column.cells)):
            is_flag = not column.name or column.name not in column.header
            table = table.assign([column], None)
            table = table if is_flag else table.noting(f"{column} has no numbers, and is ignored.")
    return table


def _first(column: Column) -> float:
    values = column.take(range(min(3, len(column.cells)))).numbers(strict=False)
    return float(values[0])


def is_radix(value: float) -> bool:
    """Whether a number is 1, 1000, 100000 or the like, as at the top of lx."""
    return value >= 1 and 10.0 ** round(np.log10(value)) == value


def _lx_or_person_years(table: Table) -> Table:
    """Tell lx from Lx. Case is often lost, but only lx starts from a round number."""
    family = [c for c in table.columns if c.role in ("lx", "Lx") and not c.chosen]
    round_ones = [column for column in family if is_radix(_first(column))]
    has_others = any(role in table for role in ("lx", "nx", "qx", "px", "dx", "death_rate"))
    for column in family:
        symbol = column.meaning.symbol
        twins = [other for other in round_ones if _could_be_lived_by(column, other)]
        if column in round_ones:
            has_lx = any(other.role == "lx" for other in round_ones)
            role = "lx" if symbol == "L" and not has_lx else column.role
        elif twins:
            role = "Lx"
        else:
            is_alone = symbol == "L" and not (has_others or round_ones or "Tx" in table)
            role = "lx" if is_alone and len(table) < 80 else column.role
        table = table.assign([column], role)
    return table


def _could_be_lived_by(years: Column, survivors: Column) -> bool:
    """Whether one column starts as the time lived by another's survivors would."""
    alive = survivors.take(range(min(2, len(survivors.cells)))).numbers(strict=False)
    is_alike = years.meaning.rest == survivors.meaning.rest and years.above == survivors.above
    return is_alike and bool(years.meaning.symbol) and _first(years) >= alive[-1]


def _without_commutation(table: Table) -> Table:
    """Actuaries' D(x), N(x) and M(x) are discounted sums, not deaths, numbers and rates."""
    symbols = [(c.meaning.symbol, c) for c in table.columns if c.role and not c.chosen]
    has_lower_case = any(symbol in ("l", "q") for symbol, _ in symbols)
    sums = [column for symbol, column in symbols if symbol in ("D", "N", "M", "S", "A")]
    if not has_lower_case or not {"D", "N"} <= {symbol for symbol, _ in symbols}:
        return table
    names = ", ".join(map(str, sums))
    return table.assign(sums, None).noting(f"Ignored as actuaries' discounted sums: {names}.")


def _without_rivals(table: Table) -> Table:
    """A survival column that the user names is used whatever the others say."""
    chosen = {column.role for column in table.columns if column.chosen}
    partners = {"Lx"}
    if "deaths" in chosen and "population" not in chosen:
        partners |= {"population", "nx", "px"}
    if "population" in chosen and "deaths" not in chosen:
        partners |= {"deaths", "dx"}
    rival_roles = {*SURVIVAL_ROLES, "survival", "mortality"} - partners
    return table.assign([c for c in table.columns if c.role in rival_roles and not c.chosen], None)


def _role_from_title(table: Table) -> Table:
    """Columns named only "Female" or "2019" hold whatever the title says."""
    bare = [c for c in table.columns if c.is_numeric and (c.is_bare or c.role == "value")]
    constant = [c.cells[0] for c in table.columns if len(set(c.cells)) == 1]
    for title in (*constant, *table.titles, table.sheet) if bare else ():
        role = meaning(re.split(r"Last modified", title)[0]).role
        if role in _TITLE_ROLES:
            columns = [
                replace(c, role=role, above=(title, *c.above)) if c in bare else c
                for c in table.columns
            ]
            return replace(table, columns=columns).noting(f"'{title}' says what the values are.")
    return table


def never_rises(values: Array) -> bool:
    return bool(np.all(np.diff(values[np.isfinite(values)]) <= 0))


def settle_roles(table: Table, classes: Classes) -> Table:
    """Settle by the numbers all doubtful names but mx, which needs the survival curve."""
    for step in (_widths, _survival, _numbers_seen, _people_at_risk, _births):
        table = step(table, classes)
    return table


def _doubtful(table: Table, role: str) -> Column | None:
    column = table.get(role)
    return None if column is None or column.chosen else column


def _recast(table: Table, column: Column, role: str | None, reason: str) -> Table:
    if role is not None and role in table:
        role, reason = None, f"is ignored beside {table[role]}"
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


def _numbers_seen(table: Table, classes: Classes) -> Table:
    """Some ecology texts call the number seen at each age ax."""
    column = _doubtful(table, "ax")
    if column is None or any(role in table for role in ("nx", "qx", "death_rate", "deaths")):
        return table
    values = column.numbers(strict=False)
    if never_rises(values) and values[0] > 2 * classes.widths.max() and not classes.could_be_human:
        return _recast(table, column, "nx", "is too large for time lived, so it counts survivors")
    return table


def _people_at_risk(table: Table, classes: Classes) -> Table:
    """Deaths are a cohort's, or else a year's among a population that goes by many names."""
    deaths = table.get("deaths") or table.get("dx")
    if deaths is None:
        column = table.get("population")
        if column is None or any(
            role in table for role in _MAY_GIVE_SURVIVAL if role not in ("population", "mx")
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
            and column.name[0].isupper()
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


def _births(table: Table, classes: Classes) -> Table:
    """Beside counts, "offspring" may be each survivor's or the whole class's."""
    lone_f = [c for c in table.columns if c.name == "F" and c.role is None and not table.labels]
    column = table.get("births") or next(iter(lone_f), None)
    if column is None or any(role in table for role in ("fecundity", "fertility", "fx", "mx")):
        return table
    if any(role in table for role in ("nx", "population", "deaths")):
        advice = f"If it is per head: {option('columns', column.name, 'fecundity')}"
        return _recast(
            table, column, None, f"is ignored, as it may be a total for the class. {advice}"
        )
    return table.assign([column], "fecundity")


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
