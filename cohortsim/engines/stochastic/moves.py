"""Taking individuals out of their classes, and putting newborns into theirs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.stochastic import competition, kernels
from cohortsim.engines.stochastic.chance import cube
from cohortsim.engines.stochastic.herd import Part
from cohortsim.engines.stochastic.state import HUGE, MOST_HEADS, State, label
from cohortsim.errors import RunError
from cohortsim.formula.expr import LOCAL, ONE, Expr
from cohortsim.system.frame import Frame
from cohortsim.system.structure import Arrival, Births, Flow, Removal

_NO_CELLS = np.zeros((0, 0, 0, 0))


class Channels:
    """The ways out of the classes of one block: one for each route of each of `flows`."""

    def __init__(self, flows: Sequence[Removal], classes: int) -> None:
        self.flows = list(flows)
        self.name = "" if len(flows) > 1 else label(flows[0])
        self.owners = [flow for flow in flows for _ in flow.routes or [None]]
        self.shares = [x for flow in flows for x in [r.share for r in flow.routes] or [ONE]]
        leads = [[r.targets for r in flow.routes] or [(-1,) * classes] for flow in flows]
        self.targets = np.array([row for rows in leads for row in rows], np.int64)
        ends = pairwise(accumulate(map(len, leads), initial=0))
        #: Each flow, its first channel and the one after its last.
        self.stretches = [(flow, *pair) for flow, pair in zip(flows, ends, strict=True)]
        self.by_cell = any(price.needs & LOCAL for flow in flows for _, price in flow.feeds)
        self.prices = [price for flow in flows for _, price in flow.feeds]

    def move(
        self,
        state: State,
        name: str,
        part: Part,
        rates: Sequence[Array],
        prices: Sequence[Any],
        duration: float = 0.0,
    ) -> Array:
        """Act on `part` with a hazard (a fraction, for no `duration`) in each channel.

        Returns the heads that the last flow moved.
        """
        cells = np.zeros((len(rates), *part.count.shape)) if self.by_cell else _NO_CELLS
        heads = compete(state, name, part, rates, self.targets, duration, cells)
        for flow, first, last in self.stretches:
            moved = heads[first] if last == first + 1 else heads[first:last].sum(axis=0)
            own, prices = prices[: len(flow.feeds)], prices[len(flow.feeds) :]
            state.book(flow, moved, own, cells[first:last].sum(axis=0) if self.by_cell else None)
        return moved


def compete(
    state: State,
    name: str,
    part: Part,
    rates: Sequence[Array],
    targets: Array,
    duration: float,
    cells: Array = _NO_CELLS,
) -> Array:
    """Lay the channels' rates end to end, each in its own shape, and run the kernel."""
    layout = _layout(*[rate.shape for rate in rates])
    flat = rates[0].ravel() if len(rates) == 1 else np.concatenate(rates, axis=None)
    arrays = (part.keys, part.count, part.sums, flat, layout, targets)
    heads, draws = competition.compete(*state.chance.of(name), *arrays, duration, cells)
    state.chance.binomials += draws
    return heads


@lru_cache(maxsize=256)
def _layout(*shapes: tuple[int, int, int]) -> Array:
    layout, place = [], 0
    for size, classes, points in shapes:
        layout.append((place, (size > 1) * classes * points, (classes > 1) * points, points > 1))
        place += size * classes * points
    return np.array(layout, np.int64)


def lucky(state: State, name: str, part: Part, chance: Array) -> Array:
    """How many of `part` draw their `chance`. Nobody moves."""
    nowhere = np.full((1, part.count.shape[1]), -1)
    return compete(state, name, Part(part.count.copy(), part.keys), [chance], nowhere, 0.0)[0]


def take(
    state: State,
    name: str,
    channels: Channels,
    chance: Array,
    wanted: Array,
    due: Array,
    values: Sequence[Any],
) -> Array:
    """Move just `wanted` heads, if there are so many, and book what is short of those `due`.

    `values` are the channels' shares, and then their prices.
    """
    flow, count = channels.flows[0], len(channels.shares)
    herd = state.herds[flow.block]
    heads = np.zeros_like(wanted)
    if wanted.any():
        chosen = kernels.choose(*state.chance.of(name), herd.keys, herd.count, chance, wanted)
        herd.count -= chosen
        shares = [np.maximum(cube(share), 0) * (1 + 1e-12) for share in values[:count]]
        heads = channels.move(state, f"{name} to", Part(chosen, herd.keys), shares, values[count:])
        herd.count += chosen
        state.changed(herd)
    state.shortfall[flow.index] += due - heads
    return heads


def check_countable(state: State, flow: Flow, heads: float) -> None:
    if heads > MOST_HEADS and not state.chance.expected:
        raise RunError(
            f"{flow.place}: at time {state.time:.6g} the policy '{flow.name}' adds more "
            f'individuals than can be counted ({MOST_HEADS:.1g}). Try the engine "cohort".',
            state.time,
        )


def arising(state: State, name: str, flow: Flow, rates: Array, duration: float = 1.0) -> Array:
    """A Poisson number for each replicate that goes on."""
    drawn, most = kernels.arising(*state.chance.of(name), rates, duration, state.live)
    check_countable(state, flow, most)
    return drawn


def young_of(state: State, name: str, flow: Births, litters: Array) -> Array:
    """The number of young in so many litters."""
    if len(flow.litter) == 1:
        return litters
    by_size = state.chance.shared_out(f"{name} litter", litters, flow.litter)
    return np.sum([size * number for size, number in enumerate(by_size, 1)], axis=0)


def deliver(
    state: State, name: str, flow: Births, young: Array, shares: Sequence[Any], column: int
) -> None:
    """Put newborns into a column of their nursery, each into a class by chance."""
    if not flow.newborn:
        return
    herd = state.herds[flow.nursery]
    parts = [young]
    if len(shares) > 1:
        parts = state.chance.shared_out(f"{name} class", young, [np.maximum(x, 0) for x in shares])
    for (row, _), heads in zip(flow.newborn, parts, strict=True):
        kernels.add_to_column(herd.count, herd.sums, row, column, heads)
    state.changed()


def newborn_shares(flow: Flow) -> list[Expr]:
    return [share for _, share in flow.newborn] if isinstance(flow, Births) else []


def newcomers(state: State, frame: Frame, flow: Any) -> Array:
    """The heads (replicate, column) that an arrival brings: one column, if it has one age."""
    group = frame.groups[flow.block]
    ages, span = (group.age, group.span) if flow.age is None else (None, np.ones((1, 1)))
    rate = state.sound(flow, frame.value(flow.rate), span, ages)
    rate = rate[:, min(flow.row, rate.shape[1] - 1)]
    return rate * span * state.scale * state.live[:, None]


def settle(
    state: State,
    name: str,
    flow: Arrival,
    means: Array,
    columns: Array,
    prices: Sequence[Any],
    rounded: bool = False,
) -> Array:
    """Add immigrants to `columns`, in Poisson or in `rounded` numbers. Returns their total."""
    herd = state.herds[flow.block]
    check_countable(state, flow, (means.sum(axis=1) * state.live).max())
    if rounded:
        heads = state.chance.rounded(name, means)
    else:
        keys, means = herd.keys[columns], np.ascontiguousarray(means)
        heads = kernels.poissons(*state.chance.of(name), keys, means)
    herd.count[:, flow.row, columns] += heads
    cells = np.zeros(herd.count.shape) if flow.feeds else None
    if cells is not None:
        cells[:, flow.row, columns] = heads
    state.changed(herd)
    state.book(flow, heads.sum(axis=1), prices, cells)
    return heads.sum(axis=1)


def heads_asked(state: State, frame: Frame, flow: Removal) -> Array:
    """A quota in heads, for each replicate."""
    assert flow.quota is not None
    quota = state.sound(flow, frame.value(flow.quota))
    if flow.by_age:
        quota = (quota * frame.groups[flow.block].span).sum(axis=2).max(axis=1)
    return state.chance.each(quota) * state.scale


def highest(flow: Flow) -> float:
    """The largest rate that a pulse may have: 1 for a chance."""
    return 1.0 if isinstance(flow, Removal) or getattr(flow, "binomial", False) else HUGE


def litters_of(state: State, name: str, flow: Births, parents: Part, rate: Array) -> Array:
    """In one instant: each parent has one litter or none, or else a Poisson number."""
    if flow.binomial:
        return lucky(state, name, parents, rate) * state.live
    return arising(state, name, flow, parents.total(rate))
