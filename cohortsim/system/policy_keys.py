"""Reading the keys that every kind of policy has: who, how much, when, and at what price."""

from __future__ import annotations

import math
from typing import Any

from cohortsim.errors import InputError, located
from cohortsim.formula.expr import (
    LOCAL,
    NOW,
    ONE,
    PARAMETER,
    Expr,
    apply,
    truth,
)
from cohortsim.formula.functions import between, mod
from cohortsim.system import readings
from cohortsim.system.breaks import Probe
from cohortsim.system.doubts import on_another_clock
from cohortsim.system.scope import Context, Scope
from cohortsim.system.shorthands import Entry
from cohortsim.system.timing import Timing

_INSTANT = {
    "ages": "The one-year-olds are [1, 2]; for an exact age, give at_ages.",
    "season": "For one moment in each year, give when = { first = 0.5, every = 1 }.",
    "during": "For one moment, give when.",
}


class PolicyKeys:
    """Of one policy. `index` is the place that its flow will have."""

    def __init__(self, entry: Entry, index: int, scope: Scope, timing: Timing) -> None:
        self.entry, self.index, self.scope, self.timing = entry, index, scope, timing
        self.terms: Any = entry.terms
        self.members = scope.populations[entry.population]
        self.context = Context.of(self.members)
        self.age = readings.age(self.members.block)
        self.pulsed = self.terms.when is not None or self.terms.at_ages is not None
        with located("when"):
            self.times = None if self.terms.when is None else timing.pulses(self.terms.when)
        self.gate = self._gate()
        self._check_clock()
        if (ages := self._span("ages")) and ages[0] > self.members.max_age:
            scope.notes.append(
                f"{entry.place} never acts: its ages begin at {ages[0]:g}, and nobody lives past "
                f"{self.members.max_age:g}."
            )

    def _check_clock(self) -> None:
        """Note a policy dated in calendar years in a run that counts from 0, or the reverse."""
        first, last = self._span("during") or (-math.inf, math.inf)
        if (times := self.times) is not None:
            first = max(first, min(times.listed, default=times.first))
            last = min(last, max(times.listed, default=times.last))
        start, until = self.scope.description.start, self.scope.description.until
        if first < math.inf and on_another_clock(self.scope.description, first, last):
            self.scope.notes.append(
                f"{self.entry.place} never acts: its times are outside the run, from {start:g} to "
                f"{until:g}. They are read on the same clock as start and until."
            )

    def _read(self, key: str, context: Context | None = None, per_head: bool = True) -> Expr | None:
        given = getattr(self.terms, key, None)
        with located(None if key == self.entry.implied_key else key):
            if given is None:
                return None
            expr = self.scope.expression(given, context or self.context, per_head)
            if expr.op == "number" and math.isinf(expr.data):
                raise InputError("the value is infinite.")
            return expr

    def _scalar(self, key: str, context: Context | None = None) -> Expr | None:
        expr = self._read(key, context, per_head=False)
        if expr is not None and expr.needs & LOCAL:
            raise InputError(f"{key}: this is one number for everybody; it cannot depend on age.")
        return expr

    def _refuse(self, reason: str, *keys: str) -> None:
        """Refuse keys that would have no effect, and an `only_if` that selects individuals."""
        given = [key for key in keys if getattr(self.terms, key) is not None]
        if given or self.eligible is not ONE:
            raise InputError(f"{[*given, 'only_if'][0]}: this would do nothing, as {reason}.")

    def _span(self, key: str) -> tuple[float, float] | None:
        if (pair := getattr(self.terms, key)) is None:
            return None
        with located(key):
            low, high = map(self.scope.constant, pair)
            if key == "season" and not (0 <= low <= 1 and 0 <= high <= 1):
                raise InputError(
                    f"a season is a part of each time unit, so {low:g} and {high:g} must lie "
                    'between 0 and 1. June is ["5/12", "6/12"].'
                )
            written = all(isinstance(end, float) for end in pair)
            if low == high and written and not (key == "ages" and self.entry.kind == "immigration"):
                raise InputError(f"the end is excluded, so this holds nothing. {_INSTANT[key]}")
            if key != "season" and low > high:
                raise InputError(f"it ends ({high:g}) before it begins ({low:g}).")
        return low, high

    def _in_season(self, now: Expr) -> Expr:
        gate = between(now, *during) if (during := self._span("during")) else ONE
        if season := self._span("season"):
            inside = between(mod(now, ONE), min(season), max(season))
            gate = gate * (inside if season[0] <= season[1] else apply("not", inside))
        return gate

    def _gate(self) -> Expr:
        """1 while the policy is in force."""
        # Times of pulses carry rounding, which must not put them on the wrong side of a limit.
        steady, sooner = self._in_season(NOW), self._in_season(NOW + 1e-9)
        self.gates = ((steady, sooner),) if self.terms.at_ages and steady is not ONE else ()
        gate = steady if self.times is None else sooner
        if self.times is not None and self.terms.when.chance is not None:
            with located("when.chance"):
                gate = gate * self.timing.luck(self._key, self.terms.when.chance, self.times)
        condition = self._read("only_if", per_head=False)
        if condition is not None and not condition.needs & LOCAL:
            gate = gate * truth(condition)
        self.eligible = truth(condition) if condition and condition.needs & LOCAL else ONE
        return gate

    @property
    def _key(self) -> str:
        return f"{self.entry.population}.{self.entry.name}"

    def _effort(self, amount: Expr) -> Expr:
        """What is done of `amount`: nothing out of season, and never quite what was meant."""
        if self.terms.error is not None:
            amount = amount * self.timing.error(self._key, self.terms.error, self.times)
        return apply("select", self.gate, amount)

    def _window(self) -> Expr:
        low, high = self._span("ages") or (0, math.inf)
        if high >= self.members.max_age:  # those who are exactly at the last age still count
            return apply("le", low, self.age) if low > 0 else ONE
        return between(self.age, low, high)

    def _rows(self) -> tuple[int, ...]:
        with located("state"):
            rows = self.members.having(self.terms.state or ())
        barren = self.scope.barren[self.members.name] if self.entry.kind == "birth" else set()
        # A birth policy for the treated alone says how much they still breed.
        return tuple(row for row in rows if row not in barren) or rows

    def _weight(self) -> Expr:
        """Who is affected, and how much compared with others."""
        chosen = readings.member(self._rows(), self.members.block_rows) * self._window()
        return apply("select", chosen * self.eligible, self._read("selectivity") or ONE)

    def _common(self) -> dict[str, Any]:
        at_ages = None
        if self.terms.at_ages is not None:
            with located("at_ages"):
                ages = [self.scope.constant(age) for age in self.terms.at_ages]
                if self.entry.implied_key:  # a life table may go on past max_age
                    ages = [age for age in ages if age <= self.members.max_age]
                at_ages = tuple(sorted(set(map(self._exact_age, ages))))
        with located("break_ages"):
            for age in map(self.scope.constant, self.terms.break_ages):
                if 0 < age < math.inf:
                    self.scope.memory.border(self.members.block, age)
        with located("break_times"):
            self.timing.declared += map(self.scope.constant, self.terms.break_times)
        entry = self.entry
        return {
            "index": self.index,
            "name": entry.name,
            "kind": entry.kind,
            "population": entry.population,
            "place": entry.place,
            "strategic": entry.strategic,
            "block": self.members.block,
            "times": self.times,
            "at_ages": at_ages,
            "gates": self.gates,
            "bound": self._scalar("bound"),
        }

    def _exact_age(self, age: float) -> float:
        if not 0 <= age <= self.members.max_age or math.isinf(age):
            raise InputError(f"{age:g} is outside the population's ages.")
        return self.scope.memory.border(self.members.block, age) if age else 0.0

    def _amount(self, *keys: str) -> tuple[str, Expr]:
        """The one key of `keys` that says how much."""
        given = [key for key in keys if getattr(self.terms, key) is not None]
        if len(given) != 1:
            found = f"Not {' and '.join(given)} together." if given else ""
            raise InputError(f"say how much, with one of: {', '.join(keys)}. {found}".rstrip())
        if given == ["fraction"] and not self.pulsed:
            raise InputError(
                "fraction: a fraction is taken at each pulse, so add when (or at_ages). "
                "For a steady flow, give a rate."
            )
        amount = self._read(given[0], per_head=given[0] in ("rate", "fraction"))
        assert amount is not None
        if not amount.needs & ~PARAMETER and given != ["rate"]:
            value = float(Probe(self.scope.values).value(amount))
            if given == ["fraction"] and value > 1:
                young = " For several young each, give a rate." * (self.entry.kind == "birth")
                raise InputError(f"fraction: {value:g} is above 1. For 80%, write 0.8.{young}")
            if value < 0:
                raise InputError(f"{given[0]}: {value:g} is below 0.")
        return given[0], amount

    def _money(self, key: str, stock: str) -> list[tuple[int, Expr]]:
        amount = self._scalar(key) if key == "fixed_cost" else self._read(key)
        if amount is None:
            return []
        return [(self.scope.stocks.index(stock), amount * self.timing.discount)]
