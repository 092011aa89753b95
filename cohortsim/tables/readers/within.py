"""When in a class its deaths happen: the mean share of the class lived by those who die in it."""

from __future__ import annotations

import numpy as np

from cohortsim.arrays import Array
from cohortsim.tables.parsing.cells import rounding
from cohortsim.tables.parsing.classes import Classes
from cohortsim.tables.parsing.table import Column, Table


def _hazards(classes: Classes, dying: Array) -> Array:
    return -np.log1p(-np.minimum(dying, 1 - 1e-9)) / classes.widths


def is_human(classes: Classes, dying: Array) -> bool:
    """Whether mortality is low through adult life and then rises, over a human span of years."""
    if not classes.could_be_human or len(dying) < 5 or classes.starts[-1] < 60:
        return False
    hazards, ages = _hazards(classes, dying)[:-1], classes.starts[:-1]
    known = np.isfinite(hazards)
    prime = hazards[known & (ages >= 5) & (ages <= max(40, ages[0] + 5))]
    if not prime.size or not np.isin(classes.widths[:-1][ages >= 5], (1, 5, 10, 15, 20)).all():
        return False
    level = np.median(prime)
    return bool(level < (0.02 if ages[0] < 50 else 0.06) and hazards[known][-3:].max() > 3 * level)


def shares_lived(
    table: Table, classes: Classes, dying: Array, is_rate: Array, human: bool, within: str | None
) -> tuple[Array, list[str]]:
    """A share for each class (NaN for a constant hazard), and notes on where they come from."""
    if within == "graduated" and len(dying) > 2:
        return _graduated(classes, dying, is_rate), [_NOTES[within]]
    if within:
        rule = "constant" if within == "constant" else "linear"
        return np.full(len(dying), np.nan if rule == "constant" else 0.5), [_NOTES[rule]]
    if human:
        lived, rule = _graduated(classes, dying, is_rate), "graduated"
        if "population" in table and is_rate[0]:
            # Beyond this a straight line would leave few or none alive, whatever the rate.
            lived[(classes.starts >= 5) & (classes.widths <= 10) & (dying < 0.75)], rule = (
                0.5,
                "chiang",
            )
    else:
        lived = np.where(is_rate, np.nan, 0.5)
        rule = "constant" if is_rate[:-1].sum() > len(dying) / 2 - 1 and is_rate[0] else "linear"
    notes = []
    for role, read in (("ax", _from_ax), ("Lx", _from_person_years)):
        if column := table.get(role):
            given, error = read(column, table, classes, dying)
            telling = (error < 0.1)[:-1] & np.isfinite(given[:-1])
            possible = (abs(given - 0.5) <= 0.5 + error)[:-1][telling]
            if telling.any() and possible.mean() >= 0.8:
                given = np.where(abs(given - 0.5) <= error + 1e-9, 0.5, np.clip(given, 0.01, 0.99))
                notes.append(f"{column} says when in each class the deaths happen.")
                return np.where((error < 0.1) & np.isfinite(given), given, lived), notes
            if telling.any():
                notes.append(f"{column} is ignored: it cannot be time lived within each class.")
    return lived, [*notes, _NOTES[rule]]


_NOTES = {
    "linear": "Survivorship is a straight line inside each class.",
    "constant": "The death rate is constant inside each class.",
    "graduated": "As in human tables, infants die early in their class (Coale and Demeny), and "
    "inside classes of several years the death rate rises with age (Greville).",
    "chiang": "As health statisticians do with deaths and population (Chiang), infants die early "
    "in their class, and survivorship is a straight line inside the others.",
}


def _graduated(classes: Classes, dying: Array, is_rate: Array) -> Array:
    widths, hazards = classes.widths, _hazards(classes, dying)
    middles = classes.starts + widths / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = np.gradient(np.log(hazards[:-1]), middles[:-1])
    slopes = np.clip(np.nan_to_num(np.r_[slopes, slopes[-1]], nan=0.09), 0.0, 0.15)
    # Deaths thin out across the class as exp(-tilt * share): to first order, Greville's rule.
    tilt = (hazards - slopes) * widths
    tilt = np.where(abs(tilt) < 1e-4, 1e-4, np.minimum(tilt, 500))
    lived = 1 / tilt - 1 / np.expm1(tilt)
    lived[(widths <= 1) & ~(is_rate & (hazards > 1))] = 0.5
    lived[classes.starts < 15] = 0.5
    if classes.starts[0] == 0 and hazards[0] > 1.5 * hazards[1]:
        infant = min(0.049 + 2.742 * hazards[0], 0.34)
        lived[0] = infant if widths[0] <= 1 else 0.2
        if tuple(classes.borders[1:3]) == (1, 5):
            lived[1] = max(1.587 - 2.167 * hazards[0], 1.357) / 4
    return lived


def _from_ax(column: Column, table: Table, classes: Classes, dying: Array) -> tuple[Array, Array]:
    values, widths = column.numbers(strict=False), classes.widths
    wide = values[:-1][widths[:-1] >= 4]
    unit = 1.0 if wide.size and np.all(wide <= 1) else widths  # Chiang's ax is already a share
    return values / unit, np.minimum(rounding(values) / unit, 0.01) * np.ones_like(values)


def _from_person_years(
    column: Column, table: Table, classes: Classes, dying: Array
) -> tuple[Array, Array]:
    years, widths = column.numbers(strict=False), classes.widths
    alive, blur = survivors_beside(column, table, classes, dying)
    with np.errstate(divide="ignore", invalid="ignore"):
        deaths = alive * dying
        return (years / widths - alive + deaths) / deaths, (
            rounding(years) / widths + blur
        ) / deaths


def survivors_beside(
    column: Column, table: Table, classes: Classes, dying: Array
) -> tuple[Array, Array]:
    """Survivors on the radix of Lx or Tx, and how far rounding may have moved them."""
    if survivors := table.get("lx") or table.get("nx"):
        alive = survivors.numbers(strict=False)
        return alive, rounding(alive)
    alive = np.r_[1.0, np.cumprod(1 - dying)[:-1]]
    size = column.numbers(strict=False)[0] / (
        classes.widths[0] if column.role == "Lx" else np.nansum(alive * classes.widths)
    )
    radix = 10 ** np.round(np.log10(size)) if size > 0 else np.nan
    return radix * alive, 1e-5 * radix * alive
