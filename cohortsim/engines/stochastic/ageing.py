"""The middle of a step, when all who reach a border during the step are taken across it."""

from __future__ import annotations

from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.stochastic import moves
from cohortsim.engines.stochastic.chance import cube
from cohortsim.engines.stochastic.herd import Part
from cohortsim.engines.stochastic.moves import Channels
from cohortsim.engines.stochastic.state import State, label, mean_over
from cohortsim.formula.expr import STATE, Expr
from cohortsim.system.structure import Arrival, Births, Flow, Removal, System


class Ageing:
    """Applies the flows at exact ages to them, and lets in immigrants of one age above 0.

    Rates that depend on the state are the mean of their values before and after the crossing,
    which for that purpose is first tried with expected numbers.
    """

    def __init__(self, system: System) -> None:
        self.flows = [flow for flow in system.flows if _meets_at_borders(flow)]
        self.channels: dict[Flow, Channels] = {
            flow: Channels([flow], system.blocks[flow.block].classes)
            for flow in self.flows
            if isinstance(flow, Removal)
        }
        #: For each flow: its rate, its prices, and then its shares.
        self.terms = [
            [flow.rate, *(price for _, price in flow.feeds), *self._shares(flow)]
            for flow in self.flows
        ]
        self.acts = {
            flow: np.isin(system.blocks[flow.block].borders, flow.at_ages or ())
            for flow in self.flows
        }
        self.reacts = any(expr.needs & STATE for terms in self.terms for expr in terms)
        self.has_work = bool(self.flows) or any(b.borders for b in system.blocks if not b.source)

    def _shares(self, flow: Flow) -> list[Expr]:
        return self.channels[flow].shares if flow in self.channels else moves.newborn_shares(flow)

    def cross(self, state: State, begin: float, end: float) -> None:
        """Leaves the ages ready for the second half of the step."""
        middle = (begin + end) / 2
        state.at_time(middle)
        values = self._values(state)
        zones = [
            herd.cut(end, state.chance, opened=True) if len(herd.borders) else herd.zone
            for herd in state.herds
        ]
        state.during(end, begin - end, clock=middle)
        if self.reacts:
            with state.trial():
                self._act(state, values, zones, begin, end)
                later = self._values(state)
            values = [
                [(x + y) / 2 for x, y in zip(*pair, strict=True)]
                for pair in zip(values, later, strict=True)
            ]
        self._act(state, values, zones, begin, end)

    def _values(self, state: State) -> list[list[Array]]:
        """Each term, by (replicate, class, border)."""
        return [
            [cube(state.frame().site(flow).value(x) if x.needs else state.value(x)) for x in terms]
            for flow, terms in zip(self.flows, self.terms, strict=True)
        ]

    def _act(
        self, state: State, values: list[list[Array]], zones: list[Array], begin: float, end: float
    ) -> None:
        for block, (herd, former) in enumerate(zip(state.herds, zones, strict=True)):
            own = [pair for pair in zip(self.flows, values, strict=True) if pair[0].block == block]
            passed = herd.zone - former
            for rank in range(passed.max(initial=0) if own else 0):
                crossing = np.flatnonzero(passed > rank)
                for flow, terms in own:
                    columns = crossing[self.acts[flow][former[crossing] + rank]]
                    if len(columns):
                        self._meet(state, flow, terms, columns, former[columns] + rank, rank)
            for flow, terms in own:
                if isinstance(flow, Arrival):
                    _admit(state, flow, terms, begin, end)

    def _meet(
        self, state: State, flow: Flow, terms: list[Array], columns: Array, at: Array, rank: int
    ) -> None:
        herd, name = state.herds[flow.block], f"{label(flow)}, crossing {rank}"
        part = Part(herd.count.take(columns, axis=2), herd.keys[columns])
        rate, *others = (x if x.shape[2] == 1 else x.take(at, axis=2) for x in terms)
        prices: list[Any] = others[: len(flow.feeds)]
        shares = others[len(flow.feeds) :]
        rate = state.sound(flow, rate, part.count, herd.borders[at], moves.highest(flow))
        if isinstance(flow, Births):
            litters = moves.litters_of(state, name, flow, part, rate)
            young = moves.young_of(state, name, flow, litters)
            moves.deliver(state, name, flow, young, shares, 0)
            state.book(flow, young, [mean_over(part.count * rate, price) for price in prices])
        else:
            rates = [state.sound(flow, rate * share, part.count) for share in shares]
            self.channels[flow].move(state, name, part, rates, prices)
            herd.count[:, :, columns] = part.count
            state.changed(herd)


def _meets_at_borders(flow: Flow) -> bool:
    if isinstance(flow, Arrival):
        return flow.continuous and bool(flow.age)
    return bool(flow.at_ages) and not (isinstance(flow, Births) and flow.recruits is not None)


def _admit(state: State, flow: Arrival, terms: list[Array], begin: float, end: float) -> None:
    """They join the columns of those who were born when they were."""
    herd, age = state.herds[flow.block], flow.age or 0.0
    overlap = np.minimum(herd.last, end - age) - np.maximum(herd.first, begin - age)
    columns = np.flatnonzero(overlap > herd.slack(end))
    rate = state.chance.each(state.sound(flow, terms[0])) * state.live * state.scale
    moves.settle(state, label(flow), flow, rate[:, None] * overlap[columns], columns, terms[1:])
