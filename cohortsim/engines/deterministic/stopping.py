"""Ending a run just past the moment when its condition for stopping turns true."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from cohortsim.engines.deterministic.state import State
from cohortsim.engines.deterministic.step import Step
from cohortsim.formula.expr import Expr, apply
from cohortsim.options import SAME
from cohortsim.system.frame import Frame


def past_stop(state: State, parameters: Mapping[str, Any], step: Step, share: float) -> float:
    """A hair more of the step than `share`, if the condition is then true of the last row."""
    if (stop := state.system.stop) is None:
        return share
    shares = np.minimum(share + np.geomspace(1e-12, 1e-4, 65), 1.0)
    offsets = (shares * step.length).reshape(-1, 1, 1, 1)
    frame = state.frame_after(offsets, step.after(shares), parameters, Frame)
    for condition in (_clearly(stop), stop):
        if (holds := (frame.value(condition) + 0 * offsets).all(axis=(1, 2, 3))).any():
            return float(shares[min(holds.argmax() + 1, len(shares) - 1)])
    return share


def _clearly(condition: Expr) -> Expr:
    """With a margin in each comparison, so that an outcome which repeats it holds too."""
    if condition.op in ("and", "or"):
        return apply(condition.op, *map(_clearly, condition.args))
    if condition.op != "lt":
        return condition
    low, high = condition.args
    size = apply("max", high, apply("neg", high))
    return apply("lt", low + apply("mul", size, 1.5 * SAME), high)
