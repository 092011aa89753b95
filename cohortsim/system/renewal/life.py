"""One newborn's life at vanishing density: who is alive at each age, and what formulas read."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from cohortsim.arrays import Array
from cohortsim.formula.expr import ONE, Expr
from cohortsim.system.renewal.ageing import Ageing
from cohortsim.system.renewal.calendar import Birthday
from cohortsim.system.renewal.mesh import Mesh, merged
from cohortsim.system.renewal.trace import Site, Trace
from cohortsim.system.structure import Births, Flow, Removal

_FASTEST = 1e30


class Life:
    """Follows one newborn of each of `rows`, born on a birthday or else under mean rates.

    Survivors are `alive * exp(log_survival)`, as (type, class, site): the hazard that all classes
    share is integrated exactly, and cannot underflow. `undefined` marks the sites where a rate has
    no value, and `seasonal` says that the mean rates hide some change over the period.
    """

    def __init__(
        self, trace: Trace, block: int, rows: list[int], mesh: Mesh, born: Birthday | None = None
    ) -> None:
        self.trace, self.block, self.rows, self.mesh, self.born = trace, block, rows, mesh, born
        self.calendar = trace.calendar
        self.classes = trace.blocks[block].classes
        self.undefined = np.zeros((self.classes, len(mesh.sites)), bool)
        self.seasonal = False
        self.points = np.arange(mesh.size)
        self._steady = [flow for flow in self.flows if flow.at_ages is None]
        self._steady = [flow for flow in self._steady if flow.times is None or born is None]
        self.deaths, loss, moves = self._hazards()
        jumped, jumps, self._before = self._jumps()
        self.ageing = Ageing(mesh, loss, moves, jumped, jumps)
        reached = self.ageing.reached(rows)
        shared = self.deaths[reached].min(axis=0)
        self.log_survival = -_integral(mesh, shared)
        self.alive = np.zeros((len(rows), self.classes, len(mesh.sites)))
        newborn = np.eye(self.classes)[reached][:, rows]
        self.alive[:, reached] = self.ageing.among(reached).forward(newborn, -shared)

    def discount(self, rate: complex) -> Array:
        """By site, the factor that turns `alive` into survivors times exp(-rate * age)."""
        exponent = self.log_survival - rate * self.mesh.sites
        return np.exp(exponent - np.maximum(exponent.real - 400, 0))

    def time(self, sites: Array, pulse: Flow | None = None) -> Array:
        """The instants at which rates are read for `sites`."""
        if self.born is not None:
            # A pulse at the turn of the period must not be rounded back into its end.
            nudge = 0 if pulse is None else 1e-11 * self.calendar.period
            return self.calendar.at(self.born.phase + self.mesh.sites[sites] + nudge)
        if pulse is not None:
            return self.calendar.origin + self.calendar.pulses[pulse].reshape(-1, 1, 1)
        return self.calendar.average[0]

    def reading(self, leaf: Expr, pulse: Flow | None) -> Iterator[tuple[Array, Array, Flow | None]]:
        """Where a sum over individuals meets this life: sites, and weights (instant, class, site).

        The third item is the flow that the weights are taken just ahead of, if they are at edges.
        """
        system = self.trace.system
        flow = system.flows[leaf.data] if leaf.op in ("eggs", "heads") else None
        block = len(system.blocks) + leaf.data if leaf.op == "stock" else None
        block = block if block is not None else flow.block if flow else leaf.data[0]
        if block != self.block or (flow is not None and flow not in self.flows):
            return
        if flow is not None:
            weight = flow.rate * (flow.litter_mean if isinstance(flow, Births) else 1)
            chosen: Array = np.ones((self.classes, 1))
        else:
            weight = leaf.args[0] if leaf.args else ONE
            rows = (0,) if leaf.op == "stock" else leaf.data[1]
            chosen = np.isin(np.arange(self.classes), rows)[:, None]
        acting = flow if flow is not None and flow.at_ages is not None else None
        if leaf.op == "density":
            sites = self.mesh.size + self.mesh.edge_at(np.array(leaf.data[2:]))
        elif acting is not None or (pulse is not None and self.born is not None):
            acting = acting or pulse
            sites = self._events(acting)
        else:
            sites = self.points
            chosen = (
                chosen * self.mesh.weights / (pulse.times.every if pulse and pulse.times else 1)
            )
        yield sites, chosen * self.rate(weight, sites, pulse), acting

    def settled(
        self, sites: Array, weights: Array, acting: Flow | None, pulse: Flow | None
    ) -> Array:
        """(class, site): a reading's mean weights, as they apply to `alive`."""
        weights = self._mean(self._defined(weights, sites), pulse)
        weights = np.broadcast_to(weights, (self.classes, len(sites)))
        if acting is None:
            return weights
        return np.einsum("te,etf->fe", weights, self._before(acting, sites))

    def rate(self, expr: Expr, sites: Array, pulse: Flow | None = None) -> Array:
        """(instant, class, site)"""
        site = Site(self.block, self.mesh.sites[sites], self.time(sites, pulse), self.born)
        return self.trace.rate(expr, site)

    @cached_property
    def smooth(self) -> Array:
        """For each inner edge, whether rates are meant to be continuous there."""
        fixed = self.mesh.edge_at(np.array(self.trace.blocks[self.block].borders))
        smooth = ~np.isin(np.arange(len(self.mesh.edges)), fixed)
        if self.born is not None:
            ages = ages_at(
                self.born, self.calendar.breaks, self.calendar.period, self.mesh.edges[-1]
            )
            smooth[self.mesh.edge_at(ages)] = False
        return smooth[1:-1]

    @cached_property
    def flows(self) -> list[Flow]:
        """Those that act on this life, at a rate per head."""
        return [
            flow
            for flow in self.trace.system.flows
            if flow.block == self.block
            and (flow.times is None or flow in self.calendar.pulses)
            and (isinstance(flow, Births) or (isinstance(flow, Removal) and not self._fixed(flow)))
        ]

    def _fixed(self, flow: Removal) -> bool:
        """Whether a quota does not shrink with the population, and so has no rate per head."""
        if flow.quota is None or flow.cap is not None:
            return False
        pulse = flow if flow in self.calendar.pulses else None
        times = (
            self.calendar.average[0]
            if pulse is None
            else self.calendar.at(self.calendar.pulses[flow])
        )
        site = Site(
            self.block, self.mesh.points[:: 1 + self.mesh.size // 200], times.reshape(-1, 1, 1)
        )
        return bool(self.trace.rate(flow.quota, site).any())

    def _defined(self, values: Array, sites: Array) -> Array:
        missing = np.isnan(values).any(axis=0)
        if missing.any():
            self.undefined[:, sites] |= missing
        return np.clip(np.nan_to_num(values), -_FASTEST, _FASTEST)

    def _mean(self, values: Array, pulse: Flow | None) -> Array:
        if self.born is None and values.any():
            self.seasonal |= pulse is not None or not np.allclose(values, values[0], 1e-12, 0)
        if len(values) == 1 or pulse is not None:
            return values.mean(axis=0)
        return np.tensordot(self.calendar.average[1], values, 1)

    def _hazards(self) -> tuple[Array, Array, list[tuple[int, int, Array]]]:
        """Deaths and all losses by (class, point), and the moves between classes."""
        deaths, leaving = np.zeros((2, self.classes, self.mesh.size))
        moves = []
        if self.block >= len(self.trace.system.blocks):
            own = self.rate(self.trace.own_loss(self.block), self.points)
            deaths += self._mean(self._defined(own, self.points), None)
        for flow in (flow for flow in self._steady if isinstance(flow, Removal)):
            pulse = flow if flow.times is not None else None
            rate = self._defined(self.rate(flow.rate, self.points, pulse), self.points)
            if flow.times is not None:  # the steady rate with the same effect
                rate = -np.log1p(-np.minimum(rate, 1 - 1e-9)) / flow.times.every
            if not flow.routes:
                deaths += self._mean(rate, pulse)
            for route in flow.routes:
                share = self._defined(self.rate(route.share, self.points, pulse), self.points)
                moved = self._mean(rate * share, pulse) + np.zeros_like(deaths)
                for row, target in enumerate(route.targets):
                    if target != row and moved[row].any():
                        moves.append((target, row, moved[row]))
                        leaving[row] += moved[row]
        return deaths, deaths + leaving, moves

    def _events(self, flow: Flow | None) -> Array:
        """The sites, all at edges, where a flow at exact ages or a pulse acts."""
        assert flow is not None
        oldest = self.mesh.edges[-1]
        if flow.at_ages is not None:
            ages = np.array([age for age in flow.at_ages if age <= oldest])
        else:
            assert self.born is not None
            ages = ages_at(self.born, self.calendar.pulses[flow], self.calendar.period, oldest)
            if self.born.index is None or flow.index <= self.born.index:
                ages = ages[ages > 0]
        return self.mesh.size + self.mesh.edge_at(ages)

    def _jumps(self) -> tuple[Array, Array, _Before]:
        """The edges with a jump, the jumps, and their parts that come before each flow."""
        sudden = [flow for flow in self.flows if flow not in self._steady]
        sudden.sort(key=lambda flow: flow.times is not None)
        acts = {flow: self._events(flow) for flow in sudden if isinstance(flow, Removal)}
        jumped = np.unique(np.concatenate([np.zeros(0, int), *acts.values()]))
        same = np.eye(self.classes)
        jumps, before = np.tile(same, (len(jumped), 1, 1)), {}
        for flow in sudden:
            before[flow] = jumps
            if isinstance(flow, Removal) and len(sites := acts[flow]):
                pulse = flow if flow.times is not None else None
                fraction = np.clip(self._by_edge(flow.rate, sites, pulse), 0, 1)
                arrivals = [x.matrix * self._by_edge(x.share, sites, pulse) for x in flow.routes]
                jumps, at = jumps.copy(), np.searchsorted(jumped, sites)
                jumps[at] = (same + (sum(arrivals) - same) * fraction) @ jumps[at]
        return jumped - self.mesh.size, jumps, _Before(jumped, before, same)

    def _by_edge(self, expr: Expr, sites: Array, pulse: Flow | None) -> Array:
        """(edge, 1, class)"""
        values = self._mean(self._defined(self.rate(expr, sites, pulse), sites), pulse)
        return np.broadcast_to(values, (self.classes, len(sites))).T[:, None, :]


class _Before:
    """What the flows that act first have done at an edge when another flow's turn comes."""

    def __init__(self, sites: Array, jumps: dict[Flow, Array], same: Array) -> None:
        self.sites, self.jumps, self.same = sites, jumps, same

    def __call__(self, flow: Flow, sites: Array) -> Array:
        found = np.tile(self.same, (len(sites), 1, 1))
        if flow in self.jumps:
            jumped = np.isin(sites, self.sites)
            found[jumped] = self.jumps[flow][np.searchsorted(self.sites, sites[jumped])]
        return found


def ages_at(born: Birthday, phases: Array, period: float, oldest: float) -> Array:
    """The ages up to `oldest` at which one born on a birthday meets `phases`, in rising order."""
    first = np.unique((phases - born.phase + 1e-10 * period) % period - 1e-10 * period)
    first = np.where(first > 1e-10 * period, first, 0.0)
    ages = (period * np.arange(int(oldest / period) + 2)[:, None] + first).ravel()
    return np.minimum(ages[ages <= oldest * (1 + 1e-10)], oldest)


def seasonal_edges(trace: Trace, block: int, born: Birthday, edges: Array, oldest: float) -> Array:
    """`edges`, carried on to `oldest`, with every age at which a life meets a change of season."""
    calendar, borders = trace.calendar, np.array(trace.blocks[block].borders)
    oldest = min(oldest, trace.blocks[block].top)
    fixed = np.unique([0, *borders[borders <= oldest], oldest])
    fixed = merged(fixed, ages_at(born, calendar.breaks, calendar.period, oldest))
    return merged(fixed, edges[edges < oldest])


def _integral(mesh: Mesh, hazard: Array) -> Array:
    """From age 0 to each site. Inside a cell too coarse for it, it is at least kept in bounds."""
    cells = mesh.by_cell(hazard) * mesh.widths[:, None]
    edges = np.append(0, np.cumsum(cells @ mesh.rule.weights))
    spread = np.ptp(cells, axis=1, keepdims=True) * 0.01
    low, high = cells.min(axis=1, keepdims=True), cells.max(axis=1, keepdims=True)
    low = np.where(low >= 0, np.maximum(low - spread, 0), low - spread)
    inside = np.clip(
        cells @ mesh.rule.running.T, low * mesh.rule.points, (high + spread) * mesh.rule.points
    )
    return np.append(edges[:-1, None] + inside, edges)
