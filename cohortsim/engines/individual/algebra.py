"""Taking apart expressions that have been lowered, and telling what they depend on."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import partial

from cohortsim.formula.expr import (
    AGE,
    CLASS,
    LOCAL,
    ONE,
    PARAMETER,
    STATE,
    TIME,
    ZERO,
    Expr,
    add_all,
    apply,
    number,
    reading,
    walk,
)
from cohortsim.formula.operations import OPERATIONS
from cohortsim.system import readings
from cohortsim.system.structure import System

_MOST_TERMS = 32

#: The readings whose data end in a formula.
_HOLDERS = ("sum", "solve", "held")


def substitute(expr: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """Unlike `rewrite`, this works out afresh what each node depends on."""
    new: dict[Expr, Expr] = {}
    for node in walk([expr]):
        args = tuple(new[arg] for arg in node.args)
        if node in values or args == node.args:
            new[node] = values.get(node, node)
        elif node.op in OPERATIONS:
            new[node] = apply(node.op, *args)
        else:
            needs = node.needs if any(arg.needs & LOCAL for arg in args) else node.needs & ~LOCAL
            new[node] = reading(node.op, node.data, needs, args)
    return new[expr]


def at_age(expr: Expr, block: int, age: Expr) -> Expr:
    """A lowered expression for someone of a given age."""
    return substitute(expr, {readings.age(block): age})


def in_row(expr: Expr, row: int) -> Expr:
    """A lowered expression for someone of a given class."""
    return substitute(expr, {x: number(x.data[row]) for x in walk([expr]) if x.op == "by_class"})


def parts(roots: Iterable[Expr]) -> Iterator[Expr]:
    """Every node under `roots`, and under the formulas that their readings hold."""
    seen: set[Expr] = set()
    waiting = list(roots)
    while waiting:
        node = waiting.pop()
        if node not in seen:
            seen.add(node)
            yield node
            waiting += [*node.args, *node.data[-1:]] if node.op in _HOLDERS else node.args


def reads_world(expr: Expr) -> bool:
    """Whether a lowered expression depends on any state but an individual's own traits."""
    return any(x.needs & STATE and not x.args and x.op != "trait" for x in walk([expr]))


def factors(weight: Expr) -> list[tuple[Expr, Expr]]:
    """`weight` as a sum of products: (what is the same for everybody, what is not)."""
    if not weight.needs & LOCAL:
        return [(weight, ONE)]
    whole = [(ONE, weight)]
    if weight.op not in OPERATIONS or not (weight.needs & TIME or reads_world(weight)):
        return whole
    first, second = weight.args[0], weight.args[-1]
    if weight.op == "neg":
        return [(ZERO - factor, own) for factor, own in factors(first)]
    if weight.op in ("add", "sub"):
        sign = 1 if weight.op == "add" else -1
        terms = factors(first) + [(factor * sign, own) for factor, own in factors(second)]
    elif weight.op == "exp":
        return _exponentials(first)
    elif weight.op in ("mul", "and", "select", "div"):
        left, right = factors(first), factors(second)
        if weight.op == "div" and len(right) > 1:
            right = [(ONE, second)]
        join = partial(apply, "mul" if weight.op == "and" else weight.op)
        terms = [(join(f, g), join(u, v)) for f, u in left for g, v in right]
    else:
        return whole
    return terms if len(terms) <= _MOST_TERMS else whole


def _exponentials(power: Expr) -> list[tuple[Expr, Expr]]:
    """exp(x + y) as exp(x) exp(y), if that parts what everybody shares from the rest."""
    terms = factors(power)
    shared = add_all([factor for factor, own in terms if own is ONE])
    rest = add_all([factor * own for factor, own in terms if own is not ONE])
    return [(apply("exp", shared), apply("exp", rest))]


def vanishes(expr: Expr, row: int) -> bool:
    """Whether `expr` is plainly 0 for everybody of one class."""
    if expr.op in ("mul", "and", "select"):
        return any(vanishes(arg, row) for arg in expr.args)
    return expr is ZERO or (expr.op == "by_class" and not expr.data[row])


class Motion:
    """Tells whether an expression changes between events, for somebody who stays in one band."""

    def __init__(self, system: System, drifting: set[int]) -> None:
        self.system, self.drifting = system, drifting
        self._known: dict[Expr, bool] = {}

    def __call__(self, expr: Expr) -> bool:
        if expr not in self._known:
            self._known[expr] = self._moves(expr)
        return self._known[expr]

    def _moves(self, expr: Expr) -> bool:
        if expr.needs & TIME or expr.op in ("lag", "spread", "age"):
            return True
        if expr.op == "stock":
            return expr.data in self.drifting
        if expr.op == "trait":
            return self.system.blocks[expr.data[0]].traits[expr.data[1]].growth is not ZERO
        if expr.op in _HOLDERS:
            return self(expr.data[-1])
        if expr.op == "table":
            return bool(expr.data.bends.any()) and self(expr.args[0])
        return not self._steps_with_age(expr) and any(map(self, expr.args))

    def _steps_with_age(self, expr: Expr) -> bool:
        """Bands end where such a node jumps."""
        if expr.op not in ("lt", "le", "floor") or expr.needs & ~(CLASS | PARAMETER) != AGE:
            return False
        given = (x.data for x in walk([expr]) if x.op in ("parameter", "python"))
        return all(name in self.system.placing for name in given)
