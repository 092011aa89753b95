"""The stable age distribution, exp(-r a) l(a), for `initial = { total = ... }`.

Rates are those of the baseline at the start, at vanishing density and with stocks at their initial
levels. Seasons are averaged, repeated pulses count as the steady rate with the same effect, and
single pulses are left out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cohortsim.arrays import Array
from cohortsim.errors import InputError
from cohortsim.formula.expr import AGE, Expr, reading
from cohortsim.system.breaks import Probe
from cohortsim.system.classes import Members
from cohortsim.system.frame import Frame
from cohortsim.system.renewal.calendar import Calendar
from cohortsim.system.renewal.mesh import Mesh
from cohortsim.system.renewal.solution import Beyond, ends, solve_renewal
from cohortsim.system.rhythm import period
from cohortsim.system.structure import System

_ADVICE = "place the total with age = ..., ages = [..., ...] or shape = ...."


@dataclass(frozen=True, eq=False)
class Profile:
    """A density that is a polynomial in each cell of `mesh`, and 0 beyond it."""

    mesh: Mesh
    values: Array
    block: int

    def __call__(self, frame: Frame) -> Array:
        age = frame.groups[self.block].age
        return np.maximum(self.mesh.interpolate(self.values, age), 0) * (age < self.mesh.edges[-1])


def stable_profile(system: System, members: Members, block: int) -> Expr:
    """The density of one head of `members`, as an expression of the ages of `block`."""
    system = _lasting(system)
    stocks = np.array([Probe(system.parameters).value(stock.initial) for stock in system.stocks])
    try:
        renewal = solve_renewal(
            Calendar(system, system.start, period(system) or 0), stocks, members
        )
    except Beyond as reason:
        raise InputError(
            f"this population has no stable age distribution, as {reason}. Instead, {_ADVICE}"
        ) from None
    life = renewal.lives_of(members)[0]
    survivors = renewal.survivors(life, renewal.r or 0.0)[:, : life.mesh.size]
    density = survivors[list(members.rows)].sum(axis=0)
    if not density.any():  # only arrivals live here, so they are given the ages of the block
        density = survivors.sum(axis=0) * (life.mesh.points < members.max_age)
    held = np.append(density * life.mesh.weights, np.zeros(len(life.mesh.edges)))
    if not ends(life, held):
        raise InputError(
            "this population has no stable age distribution, as the old never come to an end. "
            f"Give max_age, or {_ADVICE}"
        )
    return reading("python", Profile(life.mesh, density / held.sum(), block), AGE)


def _lasting(system: System) -> System:
    """With repeated pulses that never end, so that the length of the run changes nothing."""
    repeated = [x.times.first for x in system.flows if x.times and x.times.every < np.inf]
    flows = tuple(
        replace(flow, times=replace(flow.times, last=np.inf)) if flow.times else flow
        for flow in system.flows
    )
    return replace(system, flows=flows, until=max([system.until, *repeated]))
