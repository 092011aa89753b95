"""Limits that stop absurd input before it takes the machine's memory or hours of its time."""

from __future__ import annotations

import os

from cohortsim.errors import InputError

DEFAULTS: dict[str, float] = {
    "file_bytes": 100e6,
    "table_cells": 20e6,
    "formula_length": 10_000,
    "formula_depth": 100,
    "classes": 2_000,
    "nodes": 12,
    "borders": 5_000,
    "cohorts": 1e6,
    "steps": 5e6,
    "rows": 50e6,
    "output_times": 1e6,
    "replicates": 10e6,
    "individuals": 50e6,
}


def limit(name: str) -> float:
    """The limit in force: the default, or the environment variable COHORTSIM_MAX_<NAME>."""
    variable = f"COHORTSIM_MAX_{name.upper()}"
    try:
        return float(os.environ.get(variable, DEFAULTS[name]))
    except ValueError:
        raise InputError(f"{variable} must be a number, not {os.environ[variable]!r}.") from None


def check_limit(name: str, needed: float, cause: str) -> None:
    """Refuse `needed` of something when that is past its limit. `cause` says what asks for it."""
    if not needed <= limit(name):
        raise InputError(
            f"{cause}: that makes {needed:.3g}, and the limit on {name.replace('_', ' ')} is "
            f"{limit(name):,.0f}. If you mean it, raise the limit with the environment variable "
            f"COHORTSIM_MAX_{name.upper()}."
        )
