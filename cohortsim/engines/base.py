"""What a model asks of an engine."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohortsim.arrays import Array
from cohortsim.engines.environment import Environment
from cohortsim.engines.recorder import Recorder
from cohortsim.errors import InputError
from cohortsim.options import Options
from cohortsim.system.frame import Frame
from cohortsim.system.structure import System


@dataclass(frozen=True)
class CohortTable:
    """A block's cohorts, or its individuals, in the first replicate.

    Each keeps its key for life. `count` is in heads by (class, cohort); `traits` (trait, cohort).
    """

    keys: list[Hashable]
    age: Array
    age_from: Array
    age_to: Array
    count: Array
    traits: Array


class Engine(ABC):
    """Advances `environment.size` replicates or parameter sets side by side.

    `options.width` is always set. The ledger, `requested` and `amount`, is (flow, replicate), in
    the scenario's own units: heads divided by `options.scale`. `extinct` gives, for each
    population and replicate, the time since when there has been nobody, or else NaN.
    `stopped` is the time at which `system.stop` came true. An engine must pickle.
    """

    def __init__(self, system: System, options: Options, environment: Environment) -> None:
        self.system = system
        self.options = options
        self.environment = environment
        self.time = system.start
        self.requested, self.amount = np.zeros((2, len(system.flows), environment.size))
        self.extinct = {name: np.full(environment.size, np.nan) for name in system.populations}
        self.stopped: float | None = None
        #: When each replicate stopped, or NaN; for engines whose replicates stop apart.
        self.stops: Array | None = None
        self.warnings: dict[str, str] = {}
        #: For each quota by name, the time from which it was first not met.
        self.shortfalls: dict[str, float] = {}

    @classmethod
    @abstractmethod
    def grid(cls, system: System, options: Options) -> Options:
        """`options` with the width, and whatever else the user left open, filled in."""

    @abstractmethod
    def begin(self, recorder: Recorder) -> None:
        """Apply the pulses at the start, and record the first row."""

    @abstractmethod
    def advance(self, until: float, recorder: Recorder) -> None:
        """Go on to `until`, pulses at that time included, recording each row that falls due."""

    @abstractmethod
    def frame(self) -> Frame:
        """The state now, with replicates on the leading axis."""

    @abstractmethod
    def cohorts(self, block: int) -> CohortTable:
        """The cohorts that hold someone."""

    def lives(self) -> pd.DataFrame:
        """A row for each individual who has lived so far."""
        raise InputError('only engine = "individual" follows single lives.')

    def adopt(self, system: System) -> None:
        """Go on with other policies or parameters. Classes, lines and traits are as before.

        Stocks may be added at the end. Every flow keeps its ledger by population and name.
        Subclasses extend this to refit their arrays.
        """
        old = {(flow.population, flow.name): flow.index for flow in self.system.flows}
        rows = [old.get((flow.population, flow.name), -1) for flow in system.flows]
        nothing = np.zeros((1, self.environment.size))
        self.requested = np.concatenate([self.requested, nothing])[rows]
        self.amount = np.concatenate([self.amount, nothing])[rows]
        self.system = system
        self.environment.adopt(system)
