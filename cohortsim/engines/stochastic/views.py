"""A herd as formulas see it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.stochastic import columns, kernels
from cohortsim.engines.stochastic.chance import cube
from cohortsim.engines.stochastic.herd import Herd, indices
from cohortsim.engines.thresholds import blend, is_front, own_block
from cohortsim.formula.expr import LOCAL, ONE, Expr, walk
from cohortsim.formula.operations import BRANCH
from cohortsim.system.frame import Frame
from cohortsim.system.group import Crossing, Group
from cohortsim.system.structure import Arrival, Flow, System

#: With fewer heads than this below a border, their slope by age is mostly noise.
_PLENTY = 50


class Ages(NamedTuple):
    """The age of each column's youngest, and the age (1, column) at which its rates are read."""

    youngest: Array
    read: Array
    span: Array


def ages_at(herd: Herd, time: float) -> Ages:
    """At an instant. An exact age that is a border but for rounding is that border."""
    last = np.minimum(herd.last, time)
    age = time - (herd.first + last) / 2
    if herd.has_exact:
        passed = np.append(0.0, herd.borders)[herd.zone]
        snapped = np.where(np.abs(age - passed) <= herd.slack(time), passed, np.round(age, 11))
        age = np.where(herd.exact, snapped, age)
    return Ages(time - last, age[None], (last - herd.first)[None])


def ages_during(herd: Herd, time: float, step: float) -> Ages:
    """For the half of a step next to `time`, its beginning or (with `step` below 0) its end."""
    return Ages(*columns.ages_during(herd.first, herd.last, herd.cohort, time, step))


class HerdView(Group):
    """Counts are divided by the scale only if somebody asks for them. Ages are in no order.

    They are `whole` unless they are expected numbers.
    """

    def __init__(self, herd: Herd, ages: Ages, scale: float, filling: bool, whole: bool) -> None:
        self.whole = whole
        self.heads, self.sums, self.traits = herd.count, herd.sums, herd.traits
        self.youngest, self.age, span = ages
        self.scale, self.width = scale, herd.width
        self._span, self._filled = span, herd.filled if filling else None

    @cached_property
    def span(self) -> Array:  # type: ignore[override]
        if self._filled is None:
            return self._span
        span = self._span.copy()
        span[0, 0] = self._filled
        return span

    @cached_property
    def count(self) -> Array:  # type: ignore[override]
        return self.heads / self.scale

    def total(self, weight: Any, rows: Array) -> Array:
        heads = kernels.weighted_sum(self.heads, self.sums, cube(weight), rows)
        return (heads if self.scale == 1 else heads / self.scale).reshape(-1, 1, 1)

    def younger(self, values: Array) -> Array:
        order = np.argsort(self.age[0], kind="stable")
        return super().younger(values[..., order])[..., np.argsort(order)]

    def own(self, values: Array) -> Array:
        return values * self.whole / np.maximum(self.heads.sum(axis=-2, keepdims=True), 1)

    def crossing(self, ages: Sequence[float]) -> Group:
        return _Reaching(self, np.array(ages))

    def binned(self, edges: Array) -> Array:
        """In whole numbers, though a cohort lies across an edge."""
        below = np.rint(np.cumsum(super().binned(edges), axis=-1) * self.scale)
        return np.diff(below, prepend=0.0) / self.scale

    def share_where(self, gap: Array, whole: Array) -> Array:
        """The share of each column in which `gap` is above 0, were it straight across the column.

        Of its slopes to either side the gentler is taken, so that a jump is not smeared.
        """
        spread = np.flatnonzero(self.span[0] > 0)
        order = spread[np.argsort(self.age[0, spread], kind="stable")]
        gap, share = (np.array(x) for x in np.broadcast_arrays(gap, whole, self.age)[:2])
        if len(order) > 1:
            slopes = np.abs(np.diff(gap[..., order]) / np.diff(self.age[0, order]))
            padded = np.concatenate([slopes[..., :1], slopes, slopes[..., -1:]], axis=-1)
            rise = np.fmin(padded[..., 1:], padded[..., :-1]) * self.span[0, order]
            inside = np.clip(0.5 + gap[..., order] / rise, 0, 1)
            share[..., order] = np.where((rise > 0) & (rise < np.inf), inside, share[..., order])
        return share

    def frozen(self) -> HerdView:
        """With its own copy of what may change."""
        self.heads, self.traits = self.heads.copy(), self.traits.copy()
        return self

    def between(self, low: Array, high: Array) -> Array:
        """Heads (replicate, class, age) from `low` to `high`, without those of one exact age."""
        young, span = self.youngest[:, None], self.span[0, :, None]
        inside = np.minimum(young + span, high) - np.maximum(young, low)
        return self.heads @ (np.maximum(inside, 0) / np.where(span > 0, span, np.inf))

    def traits_at(self, ages: Array, among: Array) -> Array:
        """(replicate, trait, age), interpolated between the columns `among`."""
        order = among[np.argsort(self.age[0, among], kind="stable")]
        place = np.interp(ages, self.age[0, order], np.arange(len(order)))
        low, high = order[np.floor(place).astype(int)], order[np.ceil(place).astype(int)]
        return self.traits[..., low] + (self.traits[..., high] - self.traits[..., low]) * (
            place % 1
        )


class _Reaching(Crossing):
    """The flux at a border is extrapolated from the two stretches of age below it."""

    body: HerdView

    def __init__(self, body: HerdView, ages: Array) -> None:
        self.body, self.age, self.span = body, ages[None], np.ones((1, len(ages)))

    @cached_property
    def count(self) -> Array:  # type: ignore[override]
        body, age = self.body, self.age[0]
        reach = np.minimum(body.width, age / 2)
        near, far = body.between(age - reach, age), body.between(age - 2 * reach, age - reach)
        heads = np.where(near + far > _PLENTY, np.maximum(1.5 * near - 0.5 * far, 0), near)
        return heads / (reach * body.scale)

    @cached_property
    def traits(self) -> Array:  # type: ignore[override]
        return self.body.traits_at(self.age[0], np.arange(self.body.age.size))


class Taken:
    """A ledger (flow, replicate) in heads, as a frame reads it: scaled only when it is read."""

    def __init__(self, amount: Array, scale: float) -> None:
        self.amount, self.scale = amount, scale

    def __getitem__(self, index: int) -> Array:
        return self.amount[index, :, None, None] / self.scale


class HerdFrame(Frame):
    """Sums only where somebody is, and before dividing by the scale, which saves an array."""

    def _weighted(self, expr: Expr) -> Array:
        block, rows = expr.data
        group = self.groups[block]
        if expr.op != "total" or not isinstance(group, HerdView):
            return super()._weighted(expr)
        return group.total(self.value(expr.args[0]), indices(rows))

    def moved(self, flow: Flow) -> Array:
        """For a steady rate per head, only the sum."""
        if not flow.continuous or isinstance(flow, Arrival):
            return super().moved(flow)
        group: Any = self.groups[flow.block]
        return group.total(self.value(flow.rate), indices(range(group.heads.shape[1])))


class ThresholdFrame(HerdFrame):
    """Counting a cohort wholly in or out of a limit in size or rank would be first order."""

    def value(self, expr: Expr) -> Any:
        if expr in self.live or not (expr.op == "where" or _is_limit(expr)):
            return super().value(expr)
        values = list(map(self.value, expr.args))
        if expr.op == "where":
            found = blend(*values)
        else:
            found, group = BRANCH[expr.op](*values) * 1.0, self.groups[own_block(expr)]
            if isinstance(group, HerdView):
                found = self._share(expr, values, group, found)
        self.live[expr] = found
        return found

    def _share(self, limit: Expr, values: list[Any], group: HerdView, whole: Array) -> Array:
        """Across a column, even of one exact age, a rank rises by just those who are in it."""
        is_rank = [x.op in ("younger", "older") for x in limit.args]
        rank, other = limit.args[:: 1 if is_rank[0] else -1]
        if not any(is_rank) or other.needs & LOCAL:
            return group.share_where(values[1] - values[0], whole)
        level, turn = values[:: 1 if is_rank[0] else -1]
        if group.whole and rank.args[0] is ONE:  # the turn lies between two whole numbers of heads
            heads, is_below = np.round(turn * group.scale, 9), is_rank[0] == (limit.op == "lt")
            turn = (np.ceil(heads) - 0.5 if is_below else np.floor(heads) + 0.5) / group.scale
        gap, rise = (turn - level if is_rank[0] else level - turn), np.abs(self._weighted(rank))
        return np.where(rise > 0, np.clip(0.5 + gap / rise, 0, 1), whole)


def _is_limit(expr: Expr) -> bool:
    return expr.op in ("lt", "le") and is_front(expr)


def has_limits(system: System) -> bool:
    """Whether some rate jumps at a size, a rank or a moving age."""
    return any(map(_is_limit, walk(system.rates())))


def frame_class(system: System) -> type[HerdFrame]:
    return ThresholdFrame if has_limits(system) else HerdFrame
