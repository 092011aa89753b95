"""Finding the ages and times at which expressions jump or bend, and the age where they end."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.formula.expr import (
    AGE,
    CLASS,
    LOCAL,
    NOW,
    ONE,
    PARAMETER,
    STATE,
    TIME,
    Expr,
    rewrite,
    walk,
)
from cohortsim.formula.operations import BRANCH, OPERATIONS
from cohortsim.limits import check_limit
from cohortsim.system.frame import Frame
from cohortsim.system.group import Group
from cohortsim.system.probing import rough_points
from cohortsim.system.structure import System

SOME_AGES = np.geomspace(0.05, 70, 12)
_ALL_AGES = np.geomspace(1e-6, 1e7, 1000)


class Probe(Frame):
    """Evaluates without a state, at one time and on ages that every block shares.

    Whatever would be read from the state is `state`.
    """

    def __init__(
        self, parameters: Mapping[str, Any], time: Any = 0.0, ages: Any = 0.0, state: float = 1.0
    ) -> None:
        self.state = np.float64(state)
        age = np.atleast_2d(ages)
        groups: Any = _Everywhere(Group(age, np.ones_like(age), np.ones_like(age)))
        nothing: Any = None
        super().__init__(nothing, time, parameters, groups, (), ())

    def value(self, expr: Expr) -> Any:
        if expr.needs & STATE and expr.op not in OPERATIONS:
            return self.live.get(expr, self.state)
        with np.errstate(all="ignore"):
            return super().value(expr)


class _Everywhere:
    def __init__(self, group: Group) -> None:
        self.group = group

    def __getitem__(self, block: int) -> Group:
        return self.group

    def __iter__(self) -> Any:
        return iter([self.group])


def age_breaks(
    rates: Iterable[Expr],
    age: Expr,
    parameters: Mapping[str, float],
    oldest: float,
    run: tuple[float, float] = (0.0, 1.0),
) -> tuple[Array, list[Expr]]:
    """The ages in (0, oldest] at which `rates` are not smooth, and the nodes that cause them."""
    rates = list(rates)
    nodes = [
        node
        for node in walk(rates)
        if (node.op == "table" and node.args[0] is age)
        or (_branches_with(node, AGE, CLASS) and age in walk([node]))
    ]

    def probe(ages: Array) -> Probe:
        return Probe(parameters, ages=ages)

    # A jump in a Python rate may show only at some times, or when numbers are low or high.
    found: list[float] = []
    for share, state in ((0.0137, 1.0), (0.5213, 1e-3), (0.9871, 1e5)):
        trial = partial(Probe, parameters, run[0] + share * (run[1] - run[0]), state=state)
        points, read = _tried(rates, age, trial, 0.0, min(oldest, 200.0), 12_000)
        found, nodes = [*found, *points], nodes + read
    return distinct(
        [*_breaks([x for x in nodes if x.args], age, probe, 0.0, oldest), *found]
    ), nodes


def time_nodes(rates: Iterable[Expr]) -> list[Expr]:
    """The nodes that make `rates` jump or bend at times known in advance."""
    return [
        node
        for node in walk(rates)
        if (node.op == "table" and node.args[1] is NOW and len(node.data.periods) > 1)
        or _branches_with(node, TIME)
    ]


def time_breaks(system: System, begin: float, end: float) -> Array:
    """The times in (begin, end] at which a rate that is no pulse jumps or bends."""
    rates, values = (
        [*system.rates(pulsed=False), *([system.stop] if system.stop else [])],
        system.parameters,
    )
    nodes = tuple(time_nodes(rates))
    found = _formula_breaks(nodes, values_in(nodes, values), begin, end)
    declared = [time for time in system.declared_times if begin < time <= end]
    samples = int(np.clip(100 * (end - begin), 1500, 12_000))
    tried, _ = _tried(
        rates, NOW, lambda t: Probe(values, t[:, None, None], SOME_AGES), begin, end, samples
    )
    return distinct(np.concatenate([found, declared, tried]))


def values_in(
    exprs: Iterable[Expr], parameters: Mapping[str, float]
) -> tuple[tuple[str, float], ...]:
    """The parameters that `exprs` read, with their values: a key for what follows from them."""
    return tuple((x.data, parameters[x.data]) for x in walk(exprs) if x.op == "parameter")


@lru_cache(maxsize=32)
def _formula_breaks(
    nodes: tuple[Expr, ...], values: tuple[tuple[str, float], ...], begin: float, end: float
) -> Array:
    return _breaks(list(nodes), NOW, lambda times: Probe(dict(values), times[None]), begin, end)


def _tried(
    rates: list[Expr],
    variable: Expr,
    probe: Callable[[Array], Probe],
    low: float,
    high: float,
    samples: int,
) -> tuple[Array, list[Expr]]:
    """The breaks that trials find in Python rates, and the parameters that may move them."""
    found, parameters = [], []
    for node in walk(rates):
        if (
            node.op != "python"
            or not hasattr(node.data, "tried")
            or not node.needs & variable.needs
        ):
            continue

        def values(points: Array, rate: Any = node.data) -> Array:
            return rate.summed(probe(points), len(points))

        read = list(walk(node.data.tried(probe(np.array([low, high])))[1]))
        if variable in read and len(points := rough_points(values, low, high, samples)):
            found += list(points)
            parameters += [x for x in read if x.op == "parameter"]
    return np.array(found), parameters


def time_scale(system: System) -> float:
    """The shortest time in which a smooth function of time in the rates crosses its range."""
    smooth = [
        node
        for node in walk(system.rates(pulsed=False))
        if node.op in ("exp", "tanh", "erf", "atan", "sin", "cos")
        and node.needs & ~PARAMETER == TIME
        and not time_nodes([node])
    ]
    scale = math.inf
    for node in smooth:
        times = np.linspace(system.start, system.until, 20_001)
        values = np.arctan(Probe(system.parameters, times).value(node))
        if (steepest := np.abs(np.diff(values)).max()) > 1e-12:
            scale = min(scale, np.ptp(values) / steepest * (times[1] - times[0]))
    return scale


def distinct(values: Any, gap: float | None = None) -> Array:
    """Sorted, with values that differ only by rounding taken as one."""
    values = np.sort(np.asarray(values, float))
    close = 1e-12 * np.maximum(np.abs(values), 1e-3) if gap is None else gap
    return values[np.diff(values, prepend=-np.inf) > close]


def reach(density: Expr, parameters: Mapping[str, float], breaks: Array) -> float:
    """The age beyond which a density holds nothing to speak of; infinite if it never ends."""
    ages = distinct(np.concatenate([_ALL_AGES, breaks]))
    middles = (ages[1:] + ages[:-1]) / 2
    # Whether a policy is in force at some time says nothing about the ages that it touches.
    shape = rewrite(density, _timeless) if density.needs & (TIME | STATE) else density
    values = np.abs(Probe(parameters, 0.0, middles).value(shape) * np.ones((1, len(middles))))
    values = values.max(axis=0)
    held = np.nan_to_num(values, nan=0.0, posinf=0.0) * np.diff(ages)
    if not held.any():
        return 0.0
    beyond = np.cumsum((held / held.max())[::-1])[::-1]
    last = np.flatnonzero(beyond > 1e-13 * beyond[0])[-1]
    overflows = np.isinf(values[last + 1 : last + 2]).any()
    return math.inf if last == len(middles) - 1 or overflows else float(ages[last + 1])


def _timeless(node: Expr) -> Expr | None:
    if node.op in ("mul", "select"):
        factors = [x for x in node.args if x.needs & LOCAL or not x.needs & (TIME | STATE)]
        if len(factors) < 2:
            return rewrite(factors[0], _timeless) if factors else ONE
    return None


def _branches_with(node: Expr, variable: int, allowed: int = 0) -> bool:
    needs = node.needs & ~(PARAMETER | allowed)
    return node.op in BRANCH and needs == variable


def _breaks(
    nodes: list[Expr], variable: Expr, probe: Callable[[Array], Probe], low: float, high: float
) -> Array:
    found = np.zeros(0)
    for node in nodes:
        others = [arg for arg in node.args if arg is not variable]
        if node.op == "table":
            new = node.data.periods[1:] if variable is NOW else node.data.ages
        elif len(others) == 1 and not others[0].needs & variable.needs:
            new = np.ravel(probe(np.zeros(1)).value(others[0]))
        else:
            new = _scan(node, probe, distinct([low, *found, high]))
        found = distinct(np.concatenate([found, new[(new > low) & (new <= high)]]))
        if variable is not NOW:
            check_limit("borders", len(found), "the rates jump or bend at too many ages")
    return found


def _scan(node: Expr, probe: Callable[[Array], Probe], known: Array) -> Array:
    """Where `node` changes branch: sample between the breaks already `known`, then bisect."""

    def branch(points: Array) -> Array:
        frame = probe(points)
        sides = np.atleast_2d(BRANCH[node.op](*map(frame.value, node.args)))
        return np.nan_to_num((sides * np.arange(1, len(sides) + 1)[:, None] ** 2.0).sum(axis=0))

    length = known[-1] - known[0]
    even = np.linspace(known[0], known[-1], int(np.clip(64 * length, 4096, 400_000)))
    early = known[0] + length * np.geomspace(1e-9, 1, 2000)
    between = known[:-1, None] + np.diff(known)[:, None] * np.array([1e-9, 0.5, 1 - 1e-9])
    points = np.unique(np.concatenate([even, early, between.ravel()]))
    sides = branch(points)
    changes = np.flatnonzero(sides[1:] != sides[:-1])
    left, right, side = points[changes], points[changes + 1], sides[changes]
    for _ in range(48 if len(changes) else 0):
        middle = (left + right) / 2
        same = branch(middle) == side
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    rounded = np.round(right, 9)
    return np.where(np.abs(rounded - right) <= 1e-13 * np.maximum(np.abs(right), 1), rounded, right)
