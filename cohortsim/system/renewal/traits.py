"""Size and other traits by age, grown from their values at birth."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.formula.expr import ZERO, Expr
from cohortsim.system.structure import Block


class Grown:
    """Solves x' = growth(a, x) as far as it is asked to, in steps of at most `longest`.

    `rates(exprs, age, x)` evaluates formulas for one individual.
    """

    def __init__(
        self, block: Block, rates: Callable[[list[Expr], float, Array], Array], longest: float
    ) -> None:
        self.block, self.rates, self.longest = block, rates, longest
        self.growth = [trait.growth for trait in block.traits]
        with np.errstate(all="ignore"):
            self.last = rates([x.birth for x in block.traits], 0.0, np.ones(len(block.traits)))
        self.ends: list[float] = [0.0]
        self.pieces: list[Any] = []

    def __call__(self, ages: Array) -> Array:
        """(trait, age); NaN past an age where the growth cannot be followed."""
        if all(growth is ZERO for growth in self.growth):
            return self.last[:, None] * np.ones(len(ages))
        oldest = float(ages.max(initial=1e-9))
        for end in (*(age for age in self.block.borders if age < oldest), oldest):
            if end > self.ends[-1]:
                self._extend(end)
        piece = np.maximum(np.searchsorted(self.ends, ages) - 1, 0)
        values = np.full((len(self.last), len(ages)), np.nan)
        for index in np.unique(piece[piece < len(self.pieces)]):
            values[:, piece == index] = self.pieces[index](ages[piece == index])
        return values

    def _extend(self, end: float) -> None:
        from scipy.integrate import solve_ivp  # slow to import, and most models have no traits

        begin = self.ends[-1]
        if not np.isfinite(self.last).all() or np.abs(self.last).max() >= 1e99:
            return
        inside = np.nextafter(begin, end), np.nextafter(end, begin)

        def slope(age: float, values: Array) -> Array:
            return self.rates(self.growth, min(max(age, inside[0]), inside[1]), values)

        def overflows(age: float, values: Array) -> float:
            return 1e100 - np.abs(values).max()

        overflows.terminal = True  # type: ignore[attr-defined]
        accuracy = {"rtol": 1e-12, "atol": 1e-14, "max_step": self.longest}
        with np.errstate(all="ignore"):
            solved = solve_ivp(
                slope,
                (begin, end),
                self.last,
                "LSODA",
                dense_output=True,
                events=overflows,
                **accuracy,
            )
        if len(solved.t) > 1:
            self.ends.append(solved.t[-1])
            self.pieces.append(solved.sol)
        self.last = solved.y[:, -1] if solved.status == 0 else self.last * np.nan
