"""Reading a population's `initial` key."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cohortsim.errors import InputError, located
from cohortsim.formula.expr import AGE, CLASS, STATE, ZERO, Expr, apply
from cohortsim.formula.functions import between
from cohortsim.population import Founders
from cohortsim.system import readings
from cohortsim.system.breaks import Probe
from cohortsim.system.classes import Members
from cohortsim.system.scope import Context, Scope
from cohortsim.system.structure import Founding
from cohortsim.tables import Matrix, Schedule, read_census
from cohortsim.validation import as_rate


class FounderReader:
    """`stable` gives the population's stable age distribution, and is called only if needed."""

    def __init__(
        self, scope: Scope, members: Members, stages: Matrix | None, stable: Callable[[], Expr]
    ) -> None:
        self.scope, self.members, self.stages, self.stable = scope, members, stages, stable
        self.age = readings.age(members.block)

    def read(self, given: Any, state: str | None = None) -> list[Founding]:
        if given is None:
            return []
        if isinstance(given, list | tuple):
            if not all(isinstance(part, Mapping) for part in given):
                raise InputError("a list must hold tables such as { total = 5, age = 2 }.")
            return [founding for part in given for founding in self.read(part, state)]
        row = self.members.row(state)
        if not isinstance(given, Mapping):
            rows = self._rows(given, state)
            if self.stages is not None:
                return [Founding(row, total=self._heads(given, row), age=0.0) for row in rows]
            return [Founding(row, self._density(as_rate(given), row)) for row in rows]
        if "table" in given:
            return [Founding(row, self._density(self._census(given), row))]
        by_state = [key for key in given if key.split(".")[0] in self.members.axis_of]
        if not by_state and (not self.members.axes or set(given) & set(Founders.model_fields)):
            keys = Founders.check(given)
            rows = self._rows(keys.total, state)
            states = [self.members.label(row) for row in rows] if len(rows) > 1 else [state]
            return [founding for each in states for founding in self._counted(keys, each)]
        found = []
        for key, part in given.items():
            with located(key):
                found += self.read(part, f"{state}.{key}" if state else key)
        return found

    def _rows(self, given: Any, state: str | None) -> tuple[int, ...]:
        """The first class with these states; or all of them, if the formula tells them apart."""
        if isinstance(given, str) and self._formula(given).needs & CLASS:
            return self.members.having([state] if state else [])
        return (self.members.row(state),)

    def _formula(self, given: Any) -> Expr:
        return self.scope.expression(given, Context.of(self.members))

    def _census(self, given: Mapping[str, Any]) -> Schedule:
        top = self.members.max_age
        limits = {"max_age": top} if top < math.inf else {}
        census = self.scope.description.files.read(read_census, given, **limits)
        if census.values[0, census.ages[1:] > top * (1 + 1e-12)].any():
            raise InputError(f"the census has individuals older than max_age ({top:g}).")
        return census

    def _density(self, given: Any, row: int) -> Expr:
        density = readings.for_one(self._formula(given), row)
        if density.needs & (STATE | CLASS):
            raise InputError("the initial density may depend on age and parameters only.")
        if density is ZERO or math.isinf(self.members.max_age):
            return density
        return apply("select", apply("lt", self.age, self.members.max_age), density)

    def _heads(self, given: Any, row: int) -> Expr:
        total = readings.for_one(self._formula(as_rate(given)), row)
        if total.needs & (STATE | AGE) or not 0 <= Probe(self.scope.values).value(total) < math.inf:
            raise InputError("total: expected a number of individuals, 0 or more.")
        return total

    def _counted(self, keys: Founders, state: str | None) -> list[Founding]:
        row = self.members.row(state)
        total = self._heads(keys.total, row)
        if keys.age is not None:
            age = self.scope.constant(keys.age)
            if keys.ages or keys.shape is not None:
                raise InputError("give one age, or else ages or shape.")
            if not 0 <= age <= self.members.max_age or math.isinf(age):
                raise InputError(f"age: {age:g} is outside the population's ages.")
            return [Founding(row, total=total, age=age)]
        if self.stages is not None:
            if state is not None:
                return [Founding(row, total=total, age=0.0)]
            shares = self.stages.summary()["stable_stage"]
            shares = list(shares.values()) if isinstance(shares, Mapping) else shares
            rows = zip(self.members.rows, np.asarray(shares, float), strict=True)
            return [Founding(row, total=total * share, age=0.0) for row, share in rows]
        if keys.ages is None and keys.shape is None:
            return [Founding(row, self.stable(), total)]
        shape = self._density(1.0 if keys.shape is None else keys.shape, row)
        if keys.ages is not None:
            low, high = map(self.scope.constant, keys.ages)
            if not 0 <= low < min(high, self.members.max_age):
                raise InputError(f"ages: [{low:g}, {high:g}] holds none of the population's ages.")
            shape = apply("select", between(self.age, low, high), shape)
        return [Founding(row, shape, total)]
