"""Which columns of a file belong to a life table."""

from __future__ import annotations

import itertools
import re
from dataclasses import replace

import numpy as np

from cohortsim.arrays import Array
from cohortsim.tables.parsing.cells import is_number, plain, rounding
from cohortsim.tables.parsing.table import Column, NotTheTable, Table, listing, option
from cohortsim.tables.parsing.vocabulary import AXIS_ROLES, BREEDING_ROLES, SURVIVAL_ROLES, meaning

MAY_GIVE_SURVIVAL = (*SURVIVAL_ROLES, "mx", "survival", "mortality")
_MAY_GIVE_BIRTHS = (*BREEDING_ROLES, "mx", "fx", "offspring")
_CAUSES = re.compile(r"natural|fishing|harvest|hunting|predation|disease|bycatch|road|other")
_TITLE_ROLES = ("lx", "qx", "px", "death_rate", "mortality", "mx")


def pick_columns(table: Table) -> Table:
    """Leave roles on the columns that a life table can use."""
    table = _without_empty(table)
    table = _without_products(_without_commutation(_lx_or_person_years(table)))
    table = _whole_mortality(_counts_of_the_dead(table))
    if any(column.chosen and column.role in SURVIVAL_ROLES[:-1] for column in table.columns):
        table = _without_rivals(table)
    if not any(role in table for role in MAY_GIVE_SURVIVAL):
        table = _role_from_title(table)
    if not any(role in table for role in (*MAY_GIVE_SURVIVAL, "ax") if role != "mx"):
        table = _role_from_shape(table)
    if not any(role in table for role in (*MAY_GIVE_SURVIVAL, "ax")):
        raise no_survival(table)
    return table.assign([column for column in table.columns if column.role == "value"], None)


def no_survival(table: Table) -> NotTheTable:
    free = [c for c in table.columns if c.is_numeric and c.role not in AXIS_ROLES]
    name = "value" if len(free) > 1 and all(c.is_bare for c in free) else "NAME"
    role = "qx" if free and free[0].decimal and _first(free[0]) < 0.5 else "lx"
    return NotTheTable(
        "no column is known to describe survival. Give one the role lx, nx, qx, px, dx or "
        f"death_rate, or two the roles deaths and population: {option('columns', name, role)}. "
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


def _without_products(table: Table) -> Table:
    """Births that are another column of births times the living are a step in someone's sums."""
    young = [c for c in table.columns if c.role in _MAY_GIVE_BIRTHS and c.decimal]
    living = [c for c in table.columns if c.role in ("nx", "lx", "ax", "survival") and c.decimal]
    for total, each, alive in itertools.product(young[:6], young[:6], living[:4]):
        listed = total.numbers(strict=False)
        product = each.numbers(strict=False) * alive.numbers(strict=False)
        some = (listed > 0) & np.isfinite(product)
        blur = np.minimum(rounding(listed), 0.05 * listed[some].max(initial=0))
        close = abs(listed - product) <= 0.02 * listed + blur
        differs = not np.allclose(listed[some], each.numbers(strict=False)[some], rtol=0.03)
        if some.sum() > 1 and close[some].all() and differs and not total.chosen:
            note = f"{total} is ignored: it is {each} times {alive}."
            return _without_products(table.assign([total], "spare").noting(note))
    return table


def _counts_of_the_dead(table: Table) -> Table:
    """Under "age at death", a plain count is of those who died at each age."""
    says_so = re.search(r"\bdeath\b|\bdied\b", plain(" ".join(table["age"].header)))
    others = [c for c in table.columns if c.role not in (*AXIS_ROLES, "sex") and c.is_numeric]
    counts = [c for c in others if c.role in ("nx", "value", None) and not c.chosen]
    counts = [c for c in counts if c.meaning.role or c.is_bare or len(others) == 1]
    if not says_so or any(c.role in MAY_GIVE_SURVIVAL for c in others if c not in counts):
        return table
    return table.assign([c for c in counts if not re.search("aliv|living", c.name, re.I)], "dx")


def _whole_mortality(table: Table) -> Table:
    """Natural and fishing mortality (M and F) are parts of the total (Z), not rivals for it."""
    rates = [c for c in table.columns if c.role in ("mortality", "death_rate", None) and c.name]
    named = [c for c in rates if c.role]
    totals = [c for c in named if re.search(r"\b(?:total|overall)\b", plain(c.name))]
    parts = [c for c in named if _CAUSES.search(plain(c.name))]
    if parts or not any(role in table for role in MAY_GIVE_SURVIVAL):
        totals = totals or [c for c in rates if c.name == "Z"]
    if parts or any(c.name == "Z" for c in totals):
        parts += [c for c in rates if c.name in ("M", "F")]
    if any(column.chosen and column.role in SURVIVAL_ROLES for column in table.columns):
        return table.assign([c for c in parts if not c.chosen], "spare")
    names = listing(column.name for column in parts)
    if totals and (parts or not named):
        table = table.assign(parts, "spare").assign(totals, totals[0].role or "death_rate")
        return table.noting(f"Ignored as parts of {totals[0]}: {names}.") if parts else table
    causes = {cause[0] if (cause := _CAUSES.search(plain(c.name))) else c.name for c in parts}
    if len(causes) > 1 and not any(role in table for role in ("lx", "nx", "qx", "px")):
        raise NotTheTable(
            f"{names} are each a part of mortality. Add a column 'Total mortality', or name the "
            f"one to use: {option('columns', parts[0].name, 'death_rate')}.",
            nearness=2,
        )
    return table.assign(parts, "spare") if len(causes) > 1 else table


def _role_from_shape(table: Table) -> Table:
    """Under any name, a column that falls from a radix to less than half of it is survivorship."""

    def is_survivorship(column: Column) -> bool:
        values = column.numbers(strict=False)
        falls = len(values) > 3 and never_rises(values) and values[-1] < values[0] / 2
        return bool(falls and is_radix(values[0]) and values[0] != 10)

    free = [c for c in table.columns if c.role in (None, "value") and c.name and c.is_numeric]
    found = [column for column in free if column.decimal and is_survivorship(column)]
    if len(found) != 1 and not (found and all(column.is_bare for column in found)):
        return table
    names = ", ".join(map(str, found))
    return table.assign(found, "lx").noting(f"By its fall from a round number, {names} is lx.")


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
