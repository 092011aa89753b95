"""Which parameters are varied, and over what."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from cohortsim.blueprint import Blueprint
from cohortsim.errors import InputError, located, suggest
from cohortsim.validation import as_number, shown

Span = tuple[float, float]
#: Names, or for each name a range, a list of values, or None for what the scenario states.
Vary = str | Iterable[str] | Mapping[str, Any]


def named(blueprint: Blueprint, vary: Vary) -> dict[str, Any]:
    """`vary` by parameter. A name such as `year*` stands for all that match it."""
    if not isinstance(vary, Mapping):
        vary = dict.fromkeys([vary] if isinstance(vary, str) else vary)
    parameters = blueprint.description.parameters
    found: dict[str, Any] = {}
    for pattern, given in vary.items():
        matches = [name for name in parameters if fnmatchcase(name, str(pattern))]
        if not matches:
            hint = suggest(str(pattern), parameters, "Parameters")
            with located(blueprint.description.source):
                raise InputError(f"vary: unknown parameter '{pattern}'. {hint}")
        found |= dict.fromkeys(matches, given)
    return found


def span(blueprint: Blueprint, name: str, given: Any) -> Span:
    """The range that is given, or else the parameter's `min` and `max`."""
    parameter = blueprint.description.parameters[name]
    with located(f"vary: {name}"):
        if given is None:
            if parameter.min is None or parameter.max is None:
                raise InputError(
                    f"give a range, as in {name}=0:1, or a min and max in the scenario."
                )
            given = (parameter.min, parameter.max)
        if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 2:
            raise InputError(f"expected a range (low, high), not {shown(given)}.")
        low, high = map(as_number, given)
        if not -float("inf") < low < high < float("inf"):
            raise InputError(
                f"a range runs from low to high, and is finite; not {low:g} to {high:g}."
            )
    return low, high


def decided(blueprint: Blueprint, names: Iterable[str], overrule: bool) -> Blueprint:
    """With `names` ours to set: not drawn from their uncertainty, nor set by a strategy if we
    `overrule` it."""
    description, varied = blueprint.description, set(names)
    parameters = {
        name: parameter.model_copy(update={"uncertainty": None}) if name in varied else parameter
        for name, parameter in description.parameters.items()
    }
    strategies = {
        name: strategy.model_copy(
            update={"set": {k: v for k, v in strategy.set.items() if k not in varied}}
        )
        for name, strategy in description.strategies.items()
        if overrule
    }
    changed = replace(
        description, parameters=parameters, strategies=strategies or description.strategies
    )
    return Blueprint(changed, blueprint.options)
