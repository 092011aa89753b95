"""The survival curve inside age classes, and the hazard that produces it.

In a class of width w the hazard is v / (1 - b u) at u into the class, so survivorship is
(1 - b u)^(v / b). The two numbers are set by the share who survive the class and by the mean
age at death of those who do not.
"""

from __future__ import annotations

import numpy as np

from cohortsim.arrays import Array
from cohortsim.tables.schedule import Schedule

# Engines integrate hazards with polynomials, which a pole close to the class would spoil.
BEND_RANGE = (-4.0, 0.8)


def _log_ratio(z: Array) -> Array:
    """-log(1 - z) / z, which is 1 at z = 0."""
    safe = np.where(z == 0, 0.5, z)
    with np.errstate(divide="ignore"):
        return np.where(z == 0, 1.0, -np.log1p(-np.minimum(safe, 1.0)) / safe)


def _mean_survival(total: Array, z: Array) -> Array:
    """Mean survivorship over a class with cumulative hazard `total` and bend times width z < 1."""
    ratio = _log_ratio(z)
    exponent = total + z * ratio
    safe = np.where(exponent == 0, 1.0, exponent)
    return ratio * np.where(exponent == 0, 1.0, -np.expm1(-safe) / safe)


def _bend_for(total: Array, lived: Array) -> Array:
    """The bend times width at which those who die have lived the share `lived` of the class."""
    wanted = np.exp(-total) - lived * np.expm1(-total)
    low, high = (np.full_like(total, end) for end in BEND_RANGE)
    for _ in range(50):  # bisection, in all classes at once
        middle = (low + high) / 2
        short = _mean_survival(total, middle) < wanted
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2


def class_hazards(widths: Array, dying: Array, lived: Array) -> tuple[Array, Array]:
    """Values and bends for finite classes, in which the share `dying` dies.

    `lived` is the mean share of the class that they live: 0.5 makes survivorship a straight line,
    and NaN asks for a constant hazard. Where everyone dies the line is always straight.
    """
    straight = (lived == 0.5) | (dying >= 1) | (dying <= 0)
    total = -np.log1p(-np.where(straight, 0.5, dying))
    z = np.where(np.isnan(lived), 0.0, _bend_for(total, np.nan_to_num(lived)))
    values = np.where(straight, dying, total / _log_ratio(z))
    return values / widths, np.where(straight, dying, z) / widths


def _cumulative(values: Array, bends: Array, into: Array) -> Array:
    """The hazard integrated from the start of a class to `into` it."""
    with np.errstate(invalid="ignore"):
        total = values * into * _log_ratio(np.where(bends == 0, 0.0, bends * into))
    return np.where(values == 0, 0.0, total)


def survivorship(mortality: Schedule, age: Array | float, period: int = 0) -> Array:
    """The share alive at `age` under one period's hazard. Nobody outlives the last border."""
    ages, values, bends = mortality.ages, mortality.values[period], mortality.bends[period]
    at_border = np.r_[0.0, np.cumsum(_cumulative(values, bends, np.diff(ages)))]
    age = np.asarray(age, float)
    column = np.clip(np.searchsorted(ages, age, side="right") - 1, 0, len(values) - 1)
    into = np.maximum(age - ages[column], 0.0)
    total = at_border[column] + _cumulative(values[column], bends[column], into)
    return np.where(age < ages[-1], np.exp(-total), 0.0)


def years_lived(mortality: Schedule, period: int = 0) -> Array:
    """The time that a newborn can expect to spend in each class."""
    widths = np.diff(mortality.ages)
    values, bends = mortality.values[period], mortality.bends[period]
    finite = np.where(np.isfinite(widths), widths, 1.0)
    straight = values == bends
    z = np.where(straight, 0.0, bends * finite)
    curved = _mean_survival(values * finite * _log_ratio(z), z)
    each = finite * np.where(straight, 1 - values * finite / 2, curved)
    if np.isinf(widths[-1]):
        each[-1] = 1 / values[-1]
    return survivorship(mortality, mortality.ages[:-1], period) * each
