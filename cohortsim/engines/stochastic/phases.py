"""What happens all the time, in phases that are composed to weak order 2.

A phase moves individuals with its rates held still. A step of length d runs each phase for d/2, in
order, and then again for d/2, in reverse (Strang splitting). The second time, a phase's rates are
corrected by the change that its own first half made to them: r(now) + r(after) - r(before). This is
the weak trapezoidal rule of Anderson and Koyama, applied to rates per head.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from cohortsim.engines.stochastic.state import State
from cohortsim.engines.stochastic.stocks import Stocks
from cohortsim.formula.expr import STATE, ZERO, Expr
from cohortsim.system.structure import System


class Phase(ABC):
    """`reacts` says, for each of its rates, whether the state has a bearing on it."""

    reacts: list[bool]

    @abstractmethod
    def rates(self, state: State) -> list[Any]:
        """The values that `act` takes, in the present state."""

    @abstractmethod
    def act(self, state: State, rates: list[Any], duration: float, half: str) -> None:
        """Go on for `duration` at these rates."""


def step(phases: Sequence[Phase], state: State, duration: float) -> None:
    if not phases:
        return
    phase, inner = phases[0], phases[1:]
    before = phase.rates(state)
    if not any(phase.reacts):
        phase.act(state, before, duration / 2 if inner else duration, "first")
        if inner:
            step(inner, state, duration)
            phase.act(state, before, duration / 2, "second")
        return
    phase.act(state, before, duration / 2, "first")
    after = now = phase.rates(state)
    if inner:
        step(inner, state, duration)
        now = phase.rates(state)
    rates = [
        z + (y - x) if reacts else z
        for x, y, z, reacts in zip(before, after, now, phase.reacts, strict=True)
    ]
    phase.act(state, rates, duration / 2, "second")


def reacting(exprs: Sequence[Expr]) -> list[bool]:
    return [bool(expr.needs & STATE) for expr in exprs]


class Drift(Phase):
    """Stocks. They solve their own equations, so they need no correction."""

    def __init__(self, system: System) -> None:
        self.stocks = Stocks(system)
        self.reacts = [False] * bool(self.stocks.changes)

    def rates(self, state: State) -> list[Any]:
        return []

    def act(self, state: State, rates: list[Any], duration: float, half: str) -> None:
        self.stocks.follow(state, duration)


class Growth(Phase):
    """Sizes and other traits."""

    def __init__(self, system: System) -> None:
        self.traits = {
            (b, i): trait.growth
            for b, block in enumerate(system.blocks)
            for i, trait in enumerate(block.traits)
            if trait.growth is not ZERO
        }
        self.reacts = reacting(list(self.traits.values()))

    def rates(self, state: State) -> list[Any]:
        return list(map(state.value, self.traits.values()))

    def act(self, state: State, rates: list[Any], duration: float, half: str) -> None:
        for (block, index), rate in zip(self.traits, rates, strict=True):
            herd = state.herds[block]
            herd.traits = herd.traits.copy()
            herd.traits[:, index : index + 1] += rate * duration
        state.changed()
