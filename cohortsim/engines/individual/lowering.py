"""Restating a system's expressions in the few readings that the kernel keeps.

Births, flows and densities all become sums over individuals. A sum is split into factors that are
the same for everybody and weights that depend on the individual alone, which the kernel can keep
up to date at a fixed cost for each event.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.individual.algebra import at_age, factors, in_row, parts, reads_world
from cohortsim.engines.individual.kernel.state import ALONE, DUE
from cohortsim.engines.individual.opaque import Opaque
from cohortsim.engines.individual.tracing import trace
from cohortsim.errors import InputError
from cohortsim.formula.expr import (
    CARRIED,
    CLASS,
    NOW,
    ONE,
    STATE,
    TIME,
    ZERO,
    Expr,
    add_all,
    apply,
    number,
    reading,
)
from cohortsim.formula.operations import OPERATIONS
from cohortsim.system import readings
from cohortsim.system.python import PythonRate
from cohortsim.system.structure import Arrival, Births, Flow, Removal, System
from cohortsim.tables.schedule import Schedule

#: Whether an individual was born at an instant: see `kernel.state.TOGETHER`.
MARK = reading("mark", needs=CLASS)

Rows = tuple[int, ...]


class Lowering:
    """Call it on an expression. The readings that it makes hold their formulas as `data`:

    sum (block, rows, weight), lag (line, delay), spread (line, kernel), amount and pulsed (flow),
    and solve (a guess, the births given it). A flux through an age is counted over `width`.
    `learnt` is what Python rates have been found to read while running.
    """

    def __init__(
        self, system: System, width: float, learnt: Mapping[PythonRate, tuple[Expr, ...]]
    ) -> None:
        self.system, self.width, self.learnt = system, width, learnt
        #: The formula that each Python rate was read as, if any.
        self.traced: dict[PythonRate, Expr | None] = {}
        self._done: dict[Expr, Expr] = {}

    def __call__(self, expr: Expr) -> Expr:
        if expr not in self._done:
            if expr.op in OPERATIONS:
                self._done[expr] = apply(expr.op, *map(self, expr.args))
            else:
                self._done[expr] = getattr(self, f"_read_{expr.op}", lambda same: same)(expr)
        return self._done[expr]

    def total(self, block: int, weight: Expr, rows: Rows | None = None) -> Expr:
        """The sum of a weight that has been lowered."""
        rows = rows or tuple(range(self.system.blocks[block].classes))
        terms = [(factor, _sum(block, rows, own)) for factor, own in factors(weight)]
        return add_all([x if factor is ONE else apply("select", x, factor) for factor, x in terms])

    def due(self, flow: Flow) -> Expr:
        """1 for those born together who are at one of the flow's exact ages."""
        return apply("eq", MARK, DUE) * _at_its_ages(flow)

    def _read_python(self, expr: Expr) -> Expr:
        rate = expr.data
        self.traced[rate], reads = trace(rate)
        if (formula := self.traced[rate]) is not None:
            return self(formula)
        reads = tuple(dict.fromkeys([*reads, *self.learnt.get(rate, ())]))
        args = tuple(map(self, reads))
        needs = 0 if rate.of_age else TIME  # it may look at anything of its own, too
        for arg in args:
            needs |= arg.needs
        return reading("python", Opaque(rate, reads, args), needs, args)

    def _read_total(self, expr: Expr) -> Expr:
        block, rows = expr.data
        weight = self(expr.args[0])
        if self.system.blocks[block].source is None:
            return self.total(block, weight, rows)
        terms = factors(weight)
        if any(kernel.needs & (STATE | TIME) for _, kernel in terms):
            raise _refusal("a spread of delays whose shape changes during the run")
        return add_all([factor * reading("spread", (block, x), STATE) for factor, x in terms])

    def _read_younger(self, expr: Expr) -> Expr:
        block, rows = expr.data
        terms = []
        for factor, own in factors(self(expr.args[0])):
            if reads_world(own):
                raise _refusal(f"{expr.op}(w) in which w mixes age with numbers of individuals")
            whole = _sum(block, rows, own)
            terms.append(factor * reading(expr.op, whole, STATE | CARRIED, (whole,)))
        return add_all(terms)

    _read_older = _read_younger

    def _read_density(self, expr: Expr) -> Expr:
        block, rows, age = expr.data
        if self.system.blocks[block].source is not None:
            return reading("lag", (block, age), STATE)
        return self.total(block, self._flux(block, [age]), rows)

    def _flux(self, block: int, ages: Sequence[float]) -> Expr:
        """The weight whose sum is the heads that reach `ages` per time."""
        at, borders = np.array(ages), np.array([0, *self.system.blocks[block].borders])
        reach = min(self.width, *np.diff([0, *ages])) / 2
        flows = [flow for flow in self.system.flows if flow.block == block]
        jumps = [age for flow in flows if isinstance(flow, Removal) for age in flow.at_ages or ()]
        jumps += [flow.age for flow in flows if isinstance(flow, Arrival) and flow.age]
        # Where numbers jump at that age, only those below it count, and in a narrower stretch.
        sharp = np.array([any(0 <= jump - age < reach for jump in jumps) for age in ages])
        below = at - borders[np.searchsorted(borders, at) - 1]
        lows = at - np.where(sharp, np.minimum(reach / 2, below), reach)
        highs = np.where(sharp, at, at + reach * (1 - 1e-9))
        return apply("eq", MARK, ALONE) * _steps(block, lows, highs, 1 / (highs - lows))

    def _staying(self, flow: Flow) -> Expr:
        """The share of those at one of the flow's exact ages whom earlier flows there leave."""
        share = ONE
        for earlier in self.system.flows[: flow.index]:
            if isinstance(earlier, Removal) and earlier.block == flow.block and earlier.at_ages:
                lost = apply("select", _at_its_ages(earlier), self(earlier.rate))
                share = share if earlier.routes else share * (ONE - lost)
        return share

    def _moved(self, flow: Flow) -> Expr:
        """Heads, or litters, per time."""
        rate = self(flow.rate)
        if isinstance(flow, Arrival):
            return rate if flow.age is not None else self._over_ages(flow, rate)
        if flow.at_ages:
            ages = np.array(flow.at_ages)
            edges = np.array([0, *(ages[1:] + ages[:-1]) / 2, math.inf])
            nearest = _steps(flow.block, edges[:-1], edges[1:], ages)
            rate = at_age(rate * self._staying(flow), flow.block, nearest)
            rate = apply("select", self._flux(flow.block, flow.at_ages), rate)
        return self.total(flow.block, rate)

    def _over_ages(self, flow: Arrival, rate: Expr) -> Expr:
        """The integral of a rate by age, by Gauss's rule on stretches that widen with age."""
        block = self.system.blocks[flow.block]
        edges = np.union1d([0, *block.borders], block.reach / 2.0 ** np.arange(7))
        edges = edges[edges <= block.reach]
        points, weights = np.polynomial.legendre.leggauss(4)
        halves = np.diff(edges)[:, None] / 2
        ages, spans = edges[:-1, None] + halves * (points + 1), halves * weights
        rate = in_row(rate, flow.row)
        terms = zip(ages.ravel(), spans.ravel(), strict=True)
        return add_all([at_age(rate, flow.block, number(age)) * span for age, span in terms])

    def _read_eggs(self, expr: Expr) -> Expr:
        flow = self.system.flows[expr.data]
        assert isinstance(flow, Births)
        return self._moved(flow) * flow.litter_mean

    def _read_heads(self, expr: Expr) -> Expr:
        flow = self.system.flows[expr.data]
        if flow.times is not None:
            return reading("pulsed", flow.index, STATE)
        if flow.at_ages == ():
            return ZERO
        return self(flow.recruits or flow.eggs) if isinstance(flow, Births) else self._moved(flow)

    def _named(self, name: str) -> Iterable[Flow]:
        return (flow for flow in self.system.flows if name in (flow.name, flow.kind))

    def _read_flow(self, expr: Expr) -> Expr:
        return add_all([self(flow.heads) for flow in self._named(expr.data)])

    def _read_taken(self, expr: Expr) -> Expr:
        return add_all([reading("amount", flow.index, STATE) for flow in self._named(expr.data)])

    def _read_births(self, expr: Expr) -> Expr:
        block, rows = expr.data
        born = add_all(
            [
                flow.heads * share
                for flow in self.system.flows
                if isinstance(flow, Births) and flow.nursery == block and flow.times is None
                for row, share in flow.newborn
                if row in rows
            ]
        )
        # Python rates are read only now, so the system may not know that births feed on themselves.
        guess, known = reading("guess", expr.data, STATE), self._done
        self._done = {**known, expr: guess}
        try:
            born = self(born)
        finally:
            self._done = known
        inside = list(parts([born]))
        if guess not in inside:
            return born
        if any(x.op == "solve" and guess in parts([x]) for x in inside):
            raise _refusal("two birth rates that each depend on both at the same instant")
        return reading("solve", (guess, born), STATE)


def _refusal(what: str) -> InputError:
    return InputError(f'the engine "individual" cannot follow {what}. Use "stochastic".')


def _sum(block: int, rows: Rows, weight: Expr) -> Expr:
    return reading("sum", (block, rows, weight), STATE)


def _at_its_ages(flow: Flow) -> Expr:
    ages = np.array(flow.at_ages)
    return _steps(flow.block, ages * (1 - 1e-10), ages * (1 + 1e-10), 1.0)


def _steps(block: int, lows: Array, highs: Array, values: Array | float) -> Expr:
    """`values` at the ages from `lows` up to `highs`, and 0 between them."""
    edges = np.column_stack([lows, highs]).ravel()
    levels = np.column_stack([values + np.zeros(len(lows)), np.zeros(len(lows))]).ravel()
    return readings.table(Schedule.by_age(edges, levels[:-1]), readings.age(block), NOW)
