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


@cache
def _ageing(size: int) -> Array:
    """[filling + 2 * draining, j, i]: W times the matrix of the equation above."""
    nodes = gauss(size)
    filling = nodes.slopes.T * (1 - nodes.points)
    draining = nodes.slopes.T * nodes.points - np.outer(nodes.at_end, nodes.end_density)
    return np.array([0 * filling, filling, draining, filling + draining])


@cache
def _coupling(stages: int, size: int) -> Array:
    return np.kron(gauss(stages).running, np.eye(size))


@lru_cache(maxsize=512)
def _collocated(size: int, stages: int, kind: int, width: float) -> tuple[Array, Array]:
    """The matrix of one step for a piece whose `width` starts as so many steps, and its inverse."""
    times = gauss(stages)
    widths = width + times.points * (kind % 2 - kind // 2)
    matrix = np.eye(stages * size) - np.kron(times.running / widths, _ageing(size)[kind])
    return matrix, np.linalg.inv(matrix)


@lru_cache(maxsize=16)
def _places(shape: tuple[int, ...], size: int, pieces: tuple[int, ...]) -> Array:
    stages, rows, length = shape[0], shape[1] * shape[2], shape[3]
    unknowns = (np.arange(stages)[:, None] * (rows * length) + np.arange(size)).ravel()
    return np.add.outer(
        np.add.outer(np.array(pieces, int) * size, np.arange(rows) * length), unknowns
    )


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
        #: Pieces between two borders that everybody crosses many times in a step.
        self.slivers = self.open[(self.kinds == 3) & (widths < 0.2)]
        self.systems = [
            _collocated(size, times.size, *key)
            for key in zip(self.kinds.tolist(), widths.tolist(), strict=True)
        ]
        self.inverses = np.array([inverse.T for _, inverse in self.systems])
        self.running = step * times.running
        #: Where the open pieces are in a flat stage array: (piece, replicate and row, unknown).
        self.places = _places((times.size, *self.start.shape), size, tuple(self.open.tolist()))
        self.filling = np.flatnonzero(mesh.filling)
        #: For each filling piece but the newborns', the border that feeds it.
        self.inlets = mesh.borders.searchsorted(mesh.low[self.filling[1:]])
        #: Where hazard times step passes this, the hazard is solved for implicitly too.
        self.stiff_from = max(3.0, 0.35 * times.size)
        self.hazard: Array | None = None

    def guess(self) -> Array:
        """Densities as they are now; in a new piece, as at the edge of the one beside it."""
        mesh, classes = self.mesh, self.mesh.block.classes
        widths = mesh.high - mesh.low + mesh.exact
        new = widths == 0
        density = mesh.values / np.where(new, 1, widths)[:, None]
        if new.any():
            pieces = np.flatnonzero(new)
            beside = np.where(pieces + 1 < len(new), pieces + 1, np.maximum(pieces - 1, 0))
            edge = density[:, :, beside, :1] / mesh.nodes.weights[0]
            # Past a sharp edge there may be nobody, and a wrong guess would leave a trace.
            edge[:, :classes] *= ((mesh.sharp[pieces] == 0) & ~mesh.exact[beside])[:, None]
            edge[:, classes:] += edge[:, classes:] == 0
            density[:, :, pieces] = edge * mesh.nodes.weights
        stretched = density * (self.geometry.width + mesh.exact)[..., None]
        return stretched.reshape(*stretched.shape[:3], -1)

    def take_implicitly(self, hazard: Array) -> None:
        """Solve for the stiff part of `hazard` (stage, class, node) from now on."""
        size, stages, running = self.mesh.nodes.size, self.times.size, self.times.running
        hazard = np.clip(hazard * self.step, 0, 1e15)
        stiff = self.geometry.by_piece(hazard.max(axis=0)).max(axis=-1) > self.stiff_from
        self.hazard = np.zeros((stages, 1, *self.start.shape[1:]))
        self.hazard[:, 0, : len(stiff)] = hazard * np.repeat(stiff, size, axis=-1) / self.step
        rows, places = np.nonzero(stiff[:, self.open])
        columns = self.open[places, None] * size + np.arange(size)
        self.stiff_open = rows[:, None], columns
        if len(rows):
            own = hazard[:, rows[:, None], columns].transpose(1, 0, 2).reshape(len(rows), 1, -1)
            # Many classes share a hazard, and so an inverse.
            keys = [(place, hazards.tobytes()) for place, hazards in zip(places, own, strict=True)]
            coupling = _coupling(stages, size)
            inverses = {
                key: np.linalg.inv(self.systems[key[0]][0] + coupling * hazards)
                for key, hazards in dict(zip(keys, own, strict=True)).items()
            }
            self.open_inverses = np.array([inverses[key] for key in keys])
        stiff[:, self.open] = False
        self.stiff_closed = rows, columns = np.nonzero(np.repeat(stiff, size, axis=-1))
        if len(rows):
            own = hazard[:, rows, columns].T[:, None, :]
            self.closed_inverses = np.linalg.inv(np.eye(stages) + running * own)

    def solve(self, sources: Array, stages: Array) -> Array:
        """Better stage values, from the `sources` that the last ones gave."""
        change = sources if self.hazard is None else sources + self.hazard * stages
        known = self.running @ change.reshape(len(change), -1)
        known += self.start.reshape(-1)
        solved = known if self.hazard is None else known.copy()
        if len(self.open):
            solved.reshape(-1)[self.places] = known.take(self.places) @ self.inverses
        solved = solved.reshape(sources.shape)
        if self.hazard is not None:
            self._solve_stiff(known.reshape(sources.shape), solved)
        return solved

    def _solve_stiff(self, known: Array, solved: Array) -> None:
        rows, columns = self.stiff_closed
        if len(rows):
            sides = known[:, :, rows, columns].transpose(2, 0, 1)
            solved[:, :, rows, columns] = (self.closed_inverses @ sides).transpose(1, 2, 0)
        rows, columns = self.stiff_open
        if len(rows):
            sides = known[:, :, rows, columns].transpose(2, 0, 3, 1)
            found = self.open_inverses @ sides.reshape(len(rows), -1, sides.shape[-1])
            solved[:, :, rows, columns] = found.reshape(sides.shape).transpose(1, 3, 0, 2)

    def add_ageing(self, sources: Array, stages: Array) -> None:
        """Make `sources` the whole rate of change."""
        if pieces := len(self.open):
            size = self.mesh.nodes.size
            held = stages.take(self.places).reshape(pieces, -1, size)
            aged = held @ _ageing(size)[self.kinds].transpose(0, 2, 1)
            widths = self.geometry.width[:, 0, 0, self.open].T[:, None, :, None]
            aged = aged.reshape(pieces, -1, self.times.size, size) / widths
            sources.reshape(-1)[self.places] += aged.reshape(self.places.shape)

    def calmed(self, slopes: Array, stages: Array) -> Array:
        """Take the ringing out of the slivers' end values, and return the slopes without theirs.

        Gauss's method does not damp what is far faster than the step, but its stage values are
        sound. So a sliver ends where those lead, and the heads over go to a wider piece.
        """
        is_line = self.mesh.block.source is not None
        if len(self.slivers) in (0, 0 if is_line else np.count_nonzero(~self.mesh.exact)):
            return slopes
        by_piece, slivers, times = self.geometry.by_piece, self.slivers, self.times
        pieces = by_piece(slopes)
        wanted = np.tensordot(times.at_end, by_piece(stages)[..., slivers, :], 1)
        wanted = (wanted - by_piece(self.start)[..., slivers, :]) / self.step
        ringing = np.tensordot(times.weights, pieces[..., slivers, :], 1) - wanted
        pieces[..., slivers, :] -= ringing
        if not is_line:
            wider = np.setdiff1d(np.flatnonzero(~self.mesh.exact), slivers, assume_unique=True)
            beside = wider.take(wider.searchsorted(slivers), mode="clip")
            classes = self.mesh.block.classes
            heads = ringing[:, :classes].sum(axis=-1, keepdims=True) * self.mesh.nodes.weights
            for place, piece in enumerate(beside):
                pieces[:, :, :classes, piece] += heads[:, :, place]
        others = pieces.copy()
        others[..., slivers, :] = 0
        return others.reshape(slopes.shape)
