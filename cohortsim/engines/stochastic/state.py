"""Everything that a batch of replicates holds at one time, and the ledger."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.environment import Environment
from cohortsim.engines.stochastic import kernels
from cohortsim.engines.stochastic.chance import Chance, cube
from cohortsim.engines.stochastic.herd import Herd
from cohortsim.engines.stochastic.lines import Line, LineView
from cohortsim.engines.stochastic.views import (
    Ages,
    HerdView,
    Taken,
    ages_at,
    ages_during,
    frame_class,
)
from cohortsim.errors import InputError, RunError
from cohortsim.formula.expr import AGE, CARRIED, LOCAL, STATE, TIME, Expr
from cohortsim.system.frame import Frame
from cohortsim.system.group import Group
from cohortsim.system.structure import Flow, System

#: Above this, a count is no longer an exact whole number.
MOST_HEADS = 2.0**53
HUGE = 1e200


class State:
    """`stocks` are (replicate, 1, 1) each; `amount` and `shortfall` (flow, replicate), in heads.

    Replicates that are not `live` have stopped, and nothing in them matters any more.
    """

    def __init__(
        self, system: System, environment: Environment, width: float, scale: float, expected: bool
    ) -> None:
        size = environment.size
        self.system, self.width, self.scale = system, width, scale
        self.chance = Chance(environment.keys("cohorts"), expected)
        self.parameters = environment.at(system.start)
        self.herds = [Herd(b, size, system.start, width) for b in system.blocks if not b.source]
        self.lines = [Line(block, size, width) for block in system.blocks if block.source]
        self.stocks = [np.zeros((size, 1, 1)) for _ in system.stocks]
        self.amount, self.shortfall = np.zeros((2, len(system.flows), size))
        self.live = np.ones(size, bool)
        #: The integral of each continuous quota so far, in heads.
        self.owed: dict[str, Array] = {}
        #: The values that do not depend on the state, and the parameters that they were found for.
        self._fixed: dict[Any, Any] = {}
        self._fixed_for = self.parameters
        self._frame: Frame | None = None
        self._frame_class = frame_class(system)
        self.at_instant(system.start)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_frame": None, "_fixed": {}}

    def at_instant(self, time: float, side: float = 1.0) -> None:
        """Look at everybody at their true ages. `side` is -1 just before any jump at `time`."""
        self._look(time, None, side)
        self._set_clock(time)

    def during(self, time: float, step: float, clock: float) -> None:
        """Hold ages still for the half of a step next to `time`, and set the `clock`."""
        self._look(time, step, 1.0)
        self._set_clock(clock)

    def _look(self, time: float, step: float | None, side: float) -> None:
        """The ages are worked out when a frame needs them. What needs none of them is kept."""
        self._view, self.side = (time, step), side
        self._ages: list[Ages] | None = None
        if self.parameters is not self._fixed_for:
            self._fixed, self._fixed_for = {}, self.parameters
        self._forget(TIME | AGE | CARRIED)

    def at_time(self, time: float) -> None:
        """Move the clock, but not the ages."""
        self._forget(TIME)
        self._set_clock(time)

    def _set_clock(self, time: float) -> None:
        self.time, self._frame = time, None
        self.chance.moment = round((time - self.system.start) / self.width * 2**30)

    def _forget(self, needs: int) -> None:
        self._fixed = {
            expr: value
            for expr, value in self._fixed.items()
            if type(expr) is Expr and not expr.needs & needs
        }

    def changed(self, herd: Herd | None = None) -> None:
        """Call after changing a stock, a trait, or the counts of a `herd`."""
        self._frame = None
        if herd is not None:
            herd.changed()

    def frame(self) -> Frame:
        if self._frame is None:
            time, step = self._view
            if self._ages is None:
                self._ages = [
                    ages_at(herd, time) if step is None else ages_during(herd, time, step)
                    for herd in self.herds
                ]
            groups: list[Group] = [
                HerdView(herd, ages, self.scale, step is not None, not self.chance.expected)
                for herd, ages in zip(self.herds, self._ages, strict=True)
            ]
            groups += [LineView(line, self.time, self.side) for line in self.lines]
            taken: Any = Taken(self.amount, self.scale)
            state = (self.system, self.time, self.parameters, groups, list(self.stocks), taken)
            self._frame = self._frame_class(*state, fixed=self._fixed)
        return self._frame

    def value(self, expr: Expr) -> Any:
        """As in the present frame, which is not made if the value is known without it."""
        found = self._fixed.get(expr)
        return self.frame().value(expr) if found is None else found

    def hazard(self, flow: Flow, rate: Expr) -> Array:
        """A `sound` rate per head. One that holds for anybody, in any state, is checked once."""
        found = self._fixed.get((flow, rate))
        if found is None:
            value = cube(self.value(rate))
            if not kernels.within(value, HUGE):
                ages = self.frame().groups[flow.block].age
                return self.sound(flow, value, self.herds[flow.block].count, ages)
            if not rate.needs & STATE:
                self._fixed[flow, rate] = value
            return value
        return found

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Inside, draws are their means; and afterwards it is as if nothing had been drawn."""
        counts, stocks = [herd.count for herd in self.herds], list(self.stocks)
        amount, expected = self.amount, self.chance.expected
        self.amount, self.chance.expected = amount.copy(), True
        for herd in self.herds:
            herd.count = herd.count.copy()
        yield
        self.amount, self.stocks, self.chance.expected = amount, stocks, expected
        self._frame = None
        for herd, count in zip(self.herds, counts, strict=True):
            herd.count = count
            herd.changed()

    def adopt(self, system: System, parameters: Mapping[str, Any]) -> None:
        """Every flow keeps its ledger by population and name. New stocks start at zero."""
        known = {label(flow): flow.index for flow in self.system.flows}
        rows = [known.get(label(flow), -1) for flow in system.flows]
        self.amount, self.shortfall = (
            np.pad(ledger, ((0, 1), (0, 0)))[rows] for ledger in (self.amount, self.shortfall)
        )
        self.stocks += [np.zeros((len(self.live), 1, 1))] * (len(system.stocks) - len(self.stocks))
        self.system, self.parameters, self._fixed = system, parameters, {}
        self._frame_class = frame_class(system)

    def note_sources(self, time: float) -> None:
        """Extend the delay lines to `time`, with the values in the present frame."""
        frame = self.frame() if self.lines else None
        values = [
            frame.value(line.block.source) for line in self.lines if frame and line.block.source
        ]
        for line, value in zip(self.lines, values, strict=True):
            line.note(time, self.chance.each(value))
            self._frame = None

    def add_to_stock(self, index: int, amount: Any) -> None:
        self.stocks[index] = self.stocks[index] + amount
        self._frame = None

    def book(self, flow: Flow, heads: Array, prices: Sequence[Any], cells: Any = None) -> None:
        """Enter `heads` in the ledger, and feed each stock at its price for them.

        A price that differs between individuals is averaged with the weights `cells`.
        """
        booked = self.amount[flow.index]
        booked += heads
        self._frame = None
        if not flow.feeds:
            return
        for (stock, price), value in zip(flow.feeds, prices, strict=True):
            if price.needs & LOCAL and cells is not None:
                value = mean_over(cells, value)
            moved = heads[:, None, None]
            self.add_to_stock(stock, np.where(moved > 0, moved / self.scale * value, 0.0))

    def sound(
        self, flow: Flow, rate: Any, count: Any = 1.0, ages: Any = None, most: float = HUGE
    ) -> Array:
        """`rate` for a kernel. It must be from 0 to `most` wherever `count` is above 0."""
        rate = cube(rate)
        if kernels.within(rate, most):
            return rate
        wrong = ~(rate >= -1e-12) | (rate > most * (1 + 1e-9) if most < HUGE else False)
        wrong = wrong & (count > 0) & self.live[:, None, None]
        if wrong.any() and not self.chance.expected:
            place = np.unravel_index(wrong.argmax(), wrong.shape)
            age = None if ages is None else float(np.ravel(ages)[place[2]])
            raise self._refusal(flow, float(np.broadcast_to(rate, wrong.shape)[place]), age)
        return np.clip(np.nan_to_num(rate), 0, most)

    def _refusal(self, flow: Flow, value: float, age: float | None) -> Exception:
        where = f"at {'' if age is None else f'age {age:.4g} and '}time {self.time:.6g}"
        what = f"{flow.place}: the policy '{flow.name}' has"
        if np.isnan(value):
            return RunError(f"{what} a rate that is not a number {where}.", self.time)
        if value > 0:
            return InputError(
                f"{what} a fraction of {value:.4g} {where}, and no chance can be above 1. "
                "Write min(1, ...) around the formula."
            )
        return InputError(
            f"{what} a negative rate ({value:.4g}) {where}, and no chance can be below 0. "
            'Write max(0, ...) around the formula, or use the engine "cohort".'
        )


def mean_over(cells: Array, values: Any) -> Array:
    """The mean of `values` in each replicate, with the weights `cells`."""
    weighted = np.where(cells > 0, cells * values, 0.0).sum(axis=(1, 2), keepdims=True)
    return weighted / np.maximum(cells.sum(axis=(1, 2), keepdims=True), 1e-300)


def label(flow: Flow) -> str:
    """What a flow's draws are keyed by: the same under every strategy."""
    return f"{flow.population}.{flow.name}"
