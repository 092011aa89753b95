"""Binomial and Poisson numbers by inversion: one uniform number each, at a bounded cost.

Inversion is monotone, so two strategies that use one uniform number get closely related counts.
Up to a variance of 30 the distribution is summed term by term. Above it, the quantile is its
Cornish–Fisher series to the third term, which has the right mean and variance.
"""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from numba import njit

from cohortsim.arrays import Array
from cohortsim.engines import streams

compiled: Any = njit(cache=True, error_model="numpy", nogil=True)
#: Sums that may be taken in any order are taken many terms at a time.
summing: Any = njit(cache=True, error_model="numpy", nogil=True, fastmath={"reassoc"})
scramble: Any = compiled(streams.scramble)

_SUMMED = 30.0
_CELLS = 8192
_SCORES = np.array([0.0, *(NormalDist().inv_cdf(i / _CELLS) for i in range(1, _CELLS))])
_RECIPROCALS = 1 / np.arange(1.0, 257.0)


@compiled
def branch(key: Any, index: Any) -> Any:
    """The key of the stream numbered `index` under `key`."""
    return scramble(key + np.uint64(index) * streams.STRIDE)


@compiled
def uniform(key: Any) -> float:
    return (np.int64(key >> np.uint64(12)) + 0.5) * 2.0**-52


@compiled
def normal(u: float) -> float:
    """The standard normal quantile: from a table, and in the tails by Newton's method."""
    tail = min(u, 1 - u)
    if tail > 1 / 128:
        cell = int(u * _CELLS)
        return _SCORES[cell] + (u * _CELLS - cell) * (_SCORES[cell + 1] - _SCORES[cell])
    square = -2 * math.log(tail)
    z = math.sqrt(square - math.log(2 * math.pi * square))
    for _ in range(2):
        beyond = math.erfc(z / math.sqrt(2)) / 2
        z += math.log(beyond / tail) * beyond * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
    return z if u > 0.5 else -z


@compiled
def _series(z: float, mean: float, p: float) -> float:
    """The quantile at the normal score `z`. With p = 0, it is Poisson's."""
    pq, sd = p * (1 - p), math.sqrt(mean * (1 - p))
    skew = (2 + 2 * p + (1 - 2 * p) * z * z) * (1 / 6)
    peak = z * (14 * pq - 2 - (1 + 2 * pq) * z * z) / (72 * sd)
    return max(np.floor(mean + sd * z + skew + peak), 0.0)


@compiled
def _summed(u: float, term: float, gain: float, loss: float, most: float) -> float:
    """The quantile where P(0) = term, and P(k + 1) = P(k) (gain - loss k) / (k + 1)."""
    for k in range(len(_RECIPROCALS)):
        if u <= term or k >= most or (term < 1e-17 and k > gain):
            break
        u -= term
        term *= (gain - loss * k) * _RECIPROCALS[k]
    return float(k)


@compiled
def binomial(u: float, n: float, p: float, expected: bool) -> float:
    """The number of successes in `n` trials at the quantile `u`; or, if `expected`, their mean."""
    if p >= 1:
        return n
    if expected:
        return n * p
    if u < 1 - n * p:
        return 0.0
    if n == 1:
        return 1.0
    if n * p * (1 - p) > _SUMMED:
        return min(_series(normal(u), n * p, p), n)
    rare = min(p, 1 - p)
    odds = rare / (1 - rare)
    none = (1 - rare) ** int(n) if n < 256 else math.exp(n * math.log1p(-rare))
    found = _summed(u if p <= 0.5 else 1 - u, none, n * odds, odds, n)
    return found if p <= 0.5 else n - found


@compiled
def many_binomials(
    found: Array, keys: Array, n: Array, p: Array, size: int, expected: bool
) -> None:
    """Set the first `size` of `found`, as `binomial` would; but the series for several at once."""
    large = False
    for i in range(size):
        if not expected and n[i] * p[i] * (1 - p[i]) > _SUMMED:
            found[i], large = normal(uniform(keys[i])), True
        else:
            found[i] = binomial(uniform(keys[i]), n[i], p[i], expected)
    for i in range(size if large else 0):
        series = min(_series(found[i], n[i] * p[i], p[i]), n[i])
        found[i] = series if n[i] * p[i] * (1 - p[i]) > _SUMMED else found[i]


@compiled
def poisson(u: float, mean: float, expected: bool) -> float:
    if expected:
        return mean
    if u < 1 - mean:
        return 0.0
    if mean > _SUMMED:
        return _series(normal(u), mean, 0.0)
    return _summed(u, math.exp(-mean), mean, 0.0, math.inf)


@compiled
def chance_within(exposure: float) -> float:
    """1 - exp(-exposure)"""
    x = exposure
    if x < 0.02:
        return x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720))))))
    return -math.expm1(-x)
