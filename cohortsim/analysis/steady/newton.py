"""Newton's method for an equilibrium, on a mesh that is refined until it resolves the result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortsim.analysis.steady.equation import NOTHING, Equation, State
from cohortsim.analysis.steady.linear import Linear
from cohortsim.arrays import Array

#: Points in a cell. With the last Legendre terms below _ROUGH, integrals have about 12 digits.
SIZE, _ROUGH = 10, 1e-7
_MOST_UNKNOWNS = 60_000


@dataclass(frozen=True)
class Rest:
    """One equilibrium, with the equation's derivatives there."""

    equation: Equation
    state: State
    linear: Linear

    @property
    def scalars(self) -> Array:
        return self.state.scalars[0]

    def moved_to(self, equation: Equation) -> Rest | None:
        """The equilibrium of a slightly different equation."""
        return converge(equation, equation.carried_over(self.state, self.equation))

    @cached_property
    def isolated(self) -> bool:
        """Whether it is alone, rather than one of a family of equilibria."""
        present = self.scalars != 0
        sizes = np.abs(self.scalars[present])
        slopes = self.linear.reduced[1][0][np.ix_(present, present)] * sizes
        stocks = self.linear.is_stock[present]
        rows = np.abs(slopes).max(axis=1, initial=NOTHING)
        rows = np.maximum(rows, np.where(stocks, 1e-4 * sizes * self.slowest, sizes))
        return bool((np.linalg.svd(slopes / rows[:, None], compute_uv=False) > 1e-9).all())

    @property
    def slowest(self) -> float:
        """A rate too slow to show within the run."""
        system = self.equation.system
        return 1e-2 / (system.until - system.start)

    def admissible(self) -> bool:
        """No negative numbers, and no endless range of ages in which individuals pile up."""
        equation = self.equation
        for index, block in equation.blocks.items():
            heads, mesh = equation.heads(self.state, index)[0], equation.meshes[index]
            least = 1e-9 * np.abs(heads).sum() + NOTHING
            escaping = np.abs(self.state.fields[index][0, -1, : block.classes]).sum() * mesh.end
            if block.source is None and heads.min() < -least:
                return False
            if mesh.end < block.top and escaping > 100 * least:
                return False
        return not (self.scalars[equation.feedback.positive] < 0).any()


def settle_profiles(equation: Equation, state: State, passes: int) -> State:
    """Bring the profiles of a batch to rest, with the scalars held."""
    fields = {index: u.copy() for index, u in state.fields.items()}
    moving = np.arange(len(state.scalars))
    for _ in range(1 if equation.feedback.linear else passes):
        if not fields or not len(moving):
            break
        linear = equation.linearised(State(state.scalars, fields)[moving], by_scalars=False)
        unsettled = np.zeros(len(moving), bool)
        for index, part in linear.parts.items():
            step = part.response.reshape(len(moving), *fields[index].shape[1:])
            fields[index][moving] += step
            sizes = np.abs(fields[index][moving]).max(axis=1)
            unsettled |= (np.abs(step).max(axis=1) > 1e-3 * sizes + NOTHING).any(axis=1)
        moving = moving[unsettled]
    return State(state.scalars, fields)


def advanced(state: State, linear: Linear, step: Array) -> State:
    """The first state after a `step` of its scalars, with the profiles following to first order."""
    both = np.concatenate([[1.0], step])
    fields = {
        index: u + (linear.parts[index].response[0] @ both).reshape(u.shape)
        for index, u in state.fields.items()
    }
    return State(state.scalars + step, fields)


def free_scalars(state: State, linear: Linear) -> Array:
    """All but those that are absent and stay so."""
    return (state.scalars[0] != 0) | (np.abs(linear.reduced[0][0]) > NOTHING)


def profile_gap(state: State, linear: Linear) -> float:
    """How far the profiles of the first state are from rest, relative to their size."""
    gaps = [
        np.abs(part.response[0, :, 0]).max() / (np.abs(state.fields[index]).max() + NOTHING)
        for index, part in linear.parts.items()
    ]
    return max(gaps, default=0.0)


def least_step(matrix: Array, residual: Array, sizes: Array) -> Array:
    """The smallest x, relative to `sizes`, with matrix x = -residual; for batches too."""
    scaled = matrix * sizes[..., None, :]
    rows = np.abs(scaled).max(axis=-1, initial=NOTHING)
    inverse = np.linalg.pinv(np.nan_to_num(scaled / rows[..., None]), rcond=1e-11)
    return -sizes * (inverse @ (residual / rows)[..., None])[..., 0]


def at_rest(state: State, linear: Linear, step: Array) -> bool:
    """Whether the first state is an equilibrium, given Newton's next `step` of its scalars."""
    residual, jacobian = (x[0] for x in linear.reduced)
    free, sizes = free_scalars(state, linear), np.abs(state.scalars[0]) + np.abs(residual)
    # A scalar that is a sum is balanced against its own value, even where nothing responds.
    terms = (np.abs(jacobian[:, free]) @ sizes[free] + sizes * ~linear.is_stock)[free]
    still = (np.abs(step) <= 1e-11 * sizes).all()
    # Near a bifurcation, rounding keeps the step from getting as small as the residual.
    balanced = (np.abs(residual[free]) <= (1e-9 if still else 5e-14) * terms + NOTHING).all()
    return bool(balanced) and profile_gap(state, linear) < 1e-10


def converge(equation: Equation, state: State) -> Rest | None:
    """The equilibrium near one state, on the equation's own meshes."""
    for _ in range(25):
        linear = equation.linearised(state)
        residual, jacobian = (x[0] for x in linear.reduced)
        free = free_scalars(state, linear)
        if not np.isfinite(residual).all() or not np.isfinite(jacobian[free][:, free]).all():
            return None
        sizes = (np.abs(state.scalars[0]) + np.abs(residual))[free]
        step = np.zeros(len(free))
        step[free] = least_step(jacobian[free][:, free], residual[free], sizes)
        if at_rest(state, linear, step):
            return Rest(equation, state, linear)
        state = advanced(state, linear, step)
    return None


def resolved(
    rest: Rest | None, solve: Callable[[Rest, Equation], Rest | None] = Rest.moved_to
) -> Rest | None:
    """The same equilibrium, with cells split until they follow it and its linear responses."""
    for turn in range(30):
        if rest is None:
            break
        equation = rest.equation
        rough = {index: _rough_cells(rest, index) for index in equation.meshes}
        if not any(cells.any() for cells in rough.values()):
            return rest
        if sum(u.size for u in rest.state.fields.values()) > _MOST_UNKNOWNS:
            break
        # What is still rough after some rounds is a jump, and is closed in on faster.
        parts = 2 if turn < 2 else 5
        meshes = {
            b: m.split(rough[b], parts) if rough[b].any() else m for b, m in equation.meshes.items()
        }
        rest = solve(rest, equation.on(meshes))
    return None


def _rough_cells(rest: Rest, index: int) -> Array:
    mesh, part = rest.equation.meshes[index], rest.linear.parts[index]
    fields, classes = rest.state.fields[index][0], rest.equation.blocks[index].classes
    # A quota that is asked of nobody is a hazard without bound, which no mesh would follow.
    if np.abs(fields).max() < NOTHING and np.abs(part.local.data).max() > 1 / NOTHING:
        return np.zeros(mesh.cells, bool)
    shapes = np.concatenate(
        [fields[..., None], part.response[0, :, 1:].reshape(*fields.shape, -1)], 2
    )
    shapes = shapes[mesh.points]
    weights = part.outputs[0].reshape(-1, *fields.shape)[:, mesh.points] / mesh.spans[:, None]
    heads = np.broadcast_to(np.arange(fields.shape[1]) < classes, (1, *shapes.shape[:2]))
    weights = np.concatenate([weights, heads]).transpose(1, 0, 2)
    summands = (weights @ shapes).reshape(len(shapes), -1).T
    sizes = mesh.spans @ (np.abs(weights) @ np.abs(shapes)).reshape(len(shapes), -1)
    error = mesh.roughness(summands) * mesh.widths
    rough = (error > _ROUGH * sizes[:, None] + NOTHING).any(axis=0)
    return rough & (mesh.widths > _ROUGH * mesh.edges[1:])
