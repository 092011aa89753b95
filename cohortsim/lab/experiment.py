"""One population three ways, on the same lattice of times and ages, for the Lexis diagrams."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohortsim.arrays import Array
from cohortsim.errors import InputError
from cohortsim.lab import runs
from cohortsim.model import CohortModel
from cohortsim.report.views import GAINS
from cohortsim.results.records import Records
from cohortsim.scenario.refinement import Progress
from cohortsim.scenario.scenario import Scenario

#: The narrowest cohorts are this many halvings below the widest.
HALVINGS = 5
#: Past this many lives in a run, the `stochastic` engine counts them instead of following each.
MOST_LIVES = 50_000
#: The diagrams end once the population has grown this much, or the start would be lost to view.
_MOST_GROWTH = 100


@dataclass(frozen=True)
class Lattice:
    """Times up to `until` and ages up to `top`, both in steps of the narrowest cohort's width."""

    until: float
    top: float
    step: float

    @classmethod
    def of(cls, scenario: Scenario, population: str, progress: Progress) -> Lattice:
        """About two lifetimes from the start: any more, and single lives are too small to see."""
        records = runs.sketch(scenario, progress).records
        start, top = records.times[0], runs.Ages(records, population, 1.0).reach()
        span = min(_in_view(records, population) - start, 2.5 * top)
        widest = 2.0 ** round(math.log2(max(min(top, span), top / 4) / 2.5))
        span = math.floor(span / widest) * widest or span
        return cls(float(start + span), top, widest / 2**HALVINGS)

    @property
    def edges(self) -> Array:
        """These go on past `top`, so that the oldest cohort in view is whole."""
        return self.step * np.arange(math.ceil(self.top / self.step) + 2**HALVINGS + 1)


@dataclass(frozen=True)
class Surface:
    """A population's `totals` by time, and its `counts` by time and step of age."""

    times: Array
    totals: Array
    counts: Array

    @classmethod
    def of(cls, records: Records, population: str, lattice: Lattice, scale: float) -> Surface:
        counts = runs.Ages(records, population, scale).over_time(lattice.edges).sum(axis=1)
        return cls(records.times, records.column(population)[0], counts)

    def gathered(self, steps: int) -> Array:
        """The counts with each cohort, `steps` wide, spread evenly over its ages."""
        time, age = np.indices(self.counts.shape)
        cohort = (time - age - 1) // steps
        group = (time * (np.ptp(cohort) + 1) + cohort - cohort.min()).ravel()
        held = np.bincount(group, self.counts.ravel())[group] / np.bincount(group)[group]
        return held.reshape(self.counts.shape)


@dataclass(frozen=True)
class Sample:
    """A random run at `scale`. Its `lives` come from a smaller run unless `same_lives`."""

    scale: float
    surface: Surface
    lives: pd.DataFrame
    same_lives: bool


class Experiment:
    """The equation is solved at scale 1, and random runs are that system made larger or smaller."""

    def __init__(
        self, scenario: Scenario, population: str, lattice: Lattice, progress: Progress
    ) -> None:
        self.population, self.lattice = population, lattice
        scenario = scenario.with_options(until=lattice.until, every=lattice.step, scale=1)
        solution = runs.sketch(scenario, progress)
        until = _in_view(solution.records, population)
        self.scenario = scenario.with_options(until=until)
        self.remarks = runs.remarks(solution) if until == lattice.until else []
        rows = int(solution.records.times.searchsorted(until, side="right"))
        whole = Surface.of(solution.records, population, lattice, 1.0)
        self.equation = Surface(whole.times[:rows], whole.totals[:rows], whole.counts[:rows])
        self._size = _size(self.equation.totals)
        self._lives = _lives_lived(solution.records, rows - 1)
        self._exact: Records | None = None
        if not self._size > 0:
            raise InputError(f"there is nobody in '{population}' at any time.")

    def scale(self, size: int) -> float:
        """The scale at which there are `size` individuals at the start."""
        return size / self._size

    def random(self, size: int, seed: int) -> Scenario:
        """The scenario as a random run, in the engine that suits its size."""
        engine = "individual" if self._lives * self.scale(size) <= MOST_LIVES else "stochastic"
        return self.scenario.with_options(engine=engine, scale=self.scale(size), seed=seed)

    def sample(self, size: int, seed: int, progress: Progress) -> Sample:
        scenario, scale = self.random(size, seed), self.scale(size)
        same = scenario._blueprint.options.engine == "individual"
        model = followed = _finished(scenario.model(lives=same or None), progress)
        if not same:
            few = {"engine": "individual", "scale": MOST_LIVES / 5 / self._lives, "lives": True}
            followed = _finished(scenario.model(0, **few, every=self.lattice.until), progress)
        surface = Surface.of(model._records(), self.population, self.lattice, scale)
        lives = followed.lives()
        return Sample(scale, surface, lives[lives["population"] == self.population], same)

    def textbook(self, width: float, progress: Progress) -> tuple[Array, Array]:
        """Times and totals when all in a cohort of `width` are taken to have one age."""
        records = runs.on_cohorts(self.scenario, progress, width, 1, runs.TOLERANCE / 100).records
        return records.times, records.column(self.population)[0]

    def error(self, totals: Array, progress: Progress) -> float:
        """The largest gap from the equation's totals, relative to the largest of those."""
        if self._exact is None:
            self._exact = runs.refined(self.scenario, progress, runs.TOLERANCE / 100).records
        exact = self._exact.column(self.population)[0]
        rows = min(len(exact), len(totals))
        return float(np.abs(totals[:rows] - exact[:rows]).max() / exact.max())


def _finished(model: CohortModel, progress: Progress) -> CohortModel:
    options = model._blueprint.options
    while model.running:
        model.step()
        progress((model.now - options.start) / (options.until - options.start))
    return model


def _size(totals: Array) -> float:
    """How many there are at the start or, if nobody has arrived yet, at most."""
    return float(totals[0] if totals[0] > 0 else totals.max())


def _in_view(records: Records, population: str) -> float:
    totals = records.column(population)[0]
    beyond = np.flatnonzero(totals > _MOST_GROWTH * _size(totals))
    return float(records.times[beyond[0] if len(beyond) else -1])


def _lives_lived(records: Records, row: int) -> float:
    """The founders of all populations, and those who have joined them up to an output time."""
    founders = [
        records.column(x)[0, 0] for x, role in records.roles.items() if role == "population"
    ]
    gains = [account.kind in GAINS for account in records.accounts]
    return float(sum(founders) + records.amount[0, row, gains].sum())
