"""Frames that keep rates smooth across thresholds, so that the method keeps its order."""

from __future__ import annotations

from typing import Any

import numpy as np

from cohortsim.formula.expr import CARRIED, STATE, Expr, walk
from cohortsim.formula.operations import BRANCH
from cohortsim.system.frame import Frame
from cohortsim.system.structure import System


def frame_class(system: System) -> type[Frame]:
    roots = [*system.rates(), *(column.value for column in system.columns)]
    return BranchFrame if system.switches or any(map(_is_front, walk(roots))) else Frame


def _is_front(expr: Expr) -> bool:
    """A threshold in size, density or rank, which lies somewhere inside a piece."""
    return expr.op in ("lt", "le") and bool(expr.needs & CARRIED)


class BranchFrame(Frame):
    """Holds each switch in `fixed["branches"]` on the branch given there, wherever the state goes.

    A branch of None is filled in from the first instant. One between 0 and 1 is a comparison
    that slides along its threshold.
    """

    def value(self, expr: Expr) -> Any:
        if not expr.needs & STATE or expr in self.live:
            return super().value(expr)
        if expr in self.fixed.get("branches", ()):
            found = self._on_branch(expr, self.fixed["branches"])
        elif _is_front(expr):
            found = self._front(expr)
        elif expr.op == "where":
            test, yes, no = map(self.value, expr.args)
            found = np.where(test == 1, yes, np.where(test == 0, no, test * yes + (1 - test) * no))
        else:
            return super().value(expr)
        self.live[expr] = found
        return found

    def _on_branch(self, expr: Expr, branches: dict[Expr, Any]) -> Any:
        if branches[expr] is None:
            branches[expr] = np.float64(np.ravel(BRANCH[expr.op](*map(self.value, expr.args)))[0])
        if expr.op in ("min", "max"):
            return self.value(expr.args[int(branches[expr] == (expr.op == "max"))])
        return branches[expr]

    def _front(self, expr: Expr) -> Any:
        low, high = map(self.value, expr.args)
        group: Any = self.groups[_own_block(expr)]
        return group.share_where(high - low, BRANCH[expr.op](low, high) * 1.0)


def _own_block(expr: Expr) -> int:
    while expr.args and expr.op not in ("younger", "older"):
        expr = next(arg for arg in expr.args if arg.needs & CARRIED)
    return expr.data.members.block if expr.op == "python" else expr.data[0]
