"""Giving the names in formulas their meaning."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from cohortsim.description import Description
from cohortsim.errors import InputError, located, suggest
from cohortsim.formula.expr import (
    LOCAL,
    NOW,
    PARAMETER,
    STATE,
    ZERO,
    Expr,
    apply,
    number,
    walk,
)
from cohortsim.formula.functions import FUNCTIONS, OPERATORS
from cohortsim.formula.operations import CONSTANTS
from cohortsim.formula.parser import Syntax, parse, quoted
from cohortsim.limits import check_limit
from cohortsim.system import readings
from cohortsim.system.breaks import Probe
from cohortsim.system.classes import Members
from cohortsim.system.memory import Memory
from cohortsim.system.python import PythonRate
from cohortsim.system.thresholds import with_thresholds
from cohortsim.tables import read_mortality, read_schedule
from cohortsim.tables.schedule import Schedule


class NeedsIndividual(InputError):
    """A name such as `a` was used where no individual is in question."""


@dataclass(frozen=True)
class Context:
    """Whose formula this is: a population's `members` (a `block`'s ages), and `extra` names."""

    members: Members | None = None
    block: int | None = None
    extra: Mapping[str, Expr] = field(default_factory=dict)
    text: str = ""

    @classmethod
    def of(cls, members: Members | None, **extra: Expr) -> Context:
        return cls(members, members.block if members else None, extra)


NOBODY = Context()


class Scope:
    """Turns what users write into expressions, and keeps what those need: lags, borders, notes."""

    def __init__(self, description: Description) -> None:
        self.description = description
        given = {name: parameter.value for name, parameter in description.parameters.items()}
        self.values = {name: value for name, value in given.items() if isinstance(value, float)}
        self.named = {name: value for name, value in given.items() if name not in self.values}
        self.named |= description.measures
        self.populations: dict[str, Members] = {}
        #: By population, the rows of those who do not breed.
        self.barren: dict[str, set[int]] = defaultdict(set)
        self.stocks: list[str] = []
        self.policy_names: list[str] = []
        self.memory = Memory(description.start)
        self.structural: set[str] = set()
        self.used: set[str] = set()
        self.notes: list[str] = []
        #: Set once the blocks are made: nothing can be added to the memory after that.
        self.closed = False
        self._open: list[str] = []
        self._resolved: dict[tuple[str, Members | None, int | None], Expr] = {}

    def expression(self, given: Any, context: Context = NOBODY, per_head: bool = True) -> Expr:
        """A number, a formula, a table or a callable, as an expression."""
        if isinstance(given, str):
            expr = self._tree(parse(given), replace(context, text=given))
            check_limit("formula_depth", expr.depth / 2, "formulas are nested too deeply")
            if expr.op == "number" and math.isnan(expr.data):
                raise InputError(f"{quoted(given)} is not a number (NaN).")
            return expr
        if isinstance(given, Mapping):
            options = dict(given)
            reader = read_mortality if options.pop("mortality", False) else read_schedule
            given = self.description.files.read(reader, options)
        if isinstance(given, Schedule):
            ageless = list(given.ages) == [0, math.inf]
            return readings.table(given, ZERO if ageless else self._age(context, "a"), NOW)
        if callable(given):
            rate = PythonRate(given, context.members, self.for_python)
            node = rate.expr(per_head, Probe(self.values))
            return with_thresholds(node, self.values, self.description.start)
        return number(given)

    def constant(self, given: Any) -> float:
        """A value that fixes an age or a time, so it may depend on parameters only."""
        return self.fix(self.expression(given))

    def fix(self, expr: Expr) -> float:
        if expr.needs & ~PARAMETER:
            raise InputError("this must be a number, or a formula of parameters alone.")
        self.hold([expr])
        value = float(Probe(self.values).value(expr))
        if math.isnan(value):
            raise InputError("this is not a number (NaN).")
        return value

    def hold(self, exprs: list[Expr]) -> None:
        """Mark the parameters in `exprs` as setting an age or a time."""
        self.structural.update(node.data for node in walk(exprs) if node.op == "parameter")

    def for_python(self, formula: str, members: Members | None) -> Expr:
        """A formula that a Python rate asks for while the model runs."""
        key = (f"python {formula}", members, None)
        if key not in self._resolved:
            before = self.memory.size()
            self._resolved[key] = self.expression(formula, Context.of(members))
            if self.memory.size() != before and self.closed:
                raise InputError(
                    f"{quoted(formula)} needs a lag or a density that the model does not keep. "
                    "Add it as a measure, and ask for the measure."
                )
        return self._resolved[key]

    def _tree(self, tree: Syntax, context: Context) -> Expr:
        if tree.kind == "number":
            return number(float(tree.text))
        if tree.kind == "name":
            return self._name(tree.text, context)
        if tree.kind == "operator":
            return OPERATORS[tree.text](*(self._tree(arg, context) for arg in tree.args))
        functions: dict[str, Any] = {**FUNCTIONS, **MODEL_FUNCTIONS}
        if tree.text not in functions:
            hint = suggest(tree.text, functions, "Functions")
            if self._defined(tree.text, context) is not None:
                hint = f"For a product, write {tree.text} * (...)."
            raise InputError(f"unknown function '{tree.text}' in {quoted(context.text)}. {hint}")
        fewest, most, build = functions[tree.text]
        if not fewest <= len(tree.args) <= most:
            wanted = fewest if len(tree.args) < fewest else most
            bound = "" if fewest == most else "at least " if wanted == fewest else "at most "
            raise InputError(
                f"{tree.text}() takes {bound}{wanted} argument{'s' * (wanted > 1)}, "
                f"not {len(tree.args)}, in {quoted(context.text)}."
            )
        if tree.text in MODEL_FUNCTIONS:
            return build(self, context, tree.text, *tree.args)
        return build(*(self._tree(arg, context) for arg in tree.args))

    def _name(self, name: str, context: Context) -> Expr:
        defined, built_in = self._defined(name, context), self._built_in(name, context)
        if defined is not None and built_in is not None and defined is not built_in:
            raise InputError(
                f"'{name}' in {quoted(context.text)} could be your own '{name}' or the built-in "
                "one. Rename yours."
            )
        if (found := defined or built_in or context.extra.get(name)) is not None:
            return found
        if name in CONSTANTS:
            return number(CONSTANTS[name])
        if name in ("N", "B") and len(self.populations) == 1:
            return self._name(name, Context.of(*self.populations.values()))
        raise self._unknown(name, context)

    def _defined(self, name: str, context: Context) -> Expr | None:
        if name in self.values:
            return readings.parameter(name)
        if name in self.stocks:
            return readings.stock(self.stocks.index(name))
        if name.partition(".")[0] in self.populations:
            members, rows = self._who(Syntax("name", name))
            return readings.total(members.block, rows)
        return self.definition(name, context) if name in self.named else None

    def definition(self, name: str, context: Context = NOBODY) -> Expr:
        """A measure or a derived parameter. One that mentions age is read for whoever uses it."""
        key = (name, context.members, context.block)
        self.used.update([name] if context.block is not None or self._open else [])
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise InputError(f"'{name}' is defined in terms of itself: {circle}.")
        if key not in self._resolved:
            check_limit("formula_depth", 2 * len(self._open), "measures are nested too deeply")
            given = self.named[name]
            self._open.append(name)
            try:
                whose = NOBODY if callable(given) else Context(context.members, context.block)
                self._resolved[key] = self.expression(given, whose)
            finally:
                self._open.pop()
        return self._resolved[key]

    def _built_in(self, name: str, context: Context) -> Expr | None:
        members = context.members
        if name == "t":
            return NOW
        if name == "a" and context.block is not None:
            return readings.age(context.block)
        if members is None:
            return None
        if name in members.axes:
            place = list(members.axes).index(name)
            states = members.axes[name]
            positions = {row: states.index(s[place]) + 1.0 for row, s in members.classes.items()}
            return readings.by_class(tuple(positions.get(r, 0) for r in range(members.block_rows)))
        if (trait := self.memory.trait(members.block, name)) is not None:
            return trait
        if name in ("younger", "older"):
            return readings.rank(name, members.block, members.rows)
        own = {"N": readings.total, "B": readings.births, "n": readings.own_density}
        return own[name](members.block, members.rows) if name in own else None  # type: ignore[operator]

    def _unknown(self, name: str, context: Context) -> InputError:
        where = f"'{name}' in {quoted(context.text)}"
        local = ["a", "n", "N", "B", "younger", "older", *self.memory.trait_names()]
        local += [axis for members in self.populations.values() for axis in members.axes]
        if name in local and self.populations and context.members is None:
            first = next(iter(self.populations))
            return NeedsIndividual(
                f"{where} belongs to a population, and none is in question here. "
                f"Name one, as in {first}, births({first}) or total({first}, a >= 2)."
            )
        for members in self.populations.values():
            if name in members.axis_of:
                return InputError(
                    f"{where} is a state. Write {members.name}.{name} for its total, "
                    f"or is({name}) for whether an individual is in it."
                )
        if name == "x" and context.members:
            return InputError(f"{where} is the size, but '{context.members.name}' has no size key.")
        if name.lower().endswith((".csv", ".tsv", ".txt", ".xlsx")):
            return InputError(
                f'this is read as a formula. For a file, write {{ table = "{name}" }}.'
            )
        if letter := {"age": "a", "time": "t"}.get(name):
            return InputError(f"unknown name {where}. The {name} is {letter}.")
        known = [*self.values, *self.named, *self.populations, *self.stocks, *context.extra]
        return InputError(f"unknown name {where}. {suggest(name, known, 'Names')}")

    def _age(self, context: Context, what: str) -> Expr:
        if context.block is None:
            raise NeedsIndividual(f"'{what}' needs an age, and no population is in question here.")
        return readings.age(context.block)

    def _who(self, tree: Syntax) -> tuple[Members, tuple[int, ...]]:
        name, _, states = tree.text.partition(".")
        if tree.kind != "name" or name not in self.populations:
            known = suggest(name, self.populations, "Populations")
            raise InputError(f"expected a population, not '{tree.text}'. {known}")
        members = self.populations[name]
        rows = members.having([states]) if states else members.rows
        return members, rows

    def _weight(self, tree: Syntax, members: Members, context: Context) -> Expr:
        return self._tree(tree, replace(context, members=members, block=members.block))

    def _total(
        self, context: Context, name: str, who: Syntax, weight: Syntax | None = None
    ) -> Expr:
        members, rows = self._who(who)
        heads = readings.total(members.block, rows)
        if weight is None:
            return heads
        summed = readings.total(members.block, rows, self._weight(weight, members, context))
        return summed if name == "total" else apply("per_head", summed, heads)

    def _births(self, context: Context, _: str, who: Syntax) -> Expr:
        members, rows = self._who(who)
        return readings.births(members.block, rows)

    def _density(self, context: Context, _: str, who: Syntax, age: Syntax) -> Expr:
        members, rows = self._who(who)
        at = self._tree(age, context)
        if at is readings.age(members.block):
            return readings.own_density(members.block, rows)
        with located(f"the age in {quoted(context.text)}"):
            value = self.fix(at)
            if not 0 <= value <= members.max_age or math.isinf(value):
                raise InputError(f"{value:g} is outside the ages of '{members.name}'.")
        if value == 0:
            return readings.births(members.block, rows)
        return self.memory.density(members.block, rows, value)

    def _rank(self, context: Context, side: str, weight: Syntax) -> Expr:
        members = self._own(context, side)
        return readings.rank(side, members.block, members.rows, self._tree(weight, context))

    def _is(self, context: Context, _: str, *states: Syntax) -> Expr:
        members = self._own(context, "is")
        return readings.member(members.having(s.text for s in states), members.block_rows)

    def _own(self, context: Context, function: str) -> Members:
        if context.members is None:
            raise NeedsIndividual(
                f"{function}() asks about an individual; none is in question here."
            )
        return context.members

    def _booked(self, context: Context, what: str, policy: Syntax) -> Expr:
        if policy.text not in self.policy_names:
            known = suggest(policy.text, self.policy_names, "Policies")
            raise InputError(f"unknown policy '{policy.text}' in {quoted(context.text)}. {known}")
        return readings.booked(what, policy.text)

    def _lag(
        self, context: Context, _: str, of: Syntax, by: Syntax, before: Syntax | None = None
    ) -> Expr:
        source = self._tree(of, context)
        history = None if before is None else self._tree(before, context)
        with located(f"lag() in {quoted(context.text)}"):
            if source.needs & LOCAL or (history and history.needs & (LOCAL | STATE)):
                raise InputError("only a total has a past, and its history is a formula of t.")
            if by == Syntax("name", "a"):
                return self.memory.at_birth(self._age(context, "a").data, source, history)
            kernel = self._tree(by, replace(context, members=None, block=Memory.UNPLACED))
            return self.delayed(source, kernel, history)

    def delayed(self, source: Expr, delay: Expr, history: Expr | None) -> Expr:
        """`source` a fixed time ago; or, if `delay` is a formula of `a`, spread by that kernel."""
        if delay.needs & LOCAL:
            self.hold([delay])
            return self.memory.spread(source, delay, history)
        lag = self.fix(delay)
        if not 0 <= lag < math.inf:
            raise InputError(f"a delay must be 0 or more, not {lag:g}.")
        return self.memory.lagged(source, lag, history) if lag else source


#: name: (fewest arguments, most arguments, builder from the unresolved arguments)
MODEL_FUNCTIONS: dict[str, tuple[int, int, Callable[..., Expr]]] = {
    "total": (1, 2, Scope._total),
    "mean": (2, 2, Scope._total),
    "births": (1, 1, Scope._births),
    "density": (2, 2, Scope._density),
    "younger": (1, 1, Scope._rank),
    "older": (1, 1, Scope._rank),
    "is": (1, 100, Scope._is),
    "taken": (1, 1, Scope._booked),
    "flow": (1, 1, Scope._booked),
    "lag": (2, 3, Scope._lag),
}
