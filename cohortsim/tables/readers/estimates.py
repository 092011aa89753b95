"""The share who die in each class, by each column that can tell."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from cohortsim.arrays import Array
from cohortsim.tables.parsing.cells import plain, rounding
from cohortsim.tables.parsing.classes import Classes
from cohortsim.tables.parsing.table import Column, Table, option
from cohortsim.tables.parsing.vocabulary import multiple_of
from cohortsim.tables.readers.life_columns import is_radix

SCALES = (1.0, 1e3, 1e5, 1e2)
_RATES = ("qx", "px", "death_rate", "mortality")


@dataclass(frozen=True, eq=False)
class Estimate:
    """`dying` by class (NaN where unknown), and how far rounding may have moved it.

    From a death rate, `dying` assumes a constant hazard, and `rates` keeps the rate itself.
    A `doubtful` column has a name that also means other things.
    """

    column: Column
    role: str
    what: str
    dying: Array
    error: Array
    rates: Array | None = None
    doubtful: bool = False

    def differs(self, other: Estimate) -> Array:
        """The classes in which two estimates differ by more than rounding. The last is left out."""
        slack = 1.2 * (self.error + other.error) + 0.002 * np.fmax(self.dying, other.dying) + 1e-12
        return (abs(self.dying - other.dying) > slack)[:-1]

    def resembles(self, other: Estimate) -> bool:
        """Whether two estimates are at least the same quantity, in most classes."""
        blur = np.minimum(2 * (self.error + other.error), 0.02)  # few digits prove nothing
        slack = blur + 0.15 * np.fmax(self.dying, other.dying)
        both = np.isfinite(self.dying + other.dying) & (np.fmax(self.dying, other.dying) > 0)
        return bool(both.any() and (abs(self.dying - other.dying) <= slack)[both].mean() >= 0.75)


def estimates_from(table: Table, classes: Classes, per: float | None) -> list[Estimate]:
    """An estimate from each survival column, the most direct first."""
    found = [_from_survivors(table[role]) for role in ("nx", "lx") if role in table]
    if "population" in table and "deaths" in table:
        found.append(
            _from_exposure(
                table["deaths"],
                table["population"],
                classes,
                per if not any(role in table for role in _RATES) else None,
            )
        )
    elif deaths := table.get("dx") or table.get("deaths"):
        found.append(_from_deaths(deaths, table.get("lx") or table.get("nx")))
    for role in _RATES:
        if column := table.get(role):
            found.append(_on_its_scale(column, classes, per, found))
    if not found and "Lx" in table:
        found.append(_from_person_years(table["Lx"], classes))
    order = ("nx", "lx", "qx", "px", "dx", "deaths", "death_rate", "Lx")
    return sorted(found, key=lambda estimate: order.index(estimate.role))


def _from_survivors(column: Column) -> Estimate:
    alive = column.counts()
    known = np.flatnonzero(np.isfinite(alive))
    for before, row in pairwise(known):
        if alive[row] > alive[before] * (1 + 1e-12):
            raise column.fault(
                row,
                f"survivorship rises, from {column.cells[before]} to {column.cells[row]}, but the "
                "dead do not return. Correct the cell; or, if these are counts of different "
                "cohorts, smooth them first.",
            )
    if alive[0] == 0:
        raise column.fault(0, "nobody is alive in the first class. Start from 1, or from a count.")
    alive = np.where(np.isnan(alive) & (np.fmin.accumulate(alive) == 0), 0.0, alive)
    is_counted = bool(np.all(alive[known] % 1 == 0)) and not is_radix(alive[0])
    blur = np.zeros_like(alive) if is_counted else rounding(alive)
    blur[0] *= not is_radix(alive[0])
    following = np.r_[alive[1:], np.nan]
    with np.errstate(divide="ignore", invalid="ignore"):
        dying, error = 1 - following / alive, (blur + np.r_[blur[1:], 0]) / alive
    what = "survivorship" if column.role == "lx" else "the number alive at each age"
    return Estimate(column, column.role or "", what, dying, error, doubtful=column.role == "nx")


def _from_deaths(column: Column, survivors: Column | None) -> Estimate:
    deaths = column.counts()
    alive = np.nancumsum(deaths[::-1])[::-1]
    if survivors is not None:  # the table may end before everyone has died
        listed = survivors.counts()
        is_complete = alive[0] == listed[0] and not np.isnan(deaths).any()
        if not is_complete and alive[0] <= 1.05 * listed[0] < 20 * alive[0]:
            alive = listed
    elif np.isnan(deaths).any():
        raise column.gap(int(np.isnan(deaths).argmax()), "every class needs its deaths")
    if not alive[0] > 0:
        raise column.fault(0, "nobody dies at any age, so there is no survival curve.")
    with np.errstate(divide="ignore", invalid="ignore"):
        dying = np.where(alive > 0, deaths / alive, np.nan)
        error = 2 * rounding(deaths) / alive
    what = "the deaths of one cohort, by age"
    return Estimate(column, "dx", what, np.minimum(dying, 1), error, doubtful=True)


def _from_exposure(
    deaths: Column, population: Column, classes: Classes, per: float | None
) -> Estimate:
    dead, living = deaths.counts(), population.counts()
    units = multiple_of(" ".join(population.header)) / multiple_of(" ".join(deaths.header))
    living = living * units * (per or 1)
    for row in np.flatnonzero(np.isnan(living) | (living == 0)):
        raise population.gap(row, "a death rate needs a population")
    if _counts_entrants(population, classes) and np.all(dead <= living):
        what = f"deaths, divided by those who enter each class, {population}"
        return Estimate(deaths, "deaths", what, dead / living, np.zeros_like(dead))
    what = f"deaths, divided by the population {population} to give a death rate"
    return replace(from_rates(deaths, dead / living, 0.0, classes), role="deaths", what=what)


def _counts_entrants(column: Column, classes: Classes) -> bool:
    """In a study that follows individuals, "number at risk" is heads, and not time lived."""
    found = re.fullmatch(r"((?:number|no|n) )?at risk", plain(column.name))
    return found is not None and (bool(found[1]) or not classes.could_be_human)


def from_rates(column: Column, rates: Array, blur: Array | float, classes: Classes) -> Estimate:
    dying = -np.expm1(-rates * classes.widths)
    # A rate does not say when in the class they die: early, like infants, or evenly.
    evenly = np.minimum(2 * rates * classes.widths / (2 + rates * classes.widths), 1)
    error = (blur * classes.widths + dying**2 / 2) * (1 - dying) + (evenly - dying)
    return Estimate(column, "death_rate", "death rate", dying, error, rates)


def _from_person_years(column: Column, classes: Classes) -> Estimate:
    """Survivorship at each border, interpolated between the means over the classes beside it."""
    widths = classes.widths
    mean = column.amounts() / widths
    if not mean[0] > 0:
        raise column.gap(0, "the first class needs the time lived in it")
    inner = (mean[:-1] * widths[1:] + mean[1:] * widths[:-1]) / (widths[:-1] + widths[1:])
    if len(mean) > 2:  # the first class falls steeply, and the last may be open
        inner[0] = min(inner[0], 2 * mean[1] - inner[1])
        inner[-1] = max(min(mean[-2], 2 * mean[-2] - inner[-2]), mean[-2] / 4)
    alive = np.minimum.accumulate(np.r_[10 ** np.ceil(np.log10(mean[0])), inner])
    with np.errstate(divide="ignore", invalid="ignore"):
        dying = 1 - np.r_[alive[1:], np.nan] / alive
    dying[-1] = 1.0 if classes.starts[-1] >= 80 else np.nan  # so old a class takes in all the rest
    what = "time lived in each class, from which survivorship is interpolated"
    return Estimate(column, "Lx", what, dying, np.zeros_like(dying))


def scaled(column: Column, role: str, scale: float, classes: Classes) -> Estimate:
    """A column as probabilities (qx, px) or as death rates, all per `scale`."""
    listed = column.amounts()
    values, blur = listed / scale, rounding(listed) / scale
    times = classes.times_in_unit(column)
    is_other_span = times is not None and (times != 1 or np.any(classes.widths % 1))
    if role == "death_rate":
        estimate = from_rates(column, values * (times or 1), blur * (times or 1), classes)
    elif times and is_other_span and not np.any(values > 1):
        surviving = np.maximum(1 - values if role == "qx" else values, 1e-16)
        estimate = from_rates(column, -np.log(surviving) * times, blur / surviving * times, classes)
        what = f"a probability of {'dying' if role == 'qx' else 'surviving'}, made a death rate"
        estimate = replace(estimate, what=what)
    else:
        what = f"the probability of {'dying in' if role == 'qx' else 'surviving'} each class"
        estimate = Estimate(column, role, what, values if role == "qx" else 1 - values, blur)
    what = estimate.what + (f", per {scale:,.0f}" if scale != 1 else "")
    what += f", times {times:.6g} to suit the unit of age" if times and times != 1 else ""
    return replace(
        estimate,
        what=what,
        doubtful=column.role != column.meaning.role or column.role in ("mx", "mortality"),
    )


def _on_its_scale(
    column: Column, classes: Classes, per: float | None, others: list[Estimate]
) -> Estimate:
    """Read a column per head, per 1,000 or whatever the user, its header or the numbers say."""
    stated = per or column.per
    # Ecologists also call the share who die a rate.
    either = {"mortality": ["qx", "death_rate"], "death_rate": ["death_rate", "qx"]}
    roles = either.get(column.role or "", [column.role or ""])
    tries = [
        scaled(column, role, scale, classes)
        for scale in ([stated] if stated else SCALES)
        for role in roles
    ]
    fitting = [one for one in tries if any(one.resembles(other) for other in others)]
    if fitting:
        estimate = min(fitting, key=lambda one: min(one.differs(other).sum() for other in others))
    else:
        estimate = alone(column, classes, stated, certain=not others)
    impossible = (estimate.dying > 1 + 1e-12) | (estimate.dying < -1e-12)
    if others and not fitting and (estimate.doubtful or impossible.mean() > 0.5):
        return replace(estimate, doubtful=True)
    if len(others) > 1 and impossible.any():
        return replace(estimate, dying=np.where(impossible, np.nan, estimate.dying))
    for row in np.flatnonzero(impossible):
        raise column.fault(
            row,
            f"{column.cells[row]} makes a probability above 1. Correct the cell; or, if the column "
            f"is per 1,000 or in percent, say so: {option('per', '1000')}.",
        )
    return estimate


def alone(column: Column, classes: Classes, per: float | None, certain: bool = True) -> Estimate:
    """A column of probabilities or rates that no other column explains."""
    values = column.amounts()
    values = values[np.isfinite(values)]
    role = "death_rate" if column.role in ("mx", "mortality") else column.role or ""
    ends_in_death = values[-1] == values.max() and is_radix(values[-1]) and values[-1] != 10
    # To an ecologist, a mortality of 20% is the share who die; demographers' rates are per 1,000.
    in_percent = per == 100 or any(cell.endswith("%") for cell in column.cells)
    is_share = in_percent and values.max() <= (per or 1) and not classes.could_be_human
    if column.role == "mortality" and (ends_in_death or is_share):
        role = "qx"
    if per or values.max() <= 1:
        return scaled(column, role, per or 1.0, classes)
    if role == "qx" and ends_in_death:
        return scaled(column, role, values[-1], classes)
    old = values[classes.starts[: len(values)] <= 95][-1:] if classes.could_be_human else values[:0]
    if role != "px" and classes.starts[-1] >= 65 and old.size and old[0] > 3:
        scale = (
            1e3
            if (35 <= old[0] <= 1000 and role == "death_rate") or 100 < old[0] <= 1000
            else 1e5
            if old[0] > 1000
            else 0
        )
        if scale:
            return scaled(column, role, scale, classes)
    if role == "death_rate" and certain and (values * classes.widths[: len(values)]).max() > 15:
        raise column.fault(
            int(np.nanargmax(column.amounts())),
            f"a death rate of {values.max():g} per head would leave nobody alive. If rates are per "
            f"1,000 or 100,000, say so: {option('per', '1000')}; or 1 in its place if "
            "they are not.",
        )
    return scaled(column, role, 1.0, classes)
