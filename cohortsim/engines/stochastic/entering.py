"""The phase in which newborns and immigrants enter."""

from __future__ import annotations

from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.stochastic import moves
from cohortsim.engines.stochastic.phases import Phase, hazard, reacting
from cohortsim.engines.stochastic.state import State, label, mean_over
from cohortsim.formula.expr import LOCAL, Expr
from cohortsim.system.frame import Frame
from cohortsim.system.structure import Arrival, Births, Flow, System


class Entries(Phase):
    """Births, and immigrants of age 0 or of all ages: Poisson numbers at their intensities."""

    def __init__(self, system: System, flows: list[Flow]) -> None:
        self.flows = flows
        self.traits = [(b, t.birth) for b, block in enumerate(system.blocks) for t in block.traits]
        self.reacts = reacting([birth for _, birth in self.traits])
        for flow in self.flows:
            self.reacts += [True] * (1 + len(flow.feeds)) + reacting(moves.newborn_shares(flow))
        # Even with no births, the newest column has to be told how wide it has become.
        self.reacts += [False] * any(not block.source for block in system.blocks)

    def rates(self, state: State) -> list[Any]:
        frame = state.frame()
        rates = [frame.value(birth) for _, birth in self.traits]
        for flow in self.flows:
            rates.append(self._intensity(state, frame, flow))
            rates += [self._price(state, frame, flow, price) for _, price in flow.feeds]
            rates += map(frame.value, moves.newborn_shares(flow))
        return rates + [0.0] * bool(state.herds)

    def _intensity(self, state: State, frame: Frame, flow: Flow) -> Array:
        """Litters, or newcomers, per time: for each replicate and, if by age, each column."""
        if isinstance(flow, Births):
            if flow.recruits is None:
                rate = hazard(state, frame, flow, flow.rate)
                return moves.everyone(state, flow.block).total(rate)
            young = state.sound(flow, frame.value(flow.heads))
            return state.chance.each(young) * (state.scale / flow.litter_mean)
        return moves.newcomers(state, frame, flow)

    def _price(self, state: State, frame: Frame, flow: Flow, price: Expr) -> Any:
        value = frame.site(flow).value(price)
        if isinstance(flow, Births) and price.needs & LOCAL:
            site = frame.site(flow)
            return mean_over(site.groups[flow.block].count * site.value(flow.rate), value)
        return value

    def act(self, state: State, rates: list[Any], duration: float, half: str) -> None:
        self._dilute(state, rates[: len(self.traits)], duration)
        rates = rates[len(self.traits) :]
        for flow in self.flows:
            priced, name = 1 + len(flow.feeds), f"{label(flow)}, {half}"
            mean, prices = np.maximum(rates[0], 0) * duration, rates[1:priced]
            shares, rates = (
                rates[priced:][: len(moves.newborn_shares(flow))],
                rates[priced + len(moves.newborn_shares(flow)) :],
            )
            if not np.count_nonzero(mean):
                continue
            if isinstance(flow, Arrival):
                moves.settle(state, name, flow, mean, np.arange(mean.shape[1]), prices)
            elif isinstance(flow, Births):
                litters = state.chance.poisson(name, moves.finite(state, flow, mean))
                young = moves.young_of(state, name, flow, litters)
                moves.deliver(state, name, flow, young, shares, 0)
                state.book(flow, young, prices)

    def _dilute(self, state: State, values: list[Any], duration: float) -> None:
        """The traits of the newest column are the mean over the time for which it has filled."""
        for block, herd in enumerate(state.herds):
            herd.filled += duration
            own = [x for (b, _), x in zip(self.traits, values, strict=True) if b == block]
            herd.traits = herd.traits.copy() if own else herd.traits
            for index, value in enumerate(own):
                newest = herd.traits[:, index : index + 1, :1]
                newest += (value - newest) * (duration / herd.filled)
        if self.traits:
            state.changed()


def enters_steadily(flow: Flow) -> bool:
    """Recruitment from births at exact ages is a function of their flux, so it is steady too."""
    if isinstance(flow, Births):
        return flow.continuous or (bool(flow.at_ages) and flow.recruits is not None)
    return isinstance(flow, Arrival) and flow.continuous and not flow.age
