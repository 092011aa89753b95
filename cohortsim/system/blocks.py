"""Working out each block's ages: its borders, its last age, and how far its founders reach."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from cohortsim.errors import InputError
from cohortsim.formula.expr import CARRIED, STATE, Expr, walk
from cohortsim.system import readings
from cohortsim.system.breaks import age_breaks, reach
from cohortsim.system.scope import Scope
from cohortsim.system.structure import (
    Arrival,
    Block,
    Founding,
    Removal,
    System,
    expressions,
)

#: Without a last age, jumps in rates are looked for up to this age plus the length of the run.
_SEARCHED = 1000.0
#: A last age beyond this may only mean "none", so the founders need not reach it.
_OLD = 150.0


def make_blocks(
    system: System, scope: Scope, founders: Mapping[str, list[Founding]]
) -> tuple[Block, ...]:
    memory = scope.memory
    shared = [*(stock.change for stock in system.stocks), *(line.source for line in memory.lines)]
    shared += [*(column.value for column in system.columns), *(u.value for u in system.updates)]
    shared += [x for flow in system.flows if flow.at_ages is None for x in expressions(flow)]
    # A rate at exact ages is read at those ages alone, but the totals in it are not.
    exact = [x for flow in system.flows if flow.at_ages for x in expressions(flow)]
    shared += [node for node in walk(exact) if node.op in ("total", "younger", "older")]
    for traits in memory.traits.values():
        shared += [x for trait in traits.values() if trait for x in (trait.birth, trait.growth)]
    shared += [system.stop] if system.stop else []
    builder = _Builder(system, scope, shared)
    blocks = [builder.populations(index, founders) for index in range(memory.blocks)]
    return (*blocks, *(builder.line(memory.blocks + i) for i in range(len(memory.lines))))


class _Builder:
    def __init__(self, system: System, scope: Scope, rates: list[Expr]) -> None:
        self.system, self.scope, self.rates = system, scope, rates

    def populations(self, index: int, founders: Mapping[str, list[Founding]]) -> Block:
        members = [m for m in self.system.populations.values() if m.block == index]
        top = max(m.max_age for m in members)
        founding = [part for m in members for part in founders.get(m.name, [])]
        traits = tuple(trait for trait in self.scope.memory.traits[index].values() if trait)
        densities = [part.density for part in founding if part.density is not None]
        breaks = self._breaks(index, [*densities, *(trait.initial for trait in traits)], top)
        borders = self._borders(index, top)
        reached = [part.age or 0.0 for part in founding]
        for m in members:
            place = f"population.{m.name}.initial"
            own = [part.density for part in founders.get(m.name, []) if part.density is not None]
            reached += [self._reach(density, top, (*breaks, *borders), place) for density in own]
        for flow in self.system.flows:
            if flow.block != index:
                continue
            if isinstance(flow, Arrival) and flow.age is not None:
                reached.append(flow.age)
            elif isinstance(flow, Arrival):
                reached.append(self._reach(flow.rate, top, borders, flow.place))
            elif isinstance(flow, Removal) and flow.by_age and flow.quota is not None:
                reached.append(self._reach(flow.quota, top, borders, flow.place))
        name = " and ".join(m.name for m in members)
        rows, oldest = members[0].block_rows, max(reached, default=0.0)
        return Block(name, rows, top, oldest, borders, breaks, tuple(founding), traits)

    def line(self, index: int) -> Block:
        memory = self.scope.memory
        line = memory.lines[index - memory.blocks]
        borders = self._borders(index, math.inf)
        ends = [self._reach(kernel, math.inf, borders, "a delay") for kernel in line.kernels]
        top = memory.border(index, max([*ends, *borders, 1e-9]))
        borders, breaks = self._borders(index, top), self._breaks(index, [line.history], top)
        founders = (Founding(0, line.history),)
        return Block("a delay", 1, top, top, borders, breaks, founders, source=line.source)

    def _breaks(self, index: int, exprs: list[Expr], top: float) -> tuple[float, ...]:
        oldest = top if top < math.inf else _SEARCHED + self.system.until - self.system.start
        run = self.system.start, self.system.until
        ages, nodes = age_breaks(exprs, readings.age(index), self.scope.values, oldest, run)
        self.scope.hold(nodes)
        return tuple(map(float, ages))

    def _borders(self, index: int, top: float) -> tuple[float, ...]:
        for age in self._breaks(index, self.rates, top):
            self.scope.memory.border(index, age)
        return tuple(sorted(age for age in self.scope.memory.borders[index] if 0 < age <= top))

    def _reach(self, density: Expr, top: float, breaks: tuple[float, ...], place: str) -> float:
        if top <= _OLD:
            return top
        ends = reach(density, self.scope.values, np.array(breaks))
        if top < math.inf:
            return top if density.needs & STATE else min(ends, top)
        if math.isinf(ends) and not density.needs & CARRIED:
            if place == "a delay":
                raise InputError(
                    "a delay that depends on `a` is a kernel, which must fall to zero."
                )
            raise InputError(
                f"{place}: this is a density by age that never falls to zero, so it adds up to "
                "infinity. Give the population a max_age or the policy ages; or, for a number of "
                "individuals, write { total = ... }."
            )
        return 0.0 if math.isinf(ends) else ends
