"""Steady quotas by age, which take what there is at each age and no more.

Where such a quota takes the last of an age, the density has a kink. So the mesh goes on with the
whole quota, which keeps its polynomials smooth, and holds a debt where they are negative. Everyone
else sees only the positive part, integrated exactly (`Pieces`). Where newcomers could fill an empty
age, debts are forgiven after every step instead, and the order is 2 from then on.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from cohortsim.arrays import Array
from cohortsim.engines.deterministic.mesh import Mesh
from cohortsim.engines.deterministic.pieces import Geometry, Pieces
from cohortsim.engines.deterministic.quotas import unlimited
from cohortsim.engines.deterministic.state import State
from cohortsim.engines.deterministic.step import Step
from cohortsim.system.frame import Frame
from cohortsim.system.group import over_all, over_rows
from cohortsim.system.structure import Arrival, Births, Flow, Removal, System

_FINE = np.linspace(0, 1, 65)


class Debts:
    """`since` gives, by flow, the time from which some age has been empty."""

    def __init__(self, state: State, frame: Frame) -> None:
        system = self.system = state.system
        self.flows = by_age(system)
        self.since: dict[int, float] = {}
        self.refilled = {flow.block for flow in system.flows if _refills(flow)}
        self.signs = {
            f.population: np.array([_sign(x, f.population) for x in system.flows])
            for f in self.flows
        }
        self.first = {name: self._unbooked(name, state.ledger, frame) for name in self.signs}

    def take(
        self, block: int, frame: Frame, change: Array, gains: Array | float, step: float
    ) -> None:
        """Take the quotas out of `change`. `gains` are its part that comes from other classes."""
        for flow in self.flows:
            if flow.block == block and flow.quota is not None:
                group: Pieces = frame.groups[block]  # type: ignore[assignment]
                asked = frame.value(flow.quota) * group.span
                chosen = frame.value(flow.weight) > 0
                held = (np.abs(group.signed) + 1e-9 * step * np.abs(gains) + 1e-300) * chosen
                # Near the last, the classes' shares are 0 / 0, so the first guess at them is kept.
                guess = frame.fixed.setdefault(("held", flow), held)
                held = np.where(guess.sum(axis=-2, keepdims=True) > 4 * step * asked, held, guess)
                asked = asked * (held / np.maximum(held.sum(axis=-2, keepdims=True), 1e-310))
                taken = asked * group.present + (1 - group.present) * np.clip(gains, 0, asked)
                frame.live[flow] = frame.fixed[flow] = taken
                frame.live.pop(flow.heads, None)
                change += frame.rerouted(flow, taken) - asked

    def _unbooked(self, name: str, ledger: Array, frame: Frame) -> Array:
        members = self.system.populations[name]
        heads = over_all(over_rows(frame.groups[members.block].count, members.rows))[..., 0, 0]
        return heads - ledger[..., : len(self.system.flows), 0] @ self.signs[name]

    def settled(self, ledger: Array, frame: Frame) -> Array:
        """The ledger with each quota's amount made exactly what the heads in `frame` imply."""
        for flow in self.flows:
            left = self._unbooked(flow.population, ledger, frame) - self.first[flow.population]
            leaves = self.signs[flow.population][flow.index]
            ledger = ledger.copy()
            ledger[..., flow.index if leaves else self.system.exits[flow.population], 0] -= left
        return ledger

    def forgive(self, state: State, frame: Frame) -> None:
        for index in {flow.block for flow in self.flows} & self.refilled:
            mesh = state.meshes[index]
            heads = frame.groups[index].count.reshape(mesh.counts.shape).sum(axis=-1, keepdims=True)
            kept = np.maximum(mesh.counts, 0)
            kept *= np.maximum(heads, 0) / np.maximum(kept.sum(axis=-1, keepdims=True), 1e-300)
            mesh.values = mesh.values.copy()
            mesh.counts[...] = kept

    def watch(self, state: State, step: Step) -> None:
        """Note when, in a step from `state`, each quota first empties an age."""
        for flow in self.flows:
            mesh, group = state.meshes[flow.block], step.frame.groups[flow.block]
            assert flow.quota is not None
            asked = (step.frame.value(flow.quota) * group.span * step.frame.value(flow.weight))[-1]
            asked = (
                np.broadcast_to(asked, group.count.shape[1:])
                .reshape(mesh.counts.shape)
                .sum(axis=-1)
            )
            matters = asked > 1e-9 * asked.sum()

            def lowest(share: float, block: int = flow.block, among: Array = matters) -> float:
                mesh = state.meshes[block]
                width = Geometry(mesh, np.array(share * step.length)).width
                wide = width > 1e-4 * step.length  # a piece that has drained holds only rounding
                return _lowest(
                    mesh, step.after(share)[block], among * wide / np.maximum(width, 1e-300)
                )

            if lowest(1.0) >= 0:
                self.since.pop(flow.index, None)
            elif flow.index not in self.since:
                share = brentq(lowest, 1e-7, 1.0) if lowest(1e-7) > 0 else 0.0
                self.since[flow.index] = state.time + share * step.length


def by_age(system: System) -> list[Removal]:
    return [f for f in system.flows if isinstance(f, Removal) and f.by_age and unlimited(f)]


def _lowest(mesh: Mesh, values: Array, among: Array) -> float:
    """The lowest density of all classes together. `among` is 1 / width where a piece counts."""
    counts = values.reshape(mesh.values.shape)[:, : mesh.block.classes]
    density = (counts * among[..., None]).sum(axis=1)
    density = density[among.any(axis=1)] / mesh.nodes.weights
    if not density.size:
        return 1.0
    sampled = density @ mesh.nodes.values(_FINE).T
    piece, place = np.unravel_index(sampled.argmin(), sampled.shape)
    near = np.clip(_FINE[place] + (2 * _FINE - 1) * _FINE[1], 0, 1)
    return float((mesh.nodes.values(near) @ density[piece]).min())


def _refills(flow: Flow) -> bool:
    return (isinstance(flow, Arrival) and flow.age != 0) or (
        isinstance(flow, Removal) and bool(flow.routes)
    )


def _sign(flow: Flow, population: str) -> int:
    """What one head in a flow's ledger does to a population's total."""
    if not isinstance(flow, Removal):
        return flow.population == population and not (isinstance(flow, Births) and not flow.newborn)
    if flow.destination == population:
        return 1
    return -(flow.population == population and (not flow.routes or flow.destination is not None))
