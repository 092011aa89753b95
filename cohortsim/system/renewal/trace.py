"""Rates per head when there is only a trace of each population.

The trace still has a shape, by class and age, because a rate may depend on a ratio such as the
share of males. Delay lines, and stocks that stand at 0, are blocks like the populations: each
has a signal that enters at age 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from cohortsim.arrays import Array
from cohortsim.formula.expr import STATE, TIME, ZERO, Expr, add_all, rewrite
from cohortsim.system import readings
from cohortsim.system.frame import Frame
from cohortsim.system.group import Group, over_rows
from cohortsim.system.renewal.calendar import Birthday, Calendar
from cohortsim.system.renewal.limit import DEEP, Densities, Limits
from cohortsim.system.renewal.mesh import Mesh
from cohortsim.system.renewal.traits import Grown
from cohortsim.system.structure import Births, Block, Removal, System

#: By block, a mesh and the density (class, point) on it.
Shape = Mapping[int, tuple[Mesh, Array]]

_NOBODY = 1e-200


class Site(NamedTuple):
    """Individuals of one block. `time` is (instant, 1, 1), or (1, 1, age) along a life."""

    block: int
    ages: Array
    time: Array
    born: Birthday | None = None


class Trace:
    """Blocks that are missing from `shape` hold nobody. `stocks` are the levels held."""

    def __init__(self, calendar: Calendar, stocks: Array, shape: Shape) -> None:
        self.calendar, self.stocks, self.shape = calendar, stocks, shape
        self.system = calendar.system
        self.limits = Limits()
        self._wholes: dict[tuple[Densities, bool], Frame] = {}
        self._grown: dict[tuple[int, Birthday | None], Grown] = {}

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """The system's blocks, then one for each stock. Its `source` is all but its own loss."""
        pools = []
        for index, stock in enumerate(self.system.stocks):
            own, change = readings.stock(index), _whole_change(self.system, index)
            gain = rewrite(change, lambda x, own=own: ZERO if x is own else None)  # type: ignore[misc]
            pool = Block(stock.name, 1, math.inf, 0.0, (), (), ())
            pools.append(replace(pool, source=gain if self.stocks[index] == 0 else ZERO))
        return (*self.system.blocks, *pools)

    def own_loss(self, block: int) -> Expr:
        """The hazard in a stock's block."""
        index = block - len(self.system.blocks)
        gain = self.blocks[block].source or ZERO
        return (gain - _whole_change(self.system, index)) / readings.stock(index)

    def unpeopled(self, exprs: Sequence[Expr]) -> Array:
        """The means over the period of formulas that belong to no individual, with nobody there."""
        time, shares = self.calendar.average
        with np.errstate(all="ignore"):
            frame = _Reader(self._whole((_NOBODY,), grown=False), time)
            found = np.array([np.ravel(frame.value(x) + 0 * time) @ shares for x in exprs])
        return np.where(np.abs(found) > 1e-150, found, 0.0)

    def rate(self, expr: Expr, site: Site) -> Array:
        """(instant, class, age), or less where it does not vary; NaN if it has no finite limit."""

        def values(densities: Densities) -> Array:
            with np.errstate(all="ignore"):
                value = self._at(site, densities).value(expr)
            return value + np.zeros((len(densities), 1, 1, 1))

        return self.limits.of(expr, values) if expr.needs & STATE else values(DEEP[:1])[0]

    def linear(self, signal: Expr, time: Array) -> list[tuple[Expr, Array]]:
        """A signal, such as the recruits, as a sum of readings times slopes.

        What is left of it with nobody there is dropped. The rest is shared among the readings
        that raise it, so that no slope is negative.
        """
        if signal.op == "eggs":
            return [(signal, np.ones((1, 1, 1)))]
        with np.errstate(all="ignore"):
            frame = _Reader(self._whole((_NOBODY, DEEP[0])), time)
            frame.value(signal)
        leaves = [x for x, at in frame.leaves.items() if np.size(at) > 1 and _vanishes(at)]

        def slopes(densities: Densities) -> Array:
            whole = self._whole(densities)
            base = _Reader(whole, time)
            value, none = base.value(signal), _Reader(self._whole((_NOBODY,)), time).value(signal)
            raised = [_Reader(whole, time, {x: 1.01 * base.value(x)}).value(signal) for x in leaves]
            gains = np.maximum(np.array(np.broadcast_arrays(*raised)) - value, 0)
            shares = np.where(gains > 0, gains / gains.sum(axis=0), 0.0)
            sizes = np.array([base.value(leaf) for leaf in leaves])
            return np.swapaxes((value - np.nan_to_num(none)) * shares / sizes, 0, 1)

        found: Any = self.limits.of(("slopes", signal), slopes) if leaves else []
        return [(leaf, slope) for leaf, slope in zip(leaves, found, strict=True) if slope.any()]

    def grown(self, block: int, born: Birthday | None = None) -> Grown:
        """The traits along a life."""
        traits = self.blocks[block].traits
        if not any((x.birth.needs | x.growth.needs) & TIME for x in traits):
            born = None
        if (block, born) not in self._grown:

            def rates(exprs: list[Expr], age: float, values: Array) -> Array:
                time, shares = self.calendar.average
                if born is not None:
                    time, shares = self.calendar.at(np.array(born.phase + age)), np.ones(1)
                whole = self._whole(DEEP[:1], grown=False)
                group = _Sample(whole.groups[block], np.array([age]), lambda _: values[:, None])
                frame = _Reader(whole, time, local=(block, group))
                found = [np.ravel(frame.value(expr)) for expr in exprs]
                return np.array([x @ shares if len(x) == len(shares) else x[0] for x in found])

            longest = math.inf if born is None else self.calendar.period / 12
            self._grown[block, born] = Grown(self.blocks[block], rates, longest)
        return self._grown[block, born]

    def _at(self, site: Site, densities: Densities) -> Frame:
        whole = self._whole(densities)
        if site.block >= len(self.system.blocks):
            return _Reader(whole, site.time)
        traits = self._traits(site.block, site.born, densities)
        group = _Sample(whole.groups[site.block], site.ages, traits)
        return _Reader(whole, site.time, local=(site.block, group))

    def _traits(
        self, block: int, born: Birthday | None, densities: Densities
    ) -> Callable[[Array], Array]:
        def at(ages: Array) -> Array:
            values = list(self.grown(block, born)(ages)[:, None])
            for index, trait in enumerate(self.blocks[block].traits):
                # A memory of the state at one's birth vanishes along with the state.
                if trait.growth is ZERO and trait.birth.needs & STATE:
                    values[index] = values[index] * 0 + self._whole(densities, False).value(
                        trait.birth
                    )
            return np.concatenate(np.broadcast_arrays(*values), axis=-2)

        return at

    def _whole(self, densities: Densities, grown: bool = True) -> Frame:
        """Everybody, with `densities` on the first axis. Unless `grown`, all traits are 1."""
        if (densities, grown) in self._wholes:
            return self._wholes[densities, grown]
        system, level = self.system, np.reshape(densities, (-1, 1, 1, 1))
        stocks = list(self.stocks)
        for index in range(len(stocks)):
            if held := self.shape.get(len(system.blocks) + index):
                stocks[index] = stocks[index] + level * (held[1] @ held[0].weights)
        groups: list[Group] = []
        for index, block in enumerate(system.blocks):
            mesh, density = self.shape.get(index) or _empty(block)
            ones = partial(_ones, len(block.traits))
            traits = self._traits(index, None, densities) if grown else ones
            groups.append(_Body(mesh, level * density, traits))
        taken = np.zeros(len(system.flows))
        state = (system, self.calendar.origin, system.parameters, groups, stocks, taken)
        for index, block in enumerate(system.blocks):
            if block.source is not None:  # what a line remembers need not vanish
                body: Any = groups[index]
                with np.errstate(all="ignore"):
                    lasting = self._lasting(block.source, Frame(*state), densities, grown)
                groups[index] = _Body(body.mesh, body.profile + lasting, body.traits_at)
        self._wholes[densities, grown] = Frame(*state)
        return self._wholes[densities, grown]

    def _lasting(self, source: Expr, frame: Frame, densities: Densities, grown: bool) -> Any:
        if densities != (_NOBODY,):
            frame = self._whole((_NOBODY,), grown)
        value = np.nan_to_num(frame.value(source))
        return np.where(np.abs(value) > 1e-150, value, 0.0)


def _whole_change(system: System, stock: int) -> Expr:
    """A stock's change, with what steady flows feed it."""
    terms = [system.stocks[stock].change]
    for flow in system.flows:
        for amount in (x for index, x in flow.feeds if index == stock and flow.continuous):
            rows = tuple(range(system.blocks[flow.block].classes))
            by_head = isinstance(flow, Removal)
            terms.append(
                readings.total(flow.block, rows, flow.rate * amount)
                if by_head
                else flow.heads * amount
            )
    return add_all(terms)


def _ones(traits: int, ages: Array) -> Array:
    return np.ones((traits, len(ages)))


def _vanishes(values: Array) -> bool:
    none, trace = np.ravel(values)
    return bool(abs(none) < 1e-150 < trace)


def _empty(block: Block) -> tuple[Mesh, Array]:
    mesh = Mesh(np.unique([0, *block.borders, min(block.top, 1 + max((0, *block.borders)))]), 2)
    return mesh, np.zeros((block.classes, mesh.size))


class _Body(Group):
    """A block's whole trace, on the points of its mesh."""

    def __init__(self, mesh: Mesh, profile: Array, traits_at: Callable[[Array], Array]) -> None:
        self.mesh, self.profile, self.traits_at = mesh, profile, traits_at
        self.age, self.span = mesh.points[None], mesh.weights[None]
        self.count = profile * mesh.weights

    @cached_property
    def traits(self) -> Array:  # type: ignore[override]
        return self.traits_at(self.age[0])

    def younger(self, values: Array) -> Array:
        return self.mesh.cumulative(values / self.mesh.weights, self.age[0])

    def crossing(self, ages: Sequence[float]) -> Group:
        return _Sample(self, np.array(ages), self.traits_at)


class _Sample(_Body):
    """Those of a body who have some exact ages. Their count is a density."""

    def __init__(self, body: Any, ages: Array, traits_at: Callable[[Array], Array]) -> None:
        self.mesh, self.profile, self.traits_at = body.mesh, body.profile, traits_at
        self.age, self.span = ages[None], np.ones((1, 1))

    @cached_property
    def count(self) -> Array:  # type: ignore[override]
        return self.mesh.interpolate(self.profile, self.age[0], "left")

    def density(self, rows: Sequence[int]) -> Array:
        return over_rows(self.count, rows)


class _Reader(Frame):
    """Evaluates at any time and for any individuals, taking sums over everybody from `whole`.

    `leaves` are those sums, as far as they have been read.
    """

    def __init__(
        self,
        whole: Frame,
        time: Array,
        known: Mapping[Expr, Any] | None = None,
        local: tuple[int, Group] | None = None,
    ) -> None:
        groups = list(whole.groups)
        if local is not None:
            groups[local[0]] = local[1]
        state = (time, whole.parameters, groups, whole.stocks, whole.taken)
        super().__init__(whole.system, *state, known)
        self._whole, self._local = whole, local
        self.leaves: dict[Expr, Any] = {}

    @property
    def whole(self) -> Frame:
        return self._whole

    def given(self, known: Mapping[Expr, Any]) -> Frame:
        frame = _Reader(self._whole, self.time, {**self.known, **known}, self._local)
        frame.leaves = self.leaves
        return frame

    def value(self, expr: Expr) -> Any:
        moved = expr.op == "heads" and not isinstance(self.system.flows[expr.data], Births)
        if expr in self.known or not (moved or expr.op in ("total", "density", "eggs", "stock")):
            return super().value(expr)
        value = self._whole.value(expr)
        if expr.op == "eggs":  # out of season there are none, and a slope needs some
            count = self._whole.groups[self.system.flows[expr.data].block].count
            value = np.where(value > 0, value, count.sum(axis=(-2, -1), keepdims=True))
        self.leaves[expr] = value
        return value
