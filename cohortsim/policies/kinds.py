"""The kinds of policy. A policy only declares a flow; the engines move the individuals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from cohortsim.policies.terms import (
    BirthTerms,
    ImmigrationTerms,
    RemovalTerms,
    Terms,
    TransitionTerms,
)


class Policy:
    """A flow of individuals: who, how much and when.

    The keyword arguments are the keys of a `[[policy]]` table. Each becomes an attribute, which
    may be changed between the steps of a model. A subclass may set any of them as a class
    attribute instead, or define `rate`, `fraction` or `quota` as a method of `(cohorts, world)`.
    """

    kind: ClassVar[str]
    keys: ClassVar[type[Terms]] = Terms
    rate: Any = None

    def __init__(self, rate: Any = None, **terms: Any) -> None:
        given = terms if rate is None else {"rate": rate, **terms}
        self.keys.check(given)
        vars(self).update(given)

    def given(self) -> dict[str, Any]:
        """The keys that are set, with their values as they stand now."""
        values = {key: getattr(self, key, None) for key in self.keys.model_fields}
        return {key: value for key, value in values.items() if value is not None}

    def fitted(self, axes: Mapping[str, Any]) -> Policy:
        """This policy, with whatever follows from its population's states filled in."""
        return self

    def parts(self) -> list[Policy]:
        """The basic policies that this one stands for. Override it to combine several."""
        return [self]

    def __repr__(self) -> str:
        terms = (
            f"{key}={getattr(value, '__name__', None) or repr(value)}"
            for key, value in self.given().items()
        )
        return f"{type(self).__name__}({', '.join(terms)})"


class Birth(Policy):
    """Newborns, at a `rate` per parent. `to` gives their state."""

    kind = "birth"
    keys = BirthTerms


class Death(Policy):
    """Deaths, at a `rate` per head or as a `fraction` per pulse."""

    kind = "death"
    keys = RemovalTerms


class Harvest(Policy):
    """Removal by people: a `rate` (effort), a `quota`, a `fraction`, or down to a `target`."""

    kind = "harvest"
    keys = RemovalTerms


class Predation(Policy):
    """Removal by predators. `feeds` says what each kill adds to a stock or to births."""

    kind = "predation"
    keys = RemovalTerms


class Transition(Policy):
    """A move `to` another state or population, keeping one's age."""

    kind = "transition"
    keys = TransitionTerms


class Immigration(Policy):
    """Arrivals from outside: a density by age, or a `quota` of one `age` or a span of `ages`."""

    kind = "immigration"
    keys = ImmigrationTerms


#: The class for each `kind` in a scenario file.
KINDS: dict[str, type[Policy]] = {
    cls.kind: cls for cls in (Birth, Death, Harvest, Predation, Transition, Immigration)
}
