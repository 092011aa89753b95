"""Rates written in Python, and what they get to see."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable
from functools import cache, partial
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

    @property
    def density(self) -> Array:
        """How many there are per unit of age, at their ages."""
        return self._read("n")

    def value(self, formula: str) -> Any:
        """A formula's value for each of them, such as "n", "older" or "is(female)"."""
        return self._read(formula)


class PythonRate:
    """Calls `function(age)`, `function(cohorts, world)` or, for no population, `function(world)`.

    It is handed several instants or replicates at once. One that needs plain numbers, because it
    says `if world.total("deer") > 500`, is called for each of them in turn instead; and one that
    says `if age > 2`, for each individual as well.
    """

    def __init__(
        self, function: Callable[..., Any], members: Members | None, resolve: Resolve
    ) -> None:
        self.function = function
        self.members = members
        self.resolve = resolve
        self.arity = _arity(function)
        self.of_age = members is not None and self.arity == 1
        #: How many of the two trailing axes it gets whole; None if it gets every axis.
        self.axes: int | None = None
        self.calls = 0
        #: Totals that it is to see only within a range.
        self.held: dict[Expr, tuple[float, float]] = {}

    def expr(self, per_head: bool, probe: Frame) -> Expr:
        if self.of_age:
            return reading("python", self, AGE)
        if not per_head and self.members:  # a quota, say, may still be one for each age
            per_head = any(x.needs & LOCAL for x in self.tried(probe)[1])
        local = LOCAL if per_head and self.members else 0
        return reading("python", self, PARAMETER | TIME | STATE | local)

    def __call__(self, frame: Frame) -> Any:
        return self._value(frame, [])

    def tried(self, probe: Frame) -> tuple[Array, list[Expr]]:
        """One sum over the classes of its values on a probe, and the expressions that it read."""
        asked: list[Expr] = []
        before = self.axes, self.calls
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                values = np.atleast_2d(self._value(probe, asked))
        except InputError:
            raise
        except Exception:  # the probe's state is made up, so only a real run may complain
            return np.zeros(1), asked
        finally:
            self.axes, self.calls = before
        weights = np.arange(1, values.shape[-2] + 1) ** 0.5
        return np.tensordot(weights, values, (0, -2)).ravel(), asked

    def summed(self, probe: Frame, count: int) -> Array:
        """One number for each of the `count` ages, times or levels along which a probe varies."""
        values = self.tried(probe)[0]
        return (
            values.reshape(count, -1).sum(axis=1) if values.size % count == 0 else np.zeros(count)
        )

    def _value(self, frame: Frame, asked: list[Expr]) -> Any:
        def read(formula: str) -> Any:
            asked.append(self.resolve(formula, self.members))
            value = np.array(frame.value(asked[-1]))  # a copy, which the function may change
            if formula == "a" and self.members:  # a table by int(age) ends before the last age
                value = np.minimum(value, math.nextafter(self.members.max_age, 0))
            if asked[-1] in self.held:
                value = np.clip(value, *self.held[asked[-1]])
            return value[()]

        if self.axes is None:
            try:
                value = self._call(read)
                self._check_shape(value, frame)
                if not self._mixes_instants(value, frame, read):
                    return value[()]
            except InputError:
                raise
            except (TypeError, ValueError, IndexError):
                pass
            self.axes = 2
        if self.axes == 2:
            try:
                value = self._each(frame, read, 2)
            except InputError:
                raise
            except (TypeError, ValueError):
                self.axes = 0
        value = self._each(frame, read, 0) if self.axes == 0 else value
        try:
            self._check_shape(value, frame)
        except ValueError:
            raise InputError(
                f"{self.name} must return one number, or one for each of cohorts.age."
            ) from None
        return value

    def _call(self, read: Callable[[str], Any]) -> Array:
        if self.of_age:
            value = self.function(read("a"))
        else:
            value = self.function(*(Cohorts(read), World(read))[-self.arity :])
        if value is None:
            raise InputError(f"{self.name} returned nothing. Is a `return` missing?")
        if isinstance(value, str):
            raise InputError(f"{self.name} returned text. For a formula, use world.value(...).")
        return np.asarray(value, float)

    def _check_shape(self, value: Array, frame: Frame) -> None:
        if self.members and value.ndim:
            np.broadcast_shapes(value.shape, frame.groups[self.members.block].count.shape)

    def _mixes_instants(self, value: Array, frame: Frame, read: Callable[[str], Any]) -> bool:
        """Whether it sums, say, over the axes that it does not know of. Checked now and then."""
        self.calls += 1
        if self.calls & (self.calls - 1) and value.ndim:
            return False
        leading = self._leading(frame, read)
        if math.prod(leading) <= 1:
            return False
        for index in (tuple(0 for _ in leading), tuple(size - 1 for size in leading)):
            alone = self._one(read, leading, index)
            together = np.broadcast_to(value, leading + np.atleast_2d(value).shape[-2:])[index]
            if not np.allclose(together, alone, rtol=1e-12, atol=0, equal_nan=True):
                return True
        return False

    def _leading(self, frame: Frame, read: Callable[[str], Any]) -> tuple[int, ...]:
        if self.of_age:
            return np.shape(read("a"))[:-2]
        arrays = [frame.time, *frame.parameters.values(), *frame.stocks]
        arrays += [x for group in frame.groups for x in (group.age, group.count)]
        return np.broadcast_shapes(*(np.shape(x)[:-2] for x in arrays))

    def _each(self, frame: Frame, read: Callable[[str], Any], axes: int) -> Array:
        read, shape = cache(read), self._leading(frame, read)
        if axes == 0:
            local = frame.groups[self.members.block].count.shape[-2:] if self.members else (1, 1)
            classes = 1 if self.of_age or not self.members else self.members.block_rows
            shape += (classes, local[1])
            values = [self._call(partial(_element, read, at)) for at in np.ndindex(shape)]
            return np.array(values, float).reshape(shape)
        stacked = np.array(
            np.broadcast_arrays(*(self._one(read, shape, at) for at in np.ndindex(shape)))
        )
        return stacked.reshape(shape + stacked.shape[1:])

    def _one(
        self, read: Callable[[str], Any], leading: tuple[int, ...], index: tuple[int, ...]
    ) -> Array:
        def read_at(formula: str) -> Any:
            value = np.atleast_2d(read(formula))
            value = np.broadcast_to(value, leading + value.shape[-2:])[index]
            if not self.resolve(formula, self.members).needs & LOCAL:
                return value.item()
            return np.array(value[0] if len(value) == 1 else value)

        return np.atleast_2d(self._call(read_at))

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


def _element(read: Callable[[str], Any], index: tuple[int, ...], formula: str) -> float:
    value = np.atleast_2d(read(formula))
    return value.item(
        *(at % size for at, size in zip(index[-value.ndim :], value.shape, strict=True))
    )
