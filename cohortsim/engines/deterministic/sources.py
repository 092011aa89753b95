"""The rates of change at the stages of a step, ageing aside: what the flows add and take."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.deterministic.debts import Debts
from cohortsim.engines.deterministic.pieces import Pieces
from cohortsim.engines.deterministic.quotas import Quotas, unlimited
from cohortsim.engines.deterministic.transport import Transport
from cohortsim.formula.expr import LOCAL
from cohortsim.system.frame import Frame
from cohortsim.system.group import over_all
from cohortsim.system.structure import Arrival, Births, Flow, Removal, System


class Sources:
    """Sorts a system's flows once, and then adds them up for any frame."""

    def __init__(self, system: System, spread: list[bool], quotas: Quotas, debts: Debts) -> None:
        self.system, self.quotas, self.debts = system, quotas, debts
        # Only a density flows past an age all the time. Cohorts of one age reach it as a pulse.
        self.steady = [
            flow
            for flow in system.flows
            if flow.continuous
            or (flow.at_ages and (spread[flow.block] or flow.overheads or _is_fed(flow)))
        ]
        blocks = range(len(system.blocks))
        removals = [f for f in self.steady if isinstance(f, Removal) and f.continuous]
        self.hazards = [[f for f in removals if f.block == b and not unlimited(f)] for b in blocks]
        arrivals = [flow for flow in self.steady if isinstance(flow, Arrival)]
        self.arrivals = [[flow for flow in arrivals if flow.block == b] for b in blocks]
        self.acts_at_borders = [
            any(flow.age for flow in self.arrivals[index])
            or any(
                isinstance(flow, Removal) and flow.block == index and min(flow.at_ages) < block.top
                for flow in self.steady
                if flow.at_ages
            )
            for index, block in enumerate(system.blocks)
        ]
        self.feeding = [flow for flow in self.steady if flow.feeds or flow.overheads]

    def recall(self, frame: Frame) -> None:
        """Until an iteration has worked out what quotas take, other rates see the last takings."""
        for flow in (*self.quotas.flows, *self.debts.flows):
            frame.live[flow] = frame.fixed.get(flow, 0 * frame.groups[flow.block].count)

    def hold_down(self, index: int, frame: Frame, ceiling: float) -> None:
        """Scale hazards down to `ceiling` where they add up to more: no step could be so short."""
        rates = [np.minimum(frame.value(flow.rate), 1e300) for flow in self.hazards[index]]
        scale = ceiling / np.maximum(sum(rates), ceiling) * frame.groups[index].count
        for flow, rate in zip(self.hazards[index], rates, strict=True):
            frame.live[flow] = np.where(scale != 0, rate * scale, 0.0)

    def of_block(self, index: int, frame: Frame, transport: Transport) -> Array:
        block, group = self.system.blocks[index], cast(Pieces, frame.groups[index])
        change = np.zeros((transport.times.size, *transport.start.shape))
        counts = change[:, :, : block.classes] if block.traits else change
        for flow in self.hazards[index]:
            if flow.routes:
                counts += frame.rerouted(flow, frame.moved(flow))
        for arrival in self.arrivals[index]:
            if arrival.age is None:
                counts[:, :, arrival.row] += _own_row(frame.moved(arrival), arrival.row)
        if transport.mesh.owes:
            self.debts.take(index, frame, counts, counts.copy(), transport.step)
            counts -= self.hazard(index, frame) * group.signed
        else:
            for flow in self.hazards[index]:
                counts -= frame.moved(flow)
        for row, trait in enumerate(block.traits, block.classes):
            change[:, :, row : row + 1] = frame.value(trait.growth) * transport.geometry.measure
        if len(transport.filling):
            self._add_inflow(index, frame, transport, change)
        if self.quotas.flows:
            self.quotas.take(index, frame, transport, counts, group.count)
        return change

    def _add_inflow(self, index: int, frame: Frame, transport: Transport, change: Array) -> None:
        block, at_start = self.system.blocks[index], transport.mesh.nodes.at_start
        entering = (
            frame.newborns(index) if block.source is None else [(0, frame.value(block.source))]
        )
        for row, trait in enumerate(block.traits, block.classes):
            entering.append((row, frame.value(trait.birth)))
        for flow in self.arrivals[index]:
            if flow.age == 0:
                entering.append((flow.row, frame.moved(flow)))
        for row, heads in entering:
            newest = change[:, :, row : row + 1, : len(at_start)]
            newest += heads * at_start
        if len(transport.inlets):
            passing = transport.geometry.outflow(cast(Pieces, frame.groups[index]).values)
            if self.acts_at_borders[index]:
                passing = self._past_borders(index, frame, passing)
            inflow = passing[..., transport.inlets, None] * at_start
            transport.geometry.by_piece(change)[..., transport.filling[1:], :] += inflow

    def _past_borders(self, index: int, frame: Frame, reaching: Array) -> Array:
        """Those who go on from each border, after the flows at exact ages."""
        block = self.system.blocks[index]
        heads = frame.reaching(index, len(self.system.flows))
        # What the frame does not count is a debt, and passes untouched.
        heads = heads + (reaching[..., : block.classes, :] - frame.reaching(index, 0))
        for flow in self.arrivals[index]:
            if flow.age:
                at = np.zeros(heads.shape[-2:])
                at[flow.row, block.borders.index(flow.age)] = 1
                heads = heads + at * frame.moved(flow)
        return np.concatenate([heads, reaching[..., block.classes :, :]], axis=-2)

    def hazard(self, index: int, frame: Frame, lethal: bool = False) -> Any:
        """The rate at which each class and node is left; or left for good."""
        flows = self.hazards[index]
        return sum(frame.value(flow.rate) for flow in flows if not (lethal and flow.routes))

    def of_stocks(self, frame: Frame, shape: Sequence[int]) -> Array:
        change = np.empty(shape)
        for index, stock in enumerate(self.system.stocks):
            change[:, :, index : index + 1] = frame.value(stock.change)
        for flow in self.feeding:
            for index, amount in fed(
                frame.site(flow), flow, frame.moved(flow), frame.value(flow.heads)
            ):
                change[:, :, index : index + 1] += amount
        return change

    def of_ledger(self, frame: Frame, shape: Sequence[int]) -> Array:
        """Heads per time: for each flow those moved, and then for each those requested."""
        heads, flows = np.zeros(shape), len(self.system.flows)
        for flow in self.steady:
            row = flow.index
            heads[:, :, row : row + 1] = moved = frame.value(flow.heads)
            heads[:, :, flows + row : flows + row + 1] = requested(frame, flow, moved)
        return heads


def requested(frame: Frame, flow: Flow, heads: Any) -> Any:
    if not isinstance(flow, Removal) or flow.quota is None:
        return heads
    quota = frame.value(flow.quota)
    return over_all(quota * frame.groups[flow.block].span) if flow.by_age else quota


def fed(frame: Frame, flow: Flow, moved: Array, heads: Any) -> list[tuple[int, Any]]:
    """What a flow adds to stocks, as (stock, amount)."""
    added = [(stock, frame.value(amount)) for stock, amount in flow.overheads]
    for stock, amount in flow.feeds:
        each = frame.value(amount)
        if not amount.needs & LOCAL:
            added.append((stock, np.where(heads != 0, heads * each, 0.0)))
        else:
            added.append((stock, over_all(np.where(moved != 0, moved * each, 0.0))))
    return added


def _is_fed(flow: Flow) -> bool:
    return isinstance(flow, Births) and flow.recruits is not None


def _own_row(values: Array, row: int) -> Array:
    return values[..., row if values.shape[-2] > 1 else 0, :]
