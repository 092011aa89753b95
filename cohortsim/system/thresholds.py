"""Making a threshold inside a Python rate, as in `if world.total("deer") > 500`, known to engines.

The rate f(N) becomes where(N <= 500, f(min(N, 500)), f(max(N, just above 500))). That is the same
rate, but an engine can now stop at the threshold, and slide along it.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping

import numpy as np

from cohortsim.arrays import Array
from cohortsim.formula.expr import LOCAL, STATE, Expr, apply, reading
from cohortsim.system.breaks import SOME_AGES, Probe
from cohortsim.system.probing import rough_points

_MOST = 4
_HAIR = 1e-11


def with_thresholds(node: Expr, parameters: Mapping[str, float], time: float) -> Expr:
    """A Python rate, split at its jumps in the first total or stock in which it has any."""
    asked = node.data.tried(Probe(parameters, time, SOME_AGES))[1] if node.needs & STATE else []
    for total in dict.fromkeys(x for x in asked if x.needs & STATE and not x.needs & LOCAL):

        def values(levels: Array, total: Expr = total) -> Array:
            probe = Probe(parameters, np.full((len(levels), 1, 1), time), SOME_AGES)
            probe.live[total] = levels[:, None, None]
            return node.data.summed(probe, len(levels))

        jumps = []
        for point in rough_points(lambda x: values(np.exp(x)), -14, 23, 300):
            level = float(f"{math.exp(point):.12g}")
            far, below, at, above = values(level * (1 + _HAIR * np.array([-3, -1, 0, 1])))
            if abs(above - below) > 1e3 * abs(below - far) + 1e-9 * abs(above):
                jumps.append((level, abs(at - below) < abs(at - above)))
        if 0 < len(jumps) <= _MOST:
            return _split(node, total, -math.inf, jumps)
    return node


def _split(node: Expr, total: Expr, low: float, jumps: list[tuple[float, bool]]) -> Expr:
    """Each jump is its level, and whether the level itself belongs to the side below."""
    rate = copy.copy(node.data)
    rate.held = {total: (low, jumps[0][0] * (1 - _HAIR) if jumps else math.inf)}
    below = reading("python", rate, node.needs)
    if not jumps:
        return below
    (level, included), *rest = jumps
    above = _split(node, total, level * (1 + _HAIR), rest)
    return apply("where", apply("le" if included else "lt", total, level), below, above)
