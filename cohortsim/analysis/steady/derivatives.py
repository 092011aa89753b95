"""Evaluating rates together with their derivatives, by complex steps.

Each input carries an imaginary part of `STEP` along one direction of a leading axis. The imaginary
part of a result is then `STEP` times its derivative, exact to rounding and at any scale.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from cohortsim.analysis.steady.feedback import RANKS, BeyondAnalysis, Feedback, is_front
from cohortsim.analysis.steady.mesh import Mesh
from cohortsim.arrays import Array
from cohortsim.errors import InputError
from cohortsim.formula.expr import AGE, CARRIED, LOCAL, ONE, STATE, Expr, walk
from cohortsim.formula.operations import OPERATIONS
from cohortsim.system.frame import Frame
from cohortsim.system.group import Crossing, Group, over_rows
from cohortsim.system.structure import Flow, Removal

STEP = 1e-140
_JUMPS = ("lt", "le", "eq", "floor")
_GAMMAS = {"gamma": special.gamma, "lgamma": np.ones_like}


class Profile(Group):
    """A block's `fields` (..., field, slot) on a mesh: classes, then traits, then ranks."""

    def __init__(self, mesh: Mesh, fields: Array, classes: int, traits: int) -> None:
        self.mesh = mesh
        self.inside, self.ends = fields[..., mesh.points], fields[..., mesh.crossings]
        self._classes, self._traits = slice(classes), slice(classes, classes + traits)
        count = self.inside[..., self._classes, :] * mesh.spans
        super().__init__(
            mesh.ages[None], count, mesh.spans[None], self.inside[..., self._traits, :]
        )

    def younger(self, values: Array) -> Array:
        rule = self.mesh.rule
        cells = values.reshape(*values.shape[:-1], self.mesh.cells, -1)
        whole = cells.sum(axis=-1, keepdims=True)
        before = np.cumsum(whole, axis=-2) - whole
        return (before + cells @ (rule.running / rule.weights).T).reshape(values.shape)

    def crossing(self, ages: Sequence[float]) -> Group:
        flux, traits = self.ends[..., self._classes, :], self.ends[..., self._traits, :]
        return Crossing(self, np.array(ages)[None], flux, traits)


class RestFrame(Frame):
    """A frame on profiles, in which a jump may lie anywhere within a cell."""

    groups: Any

    def value(self, expr: Expr) -> Any:
        if not expr.needs & STATE:
            return super().value(expr)
        found = self.live.get(expr)
        if found is None:
            found = self.live[expr] = self._at_front(expr)
        if found is None:
            found = self.live[expr] = self._elsewhere(expr)
        return found

    def _at_front(self, expr: Expr) -> Any:
        if expr.op in ("lt", "le") and is_front(expr):
            group = self.groups[block_under(expr)]
            if isinstance(group, Profile):
                gap = self.value(expr.args[1]) - self.value(expr.args[0])
                return group.mesh.beyond_zero(gap, expr.op)
        if expr.op == "where" and expr.args[0].needs & STATE and expr.args[0].needs & LOCAL:
            share, inside, outside = map(self.value, expr.args)
            return OPERATIONS["select"](share, inside) + OPERATIONS["select"](1 - share, outside)
        return None

    def _elsewhere(self, expr: Expr) -> Any:
        return super().value(expr)


class CutFrame(RestFrame):
    """A frame that is told the scalars and ranks, so that all else is local in age."""

    feedback: Feedback

    @classmethod
    def of(
        cls,
        feedback: Feedback,
        parameters: Mapping[str, float],
        groups: Mapping[int, Any],
        known: Mapping[Expr, Any],
        fixed: dict[Any, Any],
    ) -> CutFrame:
        system = feedback.system
        frame = cls(system, feedback.time, parameters, groups, (), (), known, fixed)  # type: ignore[arg-type]
        frame.feedback = feedback
        return frame

    def _elsewhere(self, expr: Expr) -> Any:
        if expr.op == "table" and expr.args[0].needs & STATE:
            raise BeyondAnalysis("a table is read at a size or a total, not at an age.")
        if expr.op in _JUMPS:
            return OPERATIONS[expr.op](*(self.value(arg).real for arg in expr.args))
        if expr.op in _GAMMAS:
            x = self.value(expr.args[0])
            slope = _GAMMAS[expr.op](x.real) * special.digamma(x.real)
            return OPERATIONS[expr.op](x.real) + 1j * x.imag * slope
        if expr.op == "python":
            return self._by_differences(expr)
        if expr.op in RANKS or self.feedback.is_scalar(expr):
            raise BeyondAnalysis(
                "a Python rate reads some quantities only now and then. Let it read them all "
                "before its first `if`."
            )
        return super()._elsewhere(expr)

    def at_borders(self, block: int) -> Frame:
        key = ("borders", block)
        if key not in self.live:
            group = self.groups[block]
            groups = {**self.groups, block: group.crossing(self.system.blocks[block].borders)}
            known = {**self.known, **ranks_in(group.ends, self.feedback.ranks[block])}
            fixed = self.fixed.setdefault(key, {})
            self.live[key] = self.of(self.feedback, self.parameters, groups, known, fixed)
        return self.live[key]

    def moved(self, flow: Flow) -> Array:
        if isinstance(flow, Removal) and flow.by_age and flow.quota and flow.cap is None:
            rows = [node.data[1] for node in walk([flow.rate]) if node.op == "own_density"]
            # As a hazard this would divide by the density, which is noise among the very old.
            if len(rows[-1]) == 1:
                wanted = OPERATIONS["select"](self.value(flow.weight), self.value(flow.quota))
                return wanted * self.groups[flow.block].span
        return super().moved(flow)

    def summands(self, node: Expr) -> Array:
        """What each point adds to a total or a rank."""
        (block, rows), weight = node.data, node.args[0]
        count = self.groups[block].count
        return over_rows(count if weight is ONE else count * self.value(weight), rows)

    def _by_differences(self, expr: Expr) -> Any:
        """A Python rate need not take complex numbers, so it gets one-sided differences."""
        reads = [read for read in self.feedback.inputs(expr) if read.needs & STATE]
        plain = {read: _undisturbed(self.value(read)) for read in reads}
        groups = {
            block: Group(group.age, _undisturbed(group.count), group.span)
            for block, group in self.groups.items()
        }

        def call(values: dict[Expr, Any]) -> Any:
            view = SimpleNamespace(
                value=lambda read: values[read] if read in values else self.value(read),
                time=self.time,
                parameters=self.parameters,
                groups=_ByBlock(groups),
                stocks=[_undisturbed(value) for value in self.known.values()],
            )
            try:
                return expr.data(view)
            except InputError:
                raise
            except (ArithmeticError, ValueError):  # a trial state far outside the model's range
                return np.float64(np.nan)

        result = value = call(plain)
        for read, x in plain.items():
            step = 2e-4 * np.maximum(np.abs(x), 1e-3)
            one, two, three = (call({**plain, read: x + i * step}) - value for i in (1, 2, 3))
            slope = (18 * one - 9 * two + 2 * three) / (6 * step)
            result = result + 1j * slope * self.value(read).imag
        return result


class _ByBlock(dict[int, Group]):
    """Groups that are looked up by block and iterated over like a list."""

    def __iter__(self) -> Any:
        return iter(self.values())


def block_under(local: Expr) -> int:
    """The block between whose individuals an expression differs."""
    if local.op == "age":
        return local.data
    if local.op in ("trait", "own_density", *RANKS):
        return local.data[0]
    return block_under(next(arg for arg in local.args if arg.needs & (AGE | CARRIED)))


def _undisturbed(value: Any) -> Any:
    return value.real[:, :1] if np.ndim(value) == 4 else value.real


def ranks_in(fields: Array, ranks: list[Expr]) -> dict[Expr, Array]:
    """The value of each rank, which are the last of `fields` (..., field, point)."""
    first = fields.shape[-2] - len(ranks)
    return {rank: fields[..., i : i + 1, :] for i, rank in enumerate(ranks, first)}
