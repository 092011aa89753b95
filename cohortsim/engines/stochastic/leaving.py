"""The phases in which individuals leave their classes: by risks, and by quotas."""

from __future__ import annotations

from itertools import islice
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.stochastic import moves
from cohortsim.engines.stochastic.moves import Channels
from cohortsim.engines.stochastic.phases import Phase, reacting
from cohortsim.engines.stochastic.state import State, label
from cohortsim.formula.expr import STATE, Expr, walk
from cohortsim.system.structure import Flow, Removal, System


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
        self.reacts = reacting([expr for _, expr in self.terms])

    def rates(self, state: State) -> list[Any]:
        return [state.hazard(flow, x) if flow else state.value(x) for flow, x in self.terms]

    def act(self, state: State, rates: list[Any], duration: float, half: str) -> None:
        if half == "second" and any(self.reacts):
            signed = zip(rates, self.reacts, self.terms, strict=True)
            rates = [np.maximum(x, 0) if reacts and flow else x for x, reacts, (flow, _) in signed]
        for block, channels in self.blocks.items():
            count, priced = len(channels.shares), len(channels.shares) + len(channels.prices)
            name = f"{self.name} of {state.system.blocks[block].name}, {half}"
            herd = state.herds[block]
            channels.move(state, name, herd, rates[:count], rates[count:priced], duration)
            rates = rates[priced:]


class Quotas(Phase):
    """A head falls due each time that a quota's integral passes a whole number.

    Under a cap on effort, each is taken with the chance that the cap allows. Where there are too
    few for all the quotas on one block, they are shared out in proportion to the claims on them.
    """

    def __init__(self, system: System, flows: list[Removal]) -> None:
        self.flows = flows
        self.channels = [Channels([flow], system.blocks[flow.block].classes) for flow in flows]
        self.others = [[*channels.shares, *channels.prices] for channels in self.channels]
        self.reacts = [x for own in self.others for x in (True, True, True, *reacting(own))]

    def rates(self, state: State) -> list[Any]:
        frame, rates = state.frame(), []
        for flow, others in zip(self.flows, self.others, strict=True):
            rate = state.hazard(flow, flow.rate)
            possible = state.herds[flow.block].total(rate)
            rates += [moves.heads_asked(state, frame, flow), possible, rate]
            rates += map(frame.value, others)
        return rates

    def act(self, state: State, rates: list[Any], duration: float, half: str) -> None:
        given, turns, claims = iter(rates), [], []
        for flow, others in zip(self.flows, self.others, strict=True):
            asked, possible, rate = (np.maximum(x, 0) for x in islice(given, 3))
            name, due = f"{label(flow)}, {half}", _falling_due(state, flow, asked * duration)
            share = possible / np.maximum(asked, 1e-300) * (1 + 1e-12)
            wanted = state.chance.binomial(f"{name} effort", due, share)
            turns.append((name, rate, wanted, due, list(islice(given, len(others)))))
            present = state.herds[flow.block].total(rate)
            claims.append(rate * (wanted / np.maximum(present, 1e-300))[:, None, None])
        for turn, (name, rate, wanted, due, values) in enumerate(turns):
            if turn < len(turns) - 1 and wanted.any():
                own = np.nan_to_num(claims[turn] / sum(claims[turn:]))
                fair = state.herds[self.flows[turn].block].total(own)
                wanted = np.minimum(wanted, state.chance.rounded(f"{name} share", fair))
            if due.any():
                each = -np.expm1(-rate * duration)
                moves.take(state, name, self.channels[turn], each, wanted, due, values)


def _falling_due(state: State, flow: Flow, asked: Array) -> Array:
    key = label(flow)
    before = state.owed.get(key, 0 * asked)
    state.owed[key] = after = before + asked
    whole = [state.chance.rounded(key, owed, timeless=True) for owed in (before, after)]
    return whole[1] - whole[0]


def rows_at_risk(system: System, flow: Removal) -> set[int]:
    rows = set(system.populations[flow.population].rows)
    for node in walk([flow.weight]):
        if node.op == "by_class":
            rows &= {row for row, value in enumerate(node.data) if value}
    return rows


def is_contact(system: System, flow: Removal) -> bool:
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
