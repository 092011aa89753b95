"""Every random choice that the engine makes, for a batch of replicates."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines import streams
from cohortsim.engines.stochastic import kernels


class Chance:
    """A draw is keyed by its replicate, the `moment` of the run, and a name for what it decides.

    With `expected`, each draw is its own mean, which leaves the scheme's bias without its noise.
    `binomials` counts the draws for competing risks, which are the bulk of the work.
    """

    def __init__(self, keys: Array, expected: bool = False) -> None:
        self.keys = keys
        self.expected = expected
        self.moment = 0
        self.binomials = 0

    def of(self, name: str) -> tuple[Array, int, bool]:
        """The first arguments of a kernel."""
        event = _number(name) + self.moment * 0x2545F4914F6CDD1D
        return self.keys, event % 2**63, self.expected

    def each(self, values: Any) -> Array:
        """A number, or (replicate, 1, 1), as (replicate,)."""
        return np.zeros(len(self.keys)) + np.ravel(values)

    def binomial(self, name: str, trials: Array, chance: Any) -> Array:
        return kernels.binomials(*self.of(name), trials, np.ravel(chance))

    def shared_out(self, name: str, heads: Array, shares: Sequence[Any]) -> list[Array]:
        """A multinomial draw: `heads` in as many parts as there are `shares`."""
        parts = []
        for index, share in enumerate(shares[:-1]):
            rest = np.maximum(sum(shares[index:]), 1e-300)
            parts.append(self.binomial(f"{name} {index}", heads, share / rest))
            heads = heads - parts[-1]
        return [*parts, heads]

    def rounded(self, name: str, means: Array, timeless: bool = False) -> Array:
        """Whole numbers with these `means` (replicate, ...), rounded up or down at random.

        One uniform number serves all of a replicate's, along their running sum, so any stretch
        that adds up to a whole number gets just that many. If `timeless`, it is always the same.
        """
        if self.expected:
            return means
        event = streams.label(name) if timeless else self.of(name)[1]
        offset = streams.uniform(streams.branch(self.keys, event))[:, None]
        running = np.cumsum(means.reshape(len(means), -1), axis=1)
        whole = np.round(running)
        running = np.where(np.abs(running - whole) <= 1e-12 * whole, whole, running)
        below = np.floor(running)
        return np.diff(below + (running - below > offset), prepend=0.0).reshape(means.shape)


@lru_cache(maxsize=4096)
def _number(name: str) -> int:
    return int(streams.label(name))


def cube(values: Any) -> Array:
    """A value of a frame as a kernel takes it: three axes, any of which may have length 1."""
    if getattr(values, "ndim", 0) == 3:
        return np.ascontiguousarray(values, float)
    return np.array(values, float, ndmin=3, order="C")
