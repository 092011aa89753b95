"""Newton's method for the stocks' part of the stage equations, once they prove stiff."""

from __future__ import annotations

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.deterministic.sources import Sources
from cohortsim.engines.deterministic.state import by_row
from cohortsim.system.frame import Frame


def size_fits(stages: Array) -> bool:
    """Whether Newton's matrices are small enough to invert."""
    count, size, stocks, _ = stages.shape
    return bool(size * (count * stocks) ** 2 <= 4e6)


class StockSolver:
    """Stage arrays are (stage, replicate, stock, 1)."""

    def __init__(self) -> None:
        self.inverse: Array | None = None

    def linearise(
        self, sources: Sources, frame: Frame, stages: Array, slopes: Array, running: Array
    ) -> None:
        """Invert I - step * A J, with J how the stocks' slopes change with the stocks."""
        count, size, stocks, _ = stages.shape
        if not size_fits(stages):
            return
        jacobian = np.empty((size, stocks, count, stocks))
        nudges = 1e-7 * np.abs(stages).max(axis=0) + 1e-13 * np.abs(stages).max() + 1e-200
        for stock in range(stocks):
            nudged = stages.copy()
            nudged[:, :, stock] += nudges[:, stock]
            beside = frame.given({})
            beside.stocks = by_row(nudged)
            sources.recall(beside)
            change = (sources.of_stocks(beside, stages.shape) - slopes)[..., 0] / nudges[:, stock]
            jacobian[..., stock] = np.nan_to_num(change, posinf=0, neginf=0).transpose(1, 2, 0)
        coupling = running[:, None, :, None] * jacobian[:, None]
        matrix = np.eye(count * stocks) - coupling.reshape(size, count * stocks, -1)
        try:
            self.inverse = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:
            self.inverse = None

    def solve(self, stages: Array, better: Array) -> Array:
        """Newton's step, from the step that plain iteration would take."""
        if self.inverse is None:
            return better
        count, size, stocks, _ = stages.shape
        change = self.inverse @ (better - stages).transpose(1, 0, 2, 3).reshape(size, -1, 1)
        return stages + change.reshape(size, count, stocks, 1).transpose(1, 0, 2, 3)
