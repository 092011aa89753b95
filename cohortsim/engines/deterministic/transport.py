"""Ageing inside the pieces that have an edge at rest, and the linear solves that it calls for.

With c(x) the speed of ageing past the point x of a piece of width W,

    m_j' = (1 / W) sum_i L_j'(x_i) c(x_i) m_i + L_j(0) inflow - L_j(1) outflow + sources.

A filling piece starts with W = 0 and a draining one ends so. Gauss collocation in time never
meets either instant, and is exact for polynomial densities, but it has to be solved implicitly.
"""

from __future__ import annotations

from functools import cache, lru_cache

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.deterministic.mesh import Mesh
from cohortsim.engines.deterministic.pieces import Geometry
from cohortsim.quadrature import Gauss, gauss

#: Where hazard times step passes this, the hazard is solved for implicitly too.
STIFF = 3.0


@cache
def _ageing(size: int) -> Array:
    """[filling + 2 * draining, j, i]: W times the matrix of the equation above."""
    nodes = gauss(size)
    filling = nodes.slopes.T * (1 - nodes.points)
    draining = nodes.slopes.T * nodes.points - np.outer(nodes.at_end, nodes.end_density)
    return np.array([0 * filling, filling, draining, filling + draining])


@lru_cache(maxsize=512)
def _collocated(size: int, stages: int, kind: int, width: float) -> tuple[Array, Array]:
    """The matrix of one step for a piece whose `width` starts as so many steps, and its inverse."""
    times = gauss(stages)
    widths = width + times.points * (kind % 2 - kind // 2)
    matrix = np.eye(stages * size) - np.kron(times.running / widths, _ageing(size)[kind])
    return matrix, np.linalg.inv(matrix)


class Transport:
    """One block's part of one time step. Stage arrays are (stage, replicate, row, node)."""

    def __init__(self, mesh: Mesh, times: Gauss, step: float) -> None:
        self.mesh, self.times, self.step = mesh, times, step
        self.geometry = geometry = Geometry(mesh, step * times.points.reshape(-1, 1, 1, 1))
        self.start = mesh.values.reshape(*mesh.values.shape[:2], -1)
        kinds = mesh.filling + 2 * geometry.draining
        self.open = np.flatnonzero(kinds)
        self.kinds = kinds[self.open]
        widths = ((mesh.high - mesh.low)[self.open] / step).round(11)
        size = mesh.nodes.size
        self.systems = [
            _collocated(size, times.size, *key)
            for key in zip(self.kinds.tolist(), widths.tolist(), strict=True)
        ]
        self.inverses = np.array([inverse.T for _, inverse in self.systems])
        self.columns = (self.open[:, None] * size + np.arange(size)).ravel()
        self.filling = np.flatnonzero(mesh.filling)
        #: For each filling piece but the newborns', the border that feeds it.
        self.inlets = mesh.borders.searchsorted(mesh.low[self.filling[1:]])
        self.hazard: Array | None = None

    def guess(self) -> Array:
        """Densities as they are now; in a new piece, as at the edge of the one before it."""
        mesh = self.mesh
        widths = mesh.high - mesh.low + mesh.exact
        new = widths == 0
        density = mesh.values / np.where(new, 1, widths)[:, None]
        if new.any():
            pieces = np.flatnonzero(new)
            beside = np.where(pieces + 1 < len(new), pieces + 1, np.maximum(pieces - 1, 0))
            edge = density[:, :, beside, :1] / mesh.nodes.weights[0] * ~mesh.exact[beside, None]
            if mesh.block.traits:
                traits = density[:, mesh.block.classes :, beside, :1] / mesh.nodes.weights[0]
                edge[:, mesh.block.classes :] = np.where(traits == 0, 1, traits)
            density[:, :, pieces] = edge * mesh.nodes.weights
        stretched = density * (self.geometry.width + mesh.exact)[..., None]
        return stretched.reshape(*stretched.shape[:3], -1)

    def take_implicitly(self, hazard: Array) -> None:
        """Solve for the stiff part of `hazard` (stage, class, node) from now on."""
        size, stages, running = self.mesh.nodes.size, self.times.size, self.times.running
        hazard = np.clip(hazard * self.step, 0, 1e15)
        stiff = self.geometry.by_piece(hazard.max(axis=0) > STIFF).any(axis=-1)
        self.hazard = np.zeros((stages, 1, *self.start.shape[1:]))
        self.hazard[:, 0, : len(stiff)] = hazard * np.repeat(stiff, size, axis=-1)
        rows, places = np.nonzero(stiff[:, self.open])
        columns = self.columns.reshape(-1, size)[places]
        self.stiff_open = rows[:, None], columns
        if len(rows):
            own = hazard[:, rows[:, None], columns].transpose(1, 0, 2).reshape(len(rows), 1, -1)
            matrices = np.array([self.systems[place][0] for place in places])
            self.open_inverses = np.linalg.inv(matrices + np.kron(running, np.eye(size)) * own)
        stiff[:, self.open] = False
        self.stiff_closed = rows, columns = np.nonzero(np.repeat(stiff, size, axis=-1))
        own = hazard[:, rows, columns].T[:, None, :]
        self.closed_inverses = np.linalg.inv(np.eye(stages) + running * own)

    def solve(self, sources: Array, stages: Array) -> Array:
        """Better stage values, from the `sources` that the last ones gave."""
        count, size = self.times.size, self.mesh.nodes.size
        change = (
            sources * self.step
            if self.hazard is None
            else sources * self.step + self.hazard * stages
        )
        known = (self.times.running @ change.reshape(count, -1)).reshape(sources.shape)
        known += self.start
        solved = known if self.hazard is None else known.copy()
        if pieces := len(self.open):
            sides = known[..., self.columns].reshape(count, -1, pieces, size).transpose(2, 1, 0, 3)
            found = sides.reshape(pieces, -1, count * size) @ self.inverses
            found = found.reshape(pieces, -1, count, size).transpose(2, 1, 0, 3)
            solved[..., self.columns] = found.reshape(*sources.shape[:3], -1)
        if self.hazard is not None:
            rows, columns = self.stiff_closed
            sides = known[:, :, rows, columns].transpose(2, 0, 1)
            solved[:, :, rows, columns] = (self.closed_inverses @ sides).transpose(1, 2, 0)
            rows, columns = self.stiff_open
            if len(rows):
                sides = known[:, :, rows, columns].transpose(2, 0, 3, 1)
                found = self.open_inverses @ sides.reshape(len(rows), count * size, -1)
                solved[:, :, rows, columns] = found.reshape(sides.shape).transpose(1, 3, 0, 2)
        return solved

    def with_ageing(self, sources: Array, stages: Array) -> Array:
        """The whole rate of change."""
        if len(self.open):
            held = self.geometry.by_piece(stages)[..., self.open, :, None]
            aged = (_ageing(self.mesh.nodes.size)[self.kinds] @ held)[..., 0]
            aged /= self.geometry.width[..., self.open, None]
            sources[..., self.columns] += aged.reshape(*sources.shape[:3], -1)
        return sources
