"""A description together with its options: all that it takes to build a model."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from cohortsim.description import Description
from cohortsim.errors import InputError, located
from cohortsim.options import Options
from cohortsim.system.compiler import BASELINE, compile_system
from cohortsim.system.structure import System


@dataclass(frozen=True, eq=False)
class Blueprint:
    """It pickles whole, tables included, so a worker needs none of the user's files."""

    description: Description
    options: Options
    _compiled: dict[str, System] = field(default_factory=dict, repr=False)

    def changed(self, **changes: Any) -> Blueprint:
        """With other options. The name of a parameter is short for `set={name: value}`."""
        names = self.description.parameters.keys() - Options.model_fields.keys()
        values = {name: changes.pop(name) for name in list(changes) if name in names}
        if values:
            changes["set"] = {**(changes.get("set") or {}), **values}
        with located(self.description.source):
            if not isinstance(changes.get("set") or {}, dict):
                raise InputError('set: expected values by name, as in set={"k": 0.1}.')
            return replace(self, options=self.options.changed(**changes))

    @property
    def system(self) -> System:
        options = self.options
        keys = ("start", "until", "stop_if", "discount", "unit")
        run = {key: getattr(options, key) for key in keys}
        policies = [vars(policy) for policy in self.description.all_policies()]
        key = repr((run, options.strategy or BASELINE, options.set, policies))
        if key not in self._compiled:
            if len(self._compiled) >= 32:
                self._compiled.clear()
            description = replace(self.description, **run)
            self._compiled[key] = compile_system(description, options.strategy, options.set)
        return self._compiled[key]
