"""Every policy in force, with a population's `fertility`, `life_table` and so on spelt out."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cohortsim.description import Description
from cohortsim.errors import InputError, located, suggest
from cohortsim.policies import Birth, Death, Policy, Transition
from cohortsim.policies.terms import Terms
from cohortsim.population import PopulationKeys
from cohortsim.tables import LifeTable, Matrix, Schedule, read_life_table, read_matrix


@dataclass(frozen=True)
class Entry:
    """A basic policy, with its name in the ledger and the `place` where the user wrote it."""

    terms: Terms
    kind: str
    population: str
    name: str
    place: str
    implied_key: str | None = None
    strategic: bool = False


def life_table(description: Description, population: PopulationKeys) -> LifeTable | None:
    given = population.life_table
    if given is None or isinstance(given, LifeTable):
        return given
    with located(f"population.{population.name}.life_table"):
        return description.files.read(read_life_table, given)


def matrix(description: Description, population: PopulationKeys) -> Matrix | None:
    given = population.matrix
    if given is None or isinstance(given, Matrix):
        return given
    with located(f"population.{population.name}.matrix"):
        return description.files.read(read_matrix, given)


def entries(description: Description, strategy: str | None) -> list[Entry]:
    """In the order in which pulses act: populations' own, then `policy`, then the strategy's."""
    found: list[Entry] = []
    for population in description.populations:
        place = f"population.{population.name}"
        for key, policy in _implied(description, population):
            made = _entries(description, [policy], f"{place}.{key}", population.name)
            found += [replace(e, place=f"{place}.{key}", implied_key="rate") for e in made]
        found += _entries(description, population.policies, f"{place}.policies", population.name)
    found += _entries(description, description.policies, "policy")
    if strategy is not None:
        policies = description.strategies[strategy].policies
        added = _entries(description, policies, f"strategy.{strategy}")
        found += [replace(entry, strategic=True) for entry in added]
    names = named_apart([(entry.population, entry.name) for entry in found])
    return [replace(entry, name=name) for entry, name in zip(found, names, strict=True)]


def _entries(
    description: Description, policies: Iterable[Policy], key: str, owner: str | None = None
) -> list[Entry]:
    axes = {population.name: population.states for population in description.populations}
    usual = owner or (next(iter(axes)) if len(axes) == 1 else None)
    found = []
    for position, policy in enumerate(policies, 1):
        place = f"{key}[{position}]"
        with located(place):
            whose = getattr(policy, "population", None) or usual
            if whose is not None and whose not in axes:
                raise _no_population(description, whose)
            for part in (policy if whose is None else policy.fitted(axes[whose])).parts():
                terms = part.keys.check(part.given())
                population = terms.population or usual
                if population not in axes:
                    raise _no_population(description, population)
                if not hasattr(part, "kind"):
                    raise InputError("subclass Birth, Death, Harvest or another kind, not Policy.")
                own_class = not type(part).__module__.startswith("cohortsim.")
                name = terms.name or (type(part).__name__ if own_class else part.kind)
                found.append(Entry(terms, part.kind, str(population), name, place))
    return found


def _no_population(description: Description, name: str | None) -> InputError:
    known = suggest(name or "", [p.name for p in description.populations], "Populations")
    if name in [stock.name for stock in description.stocks]:
        return InputError(f"population: '{name}' is a stock. Put gains and losses in its change.")
    if name is None:
        return InputError(f"the key 'population' is missing. {known}")
    return InputError(f"population: unknown population '{name}'. {known}")


def named_apart(wanted: list[tuple[str, str]]) -> list[str]:
    """For each (population, name), that name; or, if the population has it already, `name_2`."""
    used = {(population, "max_age") for population, _ in wanted}
    names = []
    for population, first in wanted:
        name, count = first, 1
        while (population, name) in used:
            count += 1
            name = f"{first}_{count}"
        used.add((population, name))
        names.append(name)
    return names


def _implied(description: Description, population: PopulationKeys) -> Iterator[tuple[str, Policy]]:
    recruitment = {} if population.recruitment is None else {"recruitment": population.recruitment}
    births: list[tuple[str, dict[str, Any]]] = []
    table = life_table(description, population)
    if table is not None and (breeding := _breeding(table)):
        births.append(("life_table", {"name": "fecundity", **breeding}))
    if population.fertility is not None:
        births.append(("fertility", {"name": "fertility", "rate": population.fertility}))
    if recruitment and len(births) != 1:
        raise InputError(
            f"population.{population.name}.recruitment: this acts on the eggs from one source: "
            "fertility, or a life table. Otherwise give it as a key of the birth policy."
        )
    for key, terms in births:
        yield key, Birth(**terms, **recruitment)
    if table is not None:
        yield "life_table", Death(table.mortality, name="life_table")
    if (stages := matrix(description, population)) is not None:
        yield from (("matrix", policy) for policy in _projection(stages, description.start))
    if (mortality := population.mortality) is not None:
        if isinstance(mortality, Mapping):
            is_plain = "value" in mortality.get("columns", {})
            mortality = {"mortality": not is_plain, **mortality}
        yield "mortality", Death(mortality, name="mortality")


def _breeding(table: LifeTable) -> dict[str, Any]:
    if table.fertility is not None:
        return {"rate": table.fertility}
    if not len(table.birth_ages):
        return {}
    # Classes around each breeding age, so that rounding cannot pick a neighbour's value.
    borders = np.array([0, *(table.birth_ages[1:] + table.birth_ages[:-1]) / 2, math.inf])
    return {"rate": Schedule.by_age(borders, table.birth_counts), "at_ages": table.birth_ages}


def _projection(stages: Matrix, start: float) -> Iterator[Policy]:
    """One step of a stage matrix as pulses: births, deaths, and the survivors' moves."""
    names = list(stages.stages)
    when = {"first": start + 1, "every": 1}
    not_newborn = {"ages": (0.5, math.inf), "when": when}

    def by_stage(values: Iterable[float]) -> str:
        return " + ".join(f"{float(v)!r} * (state == {i})" for i, v in enumerate(values, 1))

    for name, young in zip(names, stages.fertility, strict=True):
        if young.any():
            yield Birth(by_stage(young), to=name, name=f"births of {name}", **not_newborn)
    survival = stages.transitions.sum(axis=0)
    yield Death(fraction=by_stage(np.maximum(1 - survival, 0)), name="deaths", **not_newborn)
    moves = {
        name: {to: float(p / alive) for to, p in zip(names, column, strict=True) if p} or {name: 1}
        for name, column, alive in zip(names, stages.transitions.T, survival, strict=True)
    }
    yield Transition(fraction=1, to=moves, name="growth", **not_newborn)
