"""A fixed mesh of ages, and the upwind Galerkin form of d/da on it.

A cell has a slot for the value at each of its Gauss points, and a last one for the value at its
end. With L_j the Lagrange polynomials, w_j the weights and c_j the points, a field u obeys

    h w_j du_j/dt = sum_i w_i L_j'(c_i) u_i - L_j(1) u(end) + L_j(0) u(start) + h w_j source_j.

Integrals of u have order 2 * size - 1, and stiff rates are damped. Sources enter at *sites*: the
Gauss points, then the borders, then age 0.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from cohortsim.analysis.steady.feedback import Feedback
from cohortsim.arrays import Array
from cohortsim.formula.expr import AGE, STATE, Expr
from cohortsim.formula.operations import BRANCH
from cohortsim.quadrature import gauss
from cohortsim.system import readings
from cohortsim.system.breaks import Probe, distinct
from cohortsim.system.structure import Removal

#: Rows, columns and values of a sparse matrix.
Entries = tuple[Array, Array, Array]


class Mesh:
    """Cells of `size` points up to the age `end`, cut at `borders` and at the `free` edges."""

    def __init__(self, borders: tuple[float, ...], end: float, free: Array, size: int) -> None:
        self.borders, self.end, self.size, self.rule = borders, end, size, gauss(size)
        fixed = distinct([0, *borders, end])
        apart = np.abs(free[:, None] - fixed).min(axis=1) > 1e-10 * free
        self.free = distinct(free[apart & (free < end)])
        self.edges = np.sort(np.concatenate([fixed, self.free]))
        self.widths = np.diff(self.edges)
        self.cells = len(self.widths)
        self.ages = (self.edges[:-1, None] + self.widths[:, None] * self.rule.points).ravel()
        self.spans = (self.widths[:, None] * self.rule.weights).ravel()
        self.slots = np.arange(self.cells * (size + 1)).reshape(self.cells, size + 1)
        self.points = self.slots[:, :-1].ravel()
        self._before = np.abs(np.array(borders)[:, None] - self.edges[1:]).argmin(axis=1)
        self.crossings = self.slots[self._before, -1]
        #: The slot that each site but the last reads.
        self.read = np.concatenate([self.points, self.crossings])
        self.sites = len(self.read) + 1
        self._transports: dict[tuple[bool, ...], tuple[Entries, sparse.csr_array]] = {}

    def with_size(self, size: int) -> Mesh:
        return Mesh(self.borders, self.end, self.free, size)

    def split(self, cells: Array | slice, parts: int = 2) -> Mesh:
        cuts = self.edges[:-1, None] + self.widths[:, None] * np.arange(1, parts) / parts
        return Mesh(self.borders, self.end, np.append(self.free, cuts[cells]), self.size)

    def narrowed(self, width: float, age: float, size: int) -> Mesh:
        """With no cell wider than `width` below `age`."""
        covered = np.clip(age - self.edges[:-1], 0, self.widths)
        wide = np.flatnonzero(covered > width)
        if not len(wide) and size == self.size:
            return self
        cuts = [
            np.linspace(
                self.edges[i], self.edges[i] + covered[i], math.ceil(covered[i] / width) + 1
            )
            for i in wide
        ]
        return Mesh(self.borders, self.end, np.concatenate([self.free, *cuts]), size)

    def stretched(self, borders: tuple[float, ...], top: float) -> Mesh:
        """For other borders and another last age; if there are as many, with the same cells."""
        end = top if math.isfinite(top) else max(self.end, 2 * max(borders, default=0))
        old, new = distinct([0, *self.borders, self.end]), distinct([0, *borders, end])
        free = np.interp(self.free, old, new) if len(old) == len(new) else self.free
        return Mesh(borders, end, free, self.size)

    def beyond_zero(self, gap: Array, op: str) -> Array:
        """The step `0 op gap` [..., point], as the polynomial in each cell with its moments.

        Integrals are then right wherever in a cell the step lies, and move smoothly with it.
        """
        rule, cells = self.rule, gap.reshape(-1, self.size)
        step = BRANCH[op](0, cells.real).astype(gap.dtype)
        first, last = (cells.real @ weights > 0 for weights in (rule.at_start, rule.at_end))
        if (cut := first != last).any():
            cells, rising = cells[cut], last[cut]
            grid = np.linspace(0, 1, 65)
            place = grid[((cells.real @ rule.values(grid).T > 0) == rising[:, None]).argmax(axis=1)]
            low, both = place - grid[1], np.stack([cells.real, cells.real @ rule.slopes.T])
            for _ in range(5):
                value, slope = (rule.values(place) * both).sum(axis=-1)
                place = np.clip(place - np.nan_to_num(value / slope), low, low + grid[1])
            before = rule.integrals(place) / rule.weights
            shift = rule.values(place) / rule.weights / np.abs(slope)[:, None]
            step[cut] = np.where(rising[:, None], 1 - before, before) + shift * (cells - cells.real)
        return step.reshape(gap.shape)

    def roughness(self, values: Array) -> Array:
        """[..., cell]: the size of the last Legendre terms of `values` [..., point]."""
        by_cell = values.reshape(*values.shape[:-1], self.cells, self.size)
        return np.abs(by_cell @ self.rule.modes[-2:].T).max(axis=-1)

    def at(self, fields: Array, ages: Array) -> Array:
        """[age, field]: `fields` [slot, field] at any ages; at a border, just before it."""
        cell = np.clip(np.searchsorted(self.edges, ages * (1 - 1e-13)) - 1, 0, self.cells - 1)
        within = np.clip((ages - self.edges[cell]) / self.widths[cell], 0, 1)
        return np.einsum("aj,ajf->af", self.rule.values(within), fields[self.slots[cell, :-1]])

    def below(self, fields: Array, ages: Array) -> Array:
        """[age, field]: the integral of `fields` [slot, field] from 0 to each age."""
        cell = np.clip(np.searchsorted(self.edges, ages) - 1, 0, self.cells - 1)
        within = np.clip((ages - self.edges[cell]) / self.widths[cell], 0, 1)
        scaled = fields[self.slots[:, :-1]] * self.widths[:, None, None]
        whole = self.rule.weights @ scaled
        part = np.einsum("aj,ajf->af", self.rule.integrals(within), scaled[cell])
        return (np.cumsum(whole, axis=0) - whole)[cell] + part

    @cached_property
    def slot_ages(self) -> Array:
        return np.column_stack([self.ages.reshape(self.cells, -1), self.edges[1:]]).ravel()

    def transport(self, backward: tuple[bool, ...]) -> tuple[Entries, sparse.csr_array]:
        """For fields that go either way, with unknowns in the order [slot, field]."""
        if backward not in self._transports:
            each, width = [self._backward if x else self._forward for x in backward], len(backward)
            spread = [(r * width + f, c * width + f, v) for f, (r, c, v) in enumerate(each)]
            rows, columns, values = map(np.concatenate, zip(*spread, strict=True))
            matrix = sparse.csr_array((values, (rows, columns)))
            self._transports[backward] = (rows, columns, values), matrix
        return self._transports[backward]

    @cached_property
    def _forward(self) -> Entries:
        """Transport towards greater ages."""
        rule, inner, last = self.rule, self.slots[:, :-1], self.slots[:, -1:]
        within = rule.slopes.T * rule.weights - np.outer(rule.at_end, rule.at_end)
        return _entries(
            (inner[:, :, None], inner[:, None, :], within),
            (inner[1:], last[:-1], rule.at_start),
            (last, inner, rule.at_end),
            (last, last, -1.0),
        )

    @cached_property
    def _backward(self) -> Entries:
        """Transport from the last age down, for sums over those who are older."""
        rule, inner, last = self.rule, self.slots[:, :-1], self.slots[:, -1:]
        within = -rule.slopes.T * rule.weights - np.outer(rule.at_start, rule.at_start)
        return _entries(
            (inner[:, :, None], inner[:, None, :], within),
            (inner, last, rule.at_end),
            (last[:-1], inner[1:], rule.at_start),
            (last, last, -1.0),
        )

    @cached_property
    def lift(self) -> sparse.coo_array:
        """[slot, site]: where the source at each site enters."""
        inner, count = self.slots[:, :-1], len(self.points)
        inside = np.flatnonzero(self._before < self.cells - 1)
        rows, sites, weights = _entries(
            (self.points, np.arange(count), 1.0),
            (inner[self._before[inside] + 1], count + inside[:, None], self.rule.at_start),
            (inner[0], self.sites - 1, self.rule.at_start),
        )
        return sparse.coo_array((weights, (rows, sites)), shape=(self.slots.size, self.sites))


def _entries(*parts: tuple[Array, Array | int, Array | float]) -> Entries:
    spread = [[x.ravel() for x in np.broadcast_arrays(*part)] for part in parts]
    rows, columns, values = map(np.concatenate, zip(*spread, strict=True))
    return rows, columns, values


def first_mesh(feedback: Feedback, index: int, size: int) -> Mesh:
    """Cells that widen with age, halved until they follow the rates' own dependence on age."""
    system = feedback.system
    block, shapes = system.blocks[index], _shapes(feedback, index)

    def values(ages: Array) -> Array:
        probe = Probe(system.parameters, feedback.time, ages)
        rows = [np.atleast_2d(probe.value(shape)) + 0 * ages for shape in shapes]
        return np.concatenate([np.zeros((1, len(ages))), *rows])

    last, span = max(block.borders, default=0.0), system.until - system.start
    end = block.top
    if math.isinf(end):
        far = 300 * max(span, 30)
        far = max(far, 300 * _longest_life(feedback, index, far) / max(last, 1.0))
        ladder = max(last, 1.0) * 2 ** np.arange(0, math.log2(far), 0.25)
        end = _horizon(ladder, np.abs(values(ladder)).max(axis=0))
    youngest = min(0.5, min(end, span) / 30)
    graded = youngest * 3.0 ** np.arange(math.log(end / youngest, 3) - 0.3)
    # Up to the last border, waves of births must be followed age by age.
    even = last * np.arange(1, 6) / 6
    graded = graded[(graded < last / 9) | (graded > 1.3 * last)]
    free = even if block.source is not None else np.concatenate([graded, even])
    mesh = Mesh(block.borders, end, free, 6)
    for _ in range(6):
        found = np.nan_to_num(values(mesh.ages), posinf=0, neginf=0)
        local = np.abs(found).reshape(len(found), mesh.cells, -1).max(axis=-1)
        scale = np.minimum(local.max(axis=1, keepdims=True), np.maximum(local, 1))
        rough = (mesh.roughness(found) > 2e-3 * scale).any(axis=0)
        if not rough.any() or mesh.cells > 200:
            break
        mesh = mesh.split(rough)
    return mesh.with_size(size)


def _longest_life(feedback: Feedback, block: int, age: float) -> float:
    """The life left to the very old and few, by the least of their death rates; 0 without any.

    It may be far longer than the run, as for people in an epidemic that is counted in days.
    """
    probe = Probe(feedback.system.parameters, feedback.time, np.array([age]), state=0)
    rates = [math.inf]
    for flow in feedback.system.flows:
        if (
            isinstance(flow, Removal)
            and flow.block == block
            and flow.continuous
            and not flow.routes
        ):
            rates.append(np.max(probe.value(flow.rate)))
    return 1 / min(rate for rate in rates if rate * age > 1e-4)


def _shapes(feedback: Feedback, block: int) -> list[Expr]:
    """The largest parts of the rates that depend on this block's ages and not on the state."""
    rates = [flow.rate for flow in feedback.system.flows if flow.at_ages is None]
    parts = [x for node in feedback.nodes if node.needs & STATE for x in node.args]
    age = readings.age(block)
    own = [flow.rate for flow in feedback.system.flows if flow.block == block]
    return [
        part
        for part in dict.fromkeys([*rates, *parts])
        if part.needs & AGE
        and not part.needs & STATE
        and part in feedback.nodes
        and (part in own or age in feedback.reached([part]))
    ]


def _horizon(ages: Array, sizes: Array) -> float:
    """Where an endless range of ages is cut: far out, or where some rate explodes."""
    explodes = ~np.isfinite(sizes[4:]) | ((sizes[4:] > 1e12) & (sizes[4:] > 1e6 * sizes[:-4]))
    return float(ages[3 + explodes.argmax()] if explodes.any() else ages[-1])
