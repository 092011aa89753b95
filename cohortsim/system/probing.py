"""Finding, by trial, the ages and times at which a Python rate jumps or bends.

The sixth difference of a smooth function shrinks 64-fold when its window is halved. At a kink it
only halves, and at a jump it stays. So windows are halved for as long as theirs stands out.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cohortsim.arrays import Array

_SIXTH = np.array([1.0, -6, 15, -20, 15, -6, 1])
_MOST = 2000


def rough_points(
    function: Callable[[Array], Array], low: float, high: float, samples: int
) -> Array:
    """Where `function`, from points to values, is not smooth between `low` and `high`."""
    points = np.linspace(low, high, 3 * (samples // 3) + 1)
    values = function(points)
    windows = np.lib.stride_tricks.sliding_window_view(values, 7)[::3]
    starts, step = points[:-6:3], points[1] - points[0]
    rough = _roughness(windows) > 0
    found: list[float] = []
    starts = starts[rough]
    for halvings in range(46):
        if not 0 < len(starts) <= _MOST:
            break
        step /= 2
        fine = function((starts[:, None] + step * np.arange(13)).ravel()).reshape(-1, 13)
        roughness = _roughness(np.lib.stride_tricks.sliding_window_view(fine, 7, axis=1))
        ended = ~(roughness.max(axis=1) > 0) | (step < 2e-16 * np.abs(starts))
        if halvings >= 13:
            found += [_roundest(start, start + 12 * step) for start in starts[ended]]
        # The window that has the rough point in its middle is the one where it shows most.
        starts = np.unique((starts + step * roughness.argmax(axis=1))[~ended])
    found += (
        [_roundest(start, start + 6 * step) for start in starts] if len(starts) <= _MOST else []
    )
    ordered, close = np.unique(found), 1e-7 * (high - low)
    ordered = ordered[np.diff(ordered, prepend=-np.inf) > close]
    return ordered[(ordered > low + close) & (ordered < high - close)]


def _roughness(windows: Array) -> Array:
    """The size of each window's sixth difference; 0 where that is only rounding, or undefined."""
    size = np.abs(windows @ _SIXTH)
    return np.where(size > 1e-11 * np.abs(windows).max(axis=-1), size, 0.0)


def _roundest(low: float, high: float) -> float:
    middle, room = (low + high) / 2, high - low
    return next(x for digits in range(330) if abs((x := round(middle, digits)) - middle) <= room)
