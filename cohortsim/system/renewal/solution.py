"""Solving the renewal equation of one population, on meshes that are fitted to it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortsim.arrays import Array
from cohortsim.formula.expr import STATE
from cohortsim.system.classes import Members
from cohortsim.system.renewal.calendar import Calendar
from cohortsim.system.renewal.kernel import Entry, Kernel, inflows
from cohortsim.system.renewal.life import Life, seasonal_edges
from cohortsim.system.renewal.mesh import Mesh, merged
from cohortsim.system.renewal.trace import Shape, Trace
from cohortsim.system.structure import Block

NODES = 12
_TOLERANCE = 1e-10
#: Whatever has not died away by this age never does.
_OLDEST = 1e12


class Beyond(Exception):
    """The model has no renewal equation that can be solved. The message says why."""


@dataclass(frozen=True, eq=False)
class Renewal:
    """A kernel and its real root `r`, which is None if no line of descent goes on."""

    kernel: Kernel
    r: float | None

    @property
    def trace(self) -> Trace:
        return self.kernel.lives[0].trace

    @cached_property
    def shares(self) -> Array:
        """The types' shares of stable births; without any, those of the first class of a block."""
        if self.r is not None:
            return self.kernel.generation(self.r)[2]
        firsts = [self.kernel.parents(life)[0] for life in self.kernel.lives]
        return np.isin(np.arange(len(self.kernel.types)), firsts) * self.kernel.born * 1.0

    @cached_property
    def values(self) -> Array:
        """The types' reproductive values. That of the mean newborn is 1."""
        return self.kernel.generation(self.r or 0.0)[1]

    def lives_of(self, members: Members) -> list[Life]:
        """One life or, with seasons, one for each birthday."""
        return [life for life in self.kernel.lives if life.block == members.block]

    def survivors(self, life: Life, rate: float, shares: Array | None = None) -> Array:
        """(class, site): of newborns in `shares`, those alive times exp(-rate * age)."""
        shares = self.shares if shares is None else shares
        return np.tensordot(shares[self.kernel.parents(life)], life.alive, 1) * life.discount(rate)

    def offspring(self, life: Life, rate: float) -> Array:
        """By site, the discounted offspring of all types."""
        found = np.zeros(len(life.mesh.sites))
        for term in self.kernel.terms:
            if term.life is life:
                found[term.sites] += np.abs(term.offspring).sum(axis=0)
        return found * life.discount(rate)

    def maternity(self, life: Life) -> Array:
        """(class, site): the value of offspring, discounted. Over a generation it adds up to 1."""
        return self.survivors(life, self.r or 0.0) * self.kernel.rewards(life, self.values)

    def breeding_ends(self, rate: float) -> bool:
        """Whether the sum of discounted offspring is finite."""
        return all(ends(life, self.offspring(life, rate)) for life in self.kernel.lives)

    def shape(self) -> Shape:
        """The stable density, one head in all. Every type that can be entered has a little."""
        shares = self.shares if self.r is not None else np.where(self.kernel.born, 1, 1e-3)
        lives = self.kernel.lives
        held = [self.survivors(x, self.r or 0.0, shares)[:, : x.mesh.size] for x in lives]
        total = sum((x @ life.mesh.weights).sum() for x, life in zip(held, lives, strict=True))
        return {life.block: (life.mesh, x / total) for x, life in zip(held, lives, strict=True)}

    def remade(self, trace: Trace, edges: Callable[[Life], Array] | None = None) -> Kernel:
        """The same lives under other rates, or on other edges."""
        meshes = [Mesh(edges(x), x.mesh.rule.size) if edges else x.mesh for x in self.kernel.lives]
        lives = zip(self.kernel.lives, meshes, strict=True)
        return Kernel(
            [Life(trace, x.block, x.rows, m, x.born) for x, m in lives], self.kernel.phases
        )

    @cached_property
    def reads_ratios(self) -> bool:
        """Whether the rates depend on the population's make-up, however few there are."""
        # A solution through the seasons is made only of a model that does not.
        if self.kernel.phases is not None or not _reads_state(self.trace):
            return False
        other = {}
        for block, (mesh, density) in self.shape().items():
            middle = mesh.points @ (density.sum(axis=0) * mesh.weights) + 1e-300
            uneven = 1 + 0.1 * np.sin(1.0 + block + 2 * np.arange(len(density)))[:, None]
            other[block] = mesh, density * uneven * (1 + 0.1 * np.tanh(mesh.points / middle))
        kernel = self.remade(Trace(self.trace.calendar, self.trace.stocks, other))
        return gap(kernel, self.kernel, self.r or 0.0) > 1e-7


def solve_renewal(calendar: Calendar, stocks: Array, members: Members) -> Renewal:
    """A population under mean rates, with whoever bears its young. All others are absent."""
    renewal = fitted(_lives(calendar, stocks, members))
    gaps = [math.inf]
    while _reads_state(renewal.trace) and gaps[-1] > 1e-10:
        if len(gaps) > 120:
            raise Beyond("its rates depend on its own make-up, and that does not settle")
        shape = renewal.shape()
        if np.any(np.diff(gaps[1:]) > -0.3 * np.array(gaps[1:-1])):
            shape = _blend(shape, renewal.trace.shape)
        kernel = renewal.remade(Trace(calendar, stocks, shape))
        gaps.append(gap(kernel, renewal.kernel, renewal.r or 0.0))
        renewal = fitted(kernel, renewal.r) if gaps[-1] > 1e-13 else Renewal(kernel, renewal.r)
    return renewal


def fitted(kernel: Kernel, near: float | None = None, tolerance: float = _TOLERANCE) -> Renewal:
    """Divide and add cells until survival and breeding are resolved, discounted or not."""
    for _ in range(80):
        renewal = Renewal(kernel, kernel.growth_rate(near or 0.0))
        edges = {life: _better_edges(renewal, life, tolerance) for life in kernel.lives}
        if all(len(edges[life]) == len(life.mesh.edges) for life in kernel.lives):
            return renewal
        if sum(len(edges[life]) * life.classes for life in kernel.lives) > 4e5:
            break
        kernel, near = renewal.remade(renewal.trace, edges.__getitem__), renewal.r
    raise Beyond("its rates change too often, or too sharply, over a life")


def ends(life: Life, amounts: Array, share: float = 1e-7) -> bool:
    """Whether the sum of `amounts` (by site) is complete within the mesh."""
    oldest = life.mesh.edges[-1]
    if oldest >= life.trace.blocks[life.block].top:
        return True
    return bool(amounts[life.mesh.sites > 0.8 * oldest].sum() <= share * amounts.sum())


def last_age(life: Life, amounts: Array, share: float) -> float:
    """The age beyond which lies at most a `share` of `amounts` (by site)."""
    order = np.argsort(life.mesh.sites)
    beyond = np.cumsum(amounts[order][::-1])[::-1]
    return float(life.mesh.sites[order][beyond > share * beyond[0]].max(initial=0.0))


def first_edges(block: Block) -> Array:
    oldest = block.top if block.top < math.inf else 2 * max((8.0, *block.borders))
    graded = oldest * np.append(2.0 ** -np.arange(4, 9), np.arange(1, 8) / 8)
    return merged(np.unique([0, *block.borders, oldest]), graded, 0.05)


def _reads_state(trace: Trace) -> bool:
    return any(rate.needs & STATE for rate in trace.system.rates())


def _lives(calendar: Calendar, stocks: Array, members: Members) -> Kernel:
    """Start with a little of everything, to see who bears whom."""
    trace = Trace(calendar, stocks, {})
    entries = {inflow.entry for inflow in inflows(trace)}
    if not any(x.block == members.block and x.row in members.rows for x in entries):
        entries.add(Entry(members.block, members.first))
    kernel = _kernel(trace, entries)
    if _reads_state(trace):
        kernel = Renewal(kernel, None).remade(
            Trace(calendar, stocks, Renewal(kernel, None).shape())
        )
    links = kernel.matrix(0.0) != 0
    wanted = np.zeros(len(links), bool)
    for life in kernel.lives:
        if life.block == members.block:
            wanted[kernel.parents(life)] = life.alive[:, members.rows].any(axis=(1, 2))
        elif life.block < len(trace.system.blocks):
            wanted[kernel.parents(life)] = trace.blocks[life.block].source is not None
    lines = wanted & ~kernel.born
    wanted &= kernel.born
    while ((more := wanted | (wanted @ links)) != wanted).any():
        wanted = more
    # Those who bear none, such as males, may still be counted by the rates.
    wanted |= lines | ((links @ wanted) & ~links.any(axis=0) & kernel.born)
    if wanted.all():
        return kernel
    kept = {kernel.types[index].entry for index in np.flatnonzero(wanted)}
    return _kernel(trace, kept)


def _kernel(trace: Trace, entries: set[Entry]) -> Kernel:
    """On first meshes, for a trace that is spread evenly over the classes of `entries`."""
    rows = {
        block: [x.row for x in sorted(entries) if x.block == block] for block, _ in sorted(entries)
    }
    shape = {}
    for index in rows:
        block, mesh = trace.blocks[index], Mesh(first_edges(trace.blocks[index]), NODES)
        level = (1 if block.source is None else 1e-3) / mesh.edges[-1]
        entered = np.isin(np.arange(block.classes), rows[index])[:, None]
        shape[index] = mesh, entered * np.full(mesh.size, level)
    trace = Trace(trace.calendar, trace.stocks, shape)
    return Kernel([Life(trace, index, rows[index], shape[index][0]) for index in rows])


def integrands(renewal: Renewal, life: Life) -> Iterator[tuple[Array, Array, bool]]:
    """Densities by point, amounts by site, and whether the density is the number alive."""
    mesh = life.mesh
    for rate in {0.0, renewal.r or 0.0}:
        alive = np.abs(life.alive).sum(axis=0) * life.discount(rate)
        offspring = renewal.offspring(life, rate)
        # A stock need not run down; it matters only through the offspring that it leads to.
        if life.block < len(life.trace.system.blocks):
            yield alive, mesh.spanned(alive.sum(axis=0)), True
        yield offspring[: mesh.size] / mesh.weights, offspring, False


def _better_edges(renewal: Renewal, life: Life, tolerance: float) -> Array:
    mesh, top = life.mesh, life.trace.blocks[life.block].top
    errors, unfinished = np.zeros(len(mesh.widths)), False
    for density, amounts, is_alive in integrands(renewal, life):
        error, total = mesh.roughness(density, life.smooth), amounts.sum() + 1e-300
        if is_alive:
            error += _missed(life, density)
        complete = ends(life, amounts, tolerance / 100)
        unfinished |= not complete
        if complete or (mesh.edges[-1] >= _OLDEST and ends(life, amounts)):
            errors = np.maximum(errors, np.nan_to_num(error / total))
    parts = np.where(errors > tolerance, np.where(errors > 1e3 * tolerance, 4, 2), 1)
    edges = mesh.divided(np.where(mesh.widths > 1e-13 * mesh.edges[1:], parts, 1))
    if unfinished and edges[-1] < min(top, _OLDEST):
        edges = _longer(life, edges)
    return edges


def _missed(life: Life, alive: Array) -> Array:
    """By cell, what its points cannot show: a fall before the first, a jump in the hazard."""
    mesh = life.mesh
    arriving = alive[:, mesh.size : -1]
    inside = np.abs(mesh.by_cell(alive) @ mesh.rule.at_start - arriving).sum(axis=0)
    inside[life.ageing.jumped[life.ageing.jumped < len(inside)]] = 0
    leaving = mesh.roughness(alive[:, : mesh.size] * life.ageing.loss, life.smooth)
    held = (mesh.by_cell(alive).sum(axis=0) @ mesh.rule.weights) * mesh.widths
    # An error in the hazard is carried by all who live on.
    ahead = np.cumsum(held[::-1])[::-1] / np.maximum(arriving.sum(axis=0), 1e-300)
    return inside * mesh.widths + leaving * np.minimum(ahead, mesh.edges[-1])


def _longer(life: Life, edges: Array) -> Array:
    """`edges`, carried on to older ages."""
    if life.born is None:
        return np.append(edges, edges[-1] * 2 ** (np.arange(1, 5) / 2))
    return seasonal_edges(life.trace, life.block, life.born, edges, 1.5 * edges[-1])


def gap(kernel: Kernel, other: Kernel, rate: float) -> float:
    """How far two kernels on the same meshes differ, in offspring or in survival."""
    pairs = [(kernel.matrix(rate), other.matrix(rate))]
    for lives in zip(kernel.lives, other.lives, strict=True):
        pairs.append(tuple(x.alive * x.discount(max(rate, 0.0)) for x in lives))  # type: ignore[arg-type]
    return max(
        float(np.abs(x - y).max() / (np.abs(x).max() + np.abs(y).max() + 1e-300)) for x, y in pairs
    )


def _blend(new: Shape, old: Mapping[int, tuple[Mesh, Array]]) -> Shape:
    """Half a step, for make-ups that overshoot."""
    return {
        block: (mesh, (density + old[block][0].interpolate(old[block][1], mesh.points)) / 2)
        for block, (mesh, density) in new.items()
    }
