"""By age: the stable distribution w, reproductive value v, and how r answers to the rates.

With A the mean age of mothers, a death rate raised by 1 over some ages lowers r by the integral of
w v / A over them, and a birth rate raised by 1 lifts it by that of w / A (Hamilton 1966). With
seasons, w and v are means over the period.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from cohortsim.arrays import Array
from cohortsim.options import round_step
from cohortsim.system.classes import Members
from cohortsim.system.renewal.life import Life
from cohortsim.system.renewal.solution import Renewal, ends, last_age

COLUMNS = (
    *("population", "state", "age_from", "age_to", "survivorship", "stable_share"),
    *("reproductive_value", "mortality_sensitivity", "fertility_sensitivity"),
    *("mortality_elasticity", "fertility_elasticity"),
)
_MOST_GROUPS = 5000


def mean_age(renewal: Renewal, rate: float) -> float:
    """Of parents, with offspring discounted at `rate`. Any gestation is included."""
    kernel = renewal.kernel
    factor, values, shares = kernel.generation(rate)
    values = np.where(kernel.born, values / factor, values)
    return float(values @ kernel.matrix(rate, by_age=True) @ shares)


def lived(renewal: Renewal, members: Members, rate: float, shares: Array) -> float | None:
    """The time that newborns in `shares` live, discounted at `rate`; None if it has no end."""
    total = 0.0
    for life in renewal.lives_of(members):
        amounts = life.mesh.spanned(renewal.survivors(life, rate, shares).sum(axis=0))
        if not ends(life, np.abs(amounts), 1e-6):
            return None
        total += amounts.sum()
    return float(total)


def alive_at(renewal: Renewal, life: Life, ages: Array, rate: float = 0.0) -> Array:
    """(class, age): the stable births' survivors as they reach `ages`, discounted at `rate`."""
    mesh = life.mesh
    alive = np.tensordot(renewal.shares[renewal.kernel.parents(life)], life.alive, 1)
    log = _reaching(life, life.log_survival, ages) - rate * ages
    return _reaching(life, alive, ages) * np.exp(np.where(ages <= mesh.edges[-1], log, 0))


def _reaching(life: Life, values: Array, ages: Array) -> Array:
    """Values by site, at `ages`. At an edge they are those before whatever happens there."""
    mesh = life.mesh
    edge = mesh.edge_at(ages)
    on_edge = np.isclose(mesh.edges[edge], ages, rtol=1e-10, atol=0)
    return np.where(on_edge, values[..., mesh.size + edge], mesh.interpolate(values, ages))


def oldest_that_matters(renewal: Renewal, members: Members, share: float) -> float:
    """The age past which lies at most a `share` of the stable population, or of its births."""
    oldest = 0.0
    for life in renewal.lives_of(members):
        alive = life.mesh.spanned(renewal.survivors(life, renewal.r or 0.0).sum(axis=0))
        sums = [np.abs(alive), renewal.offspring(life, renewal.r or 0.0)]
        oldest = max([oldest, *(last_age(life, x, share) for x in sums if ends(life, x, 1e-6))])
    return oldest


def by_age(renewal: Renewal, members: Members, step: float | None) -> pd.DataFrame:
    """A row for each state and age group. The last group takes in all who are older."""
    r, lives, rows = renewal.r or 0.0, renewal.lives_of(members), list(members.rows)
    borders = _borders(renewal, members, step)
    ages = borders[:-1]

    def summed(amounts: Callable[[Life], Array]) -> Array:
        return sum(life.mesh.binned(amounts(life), borders) for life in lives)[rows]  # type: ignore[index]

    held = summed(lambda life: life.mesh.spanned(renewal.survivors(life, r)))
    alive = {life: alive_at(renewal, life, ages) for life in lives}
    table = {"survivorship": sum(alive.values())[rows]}  # type: ignore[index]
    if lived(renewal, members, r, renewal.shares) and held.any():
        table["stable_share"] = held / held.sum()
    if renewal.r is not None and not renewal.reads_ratios:
        kernel, generation = renewal.kernel, mean_age(renewal, r)
        value = {x: x.ageing.backward(kernel.rewards(x, renewal.values), r) for x in lives}
        worth = {x: x.mesh.spanned(renewal.survivors(x, r) * value[x]) for x in lives}
        weights = np.array([x.sum(axis=0) + 1e-300 for x in alive.values()])[:, None]
        values = np.array([_reaching(life, value[life], ages) for life in lives])
        table["reproductive_value"] = (values * (weights / weights.sum(axis=0))).sum(axis=0)[rows]
        table["mortality_sensitivity"] = -summed(worth.__getitem__) / generation
        if lives[0].born is None and "stable_share" in table:
            table["fertility_sensitivity"] = held / generation
        if abs(r) * generation > 1e-9:
            lost = summed(lambda x: worth[x] * np.pad(x.deaths, ((0, 0), (0, len(x.mesh.edges)))))
            table["mortality_elasticity"] = -lost / generation / r
            table["fertility_elasticity"] = summed(renewal.maternity) / generation / r
    index = {
        "population": members.name,
        "state": np.repeat([members.label(row) for row in rows], len(ages)),
        "age_from": np.tile(ages, len(rows)),
        "age_to": np.tile(np.minimum(borders[1:], members.max_age), len(rows)),
    }
    frame = pd.DataFrame(index | {name: values.ravel() + 0.0 for name, values in table.items()})
    return frame.reindex(columns=COLUMNS)


def _borders(renewal: Renewal, members: Members, step: float | None) -> Array:
    oldest = min(oldest_that_matters(renewal, members, 1e-3) or 1.0, members.max_age)
    step = max(step or round_step(oldest / 60), round_step(oldest / _MOST_GROUPS))
    count = max(math.ceil(oldest / step - 1e-9), 1)
    return np.append(np.round(step * np.arange(count), 12), math.inf)
