"""The part of a report that says what was assumed."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from typing import Any

import pandas as pd

from cohortsim.description import Description, Parameter
from cohortsim.policies import Policy
from cohortsim.population import PopulationKeys
from cohortsim.report.page import Page
from cohortsim.report.text import number
from cohortsim.report.wording import Wording
from cohortsim.scenario.scenario import Scenario
from cohortsim.scenario.writer import NotWritableError, to_toml

_POPULATION_KEYS = {
    "life_table": "Life table",
    "matrix": "Projection matrix",
    "fertility": "Births per head",
    "recruitment": "Recruits from E eggs",
    "mortality": "Death rate",
    "max_age": "Greatest age",
}


def add_assumptions(
    page: Page,
    scenario: Scenario | None,
    strategies: Iterable[str] | None = None,
    varied: Collection[str] = (),
) -> None:
    """Parameters, populations, policies and tables. `strategies` defaults to the one in force.

    The `varied` parameters had no single value, so they go by name.
    """
    if scenario is None:
        return
    blueprint = scenario._blueprint
    description, options = blueprint.description, blueprint.options
    if strategies is not None:
        blueprint = blueprint.changed(strategy="baseline")
    fixed = description.parameters.keys() - varied
    values = {n: v for n, v in blueprint.system.parameters.items() if n in fixed}
    words = Wording(values, options.unit)
    page.section("Assumptions")
    for paragraph in filter(str.strip, (scenario.notes or "").split("\n\n")):
        page.text(paragraph)
    if description.parameters:
        page.section("Parameters", 3)
        page.table(_parameters(description, options.set, words, varied), digits=6)
    for population in description.populations:
        page.section(f"Population: {population.label or population.name}", 3)
        page.facts(_population(population, words))
    always = [
        _policy(description, p, words, o.name) for o in description.populations for p in o.policies
    ]
    always += [_policy(description, policy, words) for policy in description.policies]
    _add_list(page, "Always in force", always)
    for name in [options.strategy] if strategies is None else strategies:
        if name in description.strategies:
            _add_strategy(page, scenario, str(name), varied)
    _add_list(page, "Other quantities and rules", _quantities(description, options, words))
    for (name, *_), table in description.files.tables.items():
        page.items(getattr(table, "notes", ()), f"How {name} was read")
    with suppress(NotWritableError):
        page.code(to_toml(scenario), "The scenario file")


def _add_list(page: Page, heading: str, items: Iterable[str]) -> None:
    if entries := list(items):
        page.section(heading, 3)
        page.items(entries)


def _add_strategy(page: Page, scenario: Scenario, name: str, varied: Collection[str]) -> None:
    blueprint = scenario._blueprint.changed(strategy=name)
    description = blueprint.description
    strategy = description.strategies[name]
    values = {n: v for n, v in blueprint.system.parameters.items() if n not in varied}
    words = Wording(values, blueprint.options.unit)
    items = [
        f"The parameter {key} is {words.value(value)}."
        for key, value in strategy.set.items()
        if key not in varied
    ]
    items += [_policy(description, policy, words) for policy in strategy.policies]
    _add_list(page, f"Strategy: {strategy.label or name}", items)


def _parameters(
    description: Description, settings: dict[str, Any], words: Wording, varied: Collection[str]
) -> pd.DataFrame:
    def value(name: str, parameter: Parameter) -> Any:
        return words.values.get(name, words.value(settings.get(name, parameter.value)))

    def source(name: str, parameter: Parameter) -> str | None:
        if settings.get(name, parameter.value) == parameter.value:
            return parameter.source
        return f"set for this run, in place of {words.value(parameter.value)}"

    rows = [
        {
            "Name": name,
            "Meaning": parameter.label,
            "Value": "varied" if name in varied else value(name, parameter),
            "Unit": parameter.unit,
            "Varies": "; ".join(_variation(parameter, words)) or None,
            "Source": source(name, parameter),
        }
        for name, parameter in description.parameters.items()
    ]
    return pd.DataFrame(rows, dtype=object).dropna(axis=1, how="all").fillna("")


def _variation(parameter: Parameter, words: Wording) -> Iterator[str]:
    for how, given in (("over time", parameter.noise), ("between runs", parameter.uncertainty)):
        if given is not None:
            keys = given.model_dump(exclude_unset=True, exclude_none=True)
            yield f"{how}: {words.value(keys)}" if keys else how


def _population(population: PopulationKeys, words: Wording) -> dict[str, str]:
    facts = {"At the start": words.initial(population.initial)}
    for axis, states in population.states.items():
        stages = "" if isinstance(states, tuple) else " numbered stages"
        facts["States" if axis == "state" else f"States of {axis}"] = words.value(states) + stages
    for key, label in _POPULATION_KEYS.items():
        if (given := getattr(population, key)) is not None:
            adds = population.life_table is not None and key in ("fertility", "mortality")
            facts[label + ", beyond the table's" * adds] = words.value(given)
    traits = {"Size x": population.size} | {f"Trait {n}": t for n, t in population.traits.items()}
    for name, trait in traits.items():
        if trait is not None:
            facts[name] = (
                f"{words.value(trait.birth)} at birth, growing by {words.value(trait.growth)}"
            )
    return facts


def _policy(
    description: Description, policy: Policy, words: Wording, owner: str | None = None
) -> str:
    """A policy that only combines others is described by its parts."""
    if not (hasattr(policy, "kind") and policy.given().keys() - {"name", "population"}):
        parts = [part for part in policy.parts() if part is not policy]
        return " ".join(_policy(description, part, words, owner) for part in parts)
    checked = policy.keys.check(policy.given())
    terms = {key: getattr(checked, key) for key in policy.given()}
    population = terms.get("population") or owner or description.populations[0].name
    sentence = words.policy(policy.kind, terms, population)
    return f"{terms['name']} — {sentence}" if terms.get("name") else sentence


def _quantities(description: Description, options: Any, words: Wording) -> Iterator[str]:
    value = words.value
    for stock in description.stocks:
        name = f"{stock.name} ({stock.label})" if stock.label else stock.name
        change = f"changes by {value(stock.change)} per {words.unit}"
        yield f"{name} starts at {value(stock.initial)} and {change}."
    for name, formula in description.measures.items():
        yield f"{name} is {value(formula)}."
    for name, survey in description.surveys.items():
        error = f", with an error of about {words.share(survey.error)}" if survey.error else ""
        delay = f", known after a delay of {value(survey.delay)}" if survey.delay else ""
        yield f"{name} is a survey of {survey.of} {words.when(survey.when)}{error}{delay}."
    if options.stop_if:
        yield f"The run stops if {options.stop_if}."
    if options.discount:
        yield f"Money is discounted at {words.share(options.discount)} per {words.unit}."
    if options.scale != 1:
        yield f"The system is scaled by {number(options.scale)}, at the same densities."
