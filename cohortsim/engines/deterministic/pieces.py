"""A mesh at given instants, as the group of individuals that formulas see."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.deterministic.fronts import positive_share
from cohortsim.engines.deterministic.mesh import Mesh
from cohortsim.system.group import Crossing, Group, over_rows


class Geometry:
    """Where a mesh's pieces and nodes are after `offsets` (..., 1, 1, 1) of time.

    A node's `measure` turns a density, or a trait's value, into what the mesh holds.
    """

    def __init__(self, mesh: Mesh, offsets: Array) -> None:
        nodes = self.nodes = mesh.nodes
        self.classes, self.has_traits = mesh.block.classes, bool(mesh.block.traits)
        self.borders, self.high_now = mesh.borders, mesh.high
        self.draining, self.owes = mesh.draining(), mesh.owes
        self.low = mesh.low + offsets * ~mesh.filling
        growth = mesh.filling.astype(float) - self.draining
        self.width = (mesh.high - mesh.low) + offsets * growth
        flat = (*self.low.shape[:-1], -1)
        self.age = (self.low[..., None] + self.width[..., None] * nodes.points).reshape(flat)
        self.span = self.measure = (self.width[..., None] * nodes.weights).reshape(flat)
        if mesh.exact.any():
            self.measure = ((self.width + mesh.exact)[..., None] * nodes.weights).reshape(flat)

    def by_piece(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], self.low.shape[-1], self.nodes.size)

    @cached_property
    def _outlets(self) -> tuple[Array, Array, Array]:
        pieces = np.flatnonzero(self.draining)
        return pieces, self.borders.searchsorted(self.high_now[pieces]), self.width[..., pieces]

    def outflow(self, values: Array) -> Array:
        """The density (..., row, border) of those who reach each border."""
        pieces, borders, width = self._outlets
        ends = self.by_piece(values)[..., pieces, :] @ self.nodes.end_density / width
        if len(borders) == len(self.borders):
            return ends
        flux = np.zeros((*ends.shape[:-1], len(self.borders)))
        flux[..., borders] = ends
        return flux


class Pieces(Group):
    """`values` (..., row, node) on a geometry. Inside a piece, the density is a polynomial."""

    def __init__(self, geometry: Geometry, values: Array) -> None:
        self.geometry, self.values = geometry, values
        if geometry.has_traits:
            traits = values[..., geometry.classes :, :] / geometry.measure
            super().__init__(
                geometry.age, values[..., : geometry.classes, :], geometry.span, traits
            )
        else:
            super().__init__(geometry.age, values, geometry.span)
        self.signed = self.count
        if geometry.owes:
            #: Each node's share of the ages at which somebody is left.
            self.present = self.share_where(self.signed / geometry.measure, (self.signed > 0) * 1.0)
            self.count = self.signed * self.present

    def density(self, rows: Sequence[int]) -> Array:
        heads = over_rows(self.signed, rows)
        return np.maximum(heads / np.maximum(self.geometry.measure, 1e-300), 0)

    def younger(self, values: Array) -> Array:
        nodes, geometry = self.geometry.nodes, self.geometry
        held = geometry.by_piece(values)
        totals = held.sum(axis=-1, keepdims=True)
        inside = held @ (nodes.running / nodes.weights).T
        return (np.cumsum(totals, axis=-2) - totals + inside).reshape(values.shape)

    def crossing(self, ages: Sequence[float]) -> Group:
        flux, classes = self.geometry.outflow(self.values), self.geometry.classes
        at = self.geometry.borders[None]
        heads = flux[..., :classes, :]
        heads = np.maximum(heads, 0) if self.geometry.owes else heads
        return Crossing(self, at, heads, flux[..., classes:, :])

    def share_where(self, positive: Array, pointwise: Array) -> Array:
        """Each node's share of the ages at which the smooth `positive` is above 0.

        Counting nodes in or out (`pointwise`) would make a threshold in size first order.
        """
        geometry = self.geometry
        mixed, inside = positive_share(geometry.by_piece(positive + 0 * self.age), geometry.nodes)
        if not len(inside):
            return pointwise
        shares = geometry.by_piece(pointwise + 0 * self.age)
        shares[mixed] = inside
        return shares.reshape(*shares.shape[:-2], -1)

    def oldest(self) -> float:
        geometry = self.geometry
        holds = geometry.by_piece(self.count).any(axis=-1)
        ends = geometry.low + geometry.width * (1 - 1e-6)
        return float(np.max(ends * holds, initial=0.0))

    def binned(self, edges: Array) -> Array:
        geometry, nodes = self.geometry, self.geometry.nodes
        counts = geometry.by_piece(self.count)
        binned = np.zeros((*counts.shape[:-2], len(edges) - 1))
        for instant in np.ndindex(geometry.low.shape[:-3]) if counts.size else ():
            low, width, held = (
                geometry.low[instant][0, 0],
                geometry.width[instant][0, 0],
                counts[instant],
            )
            piece = np.minimum((low + width).searchsorted(edges * (1 - 1e-11)), len(low) - 1)
            into = np.clip((edges - low[piece]) / np.maximum(width[piece], 1e-300), 0, 1)
            into = np.where(width[piece] > 0, into, low[piece] < edges * (1 - 1e-11))
            piece[-1], into[-1] = len(low) - 1, 1
            # Summing from the oldest down keeps the digits of the small counts at high ages.
            above = np.cumsum(held.sum(axis=-1)[..., ::-1], axis=-1)[..., ::-1][..., piece]
            above -= (held[..., piece, :] * (nodes.integrals(into) / nodes.weights)).sum(axis=-1)
            binned[instant] = -np.diff(above, axis=-1)
        # A polynomial may dip below zero where the density is next to nothing.
        kept = np.where(binned > 1e-15 * np.abs(np.roll(binned, -1, axis=-1)), binned, 0.0)
        whole = np.maximum(binned.sum(axis=-1, keepdims=True), 0)
        return kept * (whole / np.maximum(kept.sum(axis=-1, keepdims=True), 1e-300))
