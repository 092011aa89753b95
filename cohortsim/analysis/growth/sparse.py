"""What "at vanishing density" means for a scenario, and what that leaves out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.integrate import LSODA

from cohortsim.arrays import Array
from cohortsim.formula.expr import TIME, Expr, walk
from cohortsim.system.breaks import Probe, distinct, time_breaks
from cohortsim.system.classes import Members
from cohortsim.system.renewal.calendar import Calendar
from cohortsim.system.renewal.seasons import all_grow_alike, is_seasonal, never_mix, through_seasons
from cohortsim.system.renewal.solution import Beyond, Renewal, gap, solve_renewal
from cohortsim.system.renewal.trace import Trace
from cohortsim.system.rhythm import drifts, period
from cohortsim.system.structure import Arrival, Births, Flow, Removal, System

_FOR_EVER, _MOST_STEPS = 1e8, 1500


@dataclass(frozen=True, eq=False)
class Sparse:
    """A system with next to nobody in it. Stocks are where they come to rest without anybody."""

    system: System

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.system, self.system.start, period(self.system) or 0)

    @cached_property
    def initial_stocks(self) -> Array:
        probe = Probe(self.system.parameters)
        return np.array([probe.value(stock.initial) for stock in self.system.stocks], float)

    @cached_property
    def _stocks(self) -> tuple[Array, Array]:
        """The levels, and which stocks never rest. Those are held at their initial levels."""
        system, levels = self.system, self.initial_stocks.copy()
        restless, felt = np.zeros(len(levels), bool), _felt_stocks(system)
        if felt:
            floored = levels[felt] > 0
            rest = self._rest(felt, floored)
            # A run does not hold a stock at 0, so it may rest below.
            if floored.any() and (rest == 0).any():
                free = self._rest(felt, np.zeros_like(floored))
                rest = rest if np.isnan(free).any() else free
            timed = [bool(system.stocks[index].change.needs & TIME) for index in felt]
            restless[felt] = np.isnan(rest) | (np.array(timed) & (rest != 0))
            levels[felt] = np.where(restless[felt], levels[felt], rest)
        for update in system.updates:
            levels[update.stock] = Trace(self.calendar, levels, {}).unpeopled([update.value])[0]
        return levels, restless

    def _rest(self, felt: list[int], floored: Array) -> Array:
        """Where these stocks end up; NaN if nowhere. A `floored` one drawn down ends at 0."""
        changes = [self.system.stocks[index].change for index in felt]
        levels, first = self.initial_stocks.copy(), self.initial_stocks[felt]
        size = np.where(first == 0, 1.0, np.abs(first))

        def slope(_: float, values: Array) -> Array:
            levels[felt] = np.where(floored, np.maximum(values, 0), values)
            found = Trace(self.calendar, levels, {}).unpeopled(changes)
            return np.where(np.abs(values) < 1e30 * size, found, 0.0)

        solver = LSODA(slope, 0.0, first, _FOR_EVER, rtol=1e-7, atol=1e-10 * size)
        for _ in range(_MOST_STEPS):
            if solver.status == "running":
                solver.step()
        last = solver.y
        gone = np.where(floored, last, np.abs(last)) < np.where(first == 0, 1e-12, 1e-6 * size)
        rests = np.abs(slope(0.0, last)) * _FOR_EVER <= 1e-3 * np.abs(last)
        return np.where(gone, 0.0, np.where(rests & (np.abs(last) < 1e29 * size), last, np.nan))

    @property
    def stocks(self) -> Array:
        return self._stocks[0]

    def solve(self, members: Members) -> Renewal:
        """The renewal equation of one population, through the seasons if it feels any."""
        mean = solve_renewal(self.calendar, self.stocks, members)
        for life in mean.kernel.lives:
            if (life.undefined & (np.abs(mean.survivors(life, 0.0)) > 1e-30)).any():
                raise Beyond("a rate has no finite limit as the density goes to 0")
        found = through_seasons(mean) if is_seasonal(mean) else mean
        if never_mix(found) and not all_grow_alike(found):
            raise Beyond(
                "it breeds only at exact ages, so its growth depends on the founders' birthdays. "
                "Run it instead; or give the births a time of year, with `when`"
            )
        if found.r is not None and not found.breeding_ends(found.r):
            raise Beyond("its births fall off too slowly with age for a steady rate of growth")
        return found

    def drift(self, renewal: Renewal) -> str | None:
        """Why the rates at the start do not last for this population; None if they do."""
        system, trace, blocks = self.system, renewal.trace, _blocks(renewal)
        for flow in system.flows:
            once = flow.times is not None and flow not in self.calendar.pulses
            if once and isinstance(flow, Births) and flow.newborn and flow.nursery in blocks:
                return f"the pulses of '{flow.name}' do not keep repeating"

        def differs(calendar: Calendar, stocks: Array) -> bool:
            other = renewal.remade(Trace(calendar, stocks, trace.shape))
            return gap(other, renewal.kernel, renewal.r or 0.0) > 1e-8

        for index in np.flatnonzero(self._stocks[1]):
            raised = np.arange(len(self.stocks)) == index
            if differs(trace.calendar, np.where(raised, 1.37 * self.stocks + 0.1, self.stocks)):
                return f"the stock '{system.stocks[index].name}' does not come to rest"
        later = self._later_origins() if drifts(system) else ()
        if any(differs(replace(trace.calendar, origin=time), self.stocks) for time in later):
            return "its rates change with time, and do not repeat"
        return None

    def _later_origins(self) -> Array:
        start, until, step = self.system.start, self.system.until, self.calendar.period
        cuts = distinct([start, *time_breaks(self.system, start, until), until])
        times = np.append(cuts[:-1] + 0.43 * np.diff(cuts), until)
        times = np.unique(start + step * np.floor((times - start) / step)) if step else times
        return times[:: -(1 + len(times) // 24)]

    def assumptions(self, members: Members, renewal: Renewal) -> Iterator[str]:
        """What the figures of this population leave out, or take as given."""
        system, blocks = self.system, _blocks(renewal)
        linked = [name for name, other in system.populations.items() if other.block in blocks]
        if len(linked) > 1:
            yield f"The figures are those of the linked populations: {', '.join(linked)}."
        if len(linked) < len(system.populations):
            yield "Other populations are taken to be absent."
        for index in _felt_stocks(system):
            if not self._stocks[1][index]:
                name, level = system.stocks[index].name, self.stocks[index]
                yield f"'{name}' is taken at {level:.6g}, where it rests with nobody there."
        left_out = [
            f"'{flow.name}'"
            for flow in system.flows
            if flow.block in blocks and self._is_left_out(flow, renewal)
        ]
        if left_out:
            yield f"Left out, as they set no lasting rate per head: {', '.join(left_out)}."
        if system.random:
            yield "Whatever is random is taken at its mean. Noise usually lowers long-run growth."

    def _is_left_out(self, flow: Flow, renewal: Renewal) -> bool:
        if not isinstance(flow, Removal):
            return isinstance(flow, Arrival)
        life = next(life for life in renewal.kernel.lives if life.block == flow.block)
        return flow not in life.flows


def _blocks(renewal: Renewal) -> set[int]:
    return {life.block for life in renewal.kernel.lives}


def _felt_stocks(system: System) -> list[int]:
    """The stocks that act on some population, if only through other stocks."""
    roots: list[Expr] = replace(system, stocks=(), updates=()).rates()
    felt: set[int] = set()
    while more := {node.data for node in walk(roots) if node.op == "stock"} - felt:
        felt |= more
        roots = [system.stocks[index].change for index in more]
    return sorted(felt)
