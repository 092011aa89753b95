"""A time step that has been worked out, and the values at any instant in it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cohortsim.arrays import Array
from cohortsim.quadrature import Gauss
from cohortsim.system.frame import Frame


@dataclass
class Step:
    """`starts` and `slopes` are given for each block, then the stocks, then the ledger.

    `error` is in units of the tolerance; it is infinite if the iteration did not settle, and NaN
    if it met an undefined value. An `effort` above 1 says that shorter steps would be cheaper.
    """

    length: float
    times: Gauss
    starts: list[Array]
    slopes: list[Array]
    frame: Frame
    error: float
    effort: float

    def after(self, shares: Array | float) -> list[Array]:
        """The values when so much of the step has passed."""
        whole = isinstance(shares, float) and shares == 1
        weights = self.length * (self.times.weights if whole else self.times.integrals(shares))
        return [
            start
            + (weights @ slope.reshape(len(slope), -1)).reshape(*weights.shape[:-1], *start.shape)
            for start, slope in zip(self.starts, self.slopes, strict=True)
        ]

    def is_gentle(self) -> bool:
        """Whether the counts and stocks barely change, so that a poor step does little harm."""
        for start, slope in zip(self.starts[:-1], self.slopes, strict=False):
            change = np.abs(slope).sum(axis=(-2, -1)).max(axis=0) * self.length
            size = np.abs(start).sum(axis=(-2, -1))
            if not (change <= np.where(size > 0, 0.02 * size, 1e300)).all():
                return False
        return True
