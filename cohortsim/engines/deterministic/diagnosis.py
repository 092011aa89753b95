"""Saying why a step cannot be taken, and what in a step deserves a warning."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cohortsim.arrays import Array
from cohortsim.errors import InputError, RunError
from cohortsim.formula.expr import AGE, STATE, Expr
from cohortsim.system.frame import Frame
from cohortsim.system.structure import Births, Flow, Removal, expressions


def failure(frames: list[Frame], time: float, grew: Array) -> Exception:
    """`frames` are the state and the failed step; `grew` says which columns have soared."""
    system = frames[0].system
    soaring = [column.name for column, up in zip(system.columns, grew, strict=True) if up]
    for frame in frames[: 1 if soaring else None]:
        for place, expr, site, block in _formulas(frame):
            values = np.atleast_2d(site.value(expr))
            if np.isnan(values).any() or (np.isinf(values).any() and not soaring):
                at = tuple(np.argwhere(~np.isfinite(values))[0])
                age = ""
                if block is not None and site.groups[block].age.size:
                    ages = site.groups[block].age
                    age = f"age {ages.reshape(-1, ages.shape[-1])[0, at[-1]]:.4g} and "
                what = "NaN (not a number)" if np.isnan(values[at]) else "infinite"
                message = (
                    f"{place}: the value is {what} at {age}time {time:.6g}. Look for a division "
                    "by zero, or a logarithm or a root of a negative number."
                )
                return RunError(message, time) if expr.needs & STATE else InputError(message)
    if soaring:
        return RunError(
            f"'{soaring[0]}' grows without bound (blows up or overflows) at time {time:.7g}.",
            time,
        )
    return RunError(f"the rates change too fast to follow at time {time:.7g}.", time)


def _formulas(frame: Frame) -> Iterator[tuple[str, Expr, Frame, int | None]]:
    system = frame.system
    for flow in system.flows:
        if flow.times is None and flow.at_ages != ():
            yield from ((flow.place, x, frame.site(flow), flow.block) for x in expressions(flow))
    for stock in system.stocks:
        yield f"stock.{stock.name}.change", stock.change, frame, None
    for index, block in enumerate(system.blocks):
        for trait in block.traits:
            place = f"population.{block.name}.{'size' if trait.name == 'x' else trait.name}"
            yield from ((place, x, frame, index) for x in (trait.birth, trait.growth))
        if block.source is not None:
            yield "a lagged formula", block.source, frame, None


def negative_rate(frame: Frame, flow: Flow, nodes: int) -> str | None:
    """A warning, if the flow runs backward in a piece that matters."""
    if isinstance(flow, Births) and flow.recruits is not None:
        moved, ages = np.atleast_2d(frame.value(flow.heads)), None
    elif isinstance(flow, Removal) and flow.quota is not None:
        moved, ages = np.atleast_2d(frame.value(flow.quota)), None
    elif flow.continuous and np.min(frame.value(flow.rate), initial=0.0) < 0:
        group = frame.groups[flow.block]
        moved = (
            frame.value(flow.rate) * np.abs(group.count) if group.count.any() else frame.moved(flow)
        )
        moved = moved.reshape(*moved.shape[:-1], -1, nodes if moved.shape[-1] > 1 else 1).sum(
            axis=-1
        )
        ages = group.age[0, 0, 0, nodes // 2 :: nodes] if flow.rate.needs & AGE else None
    else:
        return None
    if not moved.size or moved.min() >= -1e-7 * np.abs(moved).sum():
        return None
    at = np.unravel_index(moved.argmin(), moved.shape)
    age = "" if ages is None else f"age {ages[at[-1]]:.3g} and "
    return (
        f"{flow.place}: the rate is negative at {age}time {np.max(frame.time):.4g}. "
        "The equation is followed as written, even to negative counts; max(rate, 0) would stop it."
    )
