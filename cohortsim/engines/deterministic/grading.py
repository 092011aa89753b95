"""Ever narrower pieces toward an age at which a rate is not smooth, as Weibull's is at birth."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from cohortsim.arrays import Array
from cohortsim.formula.expr import AGE, CLASS, PARAMETER, Expr, apply, rewrite, walk
from cohortsim.quadrature import gauss
from cohortsim.system import readings
from cohortsim.system.breaks import Probe, distinct
from cohortsim.system.structure import Flow, Removal, System

#: The distances from such an age at which borders may go, in cohort widths.
_DISTANCES = 4.0 ** -np.arange(1, 9)
_RULE = gauss(8)


def graded(system: System, width: float, tolerance: float) -> System:
    """The same system with more borders, which only the mesh needs."""
    rates = system.rates(pulsed=False)
    if any(block.traits for block in system.blocks):  # as in a hazard 1 / x with tiny newborns
        rates += [rewrite(rate, partial(_as_founders, system)) for rate in rates]
    suspects = [x for x in walk(rates) if _may_be_singular(x)]
    if not suspects:
        return system
    blocks, flows = list(system.blocks), list(system.flows)
    for index, block in enumerate(blocks):
        own = [node for node in suspects if readings.age(index) in walk([node])]
        edges = np.array([0.0, *block.borders, np.inf])
        added = [
            ages
            for node in own
            for low, high in pairwise(edges)
            if low < block.top
            for ages in _borders(system, node, low, high, min(width, high - low), tolerance)
        ]
        if added:
            borders = distinct([*block.borders, *np.concatenate(added)], gap=0.0)
            blocks[index] = replace(block, borders=tuple(borders.tolist()))
            flows = [_tamed(system, x, borders[0]) if x.block == index else x for x in flows]
    return replace(system, blocks=tuple(blocks), flows=tuple(flows))


def founders_edges(system: System, index: int, width: float) -> Array:
    """Narrow cohorts for founders who are close to an age that nobody survives.

    Under a hazard c / (top - a) they die out as t log t, unless their density ends at zero there.
    """
    block = system.blocks[index]
    if block.reach < block.top:
        return np.zeros(0)
    width = min(width, block.top - max([0.0, *block.borders[:-1]]))
    probe = Probe(system.parameters, system.start, block.top - width * np.array([1e-7, 0.5]))
    hazards = [
        x.rate for x in system.flows if isinstance(x, Removal) and x.block == index and x.continuous
    ]
    densities = [part.density for part in block.founders if part.density is not None]
    hazard, density = (
        sum((probe.value(x) + np.zeros((1, 2))).max(axis=0) for x in exprs) + np.zeros(2)
        for exprs in (hazards, densities)
    )
    unbounded = hazard[0] > 1e4 * hazard[1] > 0 and density[0] > 1e-3 * density[1]
    return block.top - width * _DISTANCES[: 4 * bool(unbounded)]


def _as_founders(system: System, node: Expr) -> Expr | None:
    return system.blocks[node.data[0]].traits[node.data[1]].initial if node.op == "trait" else None


def _may_be_singular(node: Expr) -> bool:
    if node.needs & ~(PARAMETER | CLASS) != AGE:
        return False
    if node.op == "pow":
        power = node.args[1]
        return bool(node.args[0].needs & AGE) and not (
            power.op == "number" and power.data in range(99)
        )
    return node.op in ("sqrt", "log", "python") or (
        node.op == "div" and bool(node.args[1].needs & AGE)
    )


def _borders(
    system: System, node: Expr, low: float, high: float, width: float, tolerance: float
) -> Iterator[Array]:
    """As many borders, toward each end, as it takes for a Gauss rule to cope with the rest."""
    for end, side in ((low, 1), (high, -1))[: 1 + (high < np.inf)]:
        lengths = 4 * width * _DISTANCES[:, None]
        starts, spans = np.array([0, 0, 0.25]) * lengths, np.array([1, 0.25, 0.75]) * lengths
        ages = end + side * (starts[..., None] + spans[..., None] * _RULE.points)
        values = Probe(system.parameters, ages=ages.ravel()).value(node)
        values = np.abs(values).max(axis=0).reshape(ages.shape)
        whole, near, far = (values @ _RULE.weights * spans).T
        errors = np.abs(whole - near - far) / max(whole[0], 1e-300)
        if side < 0 and errors[-1] > errors[0] / 2:  # nobody gets past an unbounded hazard
            power = _residue(system, node, end, 1e-7 * width)
            errors = (
                errors
                * _DISTANCES ** (1 + power)
                * (abs(power - round(power)) > 1e-4 or power < 0.5)
            )
        rough = np.flatnonzero(errors > max(tolerance, 1e-11))
        if len(rough) > 1 and errors[1] > errors[0] / 300:
            yield end + side * width * _DISTANCES[: rough[-1] + 1]


def _residue(system: System, node: Expr, end: float, distance: float) -> float:
    """The c of hazards c / (end - a). Survival falls as (end - a)^c: smoothly, if c is whole."""
    probe = Probe(system.parameters, ages=end - distance)
    hazards = [x.rate for x in system.flows if isinstance(x, Removal) and node in walk([x.rate])]
    return min(distance * sum(float(np.max(probe.value(x))) for x in hazards), 99.0)


def _tamed(system: System, flow: Flow, first: float) -> Flow:
    """A rate that is unbounded at birth, with the same sum over the ages before `first` but smooth.

    The age there becomes first * u^6, where u is the share of the way to `first`.
    """
    ages = first * np.array([1e-6, 1])
    probe = Probe(system.parameters, ages=ages)
    rates = np.abs(probe.value(flow.rate) + 0 * ages[None]).max(axis=0)
    if (
        not flow.continuous
        or (isinstance(flow, Removal) and flow.quota)
        or not rates[0] > 1.5 * rates[1]
    ):
        return flow
    age = readings.age(flow.block)
    share, inside = age / first, apply("lt", age, first)
    stretched = apply("where", inside, apply("pow", share, 6) * first, age)
    rate = rewrite(flow.rate, lambda x: stretched if x is age else x if x.op == "total" else None)
    return replace(flow, rate=rate * apply("where", inside, apply("pow", share, 5) * 6, 1))
