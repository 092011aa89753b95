"""The Leslie matrix of a life table, for a census just before or just after breeding."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from cohortsim.arrays import Array
from cohortsim.errors import InputError
from cohortsim.limits import check_limit
from cohortsim.tables.life_table import LifeTable
from cohortsim.tables.lotka import NetMaternity
from cohortsim.tables.matrix import Matrix


def leslie_matrix(table: LifeTable, census: str = "after", step: float | None = None) -> Matrix:
    """The matrix for one `step` of time, whose lambda is exp(r * step) for either census.

    After breeding the youngest class is the newborns; before it they are one step old. The default
    step is the longest that has every pulse on a census, or else the table's usual class width.
    """
    if table.summary()["r"] is None:
        raise InputError("a Leslie matrix needs births, and this life table has none after age 0.")
    step = _natural_step(table) if step is None else step
    if not 0 < step < math.inf:
        raise InputError(f"the step of a Leslie matrix must be above 0, not {step}.")
    ages = _census_ages(table, step)
    alive = table.survivorship(np.r_[ages, ages[-1] + step])
    young, notes = _young_at(table, ages, step)
    return assemble(ages, alive[1:] / alive[:-1], young, census, step, notes)


def assemble(
    ages: Array, survival: Array, young: Array, census: str, step: float, notes: list[str]
) -> Matrix:
    """The matrix from the `young` per survivor at each age, and `survival` over each step."""
    if census not in ("before", "after"):
        raise InputError(f"census must be 'before' or 'after' breeding, not {census!r}.")
    transitions = np.diag(survival[:-1], -1)
    transitions[-1, -1] = survival[-1]  # 0, unless the last class is open
    births = np.zeros_like(transitions)
    if census == "after":
        births[0] = young @ transitions
    else:
        ages, transitions, births = ages[1:], transitions[1:, 1:], births[1:, 1:]
        births[0] = survival[0] * young[1:]
    stages = [f"{age:g}" for age in ages[:-1]] + [f"{ages[-1]:g}{'+' * bool(survival[-1])}"]
    timing = f"The census is just {census} breeding, and one step lasts {step:g}."
    return Matrix(stages, transitions + births, births, [timing, *notes])


def _natural_step(table: LifeTable) -> float:
    if table.pulses is None:
        widths = np.diff(table.mortality.ages)
        return float(np.median(widths[np.isfinite(widths)])) if np.isfinite(widths[0]) else 1.0
    ages = np.union1d(table.birth_ages, table.mortality.ages[:-1])
    exact = [Fraction(age).limit_denominator(1000) for age in ages]
    unit = math.lcm(*(age.denominator for age in exact))
    return math.gcd(*(int(age * unit) for age in exact)) / unit or float(ages[-1])


def _census_ages(table: LifeTable, step: float) -> Array:
    """The ages that someone has at a census. One of them stands for an open last class."""
    borders = np.r_[
        table.mortality.ages, table.birth_ages, table.fertility.ages if table.fertility else []
    ]
    count = borders[np.isfinite(borders)].max() / step
    check_limit("classes", count, f"a step of {step:g} gives the matrix too many classes")
    count = math.ceil(count - 1e-9) + (3 if np.isinf(table.max_age) else 0)
    ages = np.round(step * np.arange(count), 12)
    ages = ages[table.survivorship(ages) > 0]
    if len(ages) < 2:
        raise InputError(f"nobody lives for a whole step of {step:g}. Give a shorter step.")
    return ages


def _young_at(table: LifeTable, ages: Array, step: float) -> tuple[Array, list[str]]:
    """Young per survivor at each census age. Births between them go to the nearest, keeping r."""
    r = table.summary()["r"] or 0.0
    if table.fertility is None:
        when, births = table.birth_ages, table.birth_counts * table.survivorship(table.birth_ages)
    else:
        flow = NetMaternity.of_flow(table.mortality, table.fertility, ages + step / 2)
        when, births = flow.ages, flow.births
    nearest = np.clip(np.round(when / step).astype(int), 1, len(ages) - 1)
    moved = births * np.exp(r * (ages[nearest] - when))
    young = np.bincount(nearest, moved, len(ages)) / table.survivorship(ages)
    if np.allclose(ages[nearest], when, rtol=1e-9):
        return young, []
    return young, [
        "Births between censuses are moved to the nearest, weighted so that growth is the same."
    ]
