"""What happens in an instant: surveys, pulses, and cohorts of one exact age reaching a border."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.stochastic import moves
from cohortsim.engines.stochastic.moves import Channels
from cohortsim.engines.stochastic.state import State, label, mean_over
from cohortsim.formula.expr import LOCAL, Expr, walk
from cohortsim.system.breaks import Probe
from cohortsim.system.frame import Frame
from cohortsim.system.structure import Arrival, Births, Flow, Removal

#: Past this many cohorts of one exact age, newborns join one that is nearly of their age.
_MANY_EXACT = 500


class Instant:
    """Applies, in order, what is `due` now and what acts on exact cohorts now at a border."""

    def __init__(self, state: State, time: float) -> None:
        self.state, self.time = state, time
        self.moved: dict[Expr, Any] = {}

    def apply(self, due: Collection[Any]) -> None:
        state, reached = self.state, []
        for herd in state.herds:
            former = herd.pass_birthdays(self.time)
            reached.append(set(herd.borders[former[former < herd.zone]]))
        state.at_instant(self.time)
        for update in state.system.updates:
            if update in due:
                value = self._frame().value(update.value)
                state.stocks[update.stock] = state.chance.each(value)[:, None, None]
                state.changed()
        for flow in state.system.flows:
            if ages := reached[flow.block].intersection(flow.at_ages or ()):
                age = state.frame().groups[flow.block].age
                acts = state.herds[flow.block].exact & np.isin(age, list(ages))
                self._pulse(flow.as_pulse, acts)
            elif flow in due:
                for stock, overhead in flow.overheads:
                    state.add_to_stock(stock, self._frame().value(overhead))
                self._pulse(flow.as_pulse, True)
                if isinstance(flow, Arrival) and flow.age:
                    reached[flow.block].add(flow.age)

    def _frame(self) -> Frame:
        return self.state.frame().given(self.moved)

    def _pulse(self, flow: Flow, acts: Any) -> None:
        frame = self._frame()
        prices = [frame.value(price) for _, price in flow.feeds]
        if isinstance(flow, Arrival):
            heads = self._release(flow, frame, prices)
        else:
            count, ages = self.state.herds[flow.block].count, frame.groups[flow.block].age
            rate = np.where(acts, frame.value(flow.rate), 0.0)
            rate = self.state.sound(flow, rate, count, ages, moves.highest(flow))
            if isinstance(flow, Removal):
                heads = self._remove(flow, frame, rate, prices)
            elif isinstance(flow, Births):
                heads = self._breed(flow, frame, rate, prices)
        self.moved[flow.heads] = heads[:, None, None] / self.state.scale

    def _remove(self, flow: Removal, frame: Frame, rate: Array, prices: list[Any]) -> Array:
        state, name = self.state, label(flow)
        channels = Channels([flow], state.system.blocks[flow.block].classes)
        shares, everyone = (
            list(map(frame.value, channels.shares)),
            state.herds[flow.block],
        )
        if flow.quota is not None:
            due = state.chance.rounded(name, moves.heads_asked(state, frame, flow))
            wanted = np.minimum(state.chance.rounded(name, everyone.total(rate)), due)
            return moves.take(state, name, channels, rate, wanted, due, [*shares, *prices])
        rates = [state.sound(flow, rate * share, everyone.count) for share in shares]
        heads = channels.move(state, name, everyone, rates, prices)
        state.changed(state.herds[flow.block])
        return heads

    def _breed(self, flow: Births, frame: Frame, rate: Array, prices: list[Any]) -> Array:
        state, name = self.state, label(flow)
        parents = state.herds[flow.block]
        prices = [
            mean_over(parents.count * rate, value) if price.needs & LOCAL else value
            for (_, price), value in zip(flow.feeds, prices, strict=True)
        ]
        if flow.recruits is None:
            litters = moves.litters_of(state, name, flow, parents, rate)
        else:
            eggs = parents.total(rate)[:, None, None] * (flow.litter_mean / state.scale)
            young = state.sound(flow, frame.given({flow.eggs: eggs}).value(flow.recruits))
            mean = state.chance.each(young) * state.scale * state.live / flow.litter_mean
            planned = not any(x.op in ("eggs", "heads") for x in walk([flow.recruits]))
            if planned or not flow.newborn:
                moves.check_countable(state, flow, mean.max())
                litters = state.chance.rounded(name, mean)
            else:
                litters = moves.arising(state, name, flow, mean)
        young = moves.young_of(state, name, flow, litters)
        if flow.newborn:
            shares = [frame.value(share) for _, share in flow.newborn]
            moves.deliver(state, name, flow, young, shares, self._column(flow.nursery, 0.0, frame))
        state.book(flow, young, prices)
        return young

    def _release(self, flow: Arrival, frame: Frame, prices: list[Any]) -> Array:
        state = self.state
        means = moves.newcomers(state, frame, flow)
        columns = np.arange(means.shape[1])
        if flow.age is not None:
            columns = np.array([self._column(flow.block, flow.age, frame)])
            prices = [self._frame().value(price) for _, price in flow.feeds]
        return moves.settle(state, label(flow), flow, means, columns, prices, rounded=True)

    def _column(self, block: int, age: float, frame: Frame) -> int:
        """The column of one exact age. It is made even for nobody, as another replicate might."""
        state, herd = self.state, self.state.herds[block]
        traits = [self._trait(block, index, age, frame) for index in range(len(herd.block.traits))]
        near = herd.width / 8 if herd.exact.sum() > _MANY_EXACT else 0.0
        column, is_new = herd.exact_column(self.time, age, near)
        if is_new:
            for index, value in enumerate(traits):
                herd.traits[:, index, column] = state.chance.each(value)
            state.at_instant(self.time)
        return column

    def _trait(self, block: int, index: int, age: float, frame: Frame) -> Any:
        """Newcomers are like the residents of their age, if there are any."""
        herd, trait = self.state.herds[block], self.state.system.blocks[block].traits[index]
        if age == 0:
            return frame.value(trait.birth)
        view: Any = frame.groups[block]
        holds = (view.youngest - herd.slack(self.time) <= age) & (
            age <= view.youngest + view.span[0]
        )
        if not holds.any():
            return Probe(self.state.parameters, self.time, age).value(trait.initial)
        return view.traits_at(np.array([age]), np.arange(len(holds)))[:, index, 0]
