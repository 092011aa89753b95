"""What happens all the time, in phases that are composed to weak order 2.

A phase moves individuals with its rates held still. A step of length d runs each phase for d/2, in
order, and then again for d/2, in reverse (Strang splitting). The second time, a phase's rates are
corrected by the change that its own first half made to them: r(now) + r(after) - r(before). This is
the weak trapezoidal rule of Anderson and Koyama, applied to rates per head.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.stochastic import moves
from cohortsim.engines.stochastic.moves import Channels
from cohortsim.engines.stochastic.state import State, label, mean_over
from cohortsim.engines.stochastic.stocks import Stocks
from cohortsim.formula.expr import LOCAL, STATE, ZERO, Expr, walk
from cohortsim.system.frame import Frame
from cohortsim.system.structure import Arrival, Births, Flow, Removal, System


class Phase(ABC):
    """`reacts` says, for each of its rates, whether the state has a bearing on it."""

    reacts: list[bool]

    @abstractmethod
    def rates(self, state: State) -> list[Any]:
        """The values that `act` takes, in the present state."""

    @abstractmethod
    def act(self, state: State, rates: list[Any], duration: float, half: str) -> None:
        """Go on for `duration` at these rates."""


def step(phases: Sequence[Phase], state: State, duration: float) -> None:
    if not phases:
        return
    phase, inner = phases[0], phases[1:]
    before = phase.rates(state)
    if not any(phase.reacts):
        phase.act(state, before, duration / 2 if inner else duration, "first")
        if inner:
            step(inner, state, duration)
            phase.act(state, before, duration / 2, "second")
        return
    phase.act(state, before, duration / 2, "first")
    after = now = phase.rates(state)
    if inner:
        step(inner, state, duration)
        now = phase.rates(state)
    rates = [
        z + (y - x) if reacts else z
        for x, y, z, reacts in zip(before, after, now, phase.reacts, strict=True)
    ]
    phase.act(state, rates, duration / 2, "second")


def phases_of(system: System) -> list[Phase]:
    """Flows are taken by name, so the order in which they were written changes nothing."""
    flows = sorted((flow for flow in system.flows if flow.continuous), key=label)
    removals = [flow for flow in flows if isinstance(flow, Removal)]
    free = [flow for flow in removals if flow.quota is None]
    phases: list[Phase] = [
        Risks(system, "risks", [flow for flow in free if not _is_contact(system, flow)]),
        *(Quota(system, flow) for flow in removals if flow.quota is not None),
        Risks(system, "contacts", [flow for flow in free if _is_contact(system, flow)]),
        Growth(system),
        Entries(system, sorted(filter(_enters_steadily, system.flows), key=label)),
        Drift(system),
    ]
    return [phase for phase in phases if phase.reacts]


def _enters_steadily(flow: Flow) -> bool:
    """Recruitment from births at exact ages is a function of their flux, so it is steady too."""
    if isinstance(flow, Births):
        return flow.continuous or (bool(flow.at_ages) and flow.recruits is not None)
    return isinstance(flow, Arrival) and flow.continuous and not flow.age


def rows_at_risk(system: System, flow: Removal) -> set[int]:
    rows = set(system.populations[flow.population].rows)
    for node in walk([flow.weight]):
        if node.op == "by_class":
            rows &= {row for row, value in enumerate(node.data) if value}
    return rows


def _is_contact(system: System, flow: Removal) -> bool:
    """Whether a hazard is set by others than those at risk, as in infection or predation.

    The death of the last infective would end such a hazard, and its correction would be negative.
    In a phase of its own, those who cause it stay as they are.
    """
    at_risk = rows_at_risk(system, flow)
    return any(
        (node.op == "python" and node.needs & STATE)
        or (node.op == "total" and (node.data[0] != flow.block or at_risk - set(node.data[1])))
        for node in walk([flow.rate])
    )


def _reacting(exprs: Sequence[Expr]) -> list[bool]:
    return [bool(expr.needs & STATE) for expr in exprs]


def hazard(state: State, frame: Frame, flow: Flow, rate: Expr) -> Array:
    herd = state.herds[flow.block]
    return state.sound(flow, frame.value(rate), herd.count, frame.groups[flow.block].age)


class Risks(Phase):
    """Deaths and transitions that compete: one joint draw for each class of each cohort."""

    def __init__(self, system: System, name: str, flows: list[Removal]) -> None:
        self.name = name
        self.blocks = {
            block: Channels([f for f in flows if f.block == block], system.blocks[block].classes)
            for block in sorted({flow.block for flow in flows})
        }
        self.terms: list[tuple[Flow | None, Expr]] = []
        for channels in self.blocks.values():
            pairs = zip(channels.owners, channels.shares, strict=True)
            self.terms += [(flow, flow.rate * share) for flow, share in pairs]
            self.terms += [(None, price) for price in channels.prices]
        self.reacts = _reacting([expr for _, expr in self.terms])

    def rates(self, state: State) -> list[Any]:
        frame = state.frame()
        return [hazard(state, frame, f, x) if f else frame.value(x) for f, x in self.terms]

    def act(self, state: State, rates: list[Any], duration: float, half: str) -> None:
        if half == "second":
            signed = zip(rates, self.reacts, self.terms, strict=True)
            rates = [np.maximum(x, 0) if reacts and flow else x for x, reacts, (flow, _) in signed]
        for block, channels in self.blocks.items():
            count, priced = len(channels.shares), len(channels.shares) + len(channels.prices)
            name = f"{self.name} of {state.system.blocks[block].name}, {half}"
            part = moves.everyone(state, block)
            channels.move(state, name, part, rates[:count], rates[count:priced], duration)
            state.changed()
            rates = rates[priced:]


class Quota(Phase):
    """A head falls due each time that the quota's integral passes a whole number.

    Under a cap on effort, each is taken with the chance that the cap allows.
    """

    def __init__(self, system: System, flow: Removal) -> None:
        self.flow = flow
        self.channels = Channels([flow], system.blocks[flow.block].classes)
        self.others = [*self.channels.shares, *self.channels.prices]
        self.reacts = [True, True, True, *_reacting(self.others)]

    def rates(self, state: State) -> list[Any]:
        frame, flow = state.frame(), self.flow
        asked = moves.heads_asked(state, frame, flow)
        rate = hazard(state, frame, flow, flow.rate)
        possible = moves.everyone(state, flow.block).total(rate)
        return [asked, possible, rate, *map(frame.value, self.others)]

    def act(self, state: State, rates: list[Any], duration: float, half: str) -> None:
        asked, possible, rate = (np.maximum(x, 0) for x in rates[:3])
        chance, key = state.chance, label(self.flow)
        before = state.owed.get(key, 0 * asked)
        state.owed[key] = after = before + asked * duration
        due = chance.rounded(key, after, timeless=True) - chance.rounded(key, before, timeless=True)
        if due.any():
            share = possible / np.maximum(asked, 1e-300) * (1 + 1e-12)
            wanted = chance.binomial(f"{key} effort, {half}", due, share)
            each = -np.expm1(-rate * duration)
            moves.take(state, f"{key}, {half}", self.channels, each, wanted, due, rates[3:])


class Drift(Phase):
    """Stocks. They solve their own equations, so they need no correction."""

    def __init__(self, system: System) -> None:
        self.stocks = Stocks(system)
        self.reacts = [False] * bool(self.stocks.changes)

    def rates(self, state: State) -> list[Any]:
        return []

    def act(self, state: State, rates: list[Any], duration: float, half: str) -> None:
        self.stocks.follow(state, duration)


class Growth(Phase):
    """Sizes and other traits."""

    def __init__(self, system: System) -> None:
        self.traits = {
            (b, i): trait.growth
            for b, block in enumerate(system.blocks)
            for i, trait in enumerate(block.traits)
            if trait.growth is not ZERO
        }
        self.reacts = _reacting(list(self.traits.values()))

    def rates(self, state: State) -> list[Any]:
        return list(map(state.frame().value, self.traits.values()))

    def act(self, state: State, rates: list[Any], duration: float, half: str) -> None:
        for (block, index), rate in zip(self.traits, rates, strict=True):
            herd = state.herds[block]
            herd.traits = herd.traits.copy()
            herd.traits[:, index : index + 1] += rate * duration
        state.changed()


class Entries(Phase):
    """Births, and immigrants of age 0 or of all ages: Poisson numbers at their intensities."""

    def __init__(self, system: System, flows: list[Flow]) -> None:
        self.flows = flows
        self.traits = [(b, t.birth) for b, block in enumerate(system.blocks) for t in block.traits]
        self.reacts = [False] * len(self.traits)
        for flow in self.flows:
            self.reacts += [True] * (1 + len(flow.feeds)) + _reacting(moves.newborn_shares(flow))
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
                parents = moves.everyone(state, flow.block)
                return parents.total(rate) if rate.any() else 0.0 * state.live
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
            if not mean.any():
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
