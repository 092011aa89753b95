"""The equation y' = A(a) y for the classes of one cohort, with jumps at some edges.

It is discretised by the upwind Galerkin method, which damps fast rates as it should, and is solved
as one sparse triangular system. The transposed system gives the adjoint: the value of a head.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.system.renewal.mesh import Mesh


@dataclass(frozen=True)
class Ageing:
    """Classes lose `loss` (class, point) and gain by `moves`: (to, from, rate by point).

    At the edges `jumped` the classes are multiplied by `jumps` (edge, to, from). A value at an
    edge is the one before its jump.
    """

    mesh: Mesh
    loss: Array
    moves: list[tuple[int, int, Array]]
    jumped: Array
    jumps: Array

    def reached(self, rows: list[int]) -> list[int]:
        """The classes that those born in `rows` may come to."""
        links = self.jumps.any(axis=0) | np.eye(len(self.loss), dtype=bool)
        for to, origin, _ in self.moves:
            links[to, origin] = True
        found = np.isin(np.arange(len(links)), rows)
        while ((more := links @ found) != found).any():
            found = more
        return np.flatnonzero(found).tolist()

    def among(self, rows: list[int]) -> Ageing:
        """For these classes alone, which nobody leaves for another."""
        place = {row: index for index, row in enumerate(rows)}
        moves = [(place[to], place[row], rate) for to, row, rate in self.moves if row in place]
        return Ageing(
            self.mesh, self.loss[rows], moves, self.jumped, self.jumps[:, rows][:, :, rows]
        )

    def forward(self, newborn: Array, shift: Array) -> Array:
        """(type, class, site) from `newborn` (class, type), with `shift` added to every loss."""
        if not self.moves and not (self.loss + shift).any():
            return self._by_jumps(newborn)
        factors, places = self._factors(shift)
        sources = np.zeros((places.size, newborn.shape[1]))
        sources[places[:, self.mesh.size]] = newborn
        return np.moveaxis(factors.solve(sources)[places], -1, 0)

    def backward(self, rewards: Array, shift: complex) -> Array:
        """(class, site): the `rewards` (class, site) that lie ahead, discounted by `shift`."""
        factors, places = self._factors(np.asarray(shift))
        sources = np.zeros(places.size, type(shift))
        sources[places] = rewards
        return factors.solve(sources, trans="T")[places]

    def _by_jumps(self, newborn: Array) -> Array:
        states = [newborn]
        for jump in self.jumps:
            states.append(jump @ states[-1])
        edges = np.arange(len(self.mesh.edges))
        cells = np.repeat(np.searchsorted(self.jumped, edges[:-1], "right"), self.mesh.rule.size)
        return np.array(states).T[..., np.append(cells, np.searchsorted(self.jumped, edges))]

    def _factors(self, shift: Array) -> tuple[Any, Array]:
        """The system's LU factors, and the place of each (class, site) among its unknowns."""
        from scipy.sparse import csc_array  # slow to import
        from scipy.sparse.linalg import splu

        mesh, rule, classes = self.mesh, self.mesh.rule, len(self.loss)
        stride, cells = classes * (rule.size + 1), len(mesh.widths)
        edge = np.arange(classes)[:, None] + stride * np.arange(cells + 1)
        node = (classes + (rule.size - 1) * np.arange(classes))[:, None] + edge[:, :-1]
        node = node[..., None] + np.arange(rule.size)
        point = node.reshape(classes, -1)
        within = np.outer(rule.at_end, rule.at_end) - rule.slopes.T * rule.weights
        plain = np.setdiff1d(np.arange(cells), self.jumped)
        jump, to, origin = np.nonzero(self.jumps[self.jumped < cells])
        carried = self.jumps[jump, to, origin][:, None] * rule.at_start
        entries = [
            (edge, edge, 1.0),
            (edge[:, 1:, None], node, -rule.at_end),
            (node[..., None], node[..., None, :], within),
            (point, point, (self.loss + shift) * mesh.weights),
            (node[:, plain], edge[:, plain, None], -rule.at_start),
            (node[to, self.jumped[jump]], edge[origin, self.jumped[jump], None], -carried),
            *((point[to], point[row], -rate * mesh.weights) for to, row, rate in self.moves),
        ]
        parts = [[x.ravel() for x in np.broadcast_arrays(*entry)] for entry in entries]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        # Pivots stay in order of age, which keeps even tiny survivorships accurate.
        factors = splu(csc_array((values, (rows, columns))), "NATURAL", diag_pivot_thresh=0.0)
        return factors, np.concatenate([point, edge], axis=1)
