"""Formulas about how things turn out, such as `chance(lowest(deer) < 50)`.

They have three layers. Ordinary formulas are read at `until`. Functions such as `lowest` read one
over the whole run. Both give a *term*, with a value in each replicate. `chance` and `quantile` sum
a term up over the replicates, and a term outside them stands for its mean.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.errors import InputError, suggest
from cohortsim.formula.functions import FUNCTIONS, OPERATORS
from cohortsim.formula.parser import Syntax, parse, quoted
from cohortsim.management.paths import Watch
from cohortsim.options import SAME
from cohortsim.results.records import Records
from cohortsim.system import readings
from cohortsim.system.breaks import Probe
from cohortsim.system.scope import MODEL_FUNCTIONS
from cohortsim.validation import shown

#: Functions of a path, of a population's records, and of all replicates, by number of arguments.
OF_PATH = {"lowest": 1, "highest": 1, "average": 1, "time_to": 1, "ever": 1}
OF_POPULATION = {"harvested": 1, "harvest_rate": 1, "extinction_time": 1}
OF_REPLICATES = {"chance": 1, "quantile": 2}
_OWN = OF_PATH | OF_POPULATION | OF_REPLICATES

_ORDERINGS = ("<", "<=", ">", ">=")
_COMPARISONS = (*_ORDERINGS, "==", "!=")
_LOGICAL = (*_COMPARISONS, "and", "or", "not")

#: The value of each term, by (..., replicate).
Terms = Mapping[Syntax, Array]


@dataclass(frozen=True)
class Outcome:
    """One number that sums up a run, or an ensemble of runs."""

    text: str
    tree: Syntax

    @classmethod
    def of(cls, text: Any) -> Outcome:
        if not isinstance(text, str):
            raise InputError(f"expected a formula in quotes, not {shown(text)}.")
        tree = parse(re.sub(r"(?<=\d)\s*%\s*(?=$|and\b|[<>)])", " / 100 ", text))
        _check(tree, text, inside=None)
        return cls(text, tree)

    @property
    def terms(self) -> list[Syntax]:
        return list(dict.fromkeys(_terms(self.tree)))

    @property
    def is_chance(self) -> bool:
        return _calls(self.tree, ["chance"])

    @property
    def is_test(self) -> bool:
        return _is_test(self.tree)

    @property
    def needs_path(self) -> bool:
        return _uses(self.tree, OF_PATH)

    @property
    def columns(self) -> list[str]:
        """The ordinary formulas that a run must record."""
        return [written(leaf) for term in self.terms for leaf in _leaves(term)]

    @property
    def paths(self) -> list[str]:
        """Those of them that are read all through the run."""
        calls = (x for x in _walk(self.tree) if _calls(x, OF_PATH))
        return [written(leaf) for call in calls for leaf in _leaves(call)]

    @property
    def populations(self) -> list[str]:
        """The names that must be populations."""
        return [written(x.args[0]) for x in _walk(self.tree) if _calls(x, OF_POPULATION)]

    def value(self, terms: Terms) -> Array:
        """The outcome, with the replicates summed up."""
        with np.errstate(all="ignore"):
            return _summed(self.tree, terms)


@dataclass(frozen=True)
class Constraint:
    """`left sign right`, as in `chance(lowest(deer) < 50) < 0.05`."""

    text: str
    left: Outcome
    sign: str
    right: Outcome

    @classmethod
    def all_of(cls, text: Any) -> list[Constraint]:
        """The comparisons that `text` joins with `and`, or chains as in `1 < x < 2`."""
        waiting = [Outcome.of(text).tree]
        found: list[Constraint] = []
        while waiting:
            tree = waiting.pop(0)
            if tree.kind == "operator" and tree.text == "and":
                waiting[:0] = tree.args
            elif tree.kind == "operator" and tree.text in _ORDERINGS:
                left, right = (Outcome(written(side), side) for side in tree.args)
                alone = not found and not waiting
                found.append(cls(text if alone else written(tree), left, tree.text, right))
            else:
                raise InputError(
                    f"{quoted(text)} is no constraint. Compare two things with < or >, as in "
                    '"lowest(deer) > 50" or "chance(lowest(deer) < 50) < 0.05".'
                )
        return found

    def slack(self, left: Array, right: Array) -> Array:
        """By how much it is met; below 0 where it is not."""
        return right - left if self.sign.startswith("<") else left - right

    def holds(self, terms: Terms) -> bool:
        return bool(self.met(self.left.value(terms), self.right.value(terms)))

    def met(self, left: Array, right: Array) -> Array:
        return _apply(Syntax("operator", self.sign), [left, right]) != 0


def read_terms(
    terms: list[Syntax], records: Records, watch: Watch | None, until: float
) -> dict[Syntax, Array]:
    """Each term's value in each replicate. `records` has the outcomes' `columns`."""
    size = len(records.totals)
    # A run that stopped early keeps its last row.
    rows = np.zeros(0, int) if watch is None else rows_at(records.times, watch.times)
    paths: dict[str, Array] = {}

    def path(tree: Syntax, read: Callable[[Array], Array] = lambda x: x) -> Array:
        if tree.kind == "number":
            return read(np.full((size, len(rows)), float(tree.text)))
        if not _is_leaf(tree):
            return _apply(tree, [path(arg, read) for arg in tree.args])
        if (name := written(tree)) not in paths:
            paths[name] = records.column(name)[:, rows]
        return read(paths[name])

    def final(tree: Syntax) -> Array:
        if tree.kind == "number":
            return np.full(size, float(tree.text))
        if _calls(tree, OF_PATH):
            assert watch is not None
            return _over_time(tree.text, watch, lambda read: path(tree.args[0], read))
        if _calls(tree, OF_POPULATION):
            return _booked(tree.text, tree.args[0].text, records, until)
        if _is_leaf(tree):
            return records.column(written(tree))[:, -1].copy()
        return _apply(tree, [final(arg) for arg in tree.args])

    with np.errstate(all="ignore"):
        return {term: final(term) for term in terms}


def rows_at(times: Array, wanted: Array | float) -> Any:
    """The row that is nearest to each of the times `wanted`."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, wanted)


def _over_time(function: str, watch: Watch, path: Callable[[Any], Array]) -> Array:
    if function == "time_to":
        return watch.first(path) - watch.times[0]
    values = path(lambda x: x)
    if function == "ever":
        return (values != 0).any(axis=1).astype(float)
    if function == "average":
        return watch.average(values)
    return watch.lowest(values) if function == "lowest" else -watch.lowest(-values)


def _booked(function: str, population: str, records: Records, until: float) -> Array:
    if function == "extinction_time":
        return np.nan_to_num(records.extinct[population], nan=np.inf, posinf=np.inf)
    harvests = [(x.population, x.kind) == (population, "harvest") for x in records.accounts]
    taken, times = records.amount[:, :, harvests].sum(axis=2), records.times
    if function == "harvested":
        return taken[:, -1]
    since = max(until - 1, times[0])
    return (taken[:, -1] - taken[:, rows_at(times, since)]) / (until - since)


def _summed(tree: Syntax, terms: Terms) -> Array:
    if tree in terms:
        return terms[tree].mean(axis=-1)
    if _calls(tree, ["chance"]):
        return (terms[tree.args[0]] != 0).mean(axis=-1)
    if _calls(tree, ["quantile"]):
        # A value that occurred, so that "never" (an infinite time) is not averaged with others.
        return np.quantile(terms[tree.args[0]], _share(tree), axis=-1, method="inverted_cdf")
    return _apply(tree, [_summed(arg, terms) for arg in tree.args])


def _apply(tree: Syntax, values: list[Array]) -> Array:
    """An operator or a mathematical function, with the meaning that it has in any formula."""
    build = OPERATORS[tree.text] if tree.kind == "operator" else FUNCTIONS[tree.text][2]
    if tree.kind == "operator" and tree.text in _COMPARISONS:
        # A rule may hold the numbers exactly at a limit, and then rounding must not decide.
        values = [
            np.where(np.isclose(values[0], values[1], rtol=SAME, atol=0), values[1], values[0]),
            values[1],
        ]
    named = {str(place): np.asarray(value) for place, value in enumerate(values)}
    return np.asarray(Probe(named).value(build(*map(readings.parameter, named))), float)


def _share(call: Syntax) -> float:
    def constant(tree: Syntax) -> Any:
        if tree.kind == "operator":
            return _apply(tree, [constant(arg) for arg in tree.args])
        return float(tree.text) if tree.kind == "number" else np.nan

    return float(constant(call.args[1]))


def _check(tree: Syntax, text: str, inside: str | None) -> None:
    own = _calls(tree, _OWN)
    if tree.kind == "call" and tree.text not in (known := [*_OWN, *MODEL_FUNCTIONS, *FUNCTIONS]):
        hint = suggest(tree.text, known, "Functions")
        raise InputError(f"unknown function '{tree.text}' in {quoted(text)}. {hint}")
    if tree.kind == "call" and not own and not _is_leaf(tree):
        if tree.text not in FUNCTIONS:
            raise InputError(f"{tree.text}() is about one instant, not the run, in {quoted(text)}.")
        if not FUNCTIONS[tree.text][0] <= len(tree.args) <= FUNCTIONS[tree.text][1]:
            raise InputError(f"{tree.text}() has the wrong number of arguments in {quoted(text)}.")
    if own:
        if len(tree.args) != _OWN[tree.text]:
            wanted = "a formula and a share" if tree.text == "quantile" else "one argument"
            raise InputError(f"{tree.text}() takes {wanted}, in {quoted(text)}.")
        if inside is not None and (inside not in OF_REPLICATES or tree.text in OF_REPLICATES):
            raise InputError(f"{tree.text}() cannot stand inside {inside}(), in {quoted(text)}.")
        if tree.text == "quantile" and not 0 <= _share(tree) <= 1:
            raise InputError(f"quantile() needs a share from 0 to 1, in {quoted(text)}.")
    for arg in tree.args:
        _check(arg, text, tree.text if own else inside)


def _calls(tree: Syntax, functions: Any) -> bool:
    return tree.kind == "call" and tree.text in functions


def _walk(tree: Syntax) -> Iterator[Syntax]:
    yield tree
    for arg in tree.args:
        yield from _walk(arg)


def _uses(tree: Syntax, functions: Any) -> bool:
    return any(_calls(node, functions) for node in _walk(tree))


def _terms(tree: Syntax) -> Iterator[Syntax]:
    if _calls(tree, OF_REPLICATES):
        yield tree.args[0]
    elif _uses(tree, OF_REPLICATES):
        for arg in tree.args:
            yield from _terms(arg)
    else:
        yield tree


def _is_leaf(tree: Syntax) -> bool:
    """Whether the engine records it. A test is no column: its jump would spoil the error bound."""
    return tree.kind != "number" and not _is_test(tree) and not _uses(tree, _OWN)


def _is_test(tree: Syntax) -> bool:
    return tree.kind == "operator" and tree.text in _LOGICAL


def _leaves(tree: Syntax) -> Iterator[Syntax]:
    if _is_leaf(tree):
        yield tree
    elif not _calls(tree, OF_POPULATION):
        for arg in tree.args:
            yield from _leaves(arg)


def written(tree: Syntax) -> str:
    """The text of a formula."""
    if tree.kind == "call":
        return f"{tree.text}({', '.join(map(written, tree.args))})"
    if tree.kind != "operator":
        return tree.text
    parts = [f"({written(x)})" if x.kind == "operator" else written(x) for x in tree.args]
    if len(parts) == 1:
        return {"negate": "-", "not": "not "}[tree.text] + parts[0]
    return f" {'+' if tree.text == 'sum' else tree.text} ".join(parts)
