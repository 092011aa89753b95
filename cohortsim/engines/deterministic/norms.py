"""What the errors of a time step are measured against."""

from __future__ import annotations

import math

import numpy as np

from cohortsim.arrays import Array


class Norms:
    """Each (replicate, row) counts by its own size, however small, since it may come back.

    Only a row that has yet to grow from nothing is measured against the others.
    """

    def __init__(self) -> None:
        self.peaks: dict[int, Array] = {}

    def sizes(self, stages: list[Array], starts: list[Array]) -> list[Array]:
        return [self._size(index, x, starts[index]) for index, x in enumerate(stages)]

    def _size(self, index: int, stages: Array, start: Array) -> Array:
        size = np.maximum(np.abs(stages).sum(axis=-1).max(axis=0), np.abs(start).sum(axis=-1))
        peak = np.maximum(self.peaks.get(index, 0.0), size)
        others = 1e-7 * size.max(axis=-1, keepdims=True, initial=0.0)
        return np.maximum(size, np.where(peak < others, others, 1e-100 * peak + 1e-300))

    def remember(self, values: list[Array]) -> None:
        for index, held in enumerate(values):
            self.peaks[index] = np.maximum(self.peaks.get(index, 0.0), np.abs(held).sum(axis=-1))

    @staticmethod
    def largest(errors: list[Array], sizes: list[Array]) -> float:
        """The largest relative error in any row; NaN if one is undefined."""
        worst = [
            (np.abs(error).sum(axis=-1) / size).max(initial=0.0)
            for error, size in zip(errors, sizes, strict=True)
        ]
        return math.nan if math.isnan(sum(worst)) else float(max(worst, default=0.0))
