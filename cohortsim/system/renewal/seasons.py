"""The renewal equation under rates that repeat. Its real root is the Floquet exponent.

Newborns differ by birthday. Those of a pulse have one; births that flow are shared among the Gauss
points of a mesh on the period, which is refined until the growth rate stays the same.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from cohortsim.arrays import Array
from cohortsim.formula.expr import TIME
from cohortsim.system.renewal.calendar import Birthday
from cohortsim.system.renewal.kernel import Kernel, inflows
from cohortsim.system.renewal.life import Life, seasonal_edges
from cohortsim.system.renewal.mesh import Mesh, merged
from cohortsim.system.renewal.solution import Beyond, Renewal, ends, integrands, last_age
from cohortsim.system.renewal.trace import Trace

#: Nodes in each cell of the period, and the parts that each cell is cut into.
_LEVELS = ((2, 1), (3, 1), (5, 1), (8, 1), (8, 2), (8, 4), (8, 8), (8, 16))
#: Errors in the growth per generation: the one aimed at, and the largest that is accepted.
_AIM, _ACCEPTED = 1e-7, 1e-4
_MOST_SITES, _MOST_CELLS, _TAIL = 4e6, 36, 1e-9
_MOST_BIRTHDAYS, _MOST_PERIODS = 60, 200


def is_seasonal(mean: Renewal) -> bool:
    """Whether the mean rates hide a change over the period that this population feels."""
    lives, blocks = mean.kernel.lives, mean.trace.blocks
    traits = [trait for life in lives for trait in blocks[life.block].traits]
    return bool(mean.trace.calendar.period) and (
        any(life.seasonal for life in lives)
        or any((trait.birth.needs | trait.growth.needs) & TIME for trait in traits)
    )


def never_mix(renewal: Renewal) -> bool:
    """Whether all breed at exact ages that keep each line of descent to a few birthdays."""
    kernel = renewal.kernel
    if kernel.phases is None or not kernel.terms:
        return False
    ages = []
    for term in kernel.terms:
        mesh, sites = term.life.mesh, term.sites[term.offspring.any(axis=0)]
        if term.inflow.pulse is not None or (sites < mesh.size).any():
            return False
        ages += list(mesh.sites[sites] / renewal.trace.calendar.period)
    multiples = np.outer(np.arange(1, _MOST_BIRTHDAYS + 1), np.unique(ages))
    return bool((np.abs(multiples - np.rint(multiples)) < 1e-8).all(axis=1).any())


def all_grow_alike(renewal: Renewal) -> bool:
    """Whether the descendants of every birthday keep up with the growth rate."""
    kernel = renewal.kernel
    later = np.linalg.matrix_power(kernel.matrix(renewal.r or 0.0), 5040)
    once, twice = np.abs(later.sum(axis=0)), np.abs((later @ later).sum(axis=0))
    lines = map(kernel.parents, kernel.lives)
    return all(twice[types].sum() > 0.99 * once[types].sum() > 0 for types in lines)


def through_seasons(mean: Renewal) -> Renewal:
    """From the solution under mean rates, that under the true ones."""
    if mean.reads_ratios:
        raise Beyond("its rates depend both on the season and on its own make-up")
    oldest = {life.block: _oldest(mean, life) for life in mean.kernel.lives}
    breaks = _phase_breaks(mean)
    found, error = mean, math.inf
    for nodes, parts in _LEVELS:
        phases = Mesh(Mesh(breaks, 1).divided(np.full(len(breaks) - 1, parts)), nodes)
        finer = _long_enough(mean, phases, oldest, found.r)
        if finer is None:
            break
        error = math.inf if found is mean else _difference(found, finer)
        found = finer
        if error <= _AIM:
            break
    if error > _ACCEPTED:
        raise Beyond("its seasons are too many, or too sharp, to follow through a life")
    return found


def _difference(coarse: Renewal, fine: Renewal) -> float:
    if coarse.r is None or fine.r is None:
        return 0.0 if coarse.r is fine.r else math.inf
    return abs(fine.kernel.generation(coarse.r)[0] - 1)


def _oldest(mean: Renewal, life: Life) -> float:
    """The age to which a life matters. Sums that never end are no guide."""
    sums = [amounts for _, amounts, _ in integrands(mean, life) if ends(life, amounts)]
    ages = [last_age(life, amounts, _TAIL) for amounts in sums]
    return 1.1 * max(ages, default=0.0) + 1.5 * mean.trace.calendar.period


def _phase_breaks(mean: Renewal) -> Array:
    """A newborn's value bends at the birthdays from which it meets a break at a border age."""
    calendar, blocks = mean.trace.calendar, mean.trace.blocks
    borders = np.array([age for life in mean.kernel.lives for age in blocks[life.block].borders])
    bends = np.round((calendar.breaks[:, None] - borders).ravel() / calendar.period, 11) % 1
    breaks = merged(calendar.breaks, bends[bends > 0] * calendar.period, 1e-8)
    return breaks if len(breaks) <= _MOST_CELLS else calendar.breaks


def _long_enough(
    mean: Renewal, phases: Mesh, oldest: dict[int, float], near: float | None
) -> Renewal | None:
    """Solve, and lengthen `oldest` until breeding is over by then. None if that is too much.

    If it can be afforded, life must be over too, unless it never is under the mean rates.
    """
    mortal, bred = {life.block for life in mean.kernel.lives if _all_die(life)}, None
    while (kernel := _kernel(mean, phases, oldest)) is not None:
        found = Renewal(kernel, kernel.growth_rate(near or 0.0))
        rates = {found.r or 0.0, *([0.0] if mean.breeding_ends(0.0) else [])}
        short = {
            life.block
            for life in kernel.lives
            if not all(ends(life, found.offspring(life, rate), 100 * _TAIL) for rate in rates)
        }
        if not short:
            short = {life.block for life in kernel.lives if not _all_die(life)} & mortal
            if not short or max(oldest.values()) > _MOST_PERIODS * mean.trace.calendar.period:
                return found
            bred = found
        oldest |= {block: 1.5 * oldest[block] for block in short}
    return bred


def _all_die(life: Life) -> bool:
    return ends(life, life.mesh.spanned(np.abs(life.alive).sum(axis=(0, 1))))


def _kernel(mean: Renewal, phases: Mesh, oldest: dict[int, float]) -> Kernel | None:
    births = _birthdays(mean, phases)
    calendar = mean.trace.calendar
    if any(born.index is None for _, born in births):
        calendar = calendar.alike(calendar.system, tuple(phases.edges))
    trace = Trace(calendar, mean.trace.stocks, mean.trace.shape)
    edges = {life.block: life.mesh.edges for life in mean.kernel.lives}
    nodes = phases.rule.size + 3
    per_age = nodes * (len(calendar.breaks) - 1) / calendar.period
    sites = sum(
        min(oldest[block], trace.blocks[block].top) * trace.blocks[block].classes * len(rows)
        for (block, _), rows in births.items()
    )
    if sites * per_age > _MOST_SITES:
        return None
    lives = []
    for (block, born), rows in births.items():
        mesh = Mesh(seasonal_edges(trace, block, born, edges[block], oldest[block]), nodes)
        lives.append(Life(trace, block, sorted(rows), mesh, born))
    return Kernel(lives, phases)


def _birthdays(mean: Renewal, phases: Mesh) -> dict[tuple[int, Birthday], set[int]]:
    """The classes that are entered in each block on each birthday."""
    wanted = {kind.entry for kind in mean.kernel.types}
    ways = [(x.entry, x.pulse) for x in inflows(mean.trace) if x.entry in wanted]
    ways += [(entry, None) for entry in wanted - {entry for entry, _ in ways}]
    found = defaultdict(set)
    for entry, pulse in ways:
        for phase in phases.points if pulse is None else mean.trace.calendar.pulses[pulse]:
            born = Birthday(phase, None if pulse is None else pulse.index)
            found[entry.block, born].add(entry.row)
    return found
