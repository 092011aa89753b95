"""The keys of a policy, and the checks that need no knowledge of the rest of the model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator, model_validator

from cohortsim.errors import InputError
from cohortsim.validation import (
    Formula,
    Formulas,
    Keys,
    Number,
    Pair,
    Positive,
    Rate,
    as_formula,
    as_formulas,
    shown,
)


class When(Keys):
    """Pulses at listed `times`, or from `first` on `every` so often; each with a `chance`."""

    times: Formulas | None = None
    first: Formula | None = None
    every: Formula | None = None
    last: Formula | None = None
    chance: Formula | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.times is not None and (self.first, self.every, self.last) != (None, None, None):
            raise InputError("give either times, or first, every and last.")
        if (
            self.times is None
            and self.every is None
            and (self.first is None or self.last is not None)
        ):
            raise InputError("say how often, as in { first = 1, every = 1 }.")
        return self


def _when(value: Any) -> When:
    is_table = isinstance(value, Mapping | When)
    return When.check(value if is_table else {"times": as_formulas(value)})


def _destination(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {
            str(key): _destination(share) if isinstance(share, Mapping) else as_formula(share)
            for key, share in value.items()
        }
    if not isinstance(value, str):
        raise InputError(
            f"expected a state, or shares as {{ S = 0.9, I = 0.1 }}, not {shown(value)}."
        )
    return value


Pulses = Annotated[When, PlainValidator(_when)]
Texts = Annotated[tuple[str, ...], BeforeValidator(lambda x: (x,) if isinstance(x, str) else x)]


class Terms(Keys):
    """The keys that every kind of policy has. docs/policies.md explains each."""

    name: str | None = None
    # who
    population: str | None = None
    state: Texts | None = None
    ages: Pair | None = None
    selectivity: Rate | None = None
    # how much
    rate: Rate | None = None
    quota: Rate | None = None
    fraction: Rate | None = None
    error: Positive | None = None
    # when
    during: Pair | None = None
    season: Pair | None = None
    when: Pulses | None = None
    at_ages: Formulas | None = None
    only_if: Rate | None = None
    # what each head brings
    feeds: dict[str, Formula] | None = None
    cost: Rate | None = None
    fixed_cost: Formula | None = None
    value: Rate | None = None
    # what cannot be read from a Python rate
    break_ages: Formulas = ()
    break_times: Formulas = ()
    bound: Formula | None = None

    @model_validator(mode="after")
    def _one_timing(self) -> Self:
        if self.when is not None and self.at_ages is not None:
            raise InputError("give when (times) or at_ages (ages), not both.")
        return self


class RemovalTerms(Terms):
    target: Formula | None = None


class TransitionTerms(RemovalTerms):
    barren: str | None = None
    to: Annotated[Any, PlainValidator(_destination)] | None = None


class BirthTerms(Terms):
    to: Annotated[Any, PlainValidator(_destination)] | None = None
    litter: tuple[Number, ...] | None = None
    recruitment: Formula | None = None
    gestation: Formula | None = None


class ImmigrationTerms(Terms):
    age: Formula | None = None
