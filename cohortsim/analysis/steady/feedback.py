"""The numbers through which a model acts on itself: totals, eggs, densities and stocks.

Given these, each block's age profile follows from an equation in age alone. So an equilibrium is a
root in a few unknowns, and its eigenvalues are the roots of a small determinant.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from cohortsim.errors import InputError
from cohortsim.formula.expr import (
    AGE,
    CARRIED,
    LOCAL,
    NOW,
    PARAMETER,
    STATE,
    TIME,
    ZERO,
    Expr,
    walk,
)
from cohortsim.formula.operations import BRANCH, OPERATIONS
from cohortsim.system import readings
from cohortsim.system.breaks import Probe
from cohortsim.system.rhythm import repeats
from cohortsim.system.structure import Births, Flow, Removal, System

RANKS = ("younger", "older")


class BeyondAnalysis(InputError):
    """The model is valid, but has no equilibria in the sense of this analysis."""


class Feedback:
    """`scalars` are the unknown numbers, and `blocks` those whose profiles matter.

    Stocks that only add things up, such as a cost, are left out: they never come to rest, and
    nothing depends on them. Rules with dates are taken as they stand at the end of the run, and
    pulses that are over by then are left out. With `counted`, each block's total is a scalar.
    """

    def __init__(self, system: System, counted: bool = False) -> None:
        over = [f for f in system.flows if f.times is not None and not repeats(f.times, system)]
        flows = tuple(_idle(flow) if flow in over else flow for flow in system.flows)
        self.system, self.counted = replace(system, flows=flows), counted
        self.time = system.until - 1e-7 * (system.until - system.start)
        self._inputs: dict[Expr, list[Expr]] = {}
        living = sorted({members.block for members in system.populations.values()})
        stocks = map(readings.stock, range(len(system.stocks)))
        roots = [x for block in living for x in self._drivers(block)]
        roots += [stock for stock in stocks if stock in self.reached(self.inputs(stock))]
        roots += [self.head_count(block) for block in living if counted]
        self.nodes = self.reached(roots)
        self.dated = bool(over) or any(map(_is_date, self.nodes))
        self._refuse_change_with_time()
        self.scalars = [node for node in self.nodes if self.is_scalar(node)]
        self.is_stock = np.array([node.op == "stock" for node in self.scalars], bool)
        #: A scalar of 0 means that something is absent. To a stock that takes either sign, 0 is a
        #: value like any other, so its scalar counts from an origin that is no round number.
        self.origins = np.array([self._origin(node) for node in self.scalars], float)
        #: The other stocks are amounts.
        self.positive = self.is_stock & (self.origins == 0)
        read = {node.data[0] for node in self.scalars if node.op in ("total", "density")}
        self.blocks = sorted({*living, *read})
        self.ranks = {
            block: [node for node in self.nodes if node.op in RANKS and node.data[0] == block]
            for block in self.blocks
        }
        #: Whether, for given scalars, the profiles solve linear equations.
        self.linear = not any(node.op in (*RANKS, "own_density", "trait") for node in self.nodes)
        switches = [node for node in self.nodes if node.op in BRANCH and node.needs & STATE]
        #: Jumps and bends at an age that moves with the state, such as that of reaching a size.
        self.fronts = [node for node in switches if is_front(node)]
        #: Where a rule turns on and off as the numbers pass a threshold.
        self.jumps = [x for x in switches if x.op not in ("min", "max") and not is_front(x)]
        growth = walk(trait.growth for block in system.blocks for trait in block.traits)
        #: Whether growth jumps at a size. Departures then jump at the very age where they count.
        self.growth_jumps = any(x in self.fronts and x.op in ("lt", "le") for x in growth)
        if any(node.op == "floor" for node in self.fronts):
            raise BeyondAnalysis("a rate rounds a size or a rank, which has no derivative.")

    def head_count(self, block: int) -> Expr:
        return readings.total(block, tuple(range(self.system.blocks[block].classes)))

    def is_scalar(self, node: Expr) -> bool:
        if node.op == "heads":
            return not isinstance(self.system.flows[node.data], Births)
        return node.op in ("stock", "total", "eggs", "density") or node in self.system.implicit

    def block_of(self, scalar: Expr) -> int | None:
        """The block over which a scalar is counted."""
        if scalar.op in ("eggs", "heads"):
            return self.system.flows[scalar.data].block
        return None if scalar.op == "stock" else scalar.data[0]

    def comes_to_rest(self, expr: Expr) -> bool:
        """Whether `expr` has a constant value at an equilibrium."""
        return not any(
            _moves(node)
            or (node.op == "stock" and node not in self.nodes)
            or (node.op in ("total", "density") and node.data[0] not in self.blocks)
            for node in self.reached([expr])
        )

    def reached(self, roots: Iterable[Expr]) -> dict[Expr, None]:
        """Everything that `roots` depend on, at once or in time, in a repeatable order."""
        seen: dict[Expr, None] = {}
        waiting = list(roots)[::-1]
        while waiting:
            if (node := waiting.pop()) not in seen:
                seen[node] = None
                waiting += self.inputs(node)[::-1]
        return seen

    def inputs(self, node: Expr) -> list[Expr]:
        if node not in self._inputs:
            args = node.args[:1] if node.op == "table" and not node.needs & TIME else node.args
            self._inputs[node] = [] if _is_date(node) else [*args, *self._hidden_inputs(node)]
        return self._inputs[node]

    def _origin(self, node: Expr) -> float:
        if node.op != "stock":
            return 0.0
        first = float(Probe(self.system.parameters).value(self.system.stocks[node.data].initial))
        if first > 0 or (first == 0 and not self._falls_from_zero(node)):
            return 0.0
        return -math.e * 10.0 ** round(math.log10(abs(first) or 1))

    def _falls_from_zero(self, stock: Expr) -> bool:
        """Whether a stock at 0 would turn negative, at some levels of all that it depends on."""
        change = self.system.stocks[stock.data].change
        read = [x for x in walk([change]) if x.needs & STATE and x.op not in OPERATIONS]
        levels = 10 ** np.random.default_rng(0).uniform(-4, 6, (len(read), 50))
        probe = Probe(self.system.parameters, self.time)
        probe.live |= dict(zip(read, levels, strict=True)) | {stock: np.float64(0)}
        return bool(np.any(probe.value(change) < 0))

    def _hidden_inputs(self, node: Expr) -> list[Expr]:
        system, flows = self.system, self.system.flows
        if node.op == "python" and node.needs & STATE:
            return _Listener(system).reads(node)
        if node.op == "stock":
            fed = [x for flow in flows for x in _feeding(flow, node.data)]
            surveyed = [NOW for update in system.updates if update.stock == node.data]
            return [system.stocks[node.data].change, *fed, *surveyed]
        if node.op in ("total", "density"):
            source = system.blocks[node.data[0]].source
            return [] if source is None else [source]
        if node.op == "births":
            nursing = [f for f in flows if isinstance(f, Births) and f.nursery == node.data[0]]
            return [x for flow in nursing for x in _newborn(flow)]
        if node.op == "flow":
            return [flow.heads for flow in flows if node.data in (flow.name, flow.kind)]
        if node.op == "heads" and isinstance(flow := flows[node.data], Births):
            return [flow.recruits or flow.eggs]
        return [flows[node.data].rate] if node.op in ("heads", "eggs") else []

    def _drivers(self, block: int) -> list[Expr]:
        """The expressions in the equations of a block of populations."""
        found = [x for t in self.system.blocks[block].traits for x in (t.birth, t.growth)]
        for flow in self.system.flows:
            if isinstance(flow, Births):
                found += _newborn(flow) if flow.nursery == block else []
            elif flow.block == block:
                routes = flow.routes if isinstance(flow, Removal) else ()
                found += [flow.rate, *(route.share for route in routes)]
        return found

    def _refuse_change_with_time(self) -> None:
        pulsed = [flow for flow in self.system.flows if flow.times is not None]
        if pulsed:
            cause = f"'{pulsed[0].name}' ({pulsed[0].place}) acts in pulses"
        elif any(node.op == "taken" for node in self.nodes):
            cause = "a rate depends on taken(), which keeps adding up"
        elif any(map(_moves, self.nodes)):
            cause = "some rates change with time"
        else:
            return
        raise BeyondAnalysis(f"{cause}, so the numbers never come to rest.")


def is_front(node: Expr) -> bool:
    """Whether a node jumps or bends at an age that depends on the state."""
    return node.op in BRANCH and bool(node.needs & STATE and node.needs & (AGE | CARRIED))


def _is_date(node: Expr) -> bool:
    """Whether a node only asks if some moment has passed."""
    fixed = [arg for arg in node.args if not arg.needs & ~PARAMETER]
    return node.op in ("lt", "le") and NOW in node.args and len(fixed) == 1


def _idle(flow: Flow) -> Flow:
    flow = replace(flow, rate=ZERO, times=None, at_ages=(), feeds=(), overheads=())
    return replace(flow, newborn=()) if isinstance(flow, Births) else flow


def _moves(node: Expr) -> bool:
    return node is NOW or node.op == "taken"


def _newborn(flow: Births) -> list[Expr]:
    return [flow.heads, *(share for _, share in flow.newborn)]


def _feeding(flow: Flow, stock: int) -> list[Expr]:
    found = [amount for index, amount in flow.overheads if index == stock]
    for index, amount in flow.feeds:
        if index == stock:
            found += [amount, flow.heads if per_newborn(flow, amount) else flow.rate]
    return found


def per_newborn(flow: Flow, amount: Expr) -> bool:
    """Whether a stock gets `amount` for each newborn, rather than for each individual met."""
    return isinstance(flow, Births) and not amount.needs & LOCAL


class _Listener(Probe):
    """Calls a Python rate on small, middling and large numbers, to hear what it asks for."""

    def __init__(self, system: System) -> None:
        super().__init__(system.parameters, system.start, np.array([0.5]))
        self.heard: dict[Expr, None] = {}

    def reads(self, node: Expr) -> list[Expr]:
        for self.level in (1e-9, 0.5, 50.0, 1e9):
            with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
                node.data(self)
        return list(self.heard)

    def value(self, expr: Expr) -> Any:
        self.heard[expr] = None
        if expr.needs & STATE:
            return np.full((1, 1), self.level)
        return Probe(self.parameters, self.time, np.array([0.5])).value(expr)
