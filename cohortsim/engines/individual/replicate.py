"""One run of the process: founding it, going from instant to instant, and changing its rules."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.individual.faults import fault
from cohortsim.engines.individual.founders import People
from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.lives import Register
from cohortsim.engines.individual.machine import Machine
from cohortsim.engines.individual.opaque import Unforeseen
from cohortsim.engines.individual.past import history
from cohortsim.engines.individual.program import Program
from cohortsim.errors import InputError
from cohortsim.system.breaks import Probe
from cohortsim.system.structure import Arrival, Flow, Update


class Replicate:
    """`key` starts its stream of random numbers."""

    def __init__(
        self, program: Program, parameters: Mapping[str, float], key: int, crowd: list[int]
    ) -> None:
        self.parameters = parameters
        self.machine = Machine(program, program.system.start, crowd)
        self.machine.state["random"] = key
        self.stopped = False
        self.register: Register | None = None

    @property
    def program(self) -> Program:
        return self.machine.program

    @property
    def now(self) -> float:
        return float(self.machine.state["now"])

    def found(self, people: People, wait: float, owed: float, logging: bool) -> None:
        """`wait` and `owed` are uniform numbers: for the first event, and for steady quotas."""
        machine, system = self.machine, self.program.system
        machine.state["clock"], machine.state["numbered"] = -math.log(wait), len(people.born)
        machine.state["logging"] = logging
        machine.tables["extinct"][:] = system.start
        levels = np.full(machine.state["stock_count"], owed / self.program.options.scale)
        for index, stock in enumerate(system.stocks):
            levels[index] = Probe(self.parameters).value(stock.initial)
            if not math.isfinite(levels[index]):
                raise InputError(f"stock.{stock.name}.initial: this is not a finite number.")
        self._set_stocks(slice(None), levels)
        machine.file(people, founding=True)
        self._set_parameters()
        if self.program.lines or machine.state["trait_count"]:
            self._recall()
        self._obey(k.RESET)
        if logging:
            self.register = Register(self.program, people)

    def _recall(self) -> None:
        """Fill in traits, and the lines that begin with their source's value at the start.

        These may depend on each other, so go round until nothing changes.
        """
        lines, start = self.program.lines, self.now
        times, past = (
            history(lines, self.parameters, start) if lines else (np.zeros(0), np.zeros((1, 0)))
        )
        first, known, surveys = np.ones(len(lines)), None, len(self.program.surveys)
        for _ in range(500):
            if lines:
                self.machine.set_trail(times, _trail(times, np.where(np.isnan(past), first, past)))
            self._obey(k.ENDOW)
            self._obey(k.RESET)
            sources = [self._obey(k.EVALUATE, surveys + line) for line in range(len(lines))]
            first = np.nan_to_num(sources, nan=1.0, posinf=1.0, neginf=1.0)
            values = np.append(self.machine.people().traits, np.array(sources)[np.isnan(past[0])])
            if known is not None and np.allclose(values, known, rtol=1e-12, atol=0):
                return
            known = values
        raise InputError(
            "the initial value of a size, a trait or a lag is undefined, or depends on itself. "
            "Give a lag its history, as in lag(B, 1, 0.5)."
        )

    def run(self, until: float) -> bool:
        """Go on to `until`. Returns whether somebody is then at the end of a band of ages."""
        while True:
            outcome = self._obey(k.RUN, until)
            if outcome == k.INSTANT and self.now < until:
                self.instant((), anybody_due=True)
            elif outcome != k.UNFINISHED:
                return outcome == k.INSTANT

    def instant(self, due: Collection[Flow | Update | None], anybody_due: bool) -> None:
        """Surveys, then pulses and flows at exact ages in the order written; then birthdays."""
        for place, update in enumerate(self.program.system.updates):
            if update in due:
                self._set_stocks(update.stock, self._obey(k.EVALUATE, place))
        for channel, flow in self.program.pulses:
            if flow in due or (anybody_due and flow.at_ages):
                self._obey(k.PULSE, channel)
                anybody_due |= isinstance(flow, Arrival) and bool(flow.age)
        self.machine.tables["ledger"]["pulsed"] = 0
        self._obey(k.PASS)

    def read(self) -> Array:
        """The columns, each flow's heads requested, and each flow's heads moved."""
        self._obey(k.READ)
        return self.machine.tables["row"]

    def change(self, parameters: Mapping[str, float]) -> None:
        self.parameters = parameters
        self._set_parameters()
        self._obey(k.RESET)

    def adopt(self, program: Program) -> None:
        """Go on under another program, with the same individuals, stocks, past and ledger."""
        old, people = self.machine, self.machine.people()
        if self.register is not None:
            self.register.take(old)
        old.crowd[0] -= old.state["capacity"]
        new = self.machine = Machine(program, float(old.state["now"]), old.crowd)
        for name in ("random", "clock", "numbered", "logging"):
            new.state[name] = old.state[name]
        new.tables["extinct"][:] = old.tables["extinct"]
        _carry(old, new, "ledger", _flow_names)
        _carry(old, new, "stocks", _stock_names)
        new.tables["stocks"]["change"] = program.tables["stocks"]["change"]
        if program.lines:
            new.set_trail(*old.trail())
        due = old.state["queued"] and old.tables["queue"]["time"][0] <= self.now + program.blur
        new.file(people, founding=bool(due))
        self.change(self.parameters)

    def _set_parameters(self) -> None:
        values = self.machine.tables["values"]
        for name, register in self.program.tape.parameters.items():
            values[register] = self.parameters[name]

    def _set_stocks(self, which: Any, levels: Any) -> None:
        stocks = self.machine.tables["stocks"]
        stocks["value"][which] = stocks["seen"][which] = levels

    def _obey(self, command: int, subject: float = 0) -> float:
        while True:
            try:
                value = self.machine.obey(command, subject)
                break
            except Unforeseen as news:
                self.adopt(self.program.knowing(news))
        if halt := self.machine.state["halt"]:
            if halt != k.STOPPED:
                raise fault(self.program, self.machine.state)
            self.stopped, self.machine.state["halt"] = True, k.FINE
        return value


def _trail(times: Array, values: Array) -> Array:
    trail = np.zeros(values.shape, k.TABLES["trail"])
    trail["value"] = values
    trail["area"][1:] = np.cumsum(np.diff(times)[:, None] * (values[1:] + values[:-1]) / 2, axis=0)
    return trail


def _name(flow: Flow) -> tuple[str, str]:
    return flow.population, flow.name


def _flow_names(program: Program) -> list[Any]:
    return list(map(_name, program.system.flows))


def _stock_names(program: Program) -> list[Any]:
    debts = [_name(channel.flow) for channel in program.channels if channel.debt is not None]
    return [*(stock.name for stock in program.system.stocks), *debts]


def _carry(old: Machine, new: Machine, table: str, names: Callable[[Program], list[Any]]) -> None:
    before = names(old.program)
    for place, name in enumerate(names(new.program)):
        if name in before:
            new.tables[table][place] = old.tables[table][before.index(name)]
