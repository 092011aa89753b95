"""Frames that keep rates smooth across thresholds, so that the method keeps its order."""

from __future__ import annotations

from typing import Any

from cohortsim.engines.thresholds import blend, is_front, own_block
from cohortsim.formula.expr import STATE, TIME, Expr, walk
from cohortsim.formula.operations import BRANCH
from cohortsim.system.frame import Frame
from cohortsim.system.structure import System


def frame_class(system: System) -> type[Frame]:
    roots = [*system.rates(), *(column.value for column in system.columns)]
    return BranchFrame if system.switches or any(map(is_front, walk(roots))) else Frame


class BranchFrame(Frame):
    """Holds each switch in `fixed["branches"]` on the branch given there, wherever the state goes.

    A branch between 0 and 1 is a comparison that slides along its threshold.
    """

    def value(self, expr: Expr) -> Any:
        if not expr.needs & (STATE | TIME) or expr in self.live:
            return super().value(expr)
        if expr in self.fixed.get("branches", ()):
            found = self._on_branch(expr, self.fixed["branches"])
        elif is_front(expr):
            found = self._front(expr)
        elif expr.op == "where":
            found = blend(*map(self.value, expr.args))
        else:
            return super().value(expr)
        self.live[expr] = found
        return found

    def _on_branch(self, expr: Expr, branches: dict[Expr, Any]) -> Any:
        if expr.op in ("min", "max"):
            return self.value(expr.args[int(branches[expr] == (expr.op == "max"))])
        return branches[expr]

    def _front(self, expr: Expr) -> Any:
        low, high = map(self.value, expr.args)
        group: Any = self.groups[own_block(expr)]
        share = group.share_where(high - low, BRANCH[expr.op](low, high) * 1.0)
        if expr.op in ("min", "max"):
            return blend(share, *((low, high) if expr.op == "min" else (high, low)))
        return share
