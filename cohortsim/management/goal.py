"""What the manager wants: an objective, constraints on it, and a target to reach."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cohortsim.blueprint import Blueprint
from cohortsim.errors import InputError, located
from cohortsim.formula.parser import quoted
from cohortsim.management.outcomes import Constraint, Outcome


@dataclass(frozen=True)
class Aim:
    """More of `sign * objective` is better. `label` is the objective in the reader's words."""

    objective: Outcome | None
    sign: int
    label: str
    constraints: tuple[Constraint, ...]
    target: str | None
    assumed: bool = False

    @classmethod
    def of(
        cls,
        blueprint: Blueprint,
        maximize: str | None = None,
        minimize: str | None = None,
        subject_to: str | Sequence[str] | None = None,
        target: str | None = None,
    ) -> Aim:
        """The scenario's `[goal]`, with what is given here in place of its keys."""
        goal = blueprint.description.goal
        label = None
        if maximize is None and minimize is None:
            maximize, minimize, label = goal.maximize, goal.minimize, goal.label
        if maximize is not None and minimize is not None:
            raise InputError("give a formula to maximize or one to minimize, not both.")
        text, sign = (maximize, 1) if minimize is None else (minimize, -1)
        with located("maximize" if sign > 0 else "minimize"):
            objective = None if text is None else Outcome.of(text)
        texts = [subject_to] if isinstance(subject_to, str) else subject_to or goal.subject_to
        with located("subject_to"):
            constraints = tuple(x for given in texts for x in Constraint.all_of(given))
        target = target or goal.target
        with located("target"):
            if target is not None and not Outcome.of(target).is_test:
                raise InputError(f'{quoted(target)} is no condition, such as "deer < 100".')
        return cls(objective, sign, label or label_of(blueprint, text or ""), constraints, target)

    @property
    def outcomes(self) -> list[Outcome]:
        """The objective, then both sides of each constraint."""
        sides = [side for x in self.constraints for side in (x.left, x.right)]
        return sides if self.objective is None else [self.objective, *sides]

    def summary(self) -> dict[str, Any]:
        return {
            "formula": self.objective.text if self.objective else None,
            "direction": "maximize" if self.sign > 0 else "minimize",
            "label": self.label,
            "is_chance": bool(self.objective and self.objective.is_chance),
            "subject_to": [constraint.text for constraint in self.constraints],
            "target": self.target,
            "assumed": self.assumed,
        }


def label_of(blueprint: Blueprint, name: str) -> str:
    """What the scenario calls a population, a stock or a parameter; else the name itself."""
    description = blueprint.description
    labels = {population.name: population.label for population in description.populations}
    labels |= {stock.name: stock.label for stock in description.stocks}
    labels |= {key: parameter.label for key, parameter in description.parameters.items()}
    return labels.get(name) or name


def plain(value: Any) -> float | None:
    """A number as JSON can hold it."""
    return float(value) if math.isfinite(value) else None
