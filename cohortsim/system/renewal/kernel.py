"""The matrix M(s) of discounted offspring: from each type of newborn, to each.

A type is a class of a block and, with seasons, a birthday. Newborns of the populations are `born`;
what enters a delay line or a stock is on its way to a birth. The growth rate r makes the dominant
eigenvalue of M(r) equal to 1.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cohortsim.arrays import Array
from cohortsim.formula.expr import ONE, Expr
from cohortsim.system.renewal.calendar import Birthday
from cohortsim.system.renewal.life import Life
from cohortsim.system.renewal.mesh import Mesh
from cohortsim.system.renewal.trace import Site, Trace
from cohortsim.system.structure import Births, Flow


class Entry(NamedTuple):
    """A class of a block that newborns, or signals, enter."""

    block: int
    row: int


class Inflow(NamedTuple):
    """A `share` of a `signal` goes to an entry, all the time or at a `pulse`."""

    entry: Entry
    signal: Expr
    share: Expr
    pulse: Flow | None


class Type(NamedTuple):
    entry: Entry
    born: Birthday | None


@dataclass(frozen=True)
class Term:
    """One life's part in an inflow: `weights` (class, site), and the `offspring` (type, site)."""

    inflow: Inflow
    life: Life
    sites: Array
    weights: Array
    offspring: Array


def inflows(trace: Trace) -> Iterator[Inflow]:
    """Every way in which something enters a block at age 0."""
    for flow in trace.system.flows:
        if isinstance(flow, Births) and (flow.times is None or flow in trace.calendar.pulses):
            pulse = None if flow.times is None else flow
            for row, share in flow.newborn:
                yield Inflow(Entry(flow.nursery, row), flow.recruits or flow.eggs, share, pulse)
    for index, block in enumerate(trace.blocks):
        if block.source is not None:
            yield Inflow(Entry(index, 0), block.source, ONE, None)


def terms(life: Life, inflow: Inflow) -> Iterator[Term]:
    trace, pulse = life.trace, inflow.pulse
    instants = (
        trace.calendar.average[0]
        if pulse is None
        else trace.calendar.at(trace.calendar.pulses[pulse])
    )
    for leaf, slope in trace.linear(inflow.signal, instants.reshape(-1, 1, 1)):
        for sites, weights, acting in life.reading(leaf, pulse):
            time = life.time(sites, pulse)
            if life.born is not None and len(slope) > 1:
                slope = dict(trace.linear(inflow.signal, time)).get(leaf, np.zeros(1))
            share = trace.rate(inflow.share, Site(life.block, np.zeros(1), time))
            weights = np.where(weights == 0, 0.0, weights * slope * share)
            weights = life.settled(sites, weights, acting, pulse)
            if weights.any():
                offspring = np.einsum("cs,tcs->ts", weights, life.alive[..., sites])
                yield Term(inflow, life, sites, weights, offspring)


class Kernel:
    """With seasons, those born between pulses are shared among the points of `phases`."""

    def __init__(self, lives: Sequence[Life], phases: Mesh | None = None) -> None:
        from scipy.sparse import csr_array  # slow to import

        self.lives, self.phases, trace = lives, phases, lives[0].trace
        self.types = [Type(Entry(x.block, row), x.born) for x in lives for row in x.rows]
        self.index = {kind: index for index, kind in enumerate(self.types)}
        self.born = np.array([trace.blocks[x.entry.block].source is None for x in self.types])
        entries = {kind.entry for kind in self.types}
        wanted = [inflow for inflow in inflows(trace) if inflow.entry in entries]
        self.terms = [term for life in lives for inflow in wanted for term in terms(life, inflow)]
        places, columns, values, ages, logs = ([np.zeros(0, int)] for _ in range(5))
        for term in self.terms:
            some = np.flatnonzero(term.offspring.any(axis=0))
            targets, shares = self._targets(term, term.sites[some])
            place = targets[:, None] * len(self.types) + self.parents(term.life)[:, None]
            value = shares[:, None] * term.offspring[:, some]
            column = sum(map(len, ages)) + np.arange(len(some)) + 0 * place
            kept = (targets[:, None] >= 0) & (value != 0)
            places.append(place[kept])
            columns.append(column[kept])
            values.append(value[kept])
            ages.append(term.life.mesh.sites[term.sites[some]])
            logs.append(term.life.log_survival[term.sites[some]])
        self._ages, self._logs = np.concatenate(ages), np.concatenate(logs)
        where = np.concatenate(places), np.concatenate(columns)
        self._sums = csr_array(
            (np.concatenate(values), where), (len(self.types) ** 2, len(self._ages))
        )

    def parents(self, life: Life) -> Array:
        """The types that a life follows."""
        return np.array([self.index[Type(Entry(life.block, row), life.born)] for row in life.rows])

    def matrix(self, s: complex, by_age: bool = False) -> Array:
        """M(s) as [to, from]; or, `by_age`, minus its derivative."""
        factors = self._discount(s)
        summed = self._sums @ (factors * self._ages if by_age else factors)
        return summed.reshape(len(self.types), -1)

    def spread(self, s: float) -> tuple[Array, Array]:
        """The parents' ages, and the part [to, from, age] that each has in M(s)."""
        parts = self._sums.toarray() * self._discount(s)
        return self._ages, parts.reshape(len(self.types), len(self.types), -1)

    def rewards(self, life: Life, values: Array) -> Array:
        """(class, site): the offspring of one head, if the types are worth `values`."""
        found = np.zeros(life.alive.shape[1:])
        for term in self.terms:
            if term.life is life:
                targets, shares = self._targets(term, term.sites)
                worth = (np.append(values, 0.0)[targets] * shares).sum(axis=0)
                found[:, term.sites] += term.weights * worth
        return found

    def _discount(self, s: complex) -> Array:
        exponent = self._logs - s * self._ages
        return np.exp(exponent - np.maximum(exponent.real - 200, 0))

    def growth_rate(self, near: float = 0.0) -> float | None:
        """The real root; None if no line of descent goes on."""
        from scipy.optimize import brentq  # slow to import

        def excess(s: float) -> float:
            return float(np.log(max(dominant(self.matrix(s)), 1e-300)))

        renewal = self.matrix(near)
        if dominant(renewal) <= 1e-300 or not self.matrix(near, by_age=True).any():
            return None
        pace = abs(renewal.sum() / self.matrix(near, by_age=True).sum())
        gap = excess(near)
        step = pace * np.sign(gap) * np.clip(1.5 * abs(gap), 1e-9, 2)
        for _ in range(200 if gap else 0):
            if excess(near + step) * gap <= 0:
                return brentq(excess, near, near + step, xtol=1e-15 * pace, rtol=1e-15, maxiter=500)
            near, step = near + step, 2 * step
        return None if gap else near

    def generation(self, s: float = 0.0) -> tuple[float, Array, Array]:
        """The factor by which births multiply in a generation, with the types' values and shares.

        Shares of the born add up to 1, and their mean value is 1.
        """
        matrix, born, other = self.matrix(s), self.born, ~self.born
        passing = np.linalg.inv(np.eye(other.sum()) - matrix[other][:, other])
        onward, inward = passing @ matrix[other][:, born], matrix[born][:, other] @ passing
        direct = matrix[born][:, born] + matrix[born][:, other] @ onward
        factor = dominant(direct)
        values, shares = np.zeros((2, len(born)))
        shares[born], values[born] = eigenvector(direct, factor), eigenvector(direct.T, factor)
        shares[other], values[other] = onward @ shares[born], values[born] @ inward / (factor or 1)
        return factor, values / (values[born] @ shares[born] or 1), shares

    def _targets(self, term: Term, sites: Array) -> tuple[Array, Array]:
        """(node, site): the types that offspring join, -1 for none, and their shares."""
        entry, pulse, life = term.inflow.entry, term.inflow.pulse, term.life
        if life.born is None or self.phases is None:
            return np.full((1, len(sites)), self.index[Type(entry, None)]), np.ones((1, len(sites)))
        period = life.calendar.period
        phase = life.born.phase + life.mesh.sites[sites]
        if pulse is not None:
            days = life.calendar.pulses[pulse]
            types = [self.index.get(Type(entry, Birthday(x, pulse.index)), -1) for x in days]
            nearest = np.rint((phase - days[0]) / period * len(days)).astype(int) % len(days)
            return np.array(types)[nearest][None], np.ones((1, len(sites)))
        types = [self.index.get(Type(entry, Birthday(x)), -1) for x in self.phases.points]
        # A birth at the very instant of a pulse comes before it.
        cell, within = self.phases.locate((phase - 1e-11 * period) % period)
        return self.phases.by_cell(np.array(types))[cell].T, self.phases.rule.values(within).T


def dominant(matrix: Array) -> float:
    return max(float(np.linalg.eigvals(matrix).real.max()), 0.0)


def eigenvector(matrix: Array, value: float) -> Array:
    """By inverse iteration from equal shares, so that types which tie are all kept. Sums to 1."""
    vector: Array = np.ones(len(matrix))
    for _ in range(4 if value else 0):
        vector = np.linalg.solve((1 + 1e-11) * np.eye(len(matrix)) - matrix / value, vector)
        vector /= vector[np.abs(vector).argmax()]
    vector = np.where(np.abs(vector) > 1e-25, vector, 0.0)
    return vector / vector.sum()
