"""Rates written in Python, and what they get to see."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.errors import InputError
from cohortsim.formula.expr import AGE, LOCAL, PARAMETER, STATE, TIME, Expr, reading
from cohortsim.system.classes import Members
from cohortsim.system.frame import Frame

Resolve = Callable[[str, Members | None], Expr]


class World:
    """The whole model, as a Python rate sees it. Values broadcast against `cohorts.age`."""

    def __init__(self, read: Callable[[str], Any]) -> None:
        self._read = read

    @property
    def time(self) -> Any:
        """The time now."""
        return self._read("t")

    def total(self, name: str, weight: str | None = None) -> Any:
        """The total of a population, a state ("deer.I") or a stock; or the sum of a formula."""
        return self._read(name if weight is None else f"total({name}, {weight})")

    def value(self, formula: str) -> Any:
        """The value of a parameter, a stock, a measure, or any formula of them."""
        return self._read(formula)


class Cohorts:
    """The individuals that a Python rate is asked about."""

    def __init__(self, read: Callable[[str], Any]) -> None:
        self._read = read

    @property
    def age(self) -> Array:
        """Their ages."""
        return self._read("a")

    @property
    def size(self) -> Array:
        """Their sizes, if the population has a `size`."""
        return self._read("x")

    def value(self, formula: str) -> Any:
        """A formula's value for each of them, such as "n", "older" or "is(female)"."""
        return self._read(formula)


class PythonRate:
    """Calls `function(age)`, `function(cohorts, world)` or, for no population, `function(world)`.

    It is handed several instants or replicates at once. One that needs plain numbers, because it
    says `if world.total("deer") > 500`, is called for each of them in turn instead.
    """

    def __init__(
        self, function: Callable[..., Any], members: Members | None, resolve: Resolve
    ) -> None:
        self.function = function
        self.members = members
        self.resolve = resolve
        self.arity = _arity(function)
        self.of_age = members is not None and self.arity == 1
        self.one_by_one = False

    def expr(self, per_head: bool = True) -> Expr:
        if self.of_age:
            return reading("python", self, AGE)
        local = LOCAL if per_head and self.members else 0
        return reading("python", self, PARAMETER | TIME | STATE | local)

    def __call__(self, frame: Frame) -> Any:
        def read(formula: str) -> Any:
            return frame.value(self.resolve(formula, self.members))

        if not self.one_by_one:
            try:
                return self._checked(self._call(read), frame)
            except InputError:
                raise
            except (TypeError, ValueError, IndexError):
                self.one_by_one = True
        return self._each(frame, read)

    def _call(self, read: Callable[[str], Any]) -> Array:
        if self.of_age:
            value = self.function(read("a"))
        else:
            value = self.function(*(Cohorts(read), World(read))[-self.arity :])
        if value is None:
            raise InputError(f"{self.name} returned nothing. Is a `return` missing?")
        return np.asarray(value, float)

    def _checked(self, value: Array, frame: Frame) -> Any:
        if self.members and value.ndim:
            np.broadcast_shapes(value.shape, frame.groups[self.members.block].count.shape)
        return value[()]

    def _each(self, frame: Frame, read: Callable[[str], Any]) -> Array:
        arrays = [frame.time, *frame.parameters.values(), *frame.stocks]
        arrays += [x for group in frame.groups for x in (group.age, group.count)]
        leading = np.broadcast_shapes(*(np.shape(x)[:-2] for x in arrays))
        if self.of_age:
            leading = np.shape(read("a"))[:-2]

        def read_at(index: tuple[int, ...], formula: str) -> Any:
            value = np.atleast_2d(read(formula))
            value = np.broadcast_to(value, leading + value.shape[-2:])[index]
            if not self.resolve(formula, self.members).needs & LOCAL:
                return value.item()
            return value[0] if len(value) == 1 else value

        values = [
            np.atleast_2d(self._call(lambda formula, at=index: read_at(at, formula)))  # type: ignore[misc]
            for index in np.ndindex(leading)
        ]
        stacked = np.array(np.broadcast_arrays(*values))
        return stacked.reshape(leading + stacked.shape[1:])

    @property
    def name(self) -> str:
        return getattr(self.function, "__qualname__", repr(self.function))


def _arity(function: Callable[..., Any]) -> int:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # NumPy's own functions do not tell
        return 1
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    count = sum(p.kind in positional and p.default is p.empty for p in parameters)
    if count > 2 or not parameters:
        raise InputError("a Python rate takes (age), or (cohorts, world).")
    return count or 1
