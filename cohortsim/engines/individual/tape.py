"""Turning lowered expressions into the kernel's instructions and inputs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from cohortsim.engines.individual.algebra import Motion, parts, reads_world, substitute
from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.opaque import Opaque
from cohortsim.engines.individual.past import kernel_bins
from cohortsim.formula.expr import LOCAL, ONE, PARAMETER, STATE, Expr, apply, reading, walk
from cohortsim.formula.operations import OPERATIONS
from cohortsim.system import readings
from cohortsim.system.structure import System

_FIXED = {"time": k.TIME, "age": k.AGE, "mark": k.MARK}
_INPUTS = ("sum", "stock", "amount", "pulsed", "lag", "spread", "solve", "held")


class Tape:
    """Collects `rows` for the kernel's tables.

    Inputs that are first met while the tape is `live` are read again after every event; their sums
    are kept up to date, if they can be. Later ones are summed afresh at pulses and output rows.
    """

    def __init__(self, system: System, moves: Motion, kinds: list[int], traits: int) -> None:
        self.system, self.moves, self.kinds = system, moves, kinds
        self.rows: dict[str, list[Any]] = defaultdict(list)
        self.live = True
        self.values = [0.0] * (k.TRAITS + traits)
        self.parameters: dict[str, int] = {}
        self.inputs: dict[Expr, dict[str, Any]] = {}
        #: For each block, the sums that are kept, with their weights.
        self.sums: dict[int, dict[Expr, Expr]] = defaultdict(dict)
        self.ranks: dict[int, dict[Expr, dict[str, int]]] = defaultdict(dict)
        self.opaque: list[tuple[Opaque, list[int]]] = []
        self._registers: dict[Expr, int] = {}
        self._steps: dict[Expr, dict[str, int]] = {}
        self._formulas: dict[Expr, int] = {}
        self._schedules: dict[Any, int] = {}

    def add(self, table: str, *rows: Any) -> int:
        """Returns the index of the first."""
        self.rows[table] += rows
        return len(self.rows[table]) - len(rows)

    def formula(self, expr: Expr | None) -> int:
        if expr is None:
            return -1
        if expr not in self._formulas:
            nodes = list(walk([expr]))
            for node in nodes:
                self._register(node)
            steps = [self._steps[x] for x in nodes if x in self._steps and x.needs & ~PARAMETER]
            self._formulas[expr] = self._run(steps, self._registers[expr])
        return self._formulas[expr]

    def setup(self) -> int:
        """The formula that works out all that depends on parameters alone. Call it last."""
        return self._run([step for x, step in self._steps.items() if not x.needs & ~PARAMETER], 0)

    def watched(self, expr: Expr) -> Expr:
        """A rate that is to be bounded. A part that only events can change is one input to it, if
        interval arithmetic might overstate that part."""
        held: dict[Expr, Expr] = {}
        for node in walk([expr]):
            shared = node.args and node.needs & STATE and not node.needs & LOCAL
            if shared and not self.moves(node) and not _is_linear(node):
                held[node] = reading("held", (node,), STATE)
        expr = substitute(expr, held)
        self.formula(expr)
        for node in walk([expr]):
            self.inputs.get(node, {})["watched"] = 1
        return expr

    def _run(self, steps: list[dict[str, int]], out: int) -> int:
        first = self.add("code", *steps)
        return self.add("formulas", {"first": first, "last": first + len(steps), "out": out})

    def _register(self, node: Expr) -> int:
        if node.op in _FIXED or node.op == "trait":
            self._registers[node] = (
                _FIXED[node.op] if node.op in _FIXED else k.TRAITS + node.data[1]
            )
        if node in self._registers:
            return self._registers[node]
        out = self._registers[node] = len(self.values)
        self.values.append(float(node.data) if node.op == "number" else 0.0)
        if node.op == "parameter":
            self.parameters[node.data] = out
        elif node.op in _INPUTS:
            fields = self._input(node)
            self.inputs[node] = {"out": out, "moving": self.moves(node), **fields}
        elif node.op not in ("number", "guess"):
            self._steps[node] = {"out": out, **self._step(node)}
        return out

    def _step(self, node: Expr) -> dict[str, int]:
        args = [self._registers[arg] for arg in node.args]
        op, step = node.op, dict(zip("xyz", args, strict=False))
        if op == "by_class":
            step["z"] = self.add("numbers", *node.data, 0.0)
        elif op == "table":
            step["z"] = self._schedule(node.data)
        elif op == "own_density":
            op, step["z"] = "crowd", self._mask(*node.data)
        elif op in ("younger", "older"):
            block, rows, weight = node.data.data
            kept = list(self.sums[block])
            track = -1 if weight is ONE else kept.index(node.data) + self._traits(block)
            self.ranks[block].setdefault(
                node.data, {"mask": self._mask(block, rows), "track": track}
            )
            step["z"] = list(self.ranks[block]).index(node.data)
        elif op not in OPERATIONS:
            op, step = "ask", {"z": len(self.opaque)}
            self.opaque.append((node.data, args))
        return {"op": k.OPCODES.index(op), **step}

    def _traits(self, block: int) -> int:
        return len(self.system.blocks[block].traits)

    def _mask(self, block: int, rows: tuple[int, ...]) -> int:
        return self.add("numbers", *np.isin(range(self.system.blocks[block].classes + 1), rows))

    def _schedule(self, table: Any) -> int:
        if table not in self._schedules:
            names = ("ages", "periods", "values", "bends")
            row = {name: self.add("numbers", *getattr(table, name).ravel()) for name in names}
            sizes = {"classes": len(table.ages) - 1, "count": len(table.periods)}
            self._schedules[table] = self.add("schedules", row | sizes)
        return self._schedules[table]

    def _input(self, node: Expr) -> dict[str, Any]:
        if node.op == "sum":
            return self._sum(node)
        if node.op == "held":
            return {"kind": k.FORMULA, "x": self.formula(node.data[0])}
        if node.op == "solve":
            guess, births = node.data
            first = len(self.inputs)
            return {
                "kind": k.SOLVE,
                "x": self.formula(births),
                "y": self._register(guess),
                "z": first,
            }
        if node.op in ("lag", "spread"):
            block, delay = node.data
            line = block - len(self.kinds)
            if node.op == "lag":
                return {"kind": k.LAG, "z": line, "delay": delay}
            bins = kernel_bins(self.system.blocks[block], delay, self.system.parameters)
            first = self.add("numbers", *bins)
            return {"kind": k.SPREAD, "x": first, "y": first + len(bins), "z": line}
        kinds = {"stock": k.STOCK, "amount": k.TAKEN, "pulsed": k.PULSED}
        return {"kind": kinds[node.op], "x": node.data}

    def _sum(self, node: Expr) -> dict[str, Any]:
        block, rows, weight = node.data
        if weight is ONE:
            first = self.add("indices", *(self.kinds[block] + row for row in rows))
            return {"kind": k.HEADS, "x": first, "y": first + len(rows)}
        weight = apply("select", readings.member(rows, self.system.blocks[block].classes), weight)
        fields = {"kind": k.SCAN, "x": self.formula(weight), "y": block}
        if self.live and not reads_world(weight):
            self.sums[block][node] = weight
            fields["kind"] = k.SUM
        return fields


def _is_linear(expr: Expr) -> bool:
    """Whether `expr` is one reading of the state, scaled and shifted."""
    live = [arg for arg in expr.args if arg.needs & STATE]
    scaled = expr.op in ("add", "sub", "mul", "neg") or (
        expr.op == "div" and live == [expr.args[0]]
    )
    return not expr.args or (scaled and len(live) == 1 and _is_linear(live[0]))


def ranked_sums(exprs: Iterable[Expr]) -> list[Expr]:
    """The sums whose weights `younger` and `older` read from each individual."""
    return [node.data for node in parts(exprs) if node.op in ("younger", "older")]
