"""The mathematical functions that formulas may call, spelt out in the basic operations."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise

from cohortsim.errors import InputError
from cohortsim.formula.expr import ONE, Expr, add_all, apply, truth
from cohortsim.formula.operations import SMOOTH

MANY = 10_000


def mod(x: Expr, period: Expr) -> Expr:
    return x - period * apply("floor", x / period)


def between(x: Expr, low: Expr | float, high: Expr | float) -> Expr:
    """1 from `low` (included) to `high` (excluded)."""
    return apply("and", apply("le", low, x), apply("lt", x, high))


def _pairs(name: str, args: tuple[Expr, ...]) -> list[tuple[Expr, Expr]]:
    if len(args) % 2:
        raise InputError(f"{name}(x, x1, y1, x2, y2, ...) needs a value for each point.")
    points = [x.data for x in args[::2] if x.op == "number"]
    if any(low >= high for low, high in pairwise(points)):
        raise InputError(f"the points x1, x2, ... of {name}(x, x1, y1, x2, y2, ...) must rise.")
    return list(zip(args[::2], args[1::2], strict=True))


def _steps(x: Expr, *args: Expr) -> Expr:
    points = _pairs("steps", args)
    terms = [between(x, low, high) * y for (low, y), (high, _) in pairwise(points)]
    return add_all([*terms, apply("le", points[-1][0], x) * points[-1][1]])


def _interp(x: Expr, *args: Expr) -> Expr:
    points = _pairs("interp", args)
    rises = [
        (_clip(x, x0, x1) - x0) * ((y1 - y0) / (x1 - x0)) for (x0, y0), (x1, y1) in pairwise(points)
    ]
    return add_all([points[0][1], *rises])


def _clip(x: Expr, low: Expr, high: Expr) -> Expr:
    return apply("min", apply("max", x, low), high)


#: name: (fewest arguments, most arguments, builder)
FUNCTIONS: dict[str, tuple[int, int, Callable[..., Expr]]] = {
    **{name: (1, 1, partial(apply, name)) for name in SMOOTH},
    **{f"arc{name}": (1, 1, partial(apply, f"a{name}")) for name in ("sin", "cos", "tan")},
    "ln": (1, 1, partial(apply, "log")),
    "pow": (2, 2, partial(apply, "pow")),
    "factorial": (1, 1, lambda x: apply("gamma", x + 1)),
    "logistic": (1, 1, lambda x: ONE / (ONE + apply("exp", apply("neg", x)))),
    "abs": (1, 1, lambda x: apply("max", x, apply("neg", x))),
    "sign": (1, 1, lambda x: apply("lt", 0, x) - apply("lt", x, 0)),
    "floor": (1, 1, partial(apply, "floor")),
    "ceil": (1, 1, lambda x: apply("neg", apply("floor", apply("neg", x)))),
    "round": (1, 1, lambda x: apply("floor", x + 0.5)),
    "mod": (2, 2, mod),
    "min": (2, MANY, lambda *args: reduce(partial(apply, "min"), args)),
    "max": (2, MANY, lambda *args: reduce(partial(apply, "max"), args)),
    "clip": (3, 3, _clip),
    "where": (3, 3, lambda test, x, y: apply("where", truth(test), x, y)),
    "steps": (3, MANY, _steps),
    "interp": (5, MANY, _interp),
}

#: What the parser's operators stand for.
OPERATORS: dict[str, Callable[..., Expr]] = {
    "+": partial(apply, "add"),
    "-": partial(apply, "sub"),
    "*": partial(apply, "mul"),
    "/": partial(apply, "div"),
    "%": mod,
    "^": partial(apply, "pow"),
    "<": partial(apply, "lt"),
    "<=": partial(apply, "le"),
    ">": lambda x, y: apply("lt", y, x),
    ">=": lambda x, y: apply("le", y, x),
    "==": partial(apply, "eq"),
    "!=": lambda x, y: apply("not", apply("eq", x, y)),
    "and": lambda x, y: apply("and", truth(x), truth(y)),
    "or": lambda x, y: apply("or", truth(x), truth(y)),
    "not": lambda x: apply("not", truth(x)),
    "negate": partial(apply, "neg"),
    "sum": lambda *terms: add_all(terms),
}
