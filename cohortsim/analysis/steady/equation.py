"""A model's equation on meshes of ages: from a state to its residuals and their derivatives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from cohortsim.analysis.steady.derivatives import STEP, CutFrame, Profile, RestFrame, ranks_in
from cohortsim.analysis.steady.feedback import Feedback
from cohortsim.analysis.steady.linear import Linear, Part
from cohortsim.analysis.steady.mesh import Entries, Mesh
from cohortsim.analysis.steady.terms import Terms
from cohortsim.arrays import Array
from cohortsim.system.frame import Frame

#: Rates see this much of whatever is absent, so that ratios have values. Below NOTHING is none.
TRACE, NOTHING = 1e-60, 1e-25


@dataclass(frozen=True)
class State:
    """A batch of states: `scalars` [batch, scalar] and, by block, `fields` [batch, slot, field]."""

    scalars: Array
    fields: dict[int, Array]

    def __getitem__(self, chosen: Any) -> State:
        return State(self.scalars[chosen], {b: u[chosen] for b, u in self.fields.items()})


@dataclass(frozen=True)
class Pins:
    """Where equilibria come in families, this picks the member with `sums @ scalars = levels`.

    The model leaves one combination of the residuals at zero for each family, so a `pull` on it,
    in proportion to the scalars, can vanish only at those levels. All are [pin, scalar].
    """

    sums: Array
    levels: Array
    pull: Array

    def gaps(self, scalars: Array) -> Array:
        return self.levels - scalars @ self.sums.T

    def terms(self, scalars: Array) -> tuple[Array, Array]:
        """What is added to the residuals of a batch, and to their Jacobian."""
        rates = self.gaps(scalars) @ self.pull
        own = rates[:, :, None] * np.eye(scalars.shape[1])
        return rates * scalars, own - scalars[:, :, None] * (self.pull.T @ self.sums)


class Equation:
    """`parameters` may differ from the system's own in those that set no age."""

    def __init__(
        self,
        feedback: Feedback,
        meshes: dict[int, Mesh],
        parameters: Mapping[str, float] | None = None,
        pins: Pins | None = None,
    ) -> None:
        self.pins = pins
        self.feedback, self.system, self.meshes = feedback, feedback.system, meshes
        self.parameters = self.system.parameters if parameters is None else parameters
        self.blocks = {index: self.system.blocks[index] for index in meshes}
        self.widths = {
            index: block.classes + len(block.traits) + len(feedback.ranks[index])
            for index, block in self.blocks.items()
        }
        self._fixed: dict[Any, Any] = {}

    def on(self, meshes: dict[int, Mesh]) -> Equation:
        return Equation(self.feedback, meshes, self.parameters, self.pins)

    def with_size(self, size: int) -> Equation:
        return self.on({index: mesh.with_size(size) for index, mesh in self.meshes.items()})

    def empty(self, scalars: Array) -> State:
        shapes = {
            b: (len(scalars), mesh.slots.size, self.widths[b]) for b, mesh in self.meshes.items()
        }
        return State(scalars, {index: np.zeros(shape) for index, shape in shapes.items()})

    def carried_over(self, state: State, source: Equation) -> State:
        """The first state of a batch on the meshes of `source`, moved to these."""
        fields = dict(state[:1].fields)
        for index, mesh in self.meshes.items():
            if (old := source.meshes[index]) is not mesh:
                fields[index] = old.at(fields[index][0], mesh.slot_ages)[None]
        return State(state.scalars[:1], fields)

    def heads(self, state: State, block: int) -> Array:
        """[batch, class]"""
        mesh = self.meshes[block]
        return mesh.spans @ state.fields[block][:, mesh.points, : self.blocks[block].classes]

    def frame(self, state: State) -> Frame:
        """A frame for the first state, in which any formula can be read."""
        groups: list[Any] = [None] * len(self.system.blocks)
        for index, fields in state.fields.items():
            groups[index] = self._profile(index, fields[0].T)
        values = state.scalars[0] + (origins := self.feedback.origins)
        values[np.abs(values) < -1e-10 * origins] = 0
        given = dict(zip(self.feedback.scalars, values, strict=True))
        return RestFrame(self.system, self.feedback.time, self.parameters, groups, (), (), given)

    def cut_frame(self, state: State, by_scalars: bool = True) -> CutFrame:
        """A frame with a direction for each field, all blocks at once, then for each scalar."""
        colours, scalars = self._colours, self.feedback.scalars
        steps = 1j * STEP * np.eye(colours + len(scalars))[: None if by_scalars else colours]
        values = state.scalars[:, None, :] + self.feedback.origins + TRACE + steps[:, colours:]
        known = {node: values[..., i, None, None] for i, node in enumerate(scalars)}
        groups = {}
        for index, fields in state.fields.items():
            disturbed = fields.transpose(0, 2, 1)[:, None] + TRACE
            groups[index] = self._profile(index, disturbed + steps[:, : fields.shape[2], None])
            known |= ranks_in(groups[index].inside, self.feedback.ranks[index])
        return CutFrame.of(self.feedback, self.parameters, groups, known, self._fixed)

    def linearised(self, state: State, by_scalars: bool = True) -> Linear:
        """Without `by_scalars`, only what it takes to solve for the profiles."""
        colours, count = self._colours, len(self.feedback.scalars)
        shape = (len(state.scalars), colours + count * by_scalars)
        terms = Terms(self, self.cut_frame(state, by_scalars), shape)
        sound = np.ones(shape[0], bool)
        arrays = [terms.plain, *terms.sources.values(), *terms.summands.values()]
        for array in arrays:
            sizes = np.abs(array.view(float)).reshape(shape[0], -1).max(axis=1, initial=0)
            sound &= sizes < 1e100
        for array in arrays if not sound.all() else ():
            array[~sound] = 0
        whole = terms.plain + sum(x.sum(axis=-1) for x in terms.summands.values())
        residual = np.where(sound[:, None], whole[:, :1].real.sum(axis=1), np.nan)
        parts = {index: self._part(index, state.fields[index], terms) for index in self.meshes}
        direct = whole[:, colours:].imag.transpose(0, 2, 1) / STEP
        if self.pins is not None:
            pull, slopes = self.pins.terms(state.scalars)
            residual, direct = residual + pull, direct + slopes[..., : direct.shape[-1]]
        return Linear(parts, residual, direct, self.feedback.is_stock)

    @cached_property
    def _colours(self) -> int:
        return max(self.widths.values(), default=1)

    def _profile(self, index: int, fields: Array) -> Profile:
        block = self.blocks[index]
        return Profile(self.meshes[index], fields, block.classes, len(block.traits))

    def _transport(self, index: int) -> tuple[Entries, sparse.csr_array]:
        ranks = self.feedback.ranks[index]
        older = [False] * (self.widths[index] - len(ranks)) + [x.op == "older" for x in ranks]
        return self.meshes[index].transport(tuple(older))

    def _part(self, index: int, fields: Array, terms: Terms) -> Part:
        mesh, width, colours = self.meshes[index], self.widths[index], self._colours
        sources, batch = terms.sources[index], len(fields)
        wanted = np.concatenate([sources[:, :1].real, sources[:, colours:].imag / STEP], axis=1)
        lifted = mesh.lift @ wanted.transpose(3, 2, 0, 1).reshape(mesh.sites, -1)
        lifted = lifted.reshape(-1, batch, wanted.shape[1]).transpose(1, 0, 2)
        transported = (self._transport(index)[1] @ fields.reshape(batch, -1).T).T
        count = len(self.feedback.scalars)
        outputs = np.zeros((batch, count, mesh.slots.size, width))
        slopes = terms.summands[index][:, :width, :, :-1].imag / STEP
        outputs[:, :, mesh.read] = slopes.transpose(0, 2, 3, 1)
        mass = np.zeros((mesh.slots.size, width))
        mass[mesh.points, : width - len(self.feedback.ranks[index])] = mesh.spans[:, None]
        return Part(
            mass.ravel(),
            lifted[..., 0] + transported,
            self._local(index, sources[:, :width].imag / STEP),
            lifted[..., 1:],
            outputs.reshape(batch, count, mass.size),
            wanted[:, 1:, :, len(mesh.points) :],
        )

    def _local(self, index: int, slopes: Array) -> sparse.csc_array:
        """Transport, plus the sources' `slopes` [batch, by field, of field, site]."""
        mesh, width, batch = self.meshes[index], self.widths[index], len(slopes)
        inner = mesh.lift.col < mesh.sites - 1
        slot, site, weight = mesh.lift.row[inner], mesh.lift.col[inner], mesh.lift.data[inner]
        by, of = np.nonzero(slopes.any(axis=(0, 3)))
        rows, columns, values = self._transport(index)[0]
        rows = np.concatenate([rows, (slot * width + of[:, None]).ravel()])
        columns = np.concatenate([columns, (mesh.read[site] * width + by[:, None]).ravel()])
        added = (slopes[:, by, of][..., site] * weight).reshape(batch, -1)
        values = np.concatenate([np.broadcast_to(values, (batch, len(values))), added], axis=1)
        size = mesh.slots.size * width
        offsets = size * np.arange(batch)[:, None]
        places = ((rows + offsets).ravel(), (columns + offsets).ravel())
        return sparse.csc_array((values.ravel(), places), shape=(size * batch, size * batch))
