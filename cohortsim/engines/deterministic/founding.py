"""The state at the start."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.deterministic.grading import founders_edges
from cohortsim.engines.deterministic.mesh import Mesh
from cohortsim.engines.deterministic.state import State
from cohortsim.engines.grid import spread_blocks
from cohortsim.errors import InputError
from cohortsim.formula.expr import STATE, Expr
from cohortsim.limits import check_limit
from cohortsim.quadrature import gauss
from cohortsim.system.breaks import Probe
from cohortsim.system.structure import Founding, System


def found(
    system: System, parameters: Mapping[str, Any], size: int, width: float, nodes: int
) -> State:
    oldest = max([width, *(age for block in system.blocks for age in block.borders)])
    span = system.until - system.start
    oldest = min(oldest, max((block.reach for block in system.blocks), default=0.0) + span)
    slack = 2e-11 * min(oldest, 1e4 * width) + 1e-14 * max(abs(system.start), abs(system.until))
    spread = spread_blocks(system)
    meshes = [
        Mesh(b, gauss(nodes), size, i in spread, width, slack) for i, b in enumerate(system.blocks)
    ]
    stocks = np.zeros((size, len(system.stocks), 1))
    for index, stock in enumerate(system.stocks):
        stocks[:, index : index + 1] = Probe(parameters).value(stock.initial)
        if not np.isfinite(stocks).all():
            raise InputError(f"stock.{stock.name}.initial: this is not a finite number.")
    state = State(system, system.start, meshes, stocks, np.zeros((size, 2 * len(system.flows), 1)))
    for index, mesh in enumerate(meshes):
        _cut(mesh, width, span, founders_edges(system, index, width))
        _populate(mesh, parameters, system.start)
    _recall(state, parameters)
    return state


def _cut(mesh: Mesh, width: float, span: float, edges: Array) -> None:
    """Make the empty pieces that the founders will fill."""
    block = mesh.block
    for part in block.founders:
        if part.age is not None:
            mesh.cohort_of_age(part.age)
    mesh.split(())
    if mesh.spread:
        # A short run needs narrow cohorts, but not at ages that are far older than it is long.
        even = max([8 * span, *(age for age in block.borders if age < block.top)])
        even = even if block.reach > max(8 * even, 500 * width) else block.reach
        count = even / width * (1 + np.log(block.reach / even)) if even else 0
        check_limit("cohorts", count, f"cohorts of width {width:g} up to age {block.reach:g}")
        mesh.tile(width, block.reach, block.founding_breaks, even)
        mesh.split(edges)


def _populate(mesh: Mesh, parameters: Mapping[str, Any], start: float) -> None:
    for part in mesh.block.founders:
        if part.age is not None and part.total is not None:
            piece, _ = mesh.cohort_of_age(part.age)
            heads = np.reshape(Probe(parameters, start).value(part.total), (-1, 1))
            mesh.values[:, part.row, piece] += heads * mesh.nodes.weights
        elif part.density is not None and not part.density.needs & STATE:
            mesh.values[:, part.row] += _moments(mesh, part, part.density, parameters, start)


def _moments(
    mesh: Mesh, part: Founding, density: Expr, parameters: Mapping[str, Any], start: float
) -> Array:
    """The density's moments in each piece, by a finer rule than the nodes' own."""
    fine, widths = gauss(4 * mesh.nodes.size + 12), (mesh.high - mesh.low)[:, None]
    # Points crowd toward the young end, where a density such as 1 / sqrt(a) is unbounded.
    points, weights = fine.points**4, 4 * fine.points**3 * fine.weights
    ages = mesh.low[:, None] * (1 + 4e-15) + widths * points
    probe = Probe(parameters, start, ages.ravel())
    values = (
        (probe.value(density) + 0 * ages.ravel()).reshape(-1, *ages.shape)
        if ages.size
        else ages[None]
    )
    values = np.where(widths > 0, values, 0.0)
    place = f"population.{mesh.block.name}.initial" if mesh.block.source is None else "lag history"
    wrong = ~np.isfinite(values) | ((values < 0) & (mesh.block.source is None))
    if wrong.any():
        at = np.argwhere(wrong)[0]
        raise InputError(
            f"{place}: the density is {values[tuple(at)]:g} at age {ages[*at[1:]]:.4g}."
        )
    moments = (values * widths * weights) @ mesh.nodes.values(points)
    if part.total is None:
        return moments
    whole = moments.sum(axis=(1, 2), keepdims=True)
    if not (whole > 0).all():
        raise InputError(f"{place}: the shape is zero at every age, so it cannot hold the total.")
    return moments * (probe.value(part.total) / whole)


def _recall(state: State, parameters: Mapping[str, Any]) -> None:
    """Fill in traits, and the lines that begin with their source's value at the start.

    These may depend on each other, so go round until nothing changes.
    """
    waiting = [
        (index, row, trait.initial)
        for index, mesh in enumerate(state.meshes)
        for row, trait in enumerate(mesh.block.traits, mesh.block.classes)
    ]
    waiting += [
        (index, 0, part.density)
        for index, mesh in enumerate(state.meshes)
        for part in mesh.block.founders
        if part.density is not None and part.density.needs & STATE
    ]
    for _ in range(500):
        settled = True
        for index, row, expr in waiting:
            mesh, frame = state.meshes[index], state.frame(parameters)
            measure = frame.groups[index].geometry.measure  # type: ignore[attr-defined]
            old = mesh.values[:, row].copy()
            new = np.broadcast_to(frame.value(expr) * measure, (len(old), 1, measure.size))
            mesh.values[:, row] = np.nan_to_num(new, nan=1.0, posinf=1.0, neginf=1.0).reshape(
                old.shape
            )
            settled &= bool(np.allclose(new.reshape(old.shape), old, rtol=1e-14, atol=0))
        if settled:
            return
    raise InputError(
        "the initial value of a size, a trait or a lag is undefined, or depends on itself. "
        "Give a lag its history, as in lag(B, 1, 0.5)."
    )
