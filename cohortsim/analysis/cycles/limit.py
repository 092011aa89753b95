"""Where the figures of successive turns are heading.

Once one slow mode is all that is left, every figure is a smooth function of the change d that one
of them makes per turn. So a polynomial in d, read at d = 0, gives the limit long before the run
reaches it, and its slope gives the Floquet multiplier.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cohortsim.arrays import Array

#: The figures of the turn so many before the last.
Turn = Callable[[int], Array]

_SLOWEST = 150


@dataclass(frozen=True)
class Limit:
    """Figures with their errors, and the multiplier with its own, where one can be told."""

    values: Array
    errors: Array
    multiplier: float | None = None
    doubt: float = np.inf


def as_it_stands(turn: Turn, count: int) -> Limit:
    """The last turn, trusted as far as it has stopped changing."""
    back = sorted({0, 1, 2, min(3, count - 1), count // 8, count // 4})
    figures = np.array([turn(index) for index in back])
    changes = np.diff(figures, axis=0)
    # What moves the same way every turn may have hundreds of such turns still to go.
    drifts = (changes > 0).all(axis=0) | (changes < 0).all(axis=0)
    ahead = _SLOWEST * np.abs(changes[0]) * drifts
    return Limit(figures[0], np.maximum(np.ptp(figures, axis=0) * max(2, 20 / count), ahead))


def extrapolated(turn: Turn, count: int, scale: Array, stride: int) -> Limit | None:
    """From the last turns, `stride` apart. None unless they close in on a limit from one side."""
    if count <= 5 * stride:
        return None
    figures = np.array([turn(index * stride) for index in range(6)])
    changes = figures[:-1] - figures[1:]
    leader = int(np.nan_to_num(np.abs(changes[0]) / scale).argmax())
    d = changes[:, leader]
    if not d.all() or not (d / d[0] > 0).all() or not (np.diff(np.abs(d)) > 0).all():
        return None
    d, estimates = d / d[-1], []
    for degree in (1, 2, 3):
        fits = [
            np.linalg.solve(np.vander(d[rows], increasing=True), figures[rows])[:2]
            for rows in (slice(degree + 1), slice(1, degree + 2))
        ]
        # The older turns would have foretold the limit as well, if the fit is any good.
        lag = max(1.0, d[1] / (d[1] - d[0]) / degree)
        errors = np.abs(fits[0][0] - fits[1][0]) * lag
        slopes = np.array([fit[1, leader] for fit in fits]) / changes[-1, leader]
        multipliers = np.abs(slopes / (slopes - 1)) ** (1 / stride)
        estimates.append(Limit(fits[0][0], errors, multipliers[0], np.ptp(multipliers) * lag))
    best = min(estimates, key=lambda limit: np.nan_to_num(limit.errors / scale).max())
    surest = min(estimates, key=lambda limit: limit.doubt)
    return Limit(best.values, best.errors, surest.multiplier, surest.doubt)
