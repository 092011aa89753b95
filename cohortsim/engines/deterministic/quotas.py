"""Steady quotas with no cap on effort: they take what is there, and no more.

While there are plenty, such a quota is the hazard quota / present. That is unbounded as the last
are taken, so once they are scarce the quota draws on the supply instead: what is there at the
start of the step, spread over it, and whatever comes in.
"""

from __future__ import annotations

import math

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.deterministic.transport import Transport
from cohortsim.system.frame import Frame
from cohortsim.system.group import over_all
from cohortsim.system.structure import Flow, Removal, System

#: They are scarce when the quota would take them all within this share of a cohort interval.
_SCARCE = 1e-3


def unlimited(flow: Flow) -> bool:
    return isinstance(flow, Removal) and flow.continuous and bool(flow.quota) and not flow.cap


class Quotas:
    """`emptied` gives, after a step, whom each quota took to the last, and `failing` how soon."""

    def __init__(self, system: System, width: float, tolerance: float) -> None:
        self.flows = [f for f in system.flows if isinstance(f, Removal) and unlimited(f)]
        self.width, self.tolerance = width, tolerance
        self.lasts: dict[int, Array] = {}
        self.taken: dict[Flow, Array] = {}
        self.emptied: dict[int, Array] = {}
        self.failing: dict[int, float] = {}

    def longest_step(self, frame: Frame) -> float:
        """Look at how long each quota's supply would last, and keep the next step within that."""
        longest = math.inf
        for flow in self.flows:
            if flow.quota is not None and not flow.by_age:
                present = over_all(frame.value(flow.weight) * frame.groups[flow.block].count)
                quota = frame.value(flow.quota)
                lasts = np.where(quota > 0, present / np.where(quota > 0, quota, 1), math.inf)
                falling = lasts < self.lasts.get(flow.index, np.array(math.inf))
                ending = falling & (lasts > self.tolerance * self.width)
                plenty = lasts > _SCARCE * self.width
                steps = np.where(plenty, 0.8 * lasts, np.where(ending, lasts, math.inf))
                longest, self.lasts[flow.index] = min(longest, float(steps.min())), lasts
        return longest

    def restart(self) -> None:
        self.taken, self.emptied, self.failing = {}, {}, {}

    def recall(self, frame: Frame) -> None:
        """Until this iteration has worked out the takings, other rates see those of the last."""
        for flow in self.flows:
            frame.live[flow] = self.taken.get(flow, 0 * frame.groups[flow.block].count)

    def take(
        self, block: int, frame: Frame, transport: Transport, change: Array, count: Array
    ) -> None:
        """Take each quota out of `change`, the other flows' rates of change."""
        for flow in self.flows:
            if flow.block == block and flow.quota is not None:
                chosen = frame.value(flow.weight) > 0
                supply = (transport.start[:, : count.shape[2]] / transport.step + change) * chosen
                quota = frame.value(flow.quota)
                if flow.by_age:
                    taken = self._by_age(flow, quota, supply, count * chosen, chosen, transport)
                else:
                    taken = self._shared(flow, frame, quota, supply, count, chosen)
                self.taken[flow] = frame.live[flow] = taken
                frame.live.pop(flow.heads, None)
                change += frame.rerouted(flow, taken) - taken

    def _shared(
        self, flow: Removal, frame: Frame, quota: Array, supply: Array, count: Array, chosen: Array
    ) -> Array:
        scarce = self.lasts[flow.index] <= _SCARCE * self.width
        whole = over_all(supply)
        share = np.where(whole > quota, quota / np.maximum(whole, 1e-300), 1.0)
        all_gone = scarce & (whole <= quota * (1 + 1e-12)).all(axis=0) & np.all(quota > 0)
        self.emptied[flow.index] = np.broadcast_to(chosen & all_gone, supply.shape)[-1]
        return np.where(scarce, supply * share, frame.value(flow.rate) * count)

    def _by_age(
        self,
        flow: Removal,
        quota: Array,
        supply: Array,
        count: Array,
        chosen: Array,
        transport: Transport,
    ) -> Array:
        geometry = transport.geometry
        shares = (np.maximum(count, 0) + 1e-300) * chosen
        asked = (
            quota
            * geometry.span
            * (shares / np.maximum(shares.sum(axis=-2, keepdims=True), 1e-310))
        )
        asked, supply = geometry.by_piece(asked), geometry.by_piece(supply)
        # The nodes of a piece with an edge at rest trade heads, so it is judged as a whole.
        whole = np.zeros(asked.shape[-2:], bool)
        whole[transport.open] = True
        need = np.where(whole, asked.sum(axis=-1, keepdims=True), asked)
        have = np.where(whole, supply.sum(axis=-1, keepdims=True), supply)
        short = (have < need) & (need > 0)
        if (short & (need - have > 1e-9 * asked.sum(axis=(-2, -1), keepdims=True))).any():
            held = geometry.by_piece(transport.start[:, : count.shape[2]]) / transport.step
            held = np.where(whole, held.sum(axis=-1, keepdims=True), held)
            lasting = np.where(short, held / np.maximum(need - have + held, 1e-300), 1).mean(axis=0)
            self.failing[flow.index] = float(np.clip(lasting.min(), 0, 1)) * transport.step
        return np.where(short, supply, asked).reshape(count.shape)
