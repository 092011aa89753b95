"""Steady quotas for all ages together, with no cap on effort: they take what is there.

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
    """`emptied` gives, after a step, whom each quota took to the last."""

    def __init__(self, system: System, width: float, tolerance: float) -> None:
        self.flows = [
            f for f in system.flows if isinstance(f, Removal) and unlimited(f) and not f.by_age
        ]
        self.width, self.tolerance = width, tolerance
        self.lasts: dict[int, Array] = {}
        self.emptied: dict[int, Array] = {}

    def longest_step(self, frame: Frame) -> float:
        """Look at how long each quota's supply would last, and keep the next step within that."""
        longest = math.inf
        for flow in self.flows:
            held = (frame.value(flow.weight) > 0) * frame.groups[flow.block].count
            present, quota = over_all(held), _quota(frame, flow)
            others = sum(
                frame.value(f.rate) for f in self.flows if f.block == flow.block and f is not flow
            )
            drain = np.maximum(quota + over_all(others * held), 1e-300)
            lasts = np.where(quota > 0, present / drain, math.inf)
            falling = lasts < self.lasts.get(flow.index, np.array(math.inf))
            # The last trace goes in one short step.
            last = np.where(lasts > self.tolerance * self.width, lasts, 2 * lasts)
            plenty = lasts > _SCARCE * self.width
            steps = np.where(plenty, 0.8 * lasts, np.where(falling & (lasts > 0), last, math.inf))
            longest, self.lasts[flow.index] = min(longest, float(steps.min())), lasts
        return longest

    def take(
        self, block: int, frame: Frame, transport: Transport, change: Array, count: Array
    ) -> None:
        """Take each quota out of `change`, the other flows' rates of change."""
        flows = [flow for flow in self.flows if flow.block == block]
        scarce = {flow: self.lasts[flow.index] <= _SCARCE * self.width for flow in flows}
        usual = {
            flow: np.where(scarce[flow], 0.0, frame.value(flow.rate) * count) for flow in flows
        }
        for flow in flows:
            change += frame.rerouted(flow, usual[flow]) - usual[flow]
        # Quotas that compete for the last few share them in proportion to their sizes.
        claims = {f: scarce[f] * (frame.value(f.weight) > 0) * _quota(frame, f) for f in flows}
        supply = transport.start[:, : count.shape[2]] / transport.step + change
        claimed = np.maximum(sum(claims.values()), 1e-300)
        for flow in flows:
            quota, offered = _quota(frame, flow), supply * (claims[flow] / claimed)
            offered = offered / np.maximum(1 - _staying(frame, flow), 1e-3)
            whole = over_all(offered)
            taken = offered * np.where(whole > quota, quota / np.maximum(whole, 1e-300), 1.0)
            all_gone = (claims[flow] > 0) & (whole <= quota * (1 + 1e-12))
            self.emptied[flow.index] = np.asarray((all_gone & np.ones(supply.shape, bool)).all(0))
            frame.fixed[flow] = frame.live[flow] = usual[flow] + taken
            frame.live.pop(flow.heads, None)
            change += frame.rerouted(flow, taken) - taken


def _quota(frame: Frame, flow: Removal) -> Array:
    assert flow.quota is not None
    return frame.value(flow.quota)


def _staying(frame: Frame, flow: Removal) -> Array | float:
    """By class, the share who are back at once to be taken again, as after a failed dose."""
    return sum(np.diag(route.matrix)[:, None] * frame.value(route.share) for route in flow.routes)
