"""Populations and stocks, as a user describes them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator

from cohortsim.errors import InputError
from cohortsim.policies import Policy
from cohortsim.validation import Formula, Keys, Name, Pair, Rate, as_formula, as_name, shown


class Trait(Keys):
    """A quantity that each cohort carries, such as its size."""

    birth: Formula
    growth: Rate = 0.0
    initial: Rate | None = None


class Founders(Keys):
    """`initial = { total = ... }`: so many, of one `age`, or spread over `ages` or as `shape`."""

    total: Formula
    age: Formula | None = None
    ages: Pair | None = None
    shape: Rate | None = None


def _axis(states: Any) -> tuple[str, ...] | float | str:
    """A list of names, or how many numbered stages there are."""
    if isinstance(states, str) or not isinstance(states, Sequence):
        return as_formula(states)
    if not states:
        raise InputError("the list of states is empty.")
    return tuple(as_name(state) for state in states)


def _axes(states: Any) -> dict[str, Any]:
    by_axis = states if isinstance(states, Mapping) else {"state": states}
    return {as_name(name): _axis(axis) for name, axis in by_axis.items()}


def _policy(policy: Any) -> Policy:
    if not isinstance(policy, Policy):
        raise InputError(f"expected a policy such as Death(0.1), not {shown(policy)}.")
    return policy


TraitKeys = Annotated[Trait, PlainValidator(Trait.check)]
Policies = Annotated[
    tuple[Annotated[Policy, PlainValidator(_policy)], ...],
    BeforeValidator(lambda x: (x,) if isinstance(x, Policy) else x),
]


class PopulationKeys(Keys):
    name: Name
    label: str | None = None
    max_age: Formula | None = None
    states: Annotated[dict[str, Any], PlainValidator(_axes)] = Field(default_factory=dict)
    initial: Any = None
    fertility: Rate | None = None
    recruitment: Formula | None = None
    mortality: Rate | None = None
    life_table: Any = None
    matrix: Any = None
    size: TraitKeys | None = None
    traits: dict[Name, TraitKeys] = Field(default_factory=dict)
    policies: Policies = ()


class StockKeys(Keys):
    name: Name
    label: str | None = None
    initial: Formula = 0.0
    change: Rate = 0.0


class Population:
    """Individuals with ages. The keywords are the keys of `[population.NAME]`, and `policies`."""

    def __init__(self, name: str, **keys: Any) -> None:
        self._keys = PopulationKeys.check({"name": name, **keys})
        self.name = name

    def __repr__(self) -> str:
        return f"Population({self.name!r})"


class Stock:
    """A quantity without ages. The keywords are the keys of `[stock.NAME]`."""

    def __init__(self, name: str, **keys: Any) -> None:
        self._keys = StockKeys.check({"name": name, **keys})
        self.name = name

    def __repr__(self) -> str:
        return f"Stock({self.name!r})"


def keys_of(part: Population | Stock) -> Any:
    """The checked keys of a population or a stock."""
    if not isinstance(part, Population | Stock):
        raise InputError(f"expected a Population or a Stock, not {shown(part)}.")
    return part._keys
