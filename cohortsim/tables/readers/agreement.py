"""Checking redundant columns against each other, and taking the most precise."""

from __future__ import annotations

import numpy as np

from cohortsim.arrays import Array
from cohortsim.errors import InputError
from cohortsim.tables.parsing.classes import Classes
from cohortsim.tables.parsing.table import option
from cohortsim.tables.readers.estimates import Estimate

_SLIGHT = 0.02  # columns may differ on the fate of this share of a cohort and still be used


def reconcile(
    estimates: list[Estimate], classes: Classes
) -> tuple[Array, Array, list[Estimate], list[str]]:
    """The share dying in each class, where that is from a rate, the estimates kept, and notes."""

    def support(one: Estimate) -> tuple[bool, bool]:
        agreeing = sum(
            one.resembles(o) and not one.differs(o).any() for o in estimates if o is not one
        )
        return agreeing > 0, agreeing > 0 or not one.doubtful or all(map(one.resembles, estimates))

    anchor = max(estimates, key=support)
    dying, error = anchor.dying.copy(), anchor.error.copy()
    is_rate = np.full(len(dying), anchor.rates is not None)
    kept, notes = [anchor], [f"{anchor.column} is {anchor.what}."]
    for other in estimates:
        if other is anchor:
            continue
        if _is_for_single_years(other, anchor, classes):
            notes.append(
                f"{other.column} is ignored: it is for one year of age, not a whole class."
            )
            continue
        if anchor.differs(other).any():
            notes.append(_dissent(anchor, other, outvoted=support(anchor)[0]))
            continue
        adds_nothing = not np.any(
            (abs(other.dying - anchor.dying) > other.error * 1.01 + 1e-12)[:-1]
        )
        better = np.isfinite(other.dying) & (
            np.isnan(dying) | (3 * other.error < error) & ~np.bool_(adds_nothing)
        )
        dying[better], error[better] = other.dying[better], other.error[better]
        is_rate[better] = other.rates is not None
        used = f", and is more precise in {better[:-1].sum()} classes" if better[:-1].any() else ""
        notes.append(f"{other.column} is {other.what}; it agrees with {anchor.column}{used}.")
        kept.append(other)
    return dying, is_rate, kept, notes


def _is_for_single_years(other: Estimate, anchor: Estimate, classes: Classes) -> bool:
    """Whether a table shows only every fifth or tenth row of a full one."""
    wide = np.r_[classes.widths[:-1] >= 5, False]
    if other.role not in ("qx", "px", "dx") or anchor.role != "lx" or wide.sum() < 4:
        return False
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (np.log1p(-anchor.dying) / np.log1p(-other.dying) / classes.widths)[wide]
    return bool(np.mean((ratio > 0.6) & (ratio < 2.5)) > 0.7)


def _dissent(anchor: Estimate, other: Estimate, outvoted: bool) -> str:
    """A note on a column that is set aside, or a fault if nothing says which of two is right."""
    rows = np.flatnonzero(anchor.differs(other))
    alive = np.r_[1.0, np.nancumprod(1 - anchor.dying)[:-1]]
    at_stake = (alive * abs(anchor.dying - other.dying))[rows]
    row = int(rows[at_stake.argmax()])
    if other.doubtful and not other.resembles(anchor) and 2 * len(rows) >= len(alive) - 1:
        return f"{other.column} is ignored: beside {anchor.column}, it cannot be {other.what}."
    figures = (
        f"{anchor.dying[row]:.4g} by {anchor.column} and {other.dying[row]:.4g} by {other.column}"
    )
    conflict = f"in row {anchor.column.lines[row]}, the share who die is {figures}"
    if (
        outvoted
        or at_stake.sum() < _SLIGHT
        or (other.rates is not None and other.resembles(anchor))
    ):
        return f"Columns disagree: {conflict}. {anchor.column} is used."
    raise InputError(
        f"columns disagree: {conflict}. Correct one, or name the one to use: "
        f"{option('columns', anchor.column.name, anchor.role)}."
    )
