"""Thresholds that lie inside a cohort, so that only a share of it is past them."""

from __future__ import annotations

from typing import Any

import numpy as np

from cohortsim.formula.expr import AGE, CARRIED, STATE, TIME, Expr


def is_front(expr: Expr) -> bool:
    """A threshold in size, density or rank, or at a moving age: it lies inside some piece."""
    if expr.op not in ("lt", "le", "min", "max"):
        return False
    return bool(expr.needs & CARRIED or (expr.needs & AGE and expr.needs & (TIME | STATE)))


def blend(share: Any, yes: Any, no: Any) -> Any:
    return np.where(share == 1, yes, np.where(share == 0, no, share * yes + (1 - share) * no))


def own_block(expr: Expr) -> int:
    while expr.args and expr.op not in ("younger", "older"):
        expr = next(arg for arg in expr.args if arg.needs & (AGE | CARRIED))
    if expr.op == "age":
        return expr.data
    return expr.data.members.block if expr.op == "python" else expr.data[0]
