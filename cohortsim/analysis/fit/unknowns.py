"""The parameters that are fitted, as places in a unit cube."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.blueprint import Blueprint
from cohortsim.description import Parameter
from cohortsim.errors import InputError, located
from cohortsim.management.ranges import Vary, decided, named, span

_INITIAL = "initial_"


@dataclass(frozen=True)
class Unknowns:
    """A range of positive values is on a logarithmic scale."""

    names: list[str]
    low: Array
    high: Array

    @classmethod
    def of(cls, blueprint: Blueprint, vary: Vary) -> tuple[Unknowns, Blueprint]:
        """With the blueprint in which they are ours to set."""
        asked = [vary] if isinstance(vary, str) else list(vary)
        if not asked:
            raise InputError("name a parameter to fit, as in --vary k=0.1:0.5.")
        with located(blueprint.description.source):
            for name in asked:
                blueprint = _with_start(blueprint, str(name))
        given = named(blueprint, vary if isinstance(vary, Mapping) else asked)
        low, high = np.array([span(blueprint, name, ends) for name, ends in given.items()]).T
        return cls(list(given), low, high), decided(blueprint, given, overrule=True)

    def _scaled(self, values: Array) -> Array:
        return np.where(self.low > 0, np.log(np.where(values > 0, values, 1e-300)), values)

    @property
    def widths(self) -> Array:
        """Of the ranges, on their own scales."""
        return self._scaled(self.high) - self._scaled(self.low)

    def places(self, values: Array) -> Array:
        return (self._scaled(values) - self._scaled(self.low)) / self.widths

    def values(self, places: Array) -> Array:
        scaled = self._scaled(self.low) + np.clip(places, 0, 1) * self.widths
        values = np.where(self.low > 0, np.exp(np.minimum(scaled, 709)), scaled)
        return np.where(places <= 0, self.low, np.where(places >= 1, self.high, values))

    def settings(self, places: Array) -> dict[str, float]:
        return dict(zip(self.names, self.values(places).tolist(), strict=True))


def _with_start(blueprint: Blueprint, name: str) -> Blueprint:
    """If `name` is initial_NAME, with a new parameter for that population's or stock's start."""
    description = blueprint.description
    parts: dict[str, Any] = {part.name: part for part in description.populations}
    parts |= {part.name: part for part in description.stocks}
    if name in parts:
        raise InputError(f"vary: to fit the starting value of '{name}', vary {_INITIAL}{name}.")
    part = parts.get(name.removeprefix(_INITIAL))
    if part is None or name in description.parameters:
        return blueprint
    is_stock = part in description.stocks
    started = part.model_copy(update={"initial": name if is_stock else _scaled(part.initial, name)})
    # The value is a placeholder: a search starts this parameter from the data, or mid-range.
    changed = replace(
        description,
        parameters={**description.parameters, name: Parameter.of(1.0)},
        populations=tuple(started if x is part else x for x in description.populations),
        stocks=tuple(started if x is part else x for x in description.stocks),
    )
    return Blueprint(changed, blueprint.options)


def _scaled(initial: Any, name: str) -> dict[str, Any]:
    """A population's `initial`, with its ages kept and `name` as its total."""
    if initial is None or (isinstance(initial, Mapping) and "total" in initial):
        return {**(initial or {}), "total": name}
    if isinstance(initial, Mapping | list | tuple):
        raise InputError(
            f"vary: {name}: this population starts from a table or from several parts. "
            "Put a parameter in its initial, and vary that."
        )
    return {"total": name, "shape": initial}


def is_start(name: str) -> str | None:
    """The column whose starting value a parameter is, going by its name."""
    return name.removeprefix(_INITIAL) if name.startswith(_INITIAL) else None
