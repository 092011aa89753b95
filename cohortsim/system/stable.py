"""The stable age distribution, exp(-r a) l(a), for `initial = { total = ... }`.

Rates are those of the baseline at vanishing density, averaged over the first unit of time.
Repeated pulses count as the steady rate with the same effect, and single pulses are left out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cohortsim.arrays import Array
from cohortsim.errors import InputError
from cohortsim.formula.expr import AGE, TIME, Expr, reading
from cohortsim.quadrature import gauss
from cohortsim.system.breaks import Probe, distinct, time_breaks
from cohortsim.system.classes import Members
from cohortsim.system.frame import Frame
from cohortsim.system.group import Group
from cohortsim.system.structure import Births, Flow, Removal, System

NODES = gauss(7)
TRACE = 1e-30


@dataclass(frozen=True, eq=False)
class Profile:
    """A density that is a polynomial between `edges`, and 0 beyond them."""

    edges: Array
    values: Array
    block: int

    def __call__(self, frame: Frame) -> Array:
        age = frame.groups[self.block].age
        cell = np.clip(np.searchsorted(self.edges, age, side="right") - 1, 0, len(self.values) - 1)
        within = np.clip((age - self.edges[cell]) / np.diff(self.edges)[cell], 0, 1)
        density = (NODES.values(within) * self.values[cell]).sum(axis=-1)
        return np.where(age < self.edges[-1], np.maximum(density, 0), 0.0)


def stable_profile(system: System, members: Members, block: int) -> Expr:
    """The density of one head of `members`, as an expression of the ages of `block`."""
    borders = system.blocks[members.block].borders
    oldest = members.max_age if members.max_age < math.inf else 2 * max([8.0, *borders])
    for _ in range(24):
        edges = _edges(oldest, borders)
        density = _Life(system, members, edges).stable()
        held = density @ NODES.weights * np.diff(edges)
        if oldest == members.max_age or held[edges[1:] > 0.9 * oldest].sum() < 1e-13 * held.sum():
            return reading("python", Profile(edges, density / held.sum(), block), AGE)
        oldest *= 2
    raise InputError(
        "this population has no stable age distribution, as nobody grows old and dies. "
        "Give max_age, or place the total with age = ... or ages = [..., ...]."
    )


def _edges(oldest: float, borders: tuple[float, ...]) -> Array:
    fixed = distinct([0, *(age for age in borders if age < oldest), oldest])
    graded = oldest * np.linspace(0, 1, 97) ** 1.5
    apart = np.abs(graded[:, None] - fixed).min(axis=1) > 1e-4 * oldest
    return np.sort(np.concatenate([fixed, graded[apart]]))


class _Life:
    """Survival and breeding by age for one newborn of each class."""

    def __init__(self, system: System, members: Members, edges: Array) -> None:
        self.system, self.members, self.edges = system, members, edges
        self.widths = np.diff(edges)
        self.ages = edges[:-1, None] + self.widths[:, None] * NODES.points
        self.flows = [f for f in system.flows if f.block == members.block and not f.strategic]
        self.size = members.block_rows
        cuts = distinct([0, *time_breaks(system, system.start, system.start + 1) - system.start, 1])
        self.instants = system.start + (cuts[:-1, None] + np.diff(cuts)[:, None] * NODES.points)
        self.shares = (np.diff(cuts)[:, None] * NODES.weights).ravel()

    def stable(self) -> Array:
        """The density at each cell's nodes, all classes together."""
        ages, renewal, alive = self._lifetime()

        def next_generation(r: float) -> Array:
            with np.errstate(over="ignore"):
                return np.tensordot(np.minimum(np.exp(-r * ages), 1e250), renewal, 1)

        def excess(r: float) -> float:
            return math.log(max(np.linalg.eigvals(next_generation(r)).real.max(), 1e-300))

        r, newborn = 0.0, np.eye(self.size)[self.members.first]
        if excess(0) > -600:
            from scipy.optimize import brentq

            bound = 1 / self.edges[-1]
            while excess(-bound) < 0 or excess(bound) > 0:
                bound *= 2
            r = brentq(excess, -bound, bound, xtol=1e-15, rtol=1e-15)
            values, vectors = np.linalg.eig(next_generation(r))
            newborn = np.abs(vectors[:, values.real.argmax()])
        survivors = np.maximum((alive @ newborn).sum(axis=-1), 1e-300)
        log_density = np.log(survivors) - r * self.ages
        return np.exp(log_density - log_density.max()) * (survivors > 1e-300)

    def _lifetime(self) -> tuple[Array, Array, Array]:
        """Ages of breeding, newborns by class at each, and who is alive at each node."""
        change, breeding = self._steady()
        nodes, size = NODES.size, self.size
        alive = np.zeros((len(self.widths), nodes, size, size))
        state = np.eye(size)
        pulse_ages, pulses = [], []
        exact = [flow for flow in self.flows if flow.at_ages]
        for cell, width in enumerate(self.widths):
            coupling = np.einsum("ij,jab->iajb", width * NODES.running, change[cell])
            matrix = np.eye(nodes * size) - coupling.reshape(nodes * size, -1)
            alive[cell] = np.linalg.solve(matrix, np.tile(state, (nodes, 1))).reshape(
                nodes, size, -1
            )
            state = state + width * np.tensordot(NODES.weights, change[cell] @ alive[cell], 1)
            state = np.maximum(state, 0)
            for flow in exact:
                if (age := self.edges[cell + 1]) in (flow.at_ages or ()):
                    effect = self._effect(flow, np.array([age]))[0]
                    if isinstance(flow, Births):
                        pulse_ages.append(age)
                        pulses.append(effect @ state)
                    else:
                        state = state + effect @ state
        weights = (self.widths[:, None] * NODES.weights)[..., None, None]
        renewal = [*(weights * (breeding @ alive)).reshape(-1, size, size), *pulses]
        return np.array([*self.ages.ravel(), *pulse_ages]), np.array(renewal), alive

    def _steady(self) -> tuple[Array, Array]:
        change, breeding = np.zeros((2, self.ages.size, self.size, self.size))
        for flow in self.flows:
            if flow.at_ages is None and (flow.times is None or flow.times.every < math.inf):
                target = breeding if isinstance(flow, Births) else change
                target += self._effect(flow, self.ages.ravel())
        shape = (*self.ages.shape, self.size, self.size)
        return change.reshape(shape), breeding.reshape(shape)

    def _effect(self, flow: Flow, ages: Array) -> Array:
        """[age, to, from]: what a flow does per head, per time or at an exact age."""
        effect = np.zeros((len(ages), self.size, self.size))
        if isinstance(flow, Births) and flow.nursery == flow.block:
            rate = self._mean(flow, flow.rate, ages) * flow.litter_mean * self._recruited(flow)
            for row, share in flow.newborn:
                effect[:, row] += rate * self._mean(flow, share, ages)
        elif isinstance(flow, Removal) and flow.quota is None:
            rate = self._mean(flow, flow.rate, ages)
            if flow.times is not None:
                rate = -np.log1p(-np.minimum(rate, 1 - 1e-9))
            effect -= rate[:, None, :] * np.eye(self.size)
            for route in flow.routes:
                effect += route.matrix * (rate * self._mean(flow, route.share, ages))[:, None, :]
        return effect if flow.times is None else effect / flow.times.every

    def _recruited(self, flow: Births) -> float:
        """The share of very few eggs that become newborns; 1 where that has no finite value."""
        if flow.recruits is None:
            return 1.0
        frame = self._frame(self.system.start, np.ones(1)).given({flow.eggs: np.float64(1e-10)})
        with np.errstate(all="ignore"):
            share = float(np.max(frame.value(flow.recruits))) / 1e-10
        return share if 1e-8 < share < 1e8 else 1.0

    def _mean(self, flow: Flow, expr: Expr, ages: Array) -> Array:
        """[age, class]: the mean over the first unit of time, or the value at the first pulse."""
        times, shares = self.instants.reshape(-1, 1, 1), self.shares
        if flow.times is not None or not expr.needs & TIME:
            first = self.system.start if flow.times is None else flow.times.first
            times, shares = np.full((1, 1, 1), first), np.ones(1)
        with np.errstate(all="ignore"):
            values = self._frame(times, ages).value(expr)
        values = np.broadcast_to(np.nan_to_num(values), (len(shares), self.size, len(ages)))
        return np.clip(np.tensordot(shares, values, 1).T, -1e12, 1e12)

    def _frame(self, time: Array | float, ages: Array) -> Frame:
        system = self.system
        probe = Probe(system.parameters, system.start, ages)
        age = ages[None]
        groups = []
        for block in system.blocks:
            traits = [probe.value(trait.initial) + 0 * ages for trait in block.traits]
            count = np.full((block.classes, len(ages)), TRACE)
            groups.append(Group(age, count, np.ones_like(age), np.reshape(traits, (-1, len(ages)))))
        stocks = [probe.value(stock.initial) for stock in system.stocks]
        return Frame(system, time, system.parameters, groups, stocks, np.zeros(len(system.flows)))
