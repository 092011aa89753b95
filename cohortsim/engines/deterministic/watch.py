"""Noticing what a user should hear about: shortfalls, extinction, negative rates and stocks."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.deterministic.diagnosis import negative_rate
from cohortsim.engines.deterministic.state import State
from cohortsim.system.frame import Frame
from cohortsim.system.structure import Removal


class Watch:
    """Fills in the engine's `warnings`, `extinct` and `shortfalls`."""

    def __init__(
        self,
        state: State,
        warnings: dict[str, str],
        extinct: dict[str, Array],
        shortfalls: dict[str, float],
    ) -> None:
        self.state, self.warnings, self.extinct, self.shortfalls = (
            state,
            warnings,
            extinct,
            shortfalls,
        )
        self.positive = state.stocks > 0
        self.first_sizes = self._sizes()

    def _sizes(self) -> dict[str, float]:
        state = self.state
        sizes = {
            s.name: np.abs(state.stocks[:, i]).max() for i, s in enumerate(state.system.stocks)
        }
        for name, members in state.system.populations.items():
            counts = state.meshes[members.block].counts[:, list(members.rows)]
            sizes[name] = np.abs(counts).sum(axis=(1, 2, 3)).max()
        return sizes

    def soared(self, frame: Frame) -> Array:
        """For each column, whether it has grown more than a hundredfold since the start."""
        sizes, first = self._sizes(), self.first_sizes
        names = [column.name for column in frame.system.columns]
        return np.array([x in first and sizes[x] > 100 * (first[x] or 1.0) for x in names])

    def rates(self, frame: Frame) -> None:
        for flow in self.state.system.flows:
            key = f"negative {flow.place}"
            if flow.times is None and key not in self.warnings:
                nodes = self.state.meshes[flow.block].nodes.size
                if message := negative_rate(frame, flow, nodes):
                    self.warnings[key] = message

    def shortfall(self, booked: Array, time: float, begun: Mapping[int, float]) -> None:
        flows = self.state.system.flows
        for flow in flows:
            if isinstance(flow, Removal) and flow.quota and flow.name not in self.shortfalls:
                asked, got = booked[:, len(flows) + flow.index], booked[:, flow.index]
                noise = 1e-13 * self.state.ledger[:, len(flows) + flow.index]
                if ((asked - got > 1e-7 * asked + np.abs(noise)) & (asked > 0)).any():
                    self.shortfalls[flow.name] = since = begun.get(flow.index, time)
                    self.warnings[f"shortfall {flow.place}"] = (
                        f"{flow.place}: from time {since:.6g} the quota of '{flow.name}' is not "
                        "always met. The ledger shows the shortfall, as requested less amount."
                    )

    def instant(self) -> None:
        state = self.state
        for name, members in state.system.populations.items():
            counts = state.meshes[members.block].counts[:, members.first : members.rows[-1] + 1]
            alive = (counts > 0).any(axis=(1, 2, 3))
            self.extinct[name] = np.where(alive, np.nan, np.fmin(self.extinct[name], state.time))
        if state.stocks.size and state.stocks.min() < 0:
            watched = self.positive.shape[1]
            for index in np.flatnonzero(
                (self.positive & (state.stocks[:, :watched] < -1e-9)).any(axis=(0, 2))
            ):
                name = state.system.stocks[index].name
                self.warnings.setdefault(
                    f"negative {name}",
                    f"stock.{name} is below zero by time {state.time:.4g}. The equation is "
                    f'followed as written; stop_if = "{name} <= 0" in [run] would end it there.',
                )

    def tidy(self, ledger: Array) -> Array:
        """Where nobody reaches the last age, rounding may book less than nobody as leaving there.

        That trace goes to the population's largest cause of death instead.
        """
        system = self.state.system
        count = len(system.flows)
        for name, leaving in system.exits.items():
            if ledger[leaving].min() < 0:
                ledger = ledger.copy()
                losses = [
                    flow.index
                    for flow in system.flows
                    if isinstance(flow, Removal) and flow.population == name and not flow.routes
                ]
                largest = max(losses, key=lambda index: ledger[index].max())
                trace = np.minimum(ledger[leaving], 0)
                ledger[[leaving, count + leaving]] -= trace
                ledger[[largest, count + largest]] += trace
        return ledger
