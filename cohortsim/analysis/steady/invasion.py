"""Invasion numbers: the offspring, or new cases, that one rare individual leaves in its life.

The linear equation of what is absent is split into new individuals F and all else V. The number is
the spectral radius of the next-generation matrix F V^-1, and passes 1 as the growth rate passes 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cohortsim.analysis.steady.deathless import is_deathless
from cohortsim.analysis.steady.derivatives import STEP
from cohortsim.analysis.steady.equation import NOTHING, State
from cohortsim.analysis.steady.newton import Rest
from cohortsim.analysis.steady.spectrum import Modes
from cohortsim.arrays import Array
from cohortsim.formula.expr import ONE, STATE, Expr
from cohortsim.system.frame import Frame


@dataclass(frozen=True)
class Invasion:
    """`invader` names columns of the totals. `disease`: they are states of a resident."""

    invader: str
    number: float | None
    growth_rate: float | None
    disease: bool


def invasion(rest: Rest, modes: Modes) -> Invasion | None:
    """For one loop of absent scalars; None if nothing in it multiplies."""
    loop, linear = modes.loop, rest.linear
    living = [index for index, block in rest.equation.blocks.items() if block.source is None]
    born = sum((linear.parts[b].transfer(0.0, loop) for b in living), np.zeros((len(loop),) * 2))
    born[np.abs(born) < NOTHING] = 0
    new = born + _new_in_stocks(rest, loop, bool(born.any()))
    if not new.any():
        return None
    rate = float(modes.values[0].real) if len(modes.values) else None
    number = _radius(new, new + linear.characteristic(0.0, loop))
    number = None if is_deathless(rest, loop) else number
    # Where something else multiplies them, no count of generations decides the matter.
    if number is not None and rate is not None and (number - 1) * np.sign(rate) < -1e-7:
        number = None
    names, disease = _members(rest, loop)
    return Invasion(", ".join(names), number, rate, disease)


def _radius(new: Array, others: Array) -> float | None:
    try:
        return float(np.abs(np.linalg.eigvals(np.linalg.solve(others, new))).max())
    except np.linalg.LinAlgError:  # they never die
        return None


def _new_in_stocks(rest: Rest, loop: Array, has_births: bool) -> Array:
    """A stock's gains are new if they come from itself or depend on the residents.

    Other gains are moves from stage to stage. If that leaves none, the first stock's are new.
    """
    stocks = rest.linear.is_stock[loop]
    if not stocks.any():
        return np.zeros((len(loop),) * 2)
    gains = _gains(rest, rest.state, loop) * stocks[:, None]
    new = np.diag(np.diag(gains))
    if has_births:
        return new
    factors = 1 + 0.1 * np.linspace(1, 2, len(rest.scalars))
    more = State(rest.state.scalars * factors, {b: 1.1 * u for b, u in rest.state.fields.items()})
    met = ~np.isclose(_gains(rest, more, loop), gains, rtol=1e-9, atol=NOTHING)
    new = np.where(met, gains, new)
    if not (new > NOTHING).any():
        first = min(
            np.flatnonzero(stocks), key=lambda i: rest.equation.feedback.scalars[loop[i]].data
        )
        new[first] = gains[first]
    return np.where(new > NOTHING, new, 0)


def _gains(rest: Rest, state: State, loop: Array) -> Array:
    """The loop's direct effects on itself, without the terms that its stocks lose."""
    equation = rest.equation
    frame, count = equation.cut_frame(state), len(rest.scalars)
    gains = equation.linearised(state).direct[0]
    for row in loop[rest.linear.is_stock[loop]]:
        change = equation.system.stocks[equation.feedback.scalars[row].data].change
        lost = np.ravel(_signed(change, frame)[1])
        gains[row] += lost.imag[-count:] / STEP
    return gains[np.ix_(loop, loop)]


def _signed(expr: Expr, frame: Frame) -> tuple[Any, Any]:
    """The sums of the positive and of the negative terms of a formula, multiplied out."""
    if expr.needs & STATE and expr.op in ("add", "sub", "neg", "mul", "div") and not _share(expr):
        plus, minus = _signed(expr.args[0], frame)
        if expr.op == "neg":
            return minus, plus
        more, less = (
            _by_sign(1 / frame.value(expr.args[1]))
            if expr.op == "div"
            else _signed(expr.args[1], frame)
        )
        if expr.op in ("mul", "div"):
            return plus * more + minus * less, plus * less + minus * more
        return (plus + more, minus + less) if expr.op == "add" else (plus + less, minus + more)
    return _by_sign(frame.value(expr))


def _share(expr: Expr) -> bool:
    """Whether `expr` is 1 - exp(x), which is one saturating share, not a gain and a loss."""
    last = expr.args[-1].args[0] if expr.args[-1].op == "neg" else expr.args[-1]
    return expr.op in ("add", "sub") and expr.args[0] is ONE and last.op == "exp"


def _by_sign(value: Any) -> tuple[Any, Any]:
    return np.where(np.real(value) >= 0, value, 0), np.where(np.real(value) < 0, -value, 0)


def _members(rest: Rest, loop: Array) -> tuple[list[str], bool]:
    """The absent classes and stocks through which a loop runs."""
    equation, names, disease = rest.equation, [], False
    for name, members in equation.system.populations.items():
        part, width = rest.linear.parts[members.block], equation.widths[members.block]
        solve = part.solver(rest.slowest)
        reached = np.abs(solve(part.inputs[0][:, loop])).reshape(-1, width, len(loop))
        counted = np.abs(solve(part.outputs[0][loop].T, trans="T")).reshape(reached.shape)
        within = (reached.max(axis=(0, 2)) > 1e-13 * reached.max() + NOTHING) & (
            counted.max(axis=(0, 2)) > 1e-13 * counted.max() + NOTHING
        )
        present = equation.heads(rest.state, members.block)[0] > NOTHING
        rows = [row for row in members.rows if within[row] and not present[row]]
        if rows and present[list(members.rows)].any():
            others = {s for row in members.rows if present[row] for s in members.classes[row]}
            states = [s for row in rows for s in members.classes[row] if s not in others]
            names += [f"{name}.{state}" for state in states or map(members.label, rows)]
            disease = True
        elif rows:
            names.append(name)
    scalars = [equation.feedback.scalars[index] for index in loop]
    stocks = sorted(node.data for node in scalars if node.op == "stock")
    return [*dict.fromkeys(names), *(equation.system.stocks[i].name for i in stocks)], disease
