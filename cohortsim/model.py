"""The Mesa model. Each step advances an engine by one cohort interval."""

from __future__ import annotations

import copy
import secrets
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import mesa
import numpy as np
import pandas as pd

from cohortsim.arrays import Array
from cohortsim.blueprint import Blueprint
from cohortsim.changes import Changes
from cohortsim.cohort import Cohort
from cohortsim.engines import engine_class
from cohortsim.engines.base import CohortTable
from cohortsim.engines.environment import Environment
from cohortsim.engines.recorder import Recorder, in_heads
from cohortsim.errors import InputError, ModelWarning, RunError, located, suggest
from cohortsim.policies import Policy
from cohortsim.results.display import model_card
from cohortsim.results.records import Records
from cohortsim.results.result import Result
from cohortsim.results.summary import make_result
from cohortsim.system.structure import System


class CohortModel(mesa.Model):
    """A scenario on a fixed grid, in any engine.

    `source` is a Scenario, `options` are those of `Scenario.run` or parameter values, and
    `replicate` picks one of the random streams of the seed. Agents of your own that are created
    with this model are stepped, in order, before the cohorts move. They may watch the model, and
    change its `policies` and `parameters`.
    """

    _blueprint: Blueprint
    _changes: Changes | None

    def __init__(self, source: Any, replicate: int = 0, **options: Any) -> None:
        blueprint = source._blueprint.changed(**options)
        # Policies are the model's own from here on: changing one leaves the scenario as it was.
        description = blueprint.description
        self.policies: list[Policy] = [copy.copy(policy) for policy in description.policies]
        self._setup(blueprint, range(int(replicate), int(replicate) + 1), None, ages=True)
        self._source = source
        self.parameters: dict[str, float] = {
            name: value
            for name, value in self._system.parameters.items()
            if name in description.parameters
        }
        self._changes = Changes(self._blueprint, self.policies, self.parameters)
        names = [column.name for column in self._system.columns]
        reporters = {name: partial(_total, name) for name in names}
        self.datacollector = self._collector = mesa.DataCollector({"time": "now", **reporters})

    @classmethod
    def _batch(
        cls,
        blueprint: Blueprint,
        replicates: range = range(1),
        values: Mapping[str, Array] | None = None,
        ages: bool = False,
    ) -> CohortModel:
        """A model of several replicates or parameter sets that nobody watches."""
        model = cls.__new__(cls)
        model._setup(blueprint, replicates, values, ages)
        return model

    def _setup(
        self,
        blueprint: Blueprint,
        replicates: range,
        values: Mapping[str, Array] | None,
        ages: bool,
    ) -> None:
        options, system = blueprint.options, blueprint.system
        self._is_random = options.engine != "cohort" or system.random
        if options.seed is None and self._is_random:
            options = options.changed(seed=secrets.randbelow(2**32))
        self._cohorts: dict[tuple[str, Hashable], Cohort] = {}
        self._tables: dict[int, tuple[CohortTable, dict[Hashable, int]]] = {}
        self._listed = True
        self._agents_made = 0
        self._own_agents: list[mesa.Agent] = []
        self._changes = None
        self._failure: RunError | None = None
        super().__init__(rng=((options.seed or 0) << 32) + replicates.start)
        self._blueprint = replace(blueprint, options=options)
        engine = engine_class(options.engine)
        with located(blueprint.description.source):
            grid = engine.grid(system, options)
            environment = Environment(system, options.seed, replicates, values)
            self._recorder = Recorder(options, environment.size, ages)
            self._engine = engine(system, grid, environment)
            self._engine.begin(self._recorder)
        self._intervals = 0
        self._listed = False
        self.running = self._engine.stopped is None

    @property
    def _system(self) -> System:
        return self._engine.system

    @property
    def now(self) -> float:
        """The time that the model has reached. (Mesa's own `time` counts steps.)"""
        return self._engine.time

    @property
    def width(self) -> float:
        """The time that one step takes, which is also the span of ages in a cohort."""
        return float(self._engine.options.width or 0)

    def step(self) -> None:
        """Step your own agents, then advance by `width`. `running` turns false at `until`."""
        if self._failure is not None:
            raise self._failure
        if self._engine.stopped is not None:
            return
        for agent in list(self._own_agents):
            agent.step()
        if self._changes is not None:
            self._changes.apply(self._engine, self.policies, self.parameters)
        known = len(self._engine.warnings)
        self._advance()
        if self._changes is not None:
            self._collector.collect(self)
            for message in list(self._engine.warnings.values())[known:]:
                warnings.warn(message, ModelWarning, stacklevel=2)

    def _advance(self) -> None:
        start, until, slack = self._system.start, self._system.until, 1e-9 * self.width
        end = start + (self._intervals + 1) * self.width
        if self.now < until - slack and end > until + slack:
            end = until
        else:
            end = until if abs(end - until) <= slack else end
            self._intervals += 1
        self._tables.clear()
        self._listed = False
        try:
            with located(self._blueprint.description.source):
                self._engine.advance(end, self._recorder)
        except RunError as error:
            self._failure, self.running = error, False
            raise
        if self.now >= until or self._engine.stopped is not None:
            self.running = False

    def total(self, name: str) -> float:
        """The present value of a population, a state ("deer.I"), a stock or a measure."""
        columns = {column.name: column for column in self._system.columns}
        if name not in columns:
            raise InputError(f"unknown name '{name}'. {suggest(name, columns, 'Names')}")
        with np.errstate(all="ignore"):
            value = float(np.ravel(self._engine.frame().value(columns[name].value))[0])
        return float(in_heads(value, self._engine.options.scale)) if columns[name].heads else value

    def result(self) -> Result:
        """The output rows so far."""
        grid = self._engine.options
        facts = {"width": grid.width, "nodes": grid.nodes, "seed": grid.seed}
        return make_result(self._records(), self._blueprint.options, self._source, **facts)

    def lives(self) -> pd.DataFrame:
        """A row for each life so far. This needs `engine="individual", lives=True`."""
        return self._engine.lives()

    def __repr__(self) -> str:
        names = [x.name for x in self._system.columns if x.role in ("population", "stock")]
        totals = ", ".join(f"{name} {self.total(name):.6g}" for name in names[:8])
        return f"<CohortModel at time {self.now:g}: {totals}>"

    def _repr_html_(self) -> str:
        totals = {column.name: self.total(column.name) for column in self._system.columns}
        return model_card(self._source.title, self._engine.options, self.now, totals)

    def _records(self) -> Records:
        records, engine = Records.gather(self._recorder.rows), self._engine
        records.extinct = {name: times.copy() for name, times in engine.extinct.items()}
        records.stopped, records.shortfalls = engine.stopped, dict(engine.shortfalls)
        records.stops = engine.stops
        records.warnings = [*self._system.notes, *engine.warnings.values(), *records.undefined()]
        if self._is_random:
            records.replicates = np.array(engine.environment.replicates)
        return records

    # Cohorts become agents only when somebody looks, so that a run pays nothing for them.

    def _place(self, population: str, key: Hashable) -> tuple[CohortTable, int | None]:
        block = self._system.populations[population].block
        if block not in self._tables:
            table = self._engine.cohorts(block)
            self._tables[block] = table, {key: place for place, key in enumerate(table.keys)}
        table, places = self._tables[block]
        return table, places.get(key)

    def _list_cohorts(self) -> None:
        if self._listed:
            return
        self._listed = True
        alive: dict[tuple[str, Hashable], None] = {}
        for name, members in self._system.populations.items():
            table, _ = self._place(name, None)
            holds = table.count[list(members.rows)].any(axis=0)
            alive |= {(name, table.keys[place]): None for place in np.flatnonzero(holds)[::-1]}
        for gone in [key for key in self._cohorts if key not in alive]:
            self.deregister_agent(self._cohorts.pop(gone))
        for key in alive:
            if key not in self._cohorts:
                self._cohorts[key] = Cohort(self, *key)

    @property
    def agents(self) -> Any:
        """Every cohort that holds someone, and your own agents."""
        self._list_cohorts()
        return super().agents

    @property
    def agents_by_type(self) -> Any:
        """An AgentSet for each class of agent."""
        self._list_cohorts()
        return super().agents_by_type

    @property
    def agent_types(self) -> Any:
        """The classes of the agents."""
        self._list_cohorts()
        return super().agent_types

    def register_agent(self, agent: mesa.Agent) -> None:
        """Number agents here: Mesa 3.3's own counter keeps models alive and does not pickle."""
        super().register_agent(agent)
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
        self._agents_made += 1
        agent.unique_id = self._agents_made
        if not isinstance(agent, Cohort):
            self._own_agents.append(agent)

    def deregister_agent(self, agent: mesa.Agent) -> None:
        """Called by `agent.remove()`."""
        super().deregister_agent(agent)
        if not isinstance(agent, Cohort):
            self._own_agents.remove(agent)


def _total(name: str, model: CohortModel) -> float:
    return model.total(name)
