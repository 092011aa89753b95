"""Everything that a scenario says about the world, checked but not yet compiled."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from cohortsim.errors import InputError
from cohortsim.files import Files
from cohortsim.policies import Policy
from cohortsim.policies.terms import Pulses, Texts
from cohortsim.population import Policies, PopulationKeys, StockKeys
from cohortsim.validation import Formula, Keys, Number, Positive, Rate
from cohortsim.variation import Noise, Uncertainty


class Parameter(Keys):
    """A named number, a formula of other parameters, or a table; and what to say about it."""

    value: Rate
    min: Number | None = None
    max: Number | None = None
    unit: str | None = None
    label: str | None = None
    source: str | None = None
    noise: Annotated[Noise, PlainValidator(Noise.check)] | None = None
    uncertainty: Annotated[Uncertainty, PlainValidator(Uncertainty.check)] | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"min ({self.min:g}) is above max ({self.max:g}).")
        return self

    @classmethod
    def of(cls, given: Any) -> Parameter:
        is_full = isinstance(given, cls) or (isinstance(given, Mapping) and "table" not in given)
        return cls.check(given if is_full else {"value": given})


class Survey(Keys):
    """An estimate `of` a formula, made at times `when`, with a relative `error` and a `delay`."""

    of: str
    when: Pulses
    error: Positive | None = None
    delay: Formula = 0.0


class Strategy(Keys):
    """Policies that are added to the baseline, and parameters that are `set` differently."""

    policies: Policies = ()
    set: dict[str, Formula] = Field(default_factory=dict)
    label: str | None = None


class Goal(Keys):
    """What strategies and searches are judged by. docs/management.md explains each key."""

    maximize: str | None = None
    minimize: str | None = None
    subject_to: Texts = ()
    target: str | None = None
    label: str | None = None


@dataclass(frozen=True)
class Description:
    """`policies` are in force after each population's own; `source` names the file in messages."""

    start: float
    until: float
    populations: tuple[PopulationKeys, ...] = ()
    stocks: tuple[StockKeys, ...] = ()
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    measures: Mapping[str, Any] = field(default_factory=dict)
    surveys: Mapping[str, Survey] = field(default_factory=dict)
    policies: tuple[Policy, ...] = ()
    strategies: Mapping[str, Strategy] = field(default_factory=dict)
    goal: Goal = field(default_factory=Goal)
    stop_if: str | None = None
    discount: float | str = 0.0
    unit: str | None = None
    #: A measure whose name is in brackets is an outcome: it reads columns as they are reported.
    outcome_scale: float = 1.0
    files: Files = field(default_factory=Files)
    source: str | None = None

    def all_policies(self) -> list[Policy]:
        """Those of the populations, of the scenario, and of every strategy."""
        owners: tuple[Any, ...] = (*self.populations, self, *self.strategies.values())
        return [policy for owner in owners for policy in owner.policies]
