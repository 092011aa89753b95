"""The Mesa agent: one cohort, or in the individual engine one individual."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import mesa

from cohortsim.errors import InputError

if TYPE_CHECKING:
    from cohortsim.engines.base import CohortTable


class Cohort(mesa.Agent):
    """Those of one `population` who were born together. Its numbers are read from the model.

    A cohort joins the model when it first holds someone, and leaves when it holds nobody.
    To change its numbers, add a policy to the model.
    """

    def __init__(self, model: Any, population: str, key: Hashable) -> None:
        self.population = population
        self._key = key
        super().__init__(model)

    def _read(self) -> tuple[CohortTable, int | None]:
        return self.model._place(self.population, self._key)

    def _age(self, field: str) -> float:
        table, place = self._read()
        return float("nan") if place is None else float(getattr(table, field)[place])

    @property
    def age(self) -> float:
        """The middle of its span of ages; NaN once it is gone."""
        return self._age("age")

    @property
    def age_from(self) -> float:
        """The age of its youngest."""
        return self._age("age_from")

    @property
    def age_to(self) -> float:
        """The age of its oldest."""
        return self._age("age_to")

    @property
    def count(self) -> float:
        """How many it holds."""
        return sum(self.counts.values())

    @property
    def counts(self) -> dict[str, float]:
        """How many it holds in each state, such as "I" or "female.I"."""
        table, place = self._read()
        members = self.model._system.populations[self.population]
        return {
            members.label(row): 0.0 if place is None else float(table.count[row, place])
            for row in members.rows
        }

    @property
    def size(self) -> float | None:
        """The mean size, if its population has a `size`."""
        table, place = self._read()
        system = self.model._system
        names = [t.name for t in system.blocks[system.populations[self.population].block].traits]
        if place is None or "x" not in names:
            return None
        return float(table.traits[names.index("x"), place])

    def remove(self) -> None:
        """Refused, as the individuals would live on unseen. A policy takes them away."""
        raise InputError(
            "a cohort leaves the model when it holds nobody, and cannot be removed. Add a policy "
            "such as a Cull to model.policies instead."
        )

    def __repr__(self) -> str:
        return f"<Cohort of {self.population}: {self.count:.6g} aged {self.age:.6g}>"
