"""A life table as a survival curve and a way of breeding, and the growth that follows from them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from cohortsim.arrays import Array
from cohortsim.errors import InputError
from cohortsim.tables import hazard
from cohortsim.tables.lotka import NetMaternity
from cohortsim.tables.schedule import Schedule


@dataclass(frozen=True, eq=False)
class LifeTable:
    """Mortality by age and, if the table has it, breeding by pulses or as a flow.

    `pulses` are ages of breeding and the young per survivor at each; `fertility`
    is births per head and unit of time. At most one is set. `first_age` is the youngest age whose
    survival the table knows: before it nobody dies. `radix` is the number of individuals followed,
    where the table holds counts. A table that stops in the prime of life is not `is_complete`.
    Where no breeding was found, `overlooked` may give advice on a column that could hold it.
    `doubts` are the readings that may well not be what the table's author meant.
    """

    mortality: Schedule
    pulses: tuple[Array, Array] | None = None
    fertility: Schedule | None = None
    first_age: float = 0.0
    radix: float | None = None
    is_complete: bool = True
    notes: list[str] = field(default_factory=list)
    overlooked: str | None = None
    doubts: list[str] = field(default_factory=list)

    @property
    def max_age(self) -> float:
        """The age that nobody reaches; infinite when the last class is open."""
        return float(self.mortality.ages[-1])

    @property
    def birth_ages(self) -> Array:
        """The exact ages at which pulses of young are born."""
        return self._later_pulses[0]

    @property
    def birth_counts(self) -> Array:
        """The young per survivor at each of `birth_ages`."""
        return self._later_pulses[1]

    @cached_property
    def _later_pulses(self) -> tuple[Array, Array]:
        ages, young = self.pulses or (np.empty(0), np.empty(0))
        at_birth = young[ages == 0].sum()
        if at_birth >= 1:
            raise InputError(
                f"the life table has each newborn bear {at_birth:g} young at age 0, so births "
                'would never stop. Use breeding = "flow", or list them at the age they happen.'
            )
        # Young that newborns bear at age 0 bear their own at once: a geometric series.
        return ages[ages > 0], young[ages > 0] / (1 - at_birth)

    def survivorship(self, age: Array | float) -> Array:
        """The share of newborns alive at `age`."""
        return hazard.survivorship(self.mortality, age)

    @cached_property
    def net_maternity(self) -> NetMaternity | None:
        """Births by age of mother over one newborn's life; None if the table has no breeding."""
        if self.pulses is not None:
            ages, young = self.pulses
            return NetMaternity(ages, self.survivorship(ages) * young)
        if self.fertility is not None:
            return NetMaternity.of_flow(self.mortality, self.fertility)
        return None

    def summary(self) -> dict[str, float | None]:
        """R0, r, lambda, generation time, and life expectancy at `first_age`."""
        births = self.net_maternity
        r = births.growth_rate() if births else None
        lived = float(hazard.years_lived(self.mortality).sum())
        return {
            "R0": births.total() if births else None,
            "r": r,
            "lambda": None if r is None or r > 700 else float(np.exp(r)),
            "generation_time": births.mean_age() if births else None,
            "life_expectancy": lived - self.first_age if self.is_complete else None,
        }

    def __repr__(self) -> str:
        figures = [f"{key} {x:.6g}" for key, x in self.summary().items() if x is not None]
        return "\n- ".join([f"<LifeTable: {', '.join(figures)}>", *self.notes, *self.doubts])

    def frame(self) -> pd.DataFrame:
        """One row per class, in the usual columns, on a radix of 1."""
        ages = self.mortality.ages
        alive, lived = self.survivorship(ages), hazard.years_lived(self.mortality)
        deaths = alive[:-1] - alive[1:]
        with np.errstate(invalid="ignore", divide="ignore"):
            columns = {
                "age_from": ages[:-1],
                "age_to": ages[1:],
                "lx": alive[:-1],
                "dx": deaths,
                "qx": deaths / alive[:-1],
                "death_rate": deaths / lived,
                "Lx": lived,
                "ex": np.cumsum(lived[::-1])[::-1] / alive[:-1],
            }
        if self.pulses is not None:
            young = dict(zip(*self.pulses, strict=True))
            columns["fecundity"] = np.array([young.get(age, 0.0) for age in ages[:-1]])
        if self.fertility is not None:
            columns["fertility"] = self.fertility(ages[:-1])
        return pd.DataFrame(columns)[ages[:-1] >= self.first_age].reset_index(drop=True)
