"""The nodes through which a formula reads the model. `Frame` gives them their values.

`rows` are rows of a block's array of counts.
"""

from __future__ import annotations

from cohortsim.formula.expr import (
    AGE,
    CARRIED,
    CLASS,
    LOCAL,
    ONE,
    PARAMETER,
    STATE,
    TIME,
    Expr,
    number,
    reading,
    rewrite,
)
from cohortsim.tables.schedule import Schedule

Rows = tuple[int, ...]


def parameter(name: str) -> Expr:
    return reading("parameter", name, PARAMETER)


def stock(index: int) -> Expr:
    return reading("stock", index, STATE)


def age(block: int) -> Expr:
    return reading("age", block, AGE)


def by_class(values: tuple[float, ...]) -> Expr:
    """One number for each row of a block."""
    return ONE if set(values) == {1} else reading("by_class", values, CLASS)


def member(rows: Rows, block_rows: int) -> Expr:
    return by_class(tuple(float(row in rows) for row in range(block_rows)))


def for_one(expr: Expr, row: int, at_age: Expr | None = None) -> Expr:
    """`expr` for those of one class, and perhaps of one age. Totals in it stay as they are."""

    def change(node: Expr) -> Expr | None:
        if node.op == "by_class":
            return number(node.data[row])
        if node.op == "age":
            return at_age
        return None if node.needs & LOCAL and node.op not in ("younger", "older") else node

    return rewrite(expr, change)


def trait(block: int, index: int) -> Expr:
    return reading("trait", (block, index), STATE | CARRIED)


def own_density(block: int, rows: Rows) -> Expr:
    """The density of `rows` at each individual's own age."""
    return reading("own_density", (block, rows), STATE | CARRIED)


def density(block: int, rows: Rows, at_age: float) -> Expr:
    """The density of `rows` as they reach one age, which is a border of the block."""
    return reading("density", (block, rows, at_age), STATE)


def total(block: int, rows: Rows, weight: Expr = ONE) -> Expr:
    return reading("total", (block, rows), STATE | weight.needs & ~LOCAL, (weight,))


def rank(side: str, block: int, rows: Rows, weight: Expr = ONE) -> Expr:
    """The sum of `weight` over those "younger", or "older", than each individual."""
    return reading(side, (block, rows), STATE | CARRIED | weight.needs & ~LOCAL, (weight,))


def births(block: int, rows: Rows) -> Expr:
    """Births per time, pulses aside."""
    return reading("births", (block, rows), STATE)


def booked(what: str, name: str) -> Expr:
    """Heads moved by the policies of one name or kind: "taken" since the start, or their "flow"."""
    return reading(what, name, STATE)


def table(schedule: Schedule, at_age: Expr, at_time: Expr) -> Expr:
    needs = at_age.needs | (at_time.needs if len(schedule.periods) > 1 else at_time.needs & ~TIME)
    return reading("table", schedule, needs, (at_age, at_time))
