"""Cells along an axis, with a polynomial on the Gauss points of each."""

from __future__ import annotations

from typing import Literal

import numpy as np

from cohortsim.arrays import Array
from cohortsim.quadrature import gauss


class Mesh:
    """Values at `points` lie on the last axis. `sites` are the points, then the edges."""

    def __init__(self, edges: Array, nodes: int) -> None:
        self.edges, self.rule = edges, gauss(nodes)
        self.widths = np.diff(edges)
        self.points = (edges[:-1, None] + self.widths[:, None] * self.rule.points).ravel()
        self.weights = (self.widths[:, None] * self.rule.weights).ravel()
        self.sites = np.concatenate([self.points, edges])
        self.size = len(self.points)

    def by_cell(self, values: Array) -> Array:
        """[..., cell, node], from values at the points or at the sites."""
        return values[..., : self.size].reshape(*values.shape[:-1], len(self.widths), -1)

    def locate(self, x: Array, side: Literal["left", "right"] = "right") -> tuple[Array, Array]:
        """The cell of each x, and its place there from 0 to 1."""
        cell = np.clip(np.searchsorted(self.edges, x, side) - 1, 0, len(self.widths) - 1)
        return cell, np.clip((x - self.edges[cell]) / self.widths[cell], 0, 1)

    def edge_at(self, x: Array) -> Array:
        """The index of the edge nearest to each x."""
        cell, within = self.locate(x)
        return cell + (within > 0.5)

    def interpolate(
        self, values: Array, x: Array, side: Literal["left", "right"] = "right"
    ) -> Array:
        """The polynomials at x; 0 past the last edge."""
        cell, within = self.locate(x, side)
        found = (self.by_cell(values)[..., cell, :] * self.rule.values(within)).sum(axis=-1)
        return found * (x <= self.edges[-1])

    def cumulative(self, values: Array, x: Array) -> Array:
        """The integral from the first edge to x."""
        cell, within = self.locate(x)
        held = self.by_cell(values) * self.widths[:, None]
        whole = held @ self.rule.weights
        before = np.cumsum(whole, axis=-1) - whole
        return before[..., cell] + (held[..., cell, :] * self.rule.integrals(within)).sum(axis=-1)

    def binned(self, amounts: Array, borders: Array) -> Array:
        """Sums of `amounts` (by site) between `borders`. One on a border goes with those above."""
        spread = self.cumulative(amounts[..., : self.size] / self.weights, borders)
        running = np.cumsum(np.insert(amounts[..., self.size :], 0, 0.0, axis=-1), axis=-1)
        return np.diff(spread + running[..., self.edges.searchsorted(borders * (1 - 1e-10))])

    def spanned(self, density: Array) -> Array:
        """By site, the amounts that a density stands for: none at the edges."""
        return density * np.append(self.weights, np.zeros(len(self.edges)))

    def roughness(self, values: Array, smooth: Array) -> Array:
        """By cell, about the error in the integral of `values`.

        A jump can hide beyond a cell's outer points, so neighbours must also meet at the inner
        edges that are meant to be `smooth`.
        """
        cells = self.by_cell(values)
        error = np.abs(cells @ self.rule.modes[-2:].T).sum(axis=-1)
        ends, starts = cells[..., :-1, :] @ self.rule.at_end, cells[..., 1:, :] @ self.rule.at_start
        gaps = np.abs(ends - starts) * smooth * self.rule.points[0]
        error[..., 1:] += gaps
        error[..., :-1] += gaps
        return error.reshape(-1, len(self.widths)).sum(axis=0) * self.widths

    def divided(self, parts: Array) -> Array:
        """The edges after cutting each cell into so many equal `parts`."""
        parts = np.asarray(parts, int)
        cell = np.repeat(np.arange(len(parts)), parts)
        place = np.arange(len(cell)) - np.repeat(np.cumsum(parts) - parts, parts)
        return np.append(self.edges[cell] + place * (self.widths / parts)[cell], self.edges[-1])


def merged(fixed: Array, more: Array, gap: float = 1e-10) -> Array:
    """The sorted edges `fixed`, and those of `more` that are not within a relative `gap` of one."""
    more = np.sort(more)
    more = more[np.diff(more, prepend=-np.inf) > gap * np.abs(more)]
    right = np.clip(np.searchsorted(fixed, more), 1, len(fixed) - 1)
    nearest = np.minimum(np.abs(more - fixed[right - 1]), np.abs(more - fixed[right]))
    return np.union1d(fixed, more[nearest > gap * np.abs(more)])
