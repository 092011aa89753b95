"""What the model says that the observations should be, for many sets of parameters at once."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from cohortsim.analysis.fit.observations import Observations
from cohortsim.analysis.fit.unknowns import Unknowns
from cohortsim.analysis.grids import grid_at, without_chance
from cohortsim.analysis.steady.equilibrium import Equilibrium, equilibria
from cohortsim.arrays import Array
from cohortsim.blueprint import Blueprint
from cohortsim.engines.deterministic.engine import DeterministicEngine
from cohortsim.engines.environment import Environment
from cohortsim.engines.recorder import Recorder
from cohortsim.errors import InputError, RunError
from cohortsim.options import Options
from cohortsim.system.structure import System

#: A run is given up after this many time steps, or so many times as many as the quickest took.
_STEPS, _PATIENCE = 400, 25
ROUGH, _ROUGH_TOLERANCE = -1, 1e-3


class Predictions(ABC):
    """Rows of predictions from rows of places. NaN where the model fails; `fault` says why.

    A higher `level` is a finer grid, and at ROUGH it is good enough only to explore on. With
    `together`, sets of parameters share one run.
    """

    together = False

    def __init__(self, blueprint: Blueprint, unknowns: Unknowns, seen: Observations) -> None:
        self.blueprint, self.unknowns, self.seen = blueprint, unknowns, seen
        self.level = ROUGH
        self.fault = "a predicted value is not a finite number."

    def __call__(self, places: Array, horizon: float = math.inf) -> Array:
        """Observations after the time `horizon` need no prediction."""
        if len(places) == 1 or self.together:
            try:
                return self._predicted(places, horizon)
            except (InputError, RunError) as error:
                self.fault = str(error)
        if len(places) == 1:
            return np.full((1, len(self.seen.values)), np.nan)
        return np.concatenate([self(part, horizon) for part in np.array_split(places, 2)])

    def system(self, place: Array) -> System:
        system = self.blueprint.changed(set=self.unknowns.settings(place)).system
        return replace(without_chance(system), stop=None)

    @abstractmethod
    def _predicted(self, places: Array, horizon: float) -> Array: ...

    def _counted(self, system: System) -> tuple[str, list[int]]:
        """The population of an age profile, and those of its classes that were counted."""
        name, _, state = str(self.seen.names[0]).partition(".")
        members = system.populations[name]
        rows = members.having([state]) if state else members.rows
        return name, [row - members.first for row in rows]


class ByRun(Predictions):
    """Totals at the times observed, or the age profile at the end of the run."""

    def __init__(self, blueprint: Blueprint, unknowns: Unknowns, seen: Observations) -> None:
        options = blueprint.options
        times = () if seen.edges is not None else tuple(np.unique(seen.places).tolist())
        rows = blueprint.changed(times=times, every=options.until - options.start)
        super().__init__(rows, unknowns, seen)
        system = rows.system
        self._shared = None
        if (
            not system.structural & set(unknowns.names)
            and set(unknowns.names) <= system.parameters.keys()
        ):
            self._shared = replace(without_chance(system), stop=None)
        self.together = self._shared is not None and not system.switches
        self._quickest = math.inf

    def _predicted(self, places: Array, horizon: float) -> Array:
        seen, system = self.seen, self._shared or self.system(places[0])
        values = dict(zip(self.unknowns.names, self.unknowns.values(places).T, strict=True))
        options = self.blueprint.options
        if self.level == ROUGH and options.width is None:
            options = options.changed(tolerance=_ROUGH_TOLERANCE)
        grid = grid_at(system, options, max(self.level, 0))
        engine = DeterministicEngine(system, grid, Environment(system, values=values))
        patience = _PATIENCE * 2 ** (self.level - ROUGH) * min(self._quickest, 2000)
        rows = _Rows(grid, len(places), max(_STEPS, patience))
        engine.begin(rows)
        intervals = 0
        while engine.time < min(horizon, system.until):
            intervals += 1
            end = system.start + intervals * engine.width
            engine.advance(system.until if end > system.until - engine.slack else end, rows)
        if engine.time >= system.until:
            self._quickest = min(self._quickest, rows.steps)
        if seen.edges is not None:
            name, classes = self._counted(system)
            members = system.populations[name]
            edges = np.array([0, *np.minimum(seen.edges, 1e300), 1e301])
            heads = engine.frame().groups[members.block].binned(edges)[:, list(members.rows)]
            return heads[:, classes, 1:-1].sum(axis=1) * grid.scale
        totals = np.concatenate([part.totals for part in rows.rows])
        columns = [column.name for column in system.columns]
        at = rows.times.searchsorted(seen.places - engine.slack).clip(max=len(totals) - 1)
        return totals[at, :, [columns.index(name) for name in seen.names]].T


class _Rows(Recorder):
    """Ends a run that extreme parameters have slowed to a crawl."""

    def __init__(self, options: Options, size: int, most_steps: float) -> None:
        super().__init__(options, size, ages=False)
        self.steps, self.most_steps = 0.0, most_steps

    def due(self, until: float) -> Array:
        self.steps += 0.5  # the engine asks inside each step, and at its end
        if self.steps > self.most_steps:
            raise RunError("the run takes too many steps.", until)
        return super().due(until)


class AtRest(Predictions):
    """The age profile at the stable equilibrium that is most like the data."""

    last: Equilibrium | None = None

    def _predicted(self, places: Array, horizon: float) -> Array:
        system, seen = self.system(places[0]), self.seen
        name, classes = self._counted(system)

        def heads(rest: Equilibrium) -> Array:
            assert seen.edges is not None
            return rest.heads(name, seen.edges)[classes].sum(axis=0)

        def is_peopled(rest: Equilibrium | None) -> bool:
            return rest is not None and (rest.totals[name] or 0) > 0

        near = self.last.under(system) if self.last else None
        found = [near] if near and is_peopled(near) and near.stable is not False else []
        found = found or [x for x in equilibria(system) if is_peopled(x) and x.stable is not False]
        if not found:
            raise RunError(f"there is no stable equilibrium with any {name}.")
        self.last = min(found, key=lambda rest: np.abs(heads(rest) - seen.values).sum())
        return heads(self.last)[None]
