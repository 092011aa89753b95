"""The phase in which newborns and immigrants enter."""

from __future__ import annotations

from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.stochastic import moves
from cohortsim.engines.stochastic.phases import Phase, reacting
from cohortsim.engines.stochastic.state import State, label, mean_over
from cohortsim.formula.expr import LOCAL, Expr
from cohortsim.system.structure import Arrival, Births, Flow, System


class Entries(Phase):
    """Births, and immigrants of age 0 or of all ages: Poisson numbers at their intensities."""

    def __init__(self, system: System, flows: list[Flow]) -> None:
        self.flows = flows
        self.traits = [(b, t.birth) for b, block in enumerate(system.blocks) for t in block.traits]
        self.reacts = reacting([birth for _, birth in self.traits])
        #: Each flow, its name, and where its intensity, its prices and its shares are among rates.
        self.places: list[tuple[Flow, str, int, slice, slice]] = []
        self.shares = {flow: moves.newborn_shares(flow) for flow in flows}
        for flow, shares in self.shares.items():
            first, priced = len(self.reacts), len(self.reacts) + 1 + len(flow.feeds)
            self.reacts += [True] * (priced - first) + reacting(shares)
            parts = slice(first + 1, priced), slice(priced, len(self.reacts))
            self.places.append((flow, label(flow), first, *parts))
        # Even with no births, the newest column has to be told how wide it has become.
        self.reacts += [False] * any(not block.source for block in system.blocks)

    def rates(self, state: State) -> list[Any]:
        rates = [state.value(birth) for _, birth in self.traits]
        for flow, shares in self.shares.items():
            rates.append(self._intensity(state, flow))
            for _, price in flow.feeds:
                rates.append(self._price(state, flow, price))
            rates += map(state.value, shares)
        return rates + [0.0] * bool(state.herds)

    def _intensity(self, state: State, flow: Flow) -> Array:
        """Litters, or newcomers, per time: for each replicate and, if by age, each column."""
        if isinstance(flow, Births):
            if flow.recruits is None:
                return state.herds[flow.block].total(state.hazard(flow, flow.rate))
            young = state.sound(flow, state.value(flow.heads))
            return state.chance.each(young) * (state.scale / flow.litter_mean)
        return moves.newcomers(state, state.frame(), flow)

    def _price(self, state: State, flow: Flow, price: Expr) -> Any:
        site = state.frame().site(flow)
        value = site.value(price)
        if isinstance(flow, Births) and price.needs & LOCAL:
            return mean_over(site.groups[flow.block].count * site.value(flow.rate), value)
        return value

    def act(self, state: State, rates: list[Any], duration: float, half: str) -> None:
        for herd in state.herds:
            herd.filled += duration
        if self.traits:
            self._dilute(state, rates[: len(self.traits)], duration)
        for flow, own, intensity, prices, shares in self.places:
            name = f"{own}, {half}"
            if not np.count_nonzero(rates[intensity]):
                continue
            if isinstance(flow, Births):
                litters = moves.arising(state, name, flow, rates[intensity], duration)
                young = moves.young_of(state, name, flow, litters)
                moves.deliver(state, name, flow, young, rates[shares], 0)
                state.book(flow, young, rates[prices])
            elif isinstance(flow, Arrival):
                mean = np.maximum(rates[intensity], 0) * duration
                moves.settle(state, name, flow, mean, np.arange(mean.shape[1]), rates[prices])

    def _dilute(self, state: State, values: list[Any], duration: float) -> None:
        """The traits of the newest column are the mean over the time for which it has filled."""
        for block, herd in enumerate(state.herds):
            own = [x for (b, _), x in zip(self.traits, values, strict=True) if b == block]
            herd.traits = herd.traits.copy() if own else herd.traits
            for index, value in enumerate(own):
                newest = herd.traits[:, index : index + 1, :1]
                newest += (value - newest) * (duration / herd.filled)
        state.changed()


def enters_steadily(flow: Flow) -> bool:
    """Recruitment from births at exact ages is a function of their flux, so it is steady too."""
    if isinstance(flow, Births):
        return flow.continuous or (bool(flow.at_ages) and flow.recruits is not None)
    return isinstance(flow, Arrival) and flow.continuous and not flow.age
