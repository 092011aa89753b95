"""When policies act, and the chance events that decide whether and how well."""

from __future__ import annotations

import math
from functools import cached_property

from cohortsim.errors import InputError, located
from cohortsim.formula.expr import NOW, ONE, PARAMETER, ZERO, Expr, apply
from cohortsim.policies.terms import When
from cohortsim.system import readings
from cohortsim.system.breaks import Probe
from cohortsim.system.scope import Scope
from cohortsim.system.structure import Times, Varying
from cohortsim.variation import Noise


class Timing:
    """Collects the `varying` parameters and `declared` break times of a scenario.

    A chance event is a hidden parameter named after its policy, so strategies share its draws.
    """

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.start = scope.description.start
        self.declared: list[float] = []
        self.varying = [
            Varying(name, noise, readings.parameter(name), self._every(noise.every))
            for name, parameter in scope.description.parameters.items()
            if (noise := parameter.noise) is not None
        ]

    def _every(self, period: float) -> Times:
        return Times(first=self.start, every=period)

    def pulses(self, when: When) -> Times:
        constant = self.scope.constant
        if when.times is not None or when.every is None:
            times = sorted(map(constant, (when.first,) if when.times is None else when.times))
            if len(set(times)) < len(times):
                raise InputError("a time is listed twice.")
            return Times(listed=tuple(times))
        every = constant(when.every)
        if not 0 < every < math.inf:
            raise InputError(f"every must be above 0, not {every:g}.")
        first = self.start + every if when.first is None else constant(when.first)
        last = math.inf if when.last is None else constant(when.last)
        if last < first:
            raise InputError(f"last ({last:g}) comes before first ({first:g}).")
        if math.isinf(first):
            raise InputError("first must be a finite time.")
        return Times(first=first, every=every, last=last)

    def luck(self, key: str, chance: float | str, times: Times) -> Expr:
        """1 with the given chance at each of `times`, else 0."""
        mean = self.scope.expression(chance)
        if mean.needs & ~PARAMETER or not 0 <= Probe(self.scope.values).value(mean) <= 1:
            raise InputError("a chance is a number, or a formula of parameters, from 0 to 1.")
        return self._hidden(f"chance of {key}", Noise(distribution="bernoulli"), mean, times)

    def error(self, key: str, cv: float, times: Times | None) -> Expr:
        """A factor of mean 1, drawn at each of `times`, or once in each time unit."""
        return self._hidden(f"error of {key}", Noise(cv=cv), ONE, times or self._every(1.0))

    def _hidden(self, name: str, noise: Noise, mean: Expr, times: Times) -> Expr:
        if name not in self.scope.values:
            self.scope.values[name] = float(Probe(self.scope.values).value(mean))
            self.varying.append(Varying(name, noise, mean, times))
        return readings.parameter(name)

    @cached_property
    def discount(self) -> Expr:
        """What one unit of money now is worth at the start."""
        with located("run.discount"):
            rate = self.scope.expression(self.scope.description.discount)
            if rate.needs & ~PARAMETER or not Probe(self.scope.values).value(rate) > -1:
                raise InputError("expected a rate per time unit, such as 0.05.")
        if (value := float(Probe(self.scope.values).value(rate))) >= 1:
            self.scope.notes.append(
                f"run.discount is {value:.0%} for each unit of time. For {value:g}%, write "
                f"{value / 100:g}."
            )
        return ONE if rate is ZERO else apply("pow", ONE + rate, apply("sub", self.start, NOW))
