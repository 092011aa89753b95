"""Carrying a user's changes to policies and parameters into a model that is under way."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cohortsim.blueprint import Blueprint
from cohortsim.engines.base import Engine
from cohortsim.errors import InputError
from cohortsim.policies import Policy
from cohortsim.system.structure import Flow, System


class Changes:
    """Remembers what is in force, and under which name each policy is in the ledger."""

    def __init__(
        self, blueprint: Blueprint, policies: list[Policy], parameters: Mapping[str, float]
    ) -> None:
        self.blueprint, self.first_values = blueprint, dict(parameters)
        self._remember(blueprint.system, policies, parameters)

    def apply(
        self, engine: Engine, policies: list[Policy], parameters: Mapping[str, float]
    ) -> None:
        """If anything has changed, have the engine go on with it."""
        if (
            list(policies) == self.policies
            and self._settings(policies, parameters) == self.settings
        ):
            return
        named = self._named(policies, parameters)
        system = self._compiled(named, parameters)
        if _shape(system) != _shape(engine.system) or len(system.stocks) < len(
            engine.system.stocks
        ):
            raise InputError(
                "a change in mid-run cannot alter a last age, a lag or a link between populations, "
                "or remove the last policy with a cost. Put the policy in the scenario with a rate "
                "that is a parameter, and change the parameter."
            )
        new = [f"policy[{i}]" for i, x in enumerate(policies, 1) if x not in self.policies]
        flows = (_still_due(flow, engine, flow.place in new) for flow in system.flows)
        engine.adopt(replace(system, flows=tuple(flows)))
        self._remember(system, policies, parameters)

    def _settings(self, policies: list[Policy], parameters: Mapping[str, float]) -> Any:
        own = [
            x for population in self.blueprint.description.populations for x in population.policies
        ]
        return [repr(getattr(x, "__dict__", x)) for x in (*own, *policies)], dict(parameters)

    def _remember(
        self, system: System, policies: list[Policy], parameters: Mapping[str, float]
    ) -> None:
        self.policies, self.settings = list(policies), self._settings(policies, parameters)
        self.names = _booked(system, policies)

    def _compiled(self, policies: list[Policy], parameters: Mapping[str, float]) -> System:
        changed = {name: x for name, x in parameters.items() if x != self.first_values.get(name)}
        options = self.blueprint.options
        description = replace(self.blueprint.description, policies=tuple(policies))
        if options.strategy and options.strategy in description.strategies:
            strategy = description.strategies[options.strategy]
            kept = {name: value for name, value in strategy.set.items() if name not in changed}
            strategies = {options.strategy: strategy.model_copy(update={"set": kept})}
            description = replace(description, strategies={**description.strategies, **strategies})
        return Blueprint(description, options.changed(set=changed)).system

    def _named(self, policies: list[Any], parameters: Mapping[str, float]) -> list[Policy]:
        """Each keeps the name that it has had so far, whatever is removed or put before it."""
        for policy in policies:
            if not isinstance(policy, Policy):
                raise InputError(
                    f"model.policies: expected a policy such as Death(0.1), not {policy!r}."
                )
        names, oldest_first = self.names, sorted(policies, key=lambda x: x not in self.policies)
        if oldest_first != list(policies):
            system = self._compiled([_under(names, x) for x in oldest_first], parameters)
            names = _booked(system, oldest_first)
        return [_under(names, policy) for policy in policies]


def _booked(system: System, policies: list[Policy]) -> list[tuple[Policy, str | None]]:
    names = {flow.place: flow.name for flow in reversed(system.flows)}
    return [(policy, names.get(f"policy[{place}]")) for place, policy in enumerate(policies, 1)]


def _under(names: list[tuple[Policy, str | None]], policy: Policy) -> Policy:
    for known, name in names:
        if known is policy and name and getattr(policy, "name", None) is None:
            named: Any = copy.copy(policy)
            named.name = name
            return named
    return policy


def _still_due(flow: Flow, engine: Engine, is_new: bool) -> Flow:
    """A pulse that is newly set for the present moment, which has passed, comes just after it."""
    now, width = engine.time, engine.options.width or 1.0
    before = [
        x.times
        for x in engine.system.flows
        if (x.population, x.name) == (flow.population, flow.name)
    ]
    span = now - 1e-10 * width, now + 1e-10 * width
    if flow.times is None or not len(flow.times.between(*span)):
        return flow
    has_acted = any(times is not None and len(times.between(*span)) for times in before)
    if has_acted and not (is_new and flow.times.listed):
        return flow
    listed = tuple(sorted({*flow.times.listed, now + 1e-8 * width}))
    return replace(
        flow, times=replace(flow.times, listed=listed, last=max(flow.times.last, listed[-1]))
    )


def _shape(system: System) -> list[Any]:
    last_ages = [members.max_age for members in system.populations.values()]
    return [*last_ages, *((x.classes, len(x.traits), x.top) for x in system.blocks)]
