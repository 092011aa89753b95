"""Integrating over just the part of a piece in which a smooth function is positive."""

from __future__ import annotations

from functools import cache

import numpy as np

from cohortsim.arrays import Array
from cohortsim.quadrature import Gauss

_SAMPLES = np.linspace(0, 1, 17)


@cache
def _sampled(nodes: Gauss) -> Array:
    return nodes.values(_SAMPLES).T


def positive_share(values: Array, nodes: Gauss) -> tuple[tuple[Array, ...], Array]:
    """The pieces of `values` (..., piece, node) that change sign, and their nodes' shares.

    With its weights times these shares, a piece's Gauss rule covers the positive part alone.
    """
    sampled = values @ _sampled(nodes)
    lowest, highest = sampled.min(axis=-1), sampled.max(axis=-1)
    # A polynomial that fits poorly may cross zero where the function does not.
    doubt = 2 * np.abs(values @ nodes.modes[-1]) * (nodes.size > 3)
    doubt *= (values.min(axis=-1) >= 0) | (values.max(axis=-1) <= 0)
    mixed = np.nonzero((lowest < -doubt) & (highest > doubt) & (highest - lowest < 1e100))
    if not len(mixed[0]):
        return mixed, np.zeros((0, nodes.size))
    values, sampled = values[mixed], sampled[mixed]
    above = sampled > 0
    piece, cell = np.nonzero(above[:, 1:] != above[:, :-1])
    low, high = _SAMPLES[cell], _SAMPLES[cell + 1]
    left, right = sampled[piece, cell], sampled[piece, cell + 1]
    root = low + (high - low) * left / (left - right)
    values, slopes = values[piece], values[piece] @ nodes.slopes.T
    for _ in range(3):
        basis = nodes.values(root)
        newton = root - (basis * values).sum(axis=1) / (basis * slopes).sum(axis=1)
        root = np.where((low <= newton) & (newton <= high), newton, root)
    shares = above[:, -1:] * np.ones(nodes.size)
    np.add.at(
        shares, piece, np.where(left > 0, 1, -1)[:, None] * nodes.integrals(root) / nodes.weights
    )
    return mixed, shares
