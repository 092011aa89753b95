"""The figures of one population at vanishing density."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.analysis.growth.ages import by_age, lived, mean_age
from cohortsim.analysis.growth.founders import Founders
from cohortsim.analysis.growth.parameters import sensitivities
from cohortsim.analysis.growth.roots import Roots
from cohortsim.analysis.growth.sparse import Sparse
from cohortsim.blueprint import Blueprint
from cohortsim.system.classes import Members
from cohortsim.system.renewal.seasons import never_mix
from cohortsim.system.renewal.solution import Beyond, Renewal

_NUMBERS = (
    *("R0", "r", "lambda", "generation_time", "life_expectancy", "mean_age_of_mothers"),
    *("replacement_time", "birth_rate", "momentum", "stable_momentum", "damping_ratio"),
    "wave_period",
)


def population_growth(
    blueprint: Blueprint, sparse: Sparse, members: Members
) -> tuple[dict[str, Any], pd.DataFrame | None]:
    """The summary of a population, and its table by age."""
    blank: dict[str, Any] = dict.fromkeys(_NUMBERS)
    blank |= {"roots": [], "sensitivity": {}, "elasticity": {}}
    try:
        renewal = sparse.solve(members)
    except Beyond as reason:
        notes = [f"There are no figures at vanishing density, as {reason}."]
        return blank | {"seasonal": False, "at_start": None, "notes": notes}, None
    seasonal = renewal.kernel.phases is not None
    notes = list(sparse.assumptions(members, renewal))
    figures = blank | _lifetime(renewal, members, notes)
    if apart := never_mix(renewal):
        figures |= {"life_expectancy": None, "birth_rate": None}
        notes.append(
            "It breeds only at exact ages, so birthdays never mix. All grow alike, but life "
            "expectancy and the figures by age depend on the founders' birthdays."
        )
    if renewal.r is not None:
        figures |= _by_parameter(blueprint, members, renewal)
        if renewal.reads_ratios:
            notes.append(
                "Its rates depend on its own make-up, and are taken at the stable one. Such a "
                "model has no reproductive value, Lotka's series or momentum."
            )
        elif not seasonal:
            figures |= _transients(blueprint, sparse, renewal, figures, notes)
    at_start = None
    if cause := sparse.drift(renewal):
        figures, at_start = blank, figures
        notes.insert(0, f"It has no lasting growth rate, as {cause}.")
    table = None if apart else by_age(renewal, members, blueprint.options.age_step)
    return figures | {"seasonal": seasonal, "at_start": at_start, "notes": notes}, table


def _lifetime(renewal: Renewal, members: Members, notes: list[str]) -> dict[str, float | None]:
    r, figures = renewal.r, {"life_expectancy": _life_expectancy(renewal, members)}
    if figures["life_expectancy"] is None:
        notes.append("Without crowding, some never die.")
    if r is None:
        notes.append("No line of descent goes on when there are so few, so it has no growth rate.")
        return figures | {"R0": 0.0}
    stable = lived(renewal, members, r, renewal.shares)
    if stable is None:
        notes.append("It has no stable age distribution: the old die off slower than births fall.")
    figures |= {
        "r": r,
        "lambda": math.exp(r) if r < 700 else None,
        "mean_age_of_mothers": mean_age(renewal, r),
        "birth_rate": 1 / stable if stable else None,
    }
    if not renewal.breeding_ends(0.0):
        notes.append("A newborn's births have no end, so R0 is infinite.")
        return figures
    net, generation = renewal.kernel.generation(0.0)[0], mean_age(renewal, 0.0)
    replacement = math.log(net) / r if abs(r) * generation > 1e-7 else generation
    return figures | {"R0": net, "generation_time": generation, "replacement_time": replacement}


def _life_expectancy(renewal: Renewal, members: Members) -> float | None:
    """Of the population's own newborns, wherever they go; of any in its block if it has none."""
    entries = [kind.entry for kind in renewal.kernel.types]
    in_block = np.array([entry.block == members.block for entry in entries])
    own = in_block & np.isin([entry.row for entry in entries], members.rows)
    choices = (own * renewal.shares, own * 1.0, in_block * renewal.shares, in_block * 1.0)
    shares = next(shares for shares in choices if shares.any())
    return lived(renewal, members, 0.0, shares / shares.sum())


def _by_parameter(blueprint: Blueprint, members: Members, renewal: Renewal) -> dict[str, Any]:
    r, values = renewal.r or 0.0, blueprint.system.parameters
    slopes = sensitivities(blueprint, members.name, renewal)
    is_level = abs(r) * mean_age(renewal, r) <= 1e-9
    elasticities = {
        name: None if slope is None or is_level else slope * values[name] / r + 0.0
        for name, slope in slopes.items()
    }
    return {"sensitivity": slopes, "elasticity": elasticities}


def _transients(
    blueprint: Blueprint,
    sparse: Sparse,
    renewal: Renewal,
    known: dict[str, Any],
    notes: list[str],
) -> dict[str, Any]:
    """How the start is forgotten: Lotka's series, damping and momentum."""
    roots, r = Roots(renewal), known["r"]
    founders = Founders.at_start(sparse, renewal, blueprint.options)
    coefficients = roots.coefficients(founders) if founders else [None] * len(roots.found)
    if roots.interval:
        notes.append(
            f"Parents' ages are all multiples of {roots.interval:g}, so births at other times "
            "within that interval never mix. Roots and damping compare whole intervals."
        )
    waves = [z.imag for z in roots.found if z.imag]
    figures = {
        "roots": [
            {"root": _pair(r + z), "coefficient": None if q is None else _pair(q)}
            for z, q in zip(roots.found, coefficients, strict=True)
        ],
        "damping_ratio": math.exp(min(-roots.found[1].real, 700)) if roots.found[1:] else None,
        "wave_period": 2 * math.pi / waves[0] if waves else None,
    }
    if known["R0"] and known["life_expectancy"]:
        stable = Founders.stable(renewal) if known["birth_rate"] else None
        for key, start in (("momentum", founders), ("stable_momentum", stable)):
            figures[key] = start.momentum(known["R0"]) if start else None
    return figures


def _pair(value: complex) -> list[float]:
    return [value.real, value.imag]
