"""Random numbers that are looked up by what they are for, not drawn one after another.

A number is a hash of the seed, the replicate, a name and an index. So it is the same in any batch,
on any worker and under any strategy, whatever else has been drawn.
"""

from __future__ import annotations

from functools import lru_cache
from hashlib import blake2b
from typing import Any

import numpy as np

from cohortsim.arrays import Array

#: The constants of the SplitMix64 generator (Steele, Lea and Flood 2014).
STRIDE = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def scramble(bits: Any) -> Any:
    """A one-to-one map of 64-bit integers in which each bit depends on all."""
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@lru_cache(maxsize=4096)
def label(text: str) -> np.uint64:
    """64 bits that stand for `text`, in any process."""
    digest = blake2b(text.encode(errors="backslashreplace"), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest, "little"))


def branch(keys: Any, index: Any) -> Array:
    """The keys of the streams numbered `index` under `keys`."""
    steps = np.atleast_1d(index).astype(np.uint64) + np.uint64(1)
    return scramble(keys + steps * STRIDE)


def uniform(keys: Array) -> Array:
    """A number strictly between 0 and 1 for each key."""
    return ((keys >> np.uint64(12)) + 0.5) * 2.0**-52
