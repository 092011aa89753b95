"""The cycle that is born at a Hopf point: whether it is stable, and how fast it grows.

With M du/dt = F(u), J q = i w M q and p J = i w p M, p M q = 1, the first Lyapunov coefficient is

    l1 = Re p [F3(q, q, q*) - 2 F2(q, J^-1 F2(q, q*)) + F2(q*, (2 i w M - J)^-1 F2(q, q))] / (2 w).

F2 and F3 are differences of the exact Jacobian. If l1 < 0 the cycle is stable.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cohortsim.analysis.steady.equation import NOTHING, State
from cohortsim.analysis.steady.equilibrium import quietly, totals
from cohortsim.analysis.steady.newton import SIZE, Rest
from cohortsim.analysis.steady.waves import carrying
from cohortsim.arrays import Array


@dataclass(frozen=True)
class Onset:
    """`lyapunov` is for a wave of length 1 in the populations' totals and the stocks.

    `swing` gives, by column, half its range on the cycle over sqrt(real part of the eigenvalue).
    """

    lyapunov: float
    swing: dict[str, float | None]


@quietly
def onset(rest: Rest, frequency: float) -> Onset | None:
    """None if the terms cancel, as in a neutral model, or the rates are not smooth enough."""
    # The second harmonic is a finer wave than any that the mesh was made for.
    ages = {b: max(block.borders, default=0.0) for b, block in rest.equation.blocks.items()}
    rest = rest.moved_to(carrying(rest, 2 * frequency, ages, SIZE + 6).equation) or rest
    mass, jacobian = rest.linear.whole()
    # Those who are absent stay so, and must not be made negative.
    moving = _flat(rest, [np.abs(u).max(axis=1, keepdims=True) + 0 * u for u in _fields(rest)]) != 0
    right, left = _waves(mass, jacobian, frequency)
    right = right * moving
    right /= np.abs(right[-len(rest.scalars) :] / (np.abs(rest.scalars) + NOTHING)).max()
    left /= left @ (mass * right)
    coarse, fine = (_terms(rest, frequency, right, left, step) for step in (4e-3, 2e-3))
    value = float((4 * fine - coarse).sum().real / 3)
    doubt = abs((fine - coarse).sum().real) + 1e-7 * (np.abs(fine).sum() + frequency)
    if not abs(value) > doubt:
        return None
    sizes = _column_sizes(rest, right)
    roles = {column.name: column.role for column in rest.equation.system.columns}
    length = sum(x**2 for name, x in sizes.items() if x and roles[name] in ("population", "stock"))
    swing = {name: x and 2 * x / np.sqrt(abs(value) / 2) for name, x in sizes.items()}
    return Onset(value / (2 * frequency) / (length or 1.0), swing)


def _waves(mass: Array, jacobian: sparse.csc_array, frequency: float) -> tuple[Array, Array]:
    """The right and the left eigenvector, by inverse iteration."""
    solve = _solver(mass, jacobian, frequency * (1j + 1e-7))
    right = left = np.random.default_rng(0).uniform(1, 2, len(mass)).astype(complex)
    for _ in range(3):
        right, left = solve(mass * right), solve(mass * left, trans="T")
    return right, left


def _terms(rest: Rest, frequency: float, right: Array, left: Array, step: float) -> Array:
    mass, jacobian = rest.linear.whole()
    slopes, bends = [], 0 * jacobian
    for part in (right.real, right.imag):
        up, down = (rest.equation.linearised(_shifted(rest, x * part)) for x in (step, -step))
        up, down = up.whole()[1], down.whole()[1]
        slopes.append((up - down) / (2 * step))
        bends = bends + (up + down - 2 * jacobian) / step**2
    along = slopes[0] + 1j * slopes[1]
    mean = _solver(mass, jacobian, 1e-10 * frequency)((along @ right.conj()).real)
    second = _solver(mass, jacobian, 2j * frequency)(along @ right)
    return np.array([left @ x for x in (bends @ right, 2 * along @ mean, along.conj() @ second)])


def _solver(mass: Array, jacobian: sparse.csc_array, rate: complex) -> Callable[..., Array]:
    return splu(sparse.csc_array(sparse.diags_array(rate * mass) - jacobian)).solve


def _column_sizes(rest: Rest, wave: Array) -> dict[str, float | None]:
    """The amplitude of each column in a wave."""
    shifts = [step * part for part in (wave.real, wave.imag) for step in (1e-5, -1e-5)]
    readings = [totals(rest.equation, _shifted(rest, shift)) for shift in shifts]
    values = {name: np.array([x[name] for x in readings], float) for name in readings[0]}
    sizes = {name: np.hypot(*(x[::2] - x[1::2])) / 2e-5 for name, x in values.items()}
    return {name: float(size) if np.isfinite(size) else None for name, size in sizes.items()}


def _fields(rest: Rest) -> list[Array]:
    return [rest.state.fields[index] for index in rest.linear.parts]


def _flat(rest: Rest, fields: list[Array]) -> Array:
    flat = np.concatenate([*(u.ravel() for u in fields), rest.scalars])
    return np.where(np.abs(flat) > NOTHING, flat, 0)


def _shifted(rest: Rest, shift: Array) -> State:
    """The state plus a vector in the order of `Linear.whole`."""
    *parts, scalars = np.split(shift, np.cumsum([u.size for u in _fields(rest)], dtype=int))
    fields = {
        index: u + part.reshape(u.shape)
        for index, u, part in zip(rest.linear.parts, _fields(rest), parts, strict=True)
    }
    return State(rest.state.scalars + scalars, fields)
