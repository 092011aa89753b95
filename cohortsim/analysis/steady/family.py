"""A model's equation at any value of one parameter, and Newton's method along its equilibria."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cohortsim.analysis.steady.equation import Equation, State
from cohortsim.analysis.steady.equilibrium import moved, rewritten
from cohortsim.analysis.steady.linear import Linear
from cohortsim.analysis.steady.mesh import first_mesh
from cohortsim.analysis.steady.newton import (
    SIZE,
    Rest,
    advanced,
    at_rest,
    free_scalars,
    least_step,
    resolved,
)
from cohortsim.analysis.steady.stability import Stability, judge
from cohortsim.arrays import Array
from cohortsim.blueprint import Blueprint
from cohortsim.errors import InputError
from cohortsim.system.structure import System


@dataclass(frozen=True)
class Drift:
    """The derivatives by the parameter of the scalars' residual, and of the profiles at rest."""

    residual: Array
    fields: dict[int, Array]


@dataclass(frozen=True)
class Station:
    """An equilibrium at one `value` of the parameter."""

    value: float
    rest: Rest
    drift: Drift

    @property
    def place(self) -> Array:
        """The scalars, then the parameter."""
        return np.append(self.rest.scalars, self.value)

    @cached_property
    def stability(self) -> Stability:
        quick = judge(self.rest, thorough=False)
        return judge(self.rest) if quick.stable is None else quick

    def tangent(self, scale: Array) -> Array:
        """The direction of the branch, in units of `scale`; either way along it."""
        present = np.append(self.rest.scalars != 0, True)
        slopes = np.column_stack([self.rest.linear.reduced[1][0], self.drift.residual]) * scale
        slopes = slopes[np.ix_(present[:-1], present)]
        slopes /= np.abs(slopes).max(axis=1, keepdims=True, initial=1e-300)
        tangent = np.zeros(len(scale))
        tangent[present] = np.linalg.svd(slopes)[2][-1] if len(slopes) else 1
        return tangent


class Family:
    """The equations for `name` from `low` to `high`."""

    def __init__(self, blueprint: Blueprint, name: str, low: float, high: float) -> None:
        self.blueprint, self.name, self.low, self.high = blueprint, name, low, high
        # A range over orders of magnitude is covered in ratios.
        self.by_ratio = low * high > 0 and not 1 / 8 < high / low < 8
        self.narrow = high - low < 0.3 * min(abs(low), abs(high))
        self._places_ages = name in self.system(self.at_share(0.5)).placing

    def at_share(self, share: float) -> float:
        low, high = self.low, self.high
        return low * (high / low) ** share if self.by_ratio else low + share * (high - low)

    def reach(self, value: float) -> float:
        """A large change in the parameter near `value`."""
        width = self.high - self.low
        size = abs(value) + (0 if self.by_ratio else 0.01 * width)
        return float(min(np.clip(0.4 * width, 0.5 * size, 3 * size), 2 * width))

    def system(self, value: float) -> System:
        return self.blueprint.changed(set={self.name: float(value)}).system

    def equation(self, like: Equation, value: float) -> Equation | None:
        if like.parameters.get(self.name) == value:
            return like
        if not self._places_ages and like.pins is None and self.name in like.parameters:
            return Equation(like.feedback, like.meshes, {**like.parameters, self.name: value})
        try:
            return rewritten(like, self.system(value))
        except InputError:
            return None

    def station(self, value: float, rest: Rest) -> Station | None:
        drift = self._drift(rest, value)
        return Station(value, rest, drift) if drift else None

    def guess(self, start: Station, place: Array) -> Rest | None:
        """The state at `place`, to first order from `start`."""
        state = _advanced(start.rest.state, start.rest.linear, start.drift, place - start.place)
        equation = self.equation(start.rest.equation, place[-1])
        rest = replace(start.rest, state=state)
        return replace(rest, equation=equation, state=moved(rest, equation)) if equation else None

    def reached(self, start: Station, place: Array, normal: Array) -> Station | None:
        """The equilibrium nearest `start` on the plane through `place` that has this `normal`."""
        rest, latest = self.guess(start, place), list[Station]()

        def solve(rest: Rest, equation: Equation) -> Rest | None:
            guess = replace(
                rest, equation=equation, state=equation.carried_over(rest.state, rest.equation)
            )
            found = self._corrected(guess, latest[-1].value if latest else place[-1], place, normal)
            latest.extend([found] if found else [])
            return found.rest if found else None

        first = rest and solve(rest, _coarsened(rest.equation))
        return latest[-1] if first and first.admissible() and resolved(first, solve) else None

    def _corrected(self, rest: Rest, value: float, place: Array, normal: Array) -> Station | None:
        drift = None
        for _ in range(12):
            if (equation := self.equation(rest.equation, value)) is None:
                return None
            state = moved(rest, equation)
            rest = Rest(equation, state, equation.linearised(state))
            if (drift := drift or self._drift(rest, value)) is None:
                return None
            residual, jacobian = (x[0] for x in rest.linear.reduced)
            free = np.append(free_scalars(state, rest.linear), True)
            matrix = np.vstack([np.column_stack([jacobian, drift.residual]), normal])[free][:, free]
            gaps = np.append(residual, normal @ (np.append(rest.scalars, value) - place))[free]
            if not np.isfinite(matrix).all() or not np.isfinite(gaps).all():
                return None
            sizes = np.append(np.abs(rest.scalars) + np.abs(residual), self.reach(value))
            step = np.zeros(len(free))
            step[free] = least_step(matrix, gaps, sizes[free])
            if abs(step[-1]) <= 1e-9 * sizes[-1] and at_rest(state, rest.linear, step[:-1]):
                return Station(value, rest, drift)
            rest = replace(rest, state=_advanced(state, rest.linear, drift, step))
            value += step[-1]
            drift = drift if (np.abs(step) <= 1e-3 * sizes).all() else None
        return None

    def _drift(self, rest: Rest, value: float) -> Drift | None:
        step = 1e-7 * max(self.reach(value), 0.01 * abs(value))
        step = -step if value + step > self.high else step
        equation = self.equation(rest.equation, value + step)
        if equation is None or any(
            mesh.cells != rest.equation.meshes[b].cells for b, mesh in equation.meshes.items()
        ):
            return None
        here, there = rest.linear, equation.linearised(rest.state, by_scalars=False)
        fields = {
            index: (part.response[0, :, 0] - here.parts[index].response[0, :, 0]) / step
            for index, part in there.parts.items()
        }
        return Drift((there.reduced[0][0] - here.reduced[0][0]) / step, fields)


def _advanced(state: State, linear: Linear, drift: Drift, step: Array) -> State:
    state = advanced(state, linear, step[:-1])
    fields = {b: u + step[-1] * drift.fields[b].reshape(u.shape) for b, u in state.fields.items()}
    return State(state.scalars, fields)


def _coarsened(equation: Equation) -> Equation:
    """Without the fine cells that a front has left behind."""
    if not equation.feedback.fronts:
        return equation
    return equation.on({b: first_mesh(equation.feedback, b, SIZE) for b in equation.meshes})
