"""An individual's class is one state on each axis of its population: sex, disease, fertility."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

from cohortsim.errors import InputError, suggest


@dataclass(frozen=True, eq=False)
class Members:
    """Where a population's classes are: rows `first` onward of a block of `block_rows` rows."""

    name: str
    axes: Mapping[str, tuple[str, ...]]
    max_age: float
    block: int
    first: int
    block_rows: int

    @cached_property
    def rows(self) -> tuple[int, ...]:
        return tuple(range(self.first, self.first + math.prod(map(len, self.axes.values()))))

    @cached_property
    def classes(self) -> dict[int, tuple[str, ...]]:
        """The states of each row."""
        return dict(zip(self.rows, product(*self.axes.values()), strict=True))

    @cached_property
    def axis_of(self) -> dict[str, str]:
        return {state: axis for axis, states in self.axes.items() for state in states}

    def label(self, row: int) -> str:
        return ".".join(self.classes[row])

    def split(self, text: str) -> list[str]:
        """The states in `text`, such as "female.I"."""
        states = [text] if text in self.axis_of else text.split(".")
        for state in states:
            if state not in self.axis_of:
                known = suggest(state, self.axis_of, "States")
                raise InputError(f"'{self.name}' has no state '{state}'. {known}")
        return states

    def having(self, texts: Iterable[str]) -> tuple[int, ...]:
        """The rows with the states named. States of one axis are alternatives; axes must all fit.

        Dotted names, such as "female.I", are alternatives as wholes.
        """
        groups = [self.split(text) for text in texts]
        if len(groups) > 1 and any(len(group) > 1 for group in groups):
            return tuple(sorted({row for group in groups for row in self.having(group)}))
        wanted = {state for group in groups for state in group}
        axes = {self.axis_of[state] for state in wanted}
        return tuple(
            row
            for row, states in self.classes.items()
            if all(state in wanted for state in states if self.axis_of[state] in axes)
        )

    def row(self, text: str | None = None, like: Iterable[str] = ()) -> int:
        """The one class with the states in `text`; on other axes those `like`, else the first."""
        named = self.split(text) if text else []
        if len({self.axis_of[state] for state in named}) < len(named):
            raise InputError(f"'{text}' names two states of one axis.")
        chosen = {self.axis_of[s]: s for s in (*like, *named) if s in self.axis_of}
        position = 0
        for axis, states in self.axes.items():
            position = position * len(states) + states.index(chosen.get(axis, states[0]))
        return self.first + position
