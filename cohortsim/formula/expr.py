"""Expression trees. Equal trees are one object, so a shared part is evaluated once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from cohortsim.formula.operations import LOGICAL, OPERATIONS

# What an expression depends on, as bits of `Expr.needs`.
PARAMETER = 1
TIME = 2
STATE = 4  # any count or stock
AGE = 8
CLASS = 16  # the individual's sex, disease state and so on
CARRIED = 32  # what differs between cohorts and is not their age: size, density, rank
LOCAL = AGE | CLASS | CARRIED

_interned: WeakValueDictionary[Any, Expr] = WeakValueDictionary()


class Expr:
    """One node: an operation from `OPERATIONS` on `args`, or a reading described by `data`."""

    __slots__ = ("__weakref__", "args", "data", "depth", "needs", "op")
    op: str
    args: tuple[Expr, ...]
    data: Any
    needs: int
    depth: int

    def __reduce__(self) -> tuple[Any, ...]:
        return reading, (self.op, self.data, self.needs, self.args)

    def __repr__(self) -> str:
        parts = [*map(repr, self.args), *([] if self.data is None else [str(self.data)])]
        return f"{self.op}({', '.join(parts)})"

    def __add__(self, other: Expr | float) -> Expr:
        return apply("add", self, other)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("sub", self, other)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("mul", self, other)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("div", self, other)


def reading(op: str, data: Any = None, needs: int = 0, args: tuple[Expr, ...] = ()) -> Expr:
    """A node whose value comes from outside the formula: a parameter, the age, a total."""
    key = (op, data, needs, args)
    node = _interned.get(key)
    if node is None:
        node = Expr()
        node.op, node.data, node.needs, node.args = key
        node.depth = 1 + max((arg.depth for arg in args), default=0)
        _interned[key] = node
    return node


def number(value: float) -> Expr:
    return reading("number", np.float64(value))


ZERO, ONE = number(0), number(1)
NOW = reading("time", needs=TIME)


def apply(op: str, *operands: Expr | float) -> Expr:
    """The operation `op` on `operands`, with plain numbers worked out at once."""
    args = tuple(x if isinstance(x, Expr) else number(x) for x in operands)
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op](*(arg.data for arg in args)))
    if args[0] is (ZERO if op == "add" else ONE) and op in ("add", "mul", "select"):
        return args[1]
    if args[-1] is (ZERO if op in ("add", "sub") else ONE) and op in ("add", "sub", "mul", "div"):
        return args[0]
    needs = 0
    for arg in args:
        needs |= arg.needs
    return reading(op, None, needs, args)


def truth(expr: Expr) -> Expr:
    """1 where `expr` is not zero. A comparison among its factors keeps any share that it has."""
    if expr.op in ("mul", "select"):
        return apply("select", *map(truth, expr.args))
    return expr if expr.op in LOGICAL else apply("not", apply("eq", expr, 0))


def add_all(terms: Sequence[Expr]) -> Expr:
    """The sum, as a balanced tree: a long sum is not a deep one."""
    if len(terms) <= 1:
        return terms[0] if terms else ZERO
    half = (len(terms) + 1) // 2
    return add_all(terms[:half]) + add_all(terms[half:])


def walk(roots: Iterable[Expr]) -> Iterator[Expr]:
    """Every distinct node under `roots`, each after its arguments."""
    seen: set[Expr] = set()

    def visit(node: Expr) -> Iterator[Expr]:
        seen.add(node)
        for arg in node.args:
            if arg not in seen:
                yield from visit(arg)
        yield node

    for root in roots:
        if root not in seen:
            yield from visit(root)


def rewrite(root: Expr, change: Callable[[Expr], Expr | None]) -> Expr:
    """`root` with each node replaced by `change(node)`, where that is not None."""
    new: dict[Expr, Expr] = {}
    for node in walk([root]):
        args = tuple(new[arg] for arg in node.args)
        if (changed := change(node)) is not None:
            new[node] = changed
        elif node.op in OPERATIONS:
            new[node] = apply(node.op, *args)
        else:
            new[node] = reading(node.op, node.data, node.needs, args)
    return new[root]
