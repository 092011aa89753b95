"""Placing each population's classes in a block. Those linked by movement share one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

from cohortsim.errors import InputError, located
from cohortsim.limits import check_limit
from cohortsim.population import PopulationKeys
from cohortsim.system.classes import Members
from cohortsim.system.scope import Scope
from cohortsim.system.shorthands import Entry, life_table, matrix


def lay_out(scope: Scope, entries: list[Entry]) -> dict[str, Members]:
    populations = {population.name: population for population in scope.description.populations}
    axes = {name: _axes(scope, population) for name, population in populations.items()}
    sizes = {name: math.prod(map(len, axes[name].values())) for name in populations}
    placed = {}
    for block, names in enumerate(_linked(list(populations), entries)):
        rows, first = sum(sizes[name] for name in names), 0
        check_limit("classes", rows, f"population.{names[0]}.states: too many combinations")
        for name in names:
            max_age = _max_age(scope, populations[name])
            placed[name] = Members(name, axes[name], max_age, block, first, rows)
            first += sizes[name]
    return {name: placed[name] for name in populations}


def _linked(names: list[str], entries: list[Entry]) -> list[list[str]]:
    leader = {name: name for name in names}
    for entry in entries:
        if entry.kind == "transition":
            for text in _destinations(getattr(entry.terms, "to", None)):
                if (other := text.partition(".")[0]) in leader:
                    old, new = leader[other], leader[entry.population]
                    leader = {name: new if at == old else at for name, at in leader.items()}
    return [[n for n in names if leader[n] == head] for head in dict.fromkeys(leader.values())]


def _destinations(to: Any) -> Iterator[str]:
    if isinstance(to, str):
        yield to
    elif isinstance(to, Mapping):
        for key, share in to.items():
            yield from share if isinstance(share, Mapping) else [key]


def _axes(scope: Scope, population: PopulationKeys) -> dict[str, tuple[str, ...]]:
    stages = matrix(scope.description, population)
    with located(f"population.{population.name}.states"):
        if stages is not None:
            if population.states:
                raise InputError("the stages of the matrix are the states. Leave this key out.")
            return {"state": tuple(stages.stages)}
        axes = {name: _states(scope, axis) for name, axis in population.states.items()}
        every = [state for states in axes.values() for state in states]
        if len(set(every)) < len(every):
            twice = next(state for state in every if every.count(state) > 1)
            raise InputError(f"the state '{twice}' is named twice.")
    return axes


def _states(scope: Scope, axis: Any) -> tuple[str, ...]:
    if isinstance(axis, tuple):
        return axis
    count = scope.constant(axis)
    check_limit("classes", count, "too many stages")
    if count < 1 or abs(count - round(count)) > 1e-9:
        raise InputError(f"expected a list of names, or a whole number of stages, not {count:g}.")
    return tuple(str(stage + 1) for stage in range(round(count)))


def _max_age(scope: Scope, population: PopulationKeys) -> float:
    table = life_table(scope.description, population)
    oldest = math.inf if table is None else float(table.max_age)
    if population.max_age is None:
        return oldest
    with located(f"population.{population.name}.max_age"):
        given = scope.constant(population.max_age)
        if given <= 0:
            raise InputError(f"must be above 0, not {given:g}.")
    return min(given, oldest)
