"""Reading a Python rate as a formula, by calling it once with symbols in place of arrays.

Most rates are plain NumPy arithmetic. As formulas they have exact bounds and run at compiled
speed. One that looks at a value, as `if` does, cannot be read so, and is called as it is.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from cohortsim.errors import InputError
from cohortsim.formula.expr import Expr, number
from cohortsim.formula.functions import FUNCTIONS, OPERATORS
from cohortsim.system.python import Cohorts, PythonRate, World

_OPERATORS = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "remainder": "%",
    "power": "^",
    "negative": "negate",
}
_TESTS = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
    "logical_and": "and",
    "logical_or": "or",
    "logical_not": "not",
}
#: What NumPy makes of these when all their operands are Boolean.
_ON_TESTS = {
    "add": "logical_or",
    "multiply": "logical_and",
    "bitwise_or": "logical_or",
    "bitwise_and": "logical_and",
    "invert": "logical_not",
}
_RENAMED = {"minimum": "min", "maximum": "max", "absolute": "abs", "expit": "logistic"}


class _Symbol(NDArrayOperatorsMixin):
    """Stands for an array. Anything that it cannot follow raises an exception."""

    def __init__(self, expr: Expr, is_test: bool = False) -> None:
        self.expr, self.is_test = expr, is_test

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **keys: Any) -> _Symbol:
        if method != "__call__" or keys:
            raise TypeError
        symbols, name = list(map(_symbol, operands)), ufunc.__name__
        if all(symbol.is_test for symbol in symbols):
            name = _ON_TESTS.get(name, name)
        if name in _TESTS or name in _OPERATORS:
            build = OPERATORS[(_TESTS | _OPERATORS)[name]]
        else:
            build = FUNCTIONS[_RENAMED.get(name, name)][2]
        return _Symbol(build(*(symbol.expr for symbol in symbols)), name in _TESTS)

    def __array_function__(self, function: Any, types: Any, args: Any, keys: Any) -> _Symbol:
        if keys:
            raise TypeError
        return _FUNCTIONS[function.__name__](*args)

    def __array__(self, *args: Any, **keys: Any) -> Any:
        raise TypeError

    def __bool__(self) -> bool:
        raise TypeError


def _symbol(value: Any) -> _Symbol:
    if isinstance(value, _Symbol):
        return value
    if np.ndim(value):
        raise TypeError
    return _Symbol(number(float(value)), isinstance(value, bool | np.bool_))


def _function(name: str) -> Callable[..., _Symbol]:
    return lambda *args: _Symbol(FUNCTIONS[name][2](*(_symbol(arg).expr for arg in args)))


_FUNCTIONS: dict[str, Callable[..., _Symbol]] = {
    "where": _function("where"),
    "clip": _function("clip"),
    "interp": lambda x, xs, ys: _function("interp")(x, *np.column_stack([xs, ys]).ravel()),
    "zeros_like": lambda _: _symbol(0.0),
    "ones_like": lambda _: _symbol(1.0),
    "full_like": lambda _, value: _symbol(value),
}


def trace(rate: PythonRate) -> tuple[Expr | None, tuple[Expr, ...]]:
    """The formula that `rate` computes, or None; and what it was seen to read."""
    reads: dict[Expr, None] = {}

    def read(formula: str) -> _Symbol:
        expr = rate.resolve(formula, rate.members)
        reads[expr] = None
        return _Symbol(expr)

    def call() -> Expr:
        given = (read("a"),) if rate.of_age else (Cohorts(read), World(read))[-rate.arity :]
        return _symbol(rate.function(*given)).expr

    try:
        # A rate that draws random numbers, or counts its calls, is no formula.
        formula = call()
        return formula if formula is call() else None, tuple(reads)
    except InputError:
        raise
    except Exception:  # a mistake in the rate shows again when it is called with numbers
        return None, tuple(reads)
