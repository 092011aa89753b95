"""What happens in an instant: surveys, pulses, and cohorts of one exact age reaching a border."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.deterministic.sources import fed, requested
from cohortsim.engines.deterministic.state import State
from cohortsim.errors import InputError
from cohortsim.formula.expr import Expr
from cohortsim.system.breaks import Probe
from cohortsim.system.frame import Frame
from cohortsim.system.group import over_all
from cohortsim.system.structure import Arrival, Births, Flow, Removal, Update


class Instant:
    """Applies, in order, what is `due` now and what acts on exact cohorts now at a border."""

    def __init__(self, state: State, parameters: Mapping[str, Any], kind: type[Frame]) -> None:
        self.state, self.parameters, self.kind = state, parameters, kind
        self.moved: dict[Expr, Any] = {}

    def apply(self, due: Collection[Flow | Update]) -> None:
        state = self.state
        for update in state.system.updates:
            if update in due:
                self._add_to_stocks([(update.stock, self._frame().value(update.value))], reset=True)
        for flow in state.system.flows:
            mesh = state.meshes[flow.block]
            if flow in due:
                self._pulse(flow.as_pulse, np.repeat(mesh.low >= 0, mesh.nodes.size))
            elif flow.at_ages and mesh.exact.any():
                acts = mesh.exact & np.isin(mesh.high, flow.at_ages)
                if acts.any():
                    self._pulse(flow.as_pulse, np.repeat(acts, mesh.nodes.size))
        for mesh in state.meshes:
            if mesh.exact.any():
                mesh.keep(~mesh.exact | mesh.counts.any(axis=(0, 1, 3)))

    def _frame(self, kind: type[Frame] | None = None) -> Frame:
        return self.state.frame(self.parameters, kind or self.kind).given(self.moved)

    def _pulse(self, flow: Flow, acts: Array) -> None:
        frame = self._frame()
        group = frame.groups[flow.block]
        if isinstance(flow, Arrival):
            moved = frame.value(flow.rate) * (group.span if flow.age is None else 1.0)
            self._check(flow, moved, np.inf, frame)
        else:
            acts = acts & (group.count != 0)
            plain = frame if self.kind is Frame else self._frame(Frame)
            highest = np.inf if isinstance(flow, Births) else 1
            self._check(flow, np.where(acts, plain.value(flow.rate), 0.0), highest, frame)
            moved = np.where(acts, frame.value(flow.rate) * group.count, 0.0)
        heads = over_all(moved)
        if isinstance(flow, Births):
            heads = frame.given({flow.eggs: heads * flow.litter_mean}).value(
                flow.recruits or flow.eggs
            )
            self._check(flow, heads, np.inf, frame)
        self.moved[flow.heads] = heads
        self.state.book(flow.index, heads, requested(frame, flow, heads))
        gains = fed(frame, flow, moved, heads)
        self._add_to_stocks(gains[len(flow.overheads) :] if flow.at_ages else gains)
        self._change_counts(flow, frame, moved, heads)

    def _change_counts(self, flow: Flow, frame: Frame, moved: Array, heads: Any) -> None:
        mesh = self.state.meshes[flow.block]
        if isinstance(flow, Births):
            for row, share in flow.newborn:
                self._add_cohort(
                    flow.nursery, 0.0, row, heads * frame.value(share), frame, born=True
                )
        elif isinstance(flow, Arrival) and flow.age is not None:
            self._add_cohort(flow.block, flow.age, flow.row, heads, frame, born=False)
        else:
            count = frame.groups[flow.block].count
            if isinstance(flow, Removal):
                count = count - moved + frame.rerouted(flow, moved)
            elif isinstance(flow, Arrival):
                count = count + moved * (np.arange(count.shape[1]) == flow.row)[:, None]
            mesh.values = mesh.values.copy()
            mesh.counts[...] = count.reshape(mesh.counts.shape)

    def _add_cohort(
        self, block: int, age: float, row: int, heads: Any, frame: Frame, born: bool
    ) -> None:
        if not np.any(heads):
            return
        mesh = self.state.meshes[block]
        residents = (
            frame.at_borders(block).groups[block].traits if age and mesh.block.traits else None
        )
        piece, is_new = mesh.cohort_of_age(age)
        mesh.values[:, row, piece] += np.reshape(heads, (-1, 1)) * mesh.nodes.weights
        for index, trait in enumerate(mesh.block.traits if is_new else ()):
            if born or residents is None:
                value = frame.value(trait.birth)
            else:
                local = residents[:, index, mesh.block.borders.index(age), None, None]
                typical = Probe(self.parameters, self.state.time, age).value(trait.initial)
                value = np.where(local != 0, local, typical)
            row = mesh.block.classes + index
            mesh.values[:, row, piece] = np.reshape(value, (-1, 1)) * mesh.nodes.weights

    def _add_to_stocks(self, amounts: list[tuple[int, Any]], reset: bool = False) -> None:
        for index, amount in amounts:
            stocks = self.state.stocks = self.state.stocks.copy()
            stocks[:, index, 0] = np.ravel(amount) + (0 if reset else stocks[:, index, 0])

    def _check(self, flow: Flow, values: Any, highest: float, frame: Frame) -> None:
        values = np.atleast_2d(values)
        wrong = ~((values >= -1e-9) & (values <= highest + 1e-9) & np.isfinite(values))
        if wrong.any():
            at = np.argwhere(wrong)[0]
            ages = frame.groups[flow.block].age.ravel()
            age = f"age {ages[at[-1]]:.4g} and " if values.shape[-1] == len(ages) else ""
            allowed = "1 at most" if values[tuple(at)] > highest else "0 or more"
            raise InputError(
                f"{flow.place}: the pulse is {values[tuple(at)]:g} at {age}time "
                f"{self.state.time:.6g}. It must be {allowed}."
            )
