"""Turning one policy into a flow."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cohortsim.errors import InputError, located, suggest
from cohortsim.formula.expr import (
    AGE,
    LOCAL,
    NOW,
    ONE,
    PARAMETER,
    STATE,
    ZERO,
    Expr,
    add_all,
    apply,
    number,
    reading,
    truth,
)
from cohortsim.formula.functions import between, mod
from cohortsim.system import readings
from cohortsim.system.breaks import Probe
from cohortsim.system.classes import Members
from cohortsim.system.memory import Memory
from cohortsim.system.scope import Context, Scope
from cohortsim.system.shorthands import Entry
from cohortsim.system.structure import Arrival, Births, Flow, Removal, Route
from cohortsim.system.timing import Timing

_INSTANT = {
    "ages": "The one-year-olds are [1, 2]; for an exact age, give at_ages.",
    "season": "For one moment in each year, give when = { first = 0.5, every = 1 }.",
    "during": "For one moment, give when.",
}


class FlowBuilder:
    """Reads the keys of one policy. `index` is the place that its flow will have."""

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

    def build(self) -> list[Flow]:
        """The policy's flow, then the births that it feeds."""
        builders = {"birth": self._births, "immigration": self._arrival}
        flow: Flow = builders.get(self.entry.kind, self._removal)()
        stocks, broods = [], []
        for name, amount in (self.terms.feeds or {}).items():
            with located(f"feeds.{name}"):
                per_head = self.scope.expression(amount, self.context)
                if name in self.scope.stocks:
                    stocks.append((self.scope.stocks.index(name), per_head))
                else:
                    broods.append(self._fed_births(flow, name, per_head, len(broods)))
        feeds = (*stocks, *self._money("cost", "cost"), *self._money("value", "revenue"))
        overheads = tuple((i, self.gate * x) for i, x in self._money("fixed_cost", "cost"))
        return [replace(flow, feeds=feeds, overheads=overheads), *broods]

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

    def _gate(self) -> Expr:
        """1 while the policy is in force."""
        gate = ONE
        # Times of pulses carry rounding, which must not put them on the wrong side of a limit.
        now = NOW if self.times is None else NOW + 1e-9
        if during := self._span("during"):
            gate = between(now, *during)
        if season := self._span("season"):
            inside = between(mod(now, ONE), min(season), max(season))
            gate = gate * (inside if season[0] <= season[1] else apply("not", inside))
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
                at_ages = tuple(sorted({self._exact_age(age) for age in self.terms.at_ages}))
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
            "bound": self._scalar("bound"),
        }

    def _exact_age(self, given: Any) -> float:
        age = self.scope.constant(given)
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

    def _removal(self) -> Removal:
        weight = self._weight()
        routes, destination = self._routes() if self.entry.kind == "transition" else ((), None)
        common = self._common() | {"weight": weight, "routes": routes, "destination": destination}
        if self.pulsed and self.terms.rate is not None:
            raise InputError(
                "rate: a rate is per unit of time. For pulses give a fraction or quota."
            )
        if self.terms.quota is None and self.terms.target is None:
            key, amount = self._amount("rate", "fraction", "quota", "target")
            rate = apply("select", weight, self._effort(amount))
            limited = key == "fraction" and self.terms.error is not None
            return Removal(rate=apply("min", rate, 1) if limited else rate, **common)
        return self._quota(weight, common)

    def _quota(self, weight: Expr, common: dict[str, Any]) -> Removal:
        key, amount = self._amount("quota", "target")
        if self.terms.at_ages is not None or (key == "target" and not self.pulsed):
            raise InputError(f"{key}: this needs pulses in time. Add when = [...].")
        block, rows = self.members.block, self._rows()
        present = readings.total(block, rows, weight)
        if key == "target":
            self._scalar("target")
            amount = apply("max", readings.total(block, rows, truth(weight)) - amount, 0)
        quota, by_age = self._effort(amount), bool(amount.needs & LOCAL)
        if by_age:
            quota = apply("select", self._window(), quota)
            present = readings.own_density(block, rows)
        has_cap = self.terms.rate is not None or self.terms.fraction is not None
        cap = self._amount("rate", "fraction")[1] if has_cap else None
        each = apply("per_head", quota, present)
        if self.pulsed and self.terms.selectivity is not None and not by_age:
            each = _topped_up(each, quota, weight, partial(readings.total, block, rows))
        rate = apply("select", weight, each if cap is None else apply("min", each, cap))
        rate = apply("min", rate, 1) if self.pulsed else rate
        return Removal(rate=rate, quota=quota, cap=cap, by_age=by_age, **common)

    def _place(self, text: str) -> tuple[Members, str | None]:
        """The population and the states that a destination such as "I" or "island.S" names."""
        name, _, states = text.partition(".")
        if not text:  # they stay as they are
            return self.members, None
        if name in self.scope.populations and text not in self.members.axis_of:
            return self.scope.populations[name], states or None
        return self.members, text

    def _shares(self, to: Any) -> dict[str, Expr]:
        """Destinations with their shares, which must add up to 1."""
        if not isinstance(to, Mapping):
            return {to: ONE}
        if any(isinstance(share, Mapping) for share in to.values()):
            raise InputError("expected a share for each state.")
        shares = {key: self.scope.expression(share, self.context) for key, share in to.items()}
        values = [Probe(self.scope.values, ages=0.5).value(share) for share in shares.values()]
        whole = sum(values, number(0).data)
        if (abs(whole - 1) > 1e-6).any():
            raise InputError(f"the shares add up to {whole.max():g}, not 1.")
        if any((v < 0).any() for v, x in zip(values, shares.values(), strict=True)
               if not x.needs & STATE):  # fmt: skip
            raise InputError("a share is below 0.")
        total = add_all(list(shares.values()))
        return {key: share / total for key, share in shares.items()}

    def _routes(self) -> tuple[tuple[Route, ...], str | None]:
        to, members = self.terms.to, self.members
        if to is None:
            raise InputError('a transition needs a destination, as in to = "I".')
        with located("to"):
            if isinstance(to, Mapping) and to and all(isinstance(x, Mapping) for x in to.values()):
                shares = self._shares_by_origin(to)
            else:
                shares = self._shares(to)
            routes = tuple(Route(self._targets(text), share) for text, share in shares.items())
            entered = {self._place(text)[0].name for text in shares}
            if len(entered) > 1:
                raise InputError("all destinations of one policy must be in one population.")
        return routes, None if entered == {members.name} else entered.pop()

    def _shares_by_origin(self, to: Mapping[str, Any]) -> dict[str, Expr]:
        parts: dict[str, list[Expr]] = {}
        covered: list[int] = []
        for origin, shares in to.items():
            rows = self.members.having([origin])
            covered += rows
            with located(origin):
                for text, share in self._shares(shares).items():
                    member = readings.member(rows, self.members.block_rows)
                    parts.setdefault(text, []).append(member * share)
        if any(covered.count(row) != 1 for row in self._rows()):
            raise InputError("give shares once for each state that the policy applies to.")
        return {text: add_all(terms) for text, terms in parts.items()}

    def _targets(self, text: str) -> tuple[int, ...]:
        own = self.members
        targets = list(range(own.block_rows))
        for row, states in own.classes.items():
            if text == "next" and own.axes and "next" not in own.axis_of:
                stages = next(iter(own.axes.values()))
                following = stages[min(stages.index(states[0]) + 1, len(stages) - 1)]
                targets[row] = own.row(following, like=states)
            else:
                members, named = self._place(text)
                targets[row] = members.row(named, like=states)
        return tuple(targets)

    def _newborn(self, to: Any) -> dict[str, Any]:
        shares = self._shares(to or self.members.name)
        places = [self._place(text) for text in shares]
        if len({members for members, _ in places}) > 1:
            raise InputError("all newborns of one policy must join one population.")
        if any(share.needs & LOCAL for share in shares.values()):
            raise InputError("shares cannot depend on the parent. Write one birth policy for each.")
        rows = [members.row(states) for members, states in places]
        nursery = places[0][0]
        newborn = tuple(zip(rows, shares.values(), strict=True))
        return {"nursery": nursery.block, "population": nursery.name, "newborn": newborn}

    def _births(self) -> Births:
        key, amount = self._amount("rate", "fraction", "quota")
        with located("to"):
            common = self._common() | self._newborn(self.terms.to)
        litter = self.terms.litter or (1.0,)
        if abs(sum(litter) - 1) > 1e-6 or min(litter) < 0:
            raise InputError("litter: give the chances of 1, 2, 3, ... young, adding up to 1.")
        eggs = reading("eggs", self.index, STATE)
        rate, recruits = apply("select", self._weight(), self._effort(amount)), eggs
        if key == "quota":
            self._scalar("quota")
            self._refuse(
                "a quota of births has no parents", "at_ages", "ages", "state", "selectivity"
            )
            rate = ZERO
            recruits = self._effort(amount)
        if self.terms.recruitment is not None:
            context = Context.of(self.members, eggs=recruits, E=recruits)
            recruits = apply("select", self.gate, self._scalar("recruitment", context) or ZERO)
        if (gestation := self._read("gestation", Context(block=Memory.UNPLACED))) is not None:
            with located("gestation"):
                if gestation.needs & AGE and abs((share := self._integral(gestation)) - 1) > 1e-3:
                    self.scope.notes.append(
                        f"{self.entry.place}.gestation: the kernel adds up to {share:.4g}, not 1, "
                        "so births are that many times the conceptions."
                    )
                if self.pulsed:
                    raise InputError("for pulses, give the times or ages of the births themselves.")
                recruits = self.scope.delayed(recruits, gestation, ZERO)
        return Births(
            rate=rate,
            litter=tuple(chance / sum(litter) for chance in litter),
            binomial=key == "fraction",
            recruits=None if recruits is eggs else recruits,
            **common,
        )

    def _integral(self, kernel: Expr) -> float:
        ages = np.geomspace(1e-7, 1e5, 100_000)
        return float(
            np.trapezoid(np.nan_to_num(Probe(self.scope.values, ages=ages).value(kernel)), ages)[0]
        )

    def _fed_births(self, flow: Flow, to: str, per_head: Expr, earlier: int) -> Births:
        if to.partition(".")[0] not in self.scope.populations:
            known = suggest(to, [*self.scope.stocks, *self.scope.populations], "Names")
            raise InputError(f"'{to}' is neither a stock nor a population. {known}")
        recruits = flow.heads * per_head
        if per_head.needs & LOCAL:
            if not (flow.continuous and isinstance(flow, Removal)):
                raise InputError("births per kill can depend on the prey only for a steady rate.")
            recruits = readings.total(flow.block, self.members.rows, flow.rate * per_head)
        own = {"index": self.index + 1 + earlier, "kind": "birth", "name": f"fed by {flow.name}"}
        common = self._common() | self._newborn(to) | own
        return Births(rate=ZERO, recruits=recruits, **common)

    def _arrival(self) -> Arrival:
        if self.terms.fraction is not None or self.terms.at_ages is not None:
            raise InputError("immigrants come as a quota of one age, or as a rate by age.")
        key, amount = self._amount("rate", "quota")
        self._refuse("immigrants are not chosen from the residents", "selectivity")
        if self.terms.age is not None:
            self._refuse("age says how old they are", "ages")
        with located("state"):
            row = self.members.row(".".join(self.terms.state or ()))
        common = self._common() | {"row": row}
        low, high = self._span("ages") or (0.0, 0.0 if key == "quota" else math.inf)
        if self.terms.age is not None:
            with located("age"):
                low = high = self.scope.constant(self.terms.age)
        if low < 0 or low >= self.members.max_age:
            raise InputError(f"newcomers of age {low:g} are outside the population's ages.")
        if self.terms.age is not None or (low == high and not amount.needs & AGE):
            self._scalar(key)
            age = self.scope.memory.border(self.members.block, low) if low else 0.0
            return Arrival(rate=self._effort(amount), age=age, **common)
        if key == "quota" and not amount.needs & LOCAL:
            amount = amount / (min(high, self.members.max_age) - low)
            if math.isinf(min(high, self.members.max_age)):
                raise InputError("ages: a quota cannot be spread over ages without end.")
        alive = between(self.age, 0, self.members.max_age) * self._window()
        return Arrival(rate=apply("select", alive, self._effort(amount)), **common)

    def _money(self, key: str, stock: str) -> list[tuple[int, Expr]]:
        amount = self._scalar(key) if key == "fixed_cost" else self._read(key)
        if amount is None:
            return []
        return [(self.scope.stocks.index(stock), amount * self.timing.discount)]


def _topped_up(each: Expr, quota: Expr, weight: Expr, total: Callable[[Expr], Expr]) -> Expr:
    """Where all of the most wanted are taken, the rest of a quota falls on the others.

    These are Newton steps for total(min(each * weight, 1)) = quota.
    """
    for _ in range(8):
        missing = apply("max", quota - total(apply("min", each * weight, 1)), 0)
        spare = total(weight * apply("lt", each * weight, 1))
        each = apply("min", each + apply("per_head", missing, spare), 1e90)
    return each
