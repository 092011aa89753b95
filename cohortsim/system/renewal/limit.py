"""The limit of a rate as the density goes to 0.

A tiny density gives it exactly, unless the formula cancels: 1 - exp(-N) is 0 at N = 1e-50. So each
formula is tried once on a ladder of densities, and one that breaks down on the way is extrapolated
from the rungs where it was still sound.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np

from cohortsim.arrays import Array

Densities = tuple[float, ...]

_LADDER = tuple(10.0**-k for k in range(-1, 25))
DEEP = (1e-50, 1e-100)


class Limits:
    """Remembers, for each formula, the two densities to use."""

    def __init__(self) -> None:
        self._rungs: dict[Hashable, Densities] = {}

    def of(self, key: Hashable, values: Callable[[Densities], Array]) -> Array:
        """`values` has the densities on its first axis. NaN where there is no finite limit."""
        with np.errstate(all="ignore"):
            if key not in self._rungs:
                self._rungs[key] = _sound_rungs(values(_LADDER))
            upper, lower = values(self._rungs[key])
            if self._rungs[key] is DEEP:
                limit = np.where(np.isclose(upper, lower, rtol=1e-7, atol=0), lower, np.nan)
            else:
                limit = (10 * lower - upper) / 9
            return np.where(np.abs(lower) < 0.2 * np.abs(upper), 0.0, limit)


def _sound_rungs(ladder: Array) -> Densities:
    ladder = ladder.reshape(len(ladder), -1)
    ladder = ladder[:, np.isfinite(ladder[len(ladder) // 4])]
    estimates = (10 * ladder[1:] - ladder[:-1]) / 9
    sizes = np.abs(ladder).max(axis=1, initial=1e-300)
    changes = np.abs(np.diff(estimates, axis=0)).max(axis=1, initial=0) / sizes[:-2]
    changes = np.nan_to_num(changes, nan=np.inf)
    unsettled = np.flatnonzero(changes > 1e-6)
    # A change at an ordinary density is a threshold that the user meant.
    if not len(unsettled) or _LADDER[unsettled[-1] + 2] > 1e-8:
        return DEEP
    first = max(unsettled[-1] - 16, 0)
    best = first + int(changes[first : unsettled[-1]].argmin())
    return _LADDER[best + 1 : best + 3] if changes[best] < 1e-6 else DEEP
