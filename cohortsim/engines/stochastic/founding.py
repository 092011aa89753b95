"""The state at the start. Expected numbers are rounded at random, so that nobody is lost."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.stochastic.herd import Herd
from cohortsim.engines.stochastic.state import MOST_HEADS, State
from cohortsim.errors import InputError
from cohortsim.formula.expr import Expr, rewrite
from cohortsim.quadrature import gauss
from cohortsim.system import readings
from cohortsim.system.breaks import Probe
from cohortsim.system.structure import Founding

_PAST_AGE = "age in the history"


def found(state: State) -> dict[str, float]:
    """Fill an empty state. Returns the number expected in each population."""
    system, expected = state.system, []
    for index, stock in enumerate(system.stocks):
        state.add_to_stock(index, Probe(state.parameters).value(stock.initial))
        if not np.isfinite(state.stocks[index]).all():
            raise InputError(f"stock.{stock.name}.initial: this is not a finite number.")
    for herd in state.herds:
        expected.append(_populate(state, herd))
    _recall(state)
    members = system.populations.items()
    return {name: float(expected[m.block][list(m.rows)].sum()) for name, m in members}


def _populate(state: State, herd: Herd) -> Array:
    block, start = herd.block, state.system.start
    if herd.kept or any(part.density is not None for part in block.founders):
        herd.cover(start, block.reach, (*block.founding_breaks, *block.borders))
    expected = np.zeros(block.classes)
    for index, part in enumerate(block.founders):
        if part.density is not None:
            columns: Any = slice(None)
            means = _spread(herd, part, part.density, state.parameters)
        else:
            assert part.total is not None and part.age is not None
            columns = [herd.exact_column(start, part.age)[0]]
            means = np.reshape(Probe(state.parameters, start).value(part.total), (-1, 1))
        means = means * state.scale + np.zeros((len(herd.count), 1))
        if not 0 <= means.min(initial=0.0) <= means.sum(axis=1).max() <= MOST_HEADS:
            raise InputError(
                f"population.{block.name}.initial: whole individuals can be counted from 0 to "
                f'{MOST_HEADS:.1g}. Use a smaller scale, or the engine "cohort".'
            )
        name = f"founders {index} of {block.name}"
        herd.count[:, part.row, columns] += state.chance.rounded(name, means)
        herd.changed()
        expected[part.row] += means.sum(axis=1).mean()
    # Founders whose age is exactly a border have yet to pass it.
    waiting = np.searchsorted(herd.borders, start - herd.first - herd.slack(start))
    herd.zone = np.where(herd.exact, waiting, herd.zone)
    return expected


def _spread(herd: Herd, part: Founding, density: Expr, parameters: Mapping[str, Any]) -> Array:
    """The integral of a density over each column, as (replicate, column)."""
    rule, span = gauss(6), (herd.last - herd.first)[:, None]
    ages = (herd.start - herd.last)[:, None] + span * rule.points
    if not span.any():
        values = np.zeros((1, *ages.shape))
    else:
        values = Probe(parameters, herd.start, ages.ravel()).value(density) + 0 * ages.ravel()
        values = np.where(span > 0, values.reshape(-1, *ages.shape), 0.0)
    place = f"population.{herd.block.name}.initial"
    if len(wrong := np.argwhere(~np.isfinite(values) | (values < 0))):
        value, age = values[*wrong[0]], ages[*wrong[0, 1:]]
        raise InputError(f"{place}: the density is {value:g} at age {age:.4g}.")
    means = (values * span * rule.weights).sum(axis=-1)
    if part.total is None:
        return means
    whole = means.sum(axis=1, keepdims=True)
    if not (whole > 0).all():
        raise InputError(f"{place}: the shape is zero at every age, so it cannot hold the total.")
    return means * np.reshape(Probe(parameters, herd.start).value(part.total), (-1, 1)) / whole


def _recall(state: State) -> None:
    """Fill in traits and the histories of lags. They may depend on each other, so go round."""
    start, size = state.system.start, len(state.live)
    for line in state.lines:
        line.begin(start - line.past_ages(), np.zeros((len(line.past_ages()), size)))
    for _ in range(500):
        changed = False
        for herd in state.herds:
            for index, trait in enumerate(herd.block.traits):
                state.at_instant(start)
                old = herd.traits[:, index : index + 1]
                new = state.frame().value(trait.initial) + np.zeros(old.shape)
                changed |= not np.allclose(new, old, rtol=1e-12, atol=0)
                old[...] = np.nan_to_num(new, nan=1.0, posinf=1.0, neginf=1.0)
        for block, line in enumerate(state.lines, len(state.herds)):
            new = _history(state, block, line.past_ages())
            changed |= not np.allclose(new, line.values, rtol=1e-12, atol=0)
            line.begin(line.times, np.nan_to_num(new, nan=1.0, posinf=1.0, neginf=1.0))
        if not changed:
            state.at_instant(start)
            return
    raise InputError(
        "the initial value of a size, a trait or a lag is undefined, or depends on itself. "
        "Give a lag its history, as in lag(B, 1, 0.5)."
    )


def _history(state: State, block: int, ages: Array) -> Array:
    """(age, replicate)"""
    shape = state.system.blocks[block]
    history, age = shape.founders[0].density, readings.age(block)
    assert history is not None
    if history is not shape.source:
        history = rewrite(history, lambda x: readings.parameter(_PAST_AGE) if x is age else None)
    state.at_instant(state.system.start)
    frame = state.frame()
    frame.parameters, frame.fixed = {**frame.parameters, _PAST_AGE: ages[None]}, {}
    values = frame.value(history) + np.zeros((len(state.live), 1, len(ages)))
    return np.ascontiguousarray(values[:, 0].T)
