"""The arithmetic that expressions are made of. Every operation works on numbers and arrays."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

_NOBODY = 1e-150


def _special(name: str) -> Callable[[Any], Any]:
    def function(x: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return function


#: Smooth functions of one argument, under the names that users type.
SMOOTH: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "erf": _special("erf"),
    "gamma": _special("gamma"),
    "lgamma": _special("gammaln"),
}

OPERATIONS: dict[str, Callable[..., Any]] = {
    **SMOOTH,
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "neg": operator.neg,
    "lt": lambda x, y: (x < y) * 1.0,
    "le": lambda x, y: (x <= y) * 1.0,
    "eq": lambda x, y: (x == y) * 1.0,
    "and": operator.mul,
    "or": lambda x, y: x + y - x * y,
    "not": lambda x: 1.0 - x,
    "min": np.minimum,
    "max": np.maximum,
    "floor": np.floor,
    "where": lambda test, x, y: np.asarray(np.where(test, x, y))[()],
    # A product that is 0 wherever the selection is, even if the value is undefined there.
    "select": lambda selection, x: np.where(selection, selection * x, 0.0)[()],
    # Heads wanted per head present: huge, but finite, when nobody is left.
    "per_head": lambda wanted, present: wanted / np.maximum(present, _NOBODY),
}

#: Operations whose value is 0 or 1.
LOGICAL = frozenset({"lt", "le", "eq", "and", "or", "not"})

#: For each operation with a jump or a kink: which smooth branch its arguments are on.
BRANCH: dict[str, Callable[..., Any]] = {
    "lt": operator.lt,
    "le": operator.le,
    "min": operator.lt,
    "max": operator.lt,
    "floor": np.floor,
}

CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf, "true": 1.0, "false": 0.0}
