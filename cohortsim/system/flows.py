"""Turning one policy into a flow."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cohortsim.errors import InputError, located, suggest
from cohortsim.formula.expr import (
    AGE,
    LOCAL,
    ONE,
    STATE,
    ZERO,
    Expr,
    apply,
    reading,
    truth,
)
from cohortsim.formula.functions import between
from cohortsim.system import readings
from cohortsim.system.breaks import Probe
from cohortsim.system.destinations import Destinations
from cohortsim.system.memory import Memory
from cohortsim.system.policy_keys import PolicyKeys
from cohortsim.system.scope import Context
from cohortsim.system.structure import Arrival, Births, Flow, Removal


class FlowBuilder(PolicyKeys):
    """Adds the keys of each kind."""

    def build(self) -> list[Flow]:
        """The policy's flow, then the births that it feeds."""
        builders = {"birth": self._births, "immigration": self._arrival}
        flow: Flow = builders.get(self.entry.kind, self._removal)()
        stocks: list[tuple[int, Expr]] = []
        broods: list[Births] = []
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

    @property
    def _destinations(self) -> Destinations:
        return Destinations(self.scope, self.members, self._rows())

    def _removal(self) -> Removal:
        weight = self._weight()
        routes, destination = (
            self._destinations.routes(self.terms.to)
            if self.entry.kind == "transition"
            else ((), None)
        )
        if destination is not None:
            weight = apply("select", self._young_enough(destination), weight)
        common: dict[str, Any] = self._common() | {
            "weight": weight,
            "routes": routes,
            "destination": destination,
        }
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

    def _young_enough(self, destination: str) -> Expr:
        """1 at the ages that the other population has."""
        last = self.scope.populations[destination].max_age
        oldest = min(self.members.max_age, (self._span("ages") or (0, math.inf))[1])
        if self.terms.at_ages is not None:
            oldest = max(map(self.scope.constant, self.terms.at_ages))
        if oldest <= last:
            return ONE
        self.scope.notes.append(
            f"{self.entry.place}: nobody in '{destination}' is older than {last:g}, so those who "
            "are stay where they are. Give the policy ages to say so."
        )
        return apply("lt" if self.terms.at_ages is None else "le", self.age, last)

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
        each = each if cap is None else apply("min", each, cap)
        if self.pulsed:  # who is chosen stays outside the limit, as it may be a share of a cohort
            preferred = apply("select", self._read("selectivity") or ONE, each)
            rate = apply("select", truth(weight), apply("min", preferred, 1))
        else:
            rate = apply("select", weight, each)
        return Removal(rate=rate, quota=quota, cap=cap, by_age=by_age, **common)

    def _births(self) -> Births:
        key, amount = self._amount("rate", "fraction", "quota")
        common = self._common()
        with located("to"):
            common |= self._destinations.newborn(self.terms.to)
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
        common: dict[str, Any] = self._common() | self._destinations.newborn(to) | own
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
        common: dict[str, Any] = self._common() | {"row": row}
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


def _topped_up(each: Expr, quota: Expr, weight: Expr, total: Callable[[Expr], Expr]) -> Expr:
    """Where all of the most wanted are taken, the rest of a quota falls on the others.

    These are Newton steps for total(min(each * weight, 1)) = quota.
    """
    for _ in range(8):
        missing = apply("max", quota - total(apply("min", each * weight, 1)), 0)
        spare = total(weight * apply("lt", each * weight, 1))
        each = apply("min", each + apply("per_head", missing, spare), 1e90)
    return each
