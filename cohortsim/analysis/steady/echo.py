"""How fast the sharpest waves of births grow.

Where individuals breed, or are counted, at exact ages, a wave comes back unblurred however narrow
it is. The equation then has eigenvalues of ever higher frequency, whose real parts tend to the rate
s at which the gain round all such paths, each discounted by exp(-s * delay), is 1. No mesh holds
these waves, but the gain is a matter of real numbers.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from cohortsim.analysis.steady.equation import NOTHING
from cohortsim.analysis.steady.linear import Part
from cohortsim.analysis.steady.newton import Rest
from cohortsim.arrays import Array


def echo_rate(rest: Rest, chosen: Array) -> float | None:
    """That limit for the `chosen` scalars; None if every wave is blurred or soon dies."""
    linear, sharp = rest.linear, np.flatnonzero(chosen & ~rest.linear.is_stock)
    paths = [path for index in linear.parts if (path := _paths(rest, index, sharp)) is not None]
    if not paths:
        return None
    at_once = np.linalg.pinv(-linear.direct[0][np.ix_(sharp, sharp)])
    outputs = at_once @ np.hstack([part.outputs[0][:, read] for part, read in paths])

    def gain(rate: float) -> float:
        arriving = np.vstack([part.solver(rate)(part.inputs[0])[read] for part, read in paths])
        loop = np.nan_to_num(np.abs(arriving @ outputs), posinf=1e100)
        return np.log(np.abs(np.linalg.eigvals(loop)).max() + NOTHING)

    longest = max(max(block.borders, default=0) for block in rest.equation.blocks.values())
    rates = np.array([-12, 0, 12, 100, 1000]) / longest
    gains = np.array([gain(rate) for rate in rates])
    if gains[0] <= 0 or gains[1] < -12 or gains[-1] > 0:
        return None
    first = int((gains <= 0).argmax())
    return brentq(gain, rates[first - 1], rates[first], xtol=1e-13 / longest)


def _paths(rest: Rest, index: int, sharp: Array) -> tuple[Part, Array] | None:
    """A block with only what enters at exact ages, and the unknowns that are read at exact ages."""
    mesh, part = rest.equation.meshes[index], rest.linear.parts[index]
    width, ranks = rest.equation.widths[index], len(rest.equation.feedback.ranks[index])
    carried = np.tile(np.arange(width) < width - ranks, mesh.slots.size)
    outputs = part.outputs[:, sharp]
    read = np.flatnonzero((np.abs(outputs[0]) > NOTHING).any(axis=0) & carried & (part.mass == 0))
    if not len(read):
        return None
    entries = part.entries[0][sharp].T
    inputs = np.tensordot(mesh.lift.toarray()[:, len(mesh.points) :], entries, 1)
    # Ranks are sums over ages, which blur a wave, so nothing is let into them.
    local = part.local.copy()
    columns = np.repeat(np.arange(len(carried)), np.diff(local.indptr))
    local.data[~carried[local.indices] & carried[columns]] = 0
    inputs = inputs.reshape(1, len(carried), -1)
    return Part(part.mass, part.residual, sparse.csc_array(local), inputs, outputs, entries), read
