"""Anderson mixing, for stage equations whose plain iteration is slow or runs away.

Fast feedback, as in an epidemic, acts through a few totals. So the iteration's error lies in few
directions, and the combination of past iterates with the least residual soon removes it.
"""

from __future__ import annotations

import numpy as np

from cohortsim.arrays import Array


class Mixer:
    """For one step. Arrays are (stage, replicate, row, node), and `sizes` (replicate, row)."""

    def __init__(self, stages: list[Array], sizes: list[Array], memory: int) -> None:
        self.shapes = [x.shape for x in stages]
        self.scales = [size[..., None] for size in sizes]
        self.ends = np.cumsum([x.size // x.shape[1] for x in stages])
        #: By replicate: orthonormal changes of the residual, and those of the iterate to match.
        self.residuals, self.iterates = np.empty((2, stages[0].shape[1], memory, self.ends[-1]))
        self.count = 0
        self.last: tuple[Array, Array] | None = None

    def mix(self, stages: list[Array], better: list[Array]) -> list[Array]:
        iterate = self._flat(better)
        residual = iterate - self._flat(stages)
        if self.last is not None:
            self._learn(residual - self.last[0], iterate - self.last[1])
        self.last = residual, iterate
        shares = residual @ self.residuals[:, : self.count].transpose(0, 2, 1)
        parts = np.split(iterate - shares @ self.iterates[:, : self.count], self.ends[:-1], axis=-1)
        return [
            np.ascontiguousarray(x.reshape(size, count, *rest).swapaxes(0, 1) * scale)
            for x, (count, size, *rest), scale in zip(parts, self.shapes, self.scales, strict=True)
        ]

    def _flat(self, arrays: list[Array]) -> Array:
        scaled = ((x / scale).swapaxes(0, 1) for x, scale in zip(arrays, self.scales, strict=True))
        return np.concatenate([x.reshape(len(x), 1, -1) for x in scaled], axis=-1)

    def _learn(self, residual: Array, iterate: Array) -> None:
        known = self.residuals[:, : self.count]
        shares = residual @ known.transpose(0, 2, 1)
        residual = residual - shares @ known
        iterate = iterate - shares @ self.iterates[:, : self.count]
        length = np.maximum(np.linalg.norm(residual, axis=-1, keepdims=True), 1e-100)
        self.residuals[:, self.count] = (residual / length)[:, 0]
        self.iterates[:, self.count] = (iterate / length)[:, 0]
        self.count += 1
