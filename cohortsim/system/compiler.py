"""From a description to a system. `_Compiler.run` lists the steps."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

from cohortsim.description import Description, Parameter
from cohortsim.errors import InputError, located, suggest
from cohortsim.formula.expr import CLASS, LOCAL, ONE, PARAMETER, ZERO, Expr, truth, walk
from cohortsim.system import doubts, readings
from cohortsim.system.blocks import make_blocks
from cohortsim.system.breaks import Probe, time_nodes
from cohortsim.system.classes import Members
from cohortsim.system.flows import FlowBuilder
from cohortsim.system.founders import FounderReader
from cohortsim.system.inspection import as_reported, counts_heads, implicit_births, switches
from cohortsim.system.layout import lay_out
from cohortsim.system.newborns import treat_newborns
from cohortsim.system.profiles import remembered_profile, shaping_values
from cohortsim.system.python import PythonRate
from cohortsim.system.scope import Context, NeedsIndividual, Scope
from cohortsim.system.shorthands import entries, life_table, matrix, named_apart
from cohortsim.system.structure import (
    Carried,
    Column,
    Flow,
    Founding,
    Level,
    Removal,
    System,
    Update,
)
from cohortsim.system.timing import Timing
from cohortsim.validation import as_formula

BASELINE = "baseline"


def compile_system(
    description: Description,
    strategy: str | None = None,
    settings: Mapping[str, float | str] | None = None,
) -> System:
    """The system under one strategy. A strategy's own `set` goes on top of `settings`."""
    with located(description.source):
        if strategy == BASELINE:
            strategy = None
        if strategy is not None and strategy not in description.strategies:
            known = suggest(strategy, [BASELINE, *description.strategies], "Strategies")
            raise InputError(f"unknown strategy '{strategy}'. {known}")
        baseline = chosen = _with_values(description, settings or {})
        if strategy is not None:
            with located(f"strategy.{strategy}.set"):
                chosen = _with_values(baseline, description.strategies[strategy].set)
        return _Compiler(chosen, strategy, baseline).run()


def _with_values(description: Description, values: Mapping[str, float | str]) -> Description:
    parameters: dict[str, Parameter] = dict(description.parameters)
    for name, value in values.items():
        if name not in parameters:
            raise InputError(
                f"unknown parameter '{name}'. {suggest(name, parameters, 'Parameters')}"
            )
        with located(name):
            known = {"value": as_formula(value), "uncertainty": None}
            parameters[name] = parameters[name].model_copy(update=known)
    return replace(description, parameters=parameters) if values else description


class _Compiler:
    def __init__(
        self, description: Description, strategy: str | None, baseline: Description
    ) -> None:
        self.description, self.baseline = description, baseline
        self.scope = Scope(description)
        self.shaping: set[str] = set()
        self.timing = Timing(self.scope)
        self.entries = entries(description, strategy)
        self.in_any_strategy = self.entries + [
            entry for name in description.strategies for entry in entries(description, name)
        ]

    def run(self, founded: bool = True) -> System:
        scope, description = self.scope, self.description
        self._declare()
        self._carried()
        flows, exits = self._flows()
        stocks, updates, columns = self._stocks(), self._updates(), self._columns()
        with located("run.stop_if"):
            stop = truth(scope.expression(description.stop_if)) if description.stop_if else None
        founders = self._founders() if founded else {}
        self._note_doubts()
        if founded:
            self._check_unused_measures()
        system = System(
            start=description.start,
            until=description.until,
            parameters=scope.values,
            populations=scope.populations,
            blocks=(),
            flows=flows,
            exits=exits,
            stocks=stocks,
            updates=updates,
            columns=columns,
            stop=stop,
            varying=tuple(self.timing.varying),
            uncertain={
                n: p.uncertainty for n, p in description.parameters.items() if p.uncertainty
            },
            declared_times=tuple(self.timing.declared),
            structural=frozenset(),
            placing=frozenset(),
            switches=(),
            implicit=frozenset(),
            notes=(),
        )
        for node in walk([*system.rates(), *(column.value for column in columns)]):
            if isinstance(node.data, PythonRate):  # tried once, to hear what it needs
                node.data.tried(Probe(scope.values, description.start))
        scope.closed = True
        system = replace(system, blocks=make_blocks(system, scope, founders))
        scope.hold(time_nodes(system.rates(pulsed=False)))
        return replace(
            system,
            structural=frozenset(scope.structural | self.shaping),
            placing=frozenset(scope.structural),
            switches=switches(system),
            implicit=implicit_births(system),
            notes=tuple(scope.notes),
        )

    def _declare(self) -> None:
        """Make every name known before any formula is read."""
        scope, description = self.scope, self.description
        terms = [entry.terms for entry in self.in_any_strategy]
        self.money = ["cost"] * any(t.cost is not None or t.fixed_cost is not None for t in terms)
        self.money += ["revenue"] * any(t.value is not None for t in terms)
        taken = {"t": "the time", "time": "a column", "replicate": "a column"}
        taken |= dict.fromkeys(self.money, "the column for policies' money")
        for section, names in (
            ("population", [population.name for population in description.populations]),
            ("stock", [stock.name for stock in description.stocks]),
            ("parameters", description.parameters),
            ("survey", description.surveys),
            ("measure", description.measures),
        ):
            for name in names:
                if name in taken:
                    raise InputError(f"{section}.{name}: '{name}' is already {taken[name]}.")
                taken[name] = f"a name in [{section}]"
        scope.stocks = [*(stock.name for stock in description.stocks), *description.surveys]
        scope.stocks += self.money
        scope.policy_names = [x for entry in self.in_any_strategy for x in (entry.name, entry.kind)]
        scope.policy_names.append("max_age")
        scope.populations = lay_out(scope, self.entries)
        for entry in self.in_any_strategy:
            if barren := getattr(entry.terms, "barren", None):
                with located(f"{entry.place}.barren"):
                    rows = scope.populations[entry.population].having([barren])
                scope.barren[entry.population].update(rows)
        scope.memory.blocks = len({members.block for members in scope.populations.values()})
        for population in description.populations:
            for name in {"a", "t", "n", "N", "B", "younger", "older"} & {
                *population.traits,
                *population.states,
            }:
                raise InputError(f"population.{population.name}: '{name}' is a built-in name.")
            for name in [*["x"] * bool(population.size), *population.traits]:
                scope.memory.traits[scope.populations[population.name].block][name] = None
        for name, parameter in description.parameters.items():
            with located(f"parameters.{name}"):
                self._check_parameter(name, parameter)

    def _check_parameter(self, name: str, parameter: Parameter) -> None:
        if name not in self.scope.values:
            if parameter.noise or parameter.uncertainty:
                raise InputError("only a plain number can have noise or uncertainty.")
            self._definition(name)

    def _definition(self, name: str) -> Expr | None:
        """A measure or derived parameter; None if it has a value only for an individual."""
        try:
            return self.scope.definition(name)
        except NeedsIndividual:
            return None

    def _carried(self) -> None:
        for population in self.description.populations:
            members = self.scope.populations[population.name]
            context, traits = Context.of(members), self.scope.memory.traits[members.block]
            first = population.initial
            has_older = first is not None and not (
                isinstance(first, dict) and first.get("age") == 0
            )
            sized = {"x": population.size} if population.size else {}
            for name, trait in (sized | population.traits).items():
                key = "size" if name == "x" else f"traits.{name}"
                with located(f"population.{population.name}.{key}"):
                    initial = trait.birth if trait.initial is None else trait.initial
                    given = (trait.birth, trait.growth, initial)
                    carried = Carried(name, *(self.scope.expression(x, context) for x in given))
                    if carried.birth.needs & LOCAL or any(
                        map(_by_state, (carried.growth, carried.initial))
                    ):
                        raise InputError(
                            "birth is one number, and the rest is alike in all states."
                        )
                    if traits[name] not in (None, carried):
                        raise InputError("populations linked by movement must define this alike.")
                    if trait.initial is None and carried.growth is not ZERO and has_older:
                        self.scope.notes.append(
                            f"population.{population.name}.{key} has no initial: "
                            "founders of every age start with the value at birth."
                        )
                    traits[name] = carried

    def _flows(self) -> tuple[tuple[Flow, ...], dict[str, int]]:
        flows: list[Flow] = []
        at_birth: list[Flow] = []
        for entry in self.entries:
            with located(entry.place):
                first, *fed = FlowBuilder(entry, len(flows), self.scope, self.timing).build()
                if first.at_ages and first.at_ages[0] == 0:
                    if len(first.at_ages) > 1 or fed:
                        raise InputError("at_ages: give age 0 a policy of its own.")
                    at_birth.append(first)
                else:
                    flows += [first, *fed]
        for treatment in at_birth:
            with located(treatment.place):
                flows = treat_newborns(flows, treatment)
        flows, exits = _booked_apart(flows), {}
        for name, members in self.scope.populations.items():
            exits[name] = len(flows)
            flows.append(self._exit(members, len(flows)))
        return tuple(flows), exits

    def _note_doubts(self) -> None:
        self.scope.notes += doubts.about_tables(self.description)
        for policy in self.description.all_policies():
            self.scope.notes += doubts.about_attributes(policy)
        breeding = {entry.population for entry in self.in_any_strategy if entry.kind == "birth"}
        for population in self.description.populations:
            table = life_table(self.description, population)
            if table is None:
                continue
            place = f"population.{population.name}"
            self.scope.notes += [f"{place}.life_table: {doubt}" for doubt in table.doubts]
            if table.overlooked and population.name not in breeding:
                self.scope.notes.append(f"{place} has no births. {table.overlooked}")

    def _exit(self, members: Members, index: int) -> Removal:
        ends = members.max_age < math.inf
        everyone = readings.member(members.rows, members.block_rows)
        return Removal(
            index=index,
            name="max_age",
            kind="death",
            population=members.name,
            place=f"population.{members.name}.max_age",
            block=members.block,
            rate=everyone,
            weight=everyone,
            at_ages=(self.scope.memory.border(members.block, members.max_age),) if ends else (),
        )

    def _stocks(self) -> tuple[Level, ...]:
        levels = []
        for stock in self.description.stocks:
            with located(f"stock.{stock.name}.initial"):
                initial = self.scope.expression(stock.initial)
                if initial.needs & ~PARAMETER:
                    raise InputError("this must be a number, or a formula of parameters alone.")
            with located(f"stock.{stock.name}.change"):
                levels.append(Level(stock.name, initial, self.scope.expression(stock.change)))
        return (*levels, *(Level(name, ZERO, ZERO) for name in self.scope.stocks[len(levels) :]))

    def _updates(self) -> tuple[Update, ...]:
        updates, scope = [], self.scope
        for name, survey in self.description.surveys.items():
            with located(f"survey.{name}"):
                times = self.timing.pulses(survey.when)
                # The first estimate is made at the start, so that there always is one.
                times = replace(times, listed=(self.description.start, *times.listed))
                seen = scope.delayed(
                    scope.expression(survey.of), scope.expression(survey.delay), None
                )
                error = self.timing.error(name, survey.error, times) if survey.error else ONE
                updates.append(Update(scope.stocks.index(name), times, seen * error))
        return tuple(updates)

    def _columns(self) -> tuple[Column, ...]:
        columns = []
        for name, members in self.scope.populations.items():
            columns.append(
                Column(name, "population", readings.total(members.block, members.rows), True)
            )
            for state in members.axis_of:
                total = readings.total(members.block, members.having([state]))
                columns.append(Column(f"{name}.{state}", "state", total, True))
        surveys = self.description.surveys.items()
        counted = [name for name, x in surveys if counts_heads(self.scope.expression(x.of))]
        stocks = [self.scope.stocks.index(name) for name in (*self.money, *counted)]
        for index, name in enumerate(self.scope.stocks):
            columns.append(Column(name, "stock", readings.stock(index), index in stocks))
        for name in self.description.measures:
            with located(f"measure.{name}"):
                if (value := self._definition(name)) is not None:
                    heads, scale = counts_heads(value, stocks), self.description.outcome_scale
                    if name.startswith("(") and not heads and scale != 1:
                        value = as_reported(value, columns, stocks, scale)
                    columns.append(Column(name, "measure", value, heads))
        return tuple(columns)

    def _founders(self) -> dict[str, list[Founding]]:
        founders = {}
        for population in self.description.populations:
            members = self.scope.populations[population.name]
            stable = partial(self._stable, members)
            reader = FounderReader(
                self.scope, members, matrix(self.description, population), stable
            )
            with located(f"population.{population.name}.initial"):
                founders[population.name] = reader.read(population.initial)
        return founders

    @cached_property
    def _unfounded(self) -> System:
        """The baseline, so that every strategy starts from the same population."""
        return _Compiler(self.baseline, None, self.baseline).run(founded=False)

    def _stable(self, members: Members) -> Expr:
        system = self._unfounded
        # The profile is worked out now, so whatever shapes it cannot differ within a batch.
        self.shaping.update(name for name, _ in shaping_values(system))
        return remembered_profile(system, members)

    def _check_unused_measures(self) -> None:
        """A measure of an individual is no column, so one that nothing uses is a mistake."""
        for name in self.description.measures if not self.description.strategies else ():
            if name not in self.scope.used:
                with located(f"measure.{name}"):
                    self.scope.definition(name)


def _by_state(expr: Expr) -> bool:
    """A Python rate may look at anything, so what it depends on is not checked."""
    return bool(expr.needs & CLASS) and not any(node.op == "python" for node in walk([expr]))


def _booked_apart(flows: list[Flow]) -> list[Flow]:
    """Births from several populations into one may share a name; a line of the ledger cannot."""
    names = named_apart([(flow.population, flow.name) for flow in flows])
    return [
        x if x.name == name else replace(x, name=name) for x, name in zip(flows, names, strict=True)
    ]
