"""The parameters in force for each replicate, at each time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.system.structure import System


class Environment:
    """For the `replicates` numbered so; `values` gives some parameters a value for each."""

    def __init__(
        self,
        system: System,
        seed: int | None = None,
        replicates: range = range(1),
        values: Mapping[str, Array] | None = None,
    ) -> None:
        self.seed = seed
        self.replicates = replicates
        self.values = {name: np.reshape(x, (-1, 1, 1)) for name, x in (values or {}).items()}
        self.size = max([len(replicates), *map(len, self.values.values())])
        self.adopt(system)

    def adopt(self, system: System) -> None:
        self.system = system
        self.parameters: dict[str, Any] = {**system.parameters, **self.values}

    def at(self, time: float) -> Mapping[str, Any]:
        """Values from `time` on, each a number or (replicate, 1, 1). Time never runs backward."""
        return self.parameters

    def changes(self, begin: float, end: float) -> Array:
        """The times from `begin` to `end` at which a value is drawn anew."""
        return np.zeros(0)
