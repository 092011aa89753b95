"""A scenario's population, at vanishing density, as a Leslie matrix."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cohortsim.analysis.growth.ages import alive_at, oldest_that_matters
from cohortsim.analysis.growth.roots import Roots
from cohortsim.analysis.growth.sparse import Sparse
from cohortsim.arrays import Array
from cohortsim.errors import InputError, located, suggest
from cohortsim.limits import check_limit
from cohortsim.options import round_step
from cohortsim.scenario.scenario import Scenario, configured
from cohortsim.system.classes import Members
from cohortsim.system.renewal.solution import Beyond, Renewal, ends, last_age
from cohortsim.system.structure import System
from cohortsim.tables.leslie import assemble
from cohortsim.tables.matrix import Matrix

#: The open last class holds at most this share of the stable population, and of its births.
_OPEN_SHARE = 1e-3


def leslie_matrix(
    scenario: Scenario,
    population: str | None = None,
    census: str = "after",
    step: float | None = None,
    **options: Any,
) -> Matrix:
    """The matrix for one `step` of time, whose lambda is exp(r * step) for either census.

    After breeding the youngest class is the newborns; before it they are one step old. States are
    pooled by age, as they are in the stable population. `options` are those of `Scenario.run`.
    """
    blueprint = configured(scenario, options)._blueprint
    sparse = Sparse(blueprint.system)
    with located(blueprint.description.source):
        members = _chosen(blueprint.system, population)
        renewal = _solved(sparse, members)
        step = _checked(renewal, _natural_step(renewal, members) if step is None else step)
        ages, survival, young = _by_class(renewal, members, step)
        notes = ["The rates are those at vanishing density.", *sparse.assumptions(members, renewal)]
        if len(members.rows) > 1:
            notes.append("States are pooled by age, as they are in the stable population.")
        if not _is_exact(renewal, step):
            notes.append(
                "Births between censuses are moved to the nearest, weighted so that growth is "
                "the same."
            )
        return assemble(ages, survival, young, census, step, notes)


def _chosen(system: System, name: str | None) -> Members:
    known = system.populations
    if name is None and len(known) == 1:
        return next(iter(known.values()))
    if name is None or name not in known:
        problem = "name one population" if name is None else f"unknown population '{name}'"
        raise InputError(f"{problem}. {suggest(name or '', known, 'Populations')}")
    return known[name]


def _solved(sparse: Sparse, members: Members) -> Renewal:
    try:
        renewal = sparse.solve(members)
        if cause := sparse.drift(renewal):
            raise Beyond(cause)
        if renewal.r is None:
            raise Beyond("no line of descent goes on at vanishing density")
    except Beyond as reason:
        raise InputError(f"'{members.name}' has no Leslie matrix, as {reason}.") from None
    return renewal


def _natural_step(renewal: Renewal, members: Members) -> float:
    """The period of the seasons; the spacing of breeding ages; or some forty classes."""
    if renewal.kernel.phases is not None:
        return renewal.trace.calendar.period
    if interval := Roots(renewal).interval:
        return interval
    oldest = oldest_that_matters(renewal, members, _OPEN_SHARE)
    return 1.0 if 8 <= oldest <= 130 else round_step(oldest / 40)


def _checked(renewal: Renewal, step: float) -> float:
    if not 0 < step < math.inf:
        raise InputError(f"the step of a Leslie matrix must be above 0, not {step:g}.")
    period = renewal.trace.calendar.period
    if renewal.kernel.phases is not None and not math.isclose(step, round(step / period) * period):
        raise InputError(
            f"the rates repeat every {period:g}, so a step must be a multiple of that."
        )
    return step


def _is_exact(renewal: Renewal, step: float) -> bool:
    """Whether every parent's age falls on a census."""
    ages = np.concatenate([term.life.mesh.sites[term.sites] for term in renewal.kernel.terms])
    return bool(np.allclose(ages / step, np.round(ages / step), rtol=1e-9, atol=0))


def _by_class(renewal: Renewal, members: Members, step: float) -> tuple[Array, Array, Array]:
    """The ages at a census, the survival over the next step, and the young per survivor."""
    r, lives = renewal.r or 0.0, renewal.lives_of(members)
    oldest = oldest_that_matters(renewal, members, _OPEN_SHARE)
    if members.max_age <= 3 * oldest:
        oldest = members.max_age
    check_limit("classes", oldest / step, f"a step of {step:g} gives the matrix too many classes")
    last = max(math.ceil(oldest / step - 1e-9), 2)
    ages = step * np.arange(max(min(_horizon(renewal, members) / step, 1e5), last + 2))
    # Discounted at r, survivors and offspring are those of the stable population.
    alive = np.sum([alive_at(renewal, life, ages, r) for life in lives], axis=(0, 1))
    last = min(last, int(np.flatnonzero(alive > 1e-200).max()))
    if last > 1 and alive[last] < 1e-5 * alive[last - 1] and ages[last] >= members.max_age:
        alive[last:] = 0  # survival that runs down to 0, but for rounding
        last -= 1
    if last < 1:
        raise InputError(f"nobody lives for a whole step of {step:g}. Give a shorter step.")
    borders = np.array([0, *(ages[2 : last + 1] - step / 2), math.inf])
    births = np.sum([x.mesh.binned(renewal.maternity(x).sum(axis=0), borders) for x in lives], 0)
    held = np.append(alive[:last], alive[last:].sum())
    survival = np.append(alive[1 : last + 1] / alive[:last], 1 - alive[last] / held[-1])
    young = np.append(0, births / births.sum()) / held * alive[0]
    return np.round(ages[: last + 1], 12), survival * math.exp(r * step), young


def _horizon(renewal: Renewal, members: Members) -> float:
    """The age past which the stable population has nobody; or no parent, if it has no end."""
    oldest = 0.0
    for life in renewal.lives_of(members):
        alive = life.mesh.spanned(np.abs(renewal.survivors(life, renewal.r or 0.0)).sum(axis=0))
        counted = alive if ends(life, alive, 1e-6) else renewal.offspring(life, renewal.r or 0.0)
        oldest = max(oldest, last_age(life, counted, 1e-10))
    return oldest
