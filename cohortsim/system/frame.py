"""Evaluating expressions on a state of the system.

All arrays end in the two axes (class, point), after any leading axes that the engine chooses:
replicates, parameter sets, instants. So ages are (..., 1, P), counts (..., C, P), and times,
totals, stocks and parameters are plain numbers or (..., 1, 1).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.errors import RunError
from cohortsim.formula.expr import LOCAL, ONE, STATE, Expr
from cohortsim.formula.operations import OPERATIONS
from cohortsim.system.group import Group, over_all, over_rows
from cohortsim.system.structure import Arrival, Births, Flow, Removal, System


class Frame:
    """The values of expressions at one state, each worked out once.

    `groups` holds each block's individuals, `stocks` each stock's value, and `taken` each flow's
    heads since the start; all in the scenario's own units, whatever the scale of the run.
    `known` gives values to nodes in advance. `fixed` caches what does not depend on the state, and
    may be shared by frames with the same ages, time and parameters. Call with NumPy's
    floating-point warnings off: an undefined value is NaN.
    """

    def __init__(
        self,
        system: System,
        time: Any,
        parameters: Mapping[str, Any],
        groups: Sequence[Group],
        stocks: Sequence[Any] | Array,
        taken: Sequence[Any] | Array,
        known: Mapping[Expr, Any] | None = None,
        fixed: dict[Any, Any] | None = None,
    ) -> None:
        self.system = system
        self.time = time
        self.parameters = parameters
        self.groups = groups
        self.stocks = stocks
        self.taken = taken
        self.known = known or {}
        self.fixed = {} if fixed is None else fixed
        self.live: dict[Any, Any] = {**self.known}

    def value(self, expr: Expr) -> Any:
        cache = self.live if expr.needs & STATE else self.fixed
        found = cache.get(expr)
        if found is None:
            operation = OPERATIONS.get(expr.op)
            if operation is None:
                found = _READERS[expr.op](self, expr)
            else:
                found = operation(*map(self.value, expr.args))
            cache[expr] = found
        return found

    def given(self, known: Mapping[Expr, Any]) -> Frame:
        """The same state, with more values known in advance."""
        state = (self.system, self.time, self.parameters, self.groups, self.stocks, self.taken)
        return type(self)(*state, {**self.known, **known}, self.fixed)

    @property
    def whole(self) -> Frame:
        """The frame that holds everybody."""
        return self

    def at_borders(self, block: int) -> Frame:
        """A frame whose individuals of `block` are those now reaching each of its borders."""
        key = ("borders", block)
        if key not in self.live:
            crossing = self.groups[block].crossing(self.system.blocks[block].borders)
            self.live[key] = _BorderFrame(self, block, crossing)
        return self.live[key]

    def site(self, flow: Flow) -> Frame:
        """The frame in which a flow that is no pulse meets its individuals."""
        return self if flow.at_ages is None else self.at_borders(flow.block)

    def moved(self, flow: Flow) -> Array:
        """Heads (litters, for births) per time by class and point of `site(flow)`."""
        found = self.live.get(flow)
        if found is None:
            if flow.at_ages is not None:
                site = self.site(flow)
                acts = _among(self.system.blocks[flow.block].borders, flow.at_ages)
                rate = np.where(acts, site.value(flow.rate), 0.0)
                flux = self.reaching(flow.block, flow.index)
                found = np.where(flux != 0, rate * flux, 0.0)
            elif isinstance(flow, Arrival):
                span = 1.0 if flow.age is not None else self.groups[flow.block].span
                found = self.value(flow.rate) * span
            else:
                count = self.groups[flow.block].count
                found = self.value(flow.rate) * count
                found = np.where(count != 0, found, 0.0) if flow.divides else found
            self.live[flow] = found
        return found

    def reaching(self, block: int, before: int) -> Array:
        """Heads per time at each border, after the flows at exact ages that come `before`."""
        flux = self.at_borders(block).groups[block].count
        for flow in self.system.flows[:before]:
            if flow.at_ages and flow.block == block and isinstance(flow, Removal):
                moved = self.moved(flow)
                flux = flux - moved
                if flow.routes:
                    flux = flux + self.site(flow).rerouted(flow, moved)
        return flux

    def rerouted(self, flow: Removal, moved: Array) -> Array | float:
        """Where those `moved` arrive, by class and point."""
        return sum(route.matrix @ (moved * self.value(route.share)) for route in flow.routes)

    def newborns(self, block: int) -> list[tuple[int, Any]]:
        """Births per time into a block, as (row, heads)."""
        value = self.value
        return [
            (row, value(flow.heads) if share is ONE else value(flow.heads) * value(share))
            for flow in self.system.flows
            if isinstance(flow, Births) and flow.nursery == block and flow.times is None
            for row, share in flow.newborn
        ]

    def _read_number(self, expr: Expr) -> Any:
        return expr.data

    def _read_parameter(self, expr: Expr) -> Any:
        value = self.parameters[expr.data]
        return value if isinstance(value, np.ndarray) else np.float64(value)

    def _read_time(self, expr: Expr) -> Any:
        return self.time if isinstance(self.time, np.ndarray) else np.float64(self.time)

    def _read_stock(self, expr: Expr) -> Any:
        return self.stocks[expr.data]

    def _read_age(self, expr: Expr) -> Any:
        return self.groups[expr.data].age

    def _read_by_class(self, expr: Expr) -> Any:
        return np.array(expr.data)[:, None]

    def _read_table(self, expr: Expr) -> Any:
        return expr.data(*map(self.value, expr.args))

    def _read_python(self, expr: Expr) -> Any:
        return expr.data(self)

    def _read_trait(self, expr: Expr) -> Any:
        block, index = expr.data
        return self.groups[block].traits[..., index : index + 1, :]

    def _read_own_density(self, expr: Expr) -> Any:
        block, rows = expr.data
        return self.groups[block].density(rows)

    def _read_density(self, expr: Expr) -> Any:
        block, rows, age = expr.data
        border = self.system.blocks[block].borders.index(age)
        return self.at_borders(block).groups[block].density(rows)[..., border : border + 1]

    def _weighted(self, expr: Expr) -> Array:
        block, rows = expr.data
        count, weight = self.whole.groups[block].count, expr.args[0]
        return over_rows(count if weight is ONE else count * self.whole.value(weight), rows)

    def _read_total(self, expr: Expr) -> Any:
        return np.add.reduce(self._weighted(expr), axis=-1, keepdims=True)

    def _read_younger(self, expr: Expr) -> Any:
        group, values = self.groups[expr.data[0]], self._weighted(expr)
        return group.younger(values) - group.own(values) / 2

    def _read_older(self, expr: Expr) -> Any:
        group, values = self.groups[expr.data[0]], self._weighted(expr)
        return over_all(values) - group.younger(values) - group.own(values) / 2

    def _read_eggs(self, expr: Expr) -> Any:
        flow: Any = self.system.flows[expr.data]
        eggs = over_all(self.moved(flow))
        return eggs if flow.litter_mean == 1 else eggs * flow.litter_mean

    def _read_heads(self, expr: Expr) -> Any:
        flow = self.system.flows[expr.data]
        if flow.times is not None or flow.at_ages == ():
            return np.float64(0)
        if isinstance(flow, Births):
            return self.value(flow.recruits or flow.eggs)
        return over_all(self.moved(flow))

    def _named(self, name: str) -> list[Flow]:
        return [flow for flow in self.system.flows if name in (flow.name, flow.kind)]

    def _read_flow(self, expr: Expr) -> Any:
        return sum((self.value(flow.heads) for flow in self._named(expr.data)), np.float64(0))

    def _read_taken(self, expr: Expr) -> Any:
        return sum((self.taken[flow.index] for flow in self._named(expr.data)), np.float64(0))

    def _sum_births(self, expr: Expr) -> Any:
        block, rows = expr.data
        return sum((heads for row, heads in self.newborns(block) if row in rows), np.float64(0))

    def _read_births(self, expr: Expr) -> Any:
        if expr not in self.system.implicit:
            return self._sum_births(expr)
        return _fixed_point(lambda guess: self.given({expr: guess})._sum_births(expr), self.time)


class _BorderFrame(Frame):
    """Local values come from those crossing the borders; all others from the whole."""

    def __init__(self, parent: Frame, block: int, crossing: Group) -> None:
        groups = [*parent.groups[:block], crossing, *parent.groups[block + 1 :]]
        fixed = parent.fixed.setdefault(("borders", block), {})
        state = (parent.system, parent.time, parent.parameters, groups, parent.stocks, parent.taken)
        super().__init__(*state, fixed=fixed)
        self.parent = parent

    @property
    def whole(self) -> Frame:
        return self.parent

    def value(self, expr: Expr) -> Any:
        return super().value(expr) if expr.needs & LOCAL else self.parent.value(expr)


@lru_cache(maxsize=256)
def _among(borders: tuple[float, ...], ages: tuple[float, ...]) -> Array:
    return np.isin(borders, ages)


def _fixed_point(births: Callable[[Any], Any], time: Any) -> Any:
    """Solve B = births(B) for B >= 0, by secants kept inside a bracket."""
    low: Any = np.float64(1e-300)
    high: Any = np.inf
    old, old_gap = low, births(low) - low
    new = low + old_gap
    for _ in range(200):
        gap = births(new) - new
        # What is not finite is left for the engine to report, with its age and time.
        settled = ~(np.abs(gap) > 1e-14 * np.abs(new)) | (high - low <= 1e-15 * np.abs(new))
        if settled.all():
            return new + 0 * gap
        low, high = np.where(gap > 0, new, low), np.where(gap < 0, new, high)
        secant = new - gap * (new - old) / (gap - old_gap)
        fallback = np.where(high < np.inf, (low + high) / 2, 2 * (new + gap))
        step = np.where((secant > low) & (secant < high), secant, fallback)
        old, old_gap, new = new, gap, np.where(settled, new, step)
    now = float(np.min(time))
    raise RunError(f"no birth rate B satisfies the birth law at time {now:.6g}.", now)


_READERS: dict[str, Callable[[Frame, Expr], Any]] = {
    name.removeprefix("_read_"): method
    for name, method in vars(Frame).items()
    if name.startswith("_read_")
}
