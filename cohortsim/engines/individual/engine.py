"""The order of things in the `individual` engine: see `IndividualEngine.advance`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.engines.base import CohortTable, Engine
from cohortsim.engines.environment import Environment
from cohortsim.engines.individual.bands import grain
from cohortsim.engines.individual.census import Census
from cohortsim.engines.individual.founders import Founders
from cohortsim.engines.individual.program import make_program
from cohortsim.engines.individual.replicate import Replicate
from cohortsim.engines.individual.tracing import trace
from cohortsim.engines.recorder import Recorder
from cohortsim.engines.timetable import Timetable
from cohortsim.errors import InputError
from cohortsim.formula.expr import walk
from cohortsim.options import Options, round_step
from cohortsim.system.frame import Frame
from cohortsim.system.structure import Births, System


class IndividualEngine(Engine):
    """Events have no step. `options.width` is only how far the Mesa model goes at a time, and
    the span of ages over which a density is counted."""

    @classmethod
    def grid(cls, system: System, options: Options) -> Options:
        if options.width is not None:
            return options
        width = options.every or round_step((system.until - system.start) / 100)
        if _counts_densities(system):
            width = grain(system)
        return options.model_copy(update={"width": width})

    def __init__(self, system: System, options: Options, environment: Environment) -> None:
        super().__init__(system, options, environment)
        self.reach, self.horizon = 0.0, system.until
        self._prepare()
        self.timetable = Timetable(system, environment, self.time - self.blur, self.blur)
        self.parameters = environment.at(system.start)
        self.replicates: list[Replicate] = []
        self._found()

    def _prepare(self) -> None:
        system = self.system
        self.reach = max([self.reach, *(b.reach for b in system.blocks if b.top == math.inf)])
        tops = [b.top for b in system.blocks if b.top < math.inf]
        oldest = max([(self.reach + self.horizon - system.start) * 1.001, *tops])
        self.program = make_program(system, self.options, oldest, {})
        self.blur = self.program.blur
        self._frame: Frame | None = None

    def _found(self) -> None:
        environment, founders, crowd = (
            self.environment,
            Founders(self.system, self.options.scale),
            [0],
        )
        keys = environment.keys("individuals").view(np.int64)
        draws = range(len(self.program.blocks) + 2)
        chances = np.transpose([environment.uniform("founding", index) for index in draws])
        for place, (key, (wait, owed, *offsets)) in enumerate(zip(keys, chances, strict=True)):
            replicate = Replicate(self.program, _own(self.parameters, place), key, crowd)
            people = founders.draw(replicate.parameters, np.array(offsets))
            replicate.found(people, wait, owed, logging=bool(self.options.lives) and not place)
            self.replicates.append(replicate)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_frame": None}

    def begin(self, recorder: Recorder) -> None:
        self._instant([True] * len(self.replicates), recorder)
        self._take_stock()

    def advance(self, until: float, recorder: Recorder) -> None:
        """Each round runs the events up to the next pulse, change of parameters or output row."""
        if until > self.horizon:  # ages were laid out for a shorter run
            self.horizon = 2 * until - self.system.start
            self.adopt(self.system)
        elif self.program.outdated():
            self.adopt(self.system)
        while self.time < until and self.stopped is None:
            rows = recorder.due(until - self.blur)
            self.time = self.timetable.next(float(rows[0]) if len(rows) else until)
            self._instant([not x.stopped and x.run(self.time) for x in self.replicates], recorder)
        self._take_stock()

    def _instant(self, birthdays: list[bool], recorder: Recorder) -> None:
        due, parameters = self.timetable.due(self.time), self.environment.at(self.time + self.blur)
        for place, replicate in enumerate(self.replicates):
            if parameters is not self.parameters and not replicate.stopped:
                replicate.change(_own(parameters, place))
            if (due or birthdays[place]) and not replicate.stopped:
                replicate.instant(due, birthdays[place])
        self.parameters, self._frame = parameters, None
        times = recorder.due(self.time + self.blur)
        if self.system.stop is not None:
            self._read()
            if all(replicate.stopped for replicate in self.replicates):
                self.time = self.stopped = max(replicate.now for replicate in self.replicates)
                times = recorder.due(self.time + self.blur)
                times = times if len(times) else np.array([self.time])
        for time in times:
            frame = self.frame() if recorder.ages else self._read()
            recorder.record(np.array([time]), frame, self.requested, self.amount)

    def _read(self, groups: Any = ()) -> Frame:
        """Bring the ledger up to date, and return a frame that knows the columns."""
        system = self.system
        rows = np.array([replicate.read() for replicate in self.replicates]).T
        count = len(system.columns)
        self.requested, self.amount = (
            rows[count:].reshape(2, -1, rows.shape[1]) / self.options.scale
        )
        known = {
            column.value: row[:, None, None]
            for column, row in zip(system.columns, rows, strict=False)
        }
        first = sum(column.role in ("population", "state") for column in system.columns)
        stocks = rows[first : first + len(system.stocks), :, None, None]
        taken = self.amount[:, :, None, None]
        return Frame(system, self.time, self.parameters, groups, stocks, taken, known)

    def _take_stock(self) -> None:
        """Note extinctions and shortfalls."""
        tables = [replicate.machine.tables for replicate in self.replicates]
        since = np.array([own["extinct"] for own in tables]).T[self.program.kinds[-1] :]
        self.extinct = dict(zip(self.system.populations, since, strict=True))
        for flow in self.system.flows:
            if getattr(flow, "quota", None) is not None and flow.name not in self.shortfalls:
                time = min(own["ledger"]["short"][flow.index] for own in tables)
                if time < math.inf:
                    self.shortfalls[flow.name] = float(time)
                    self.warnings[f"shortfall {flow.place}"] = (
                        f"{flow.place}: the quota of '{flow.name}' is not always met. "
                        "The ledger shows the shortfall, as requested less amount."
                    )

    def frame(self) -> Frame:
        if self._frame is None:
            people = [replicate.machine.people() for replicate in self.replicates]
            blocks = enumerate(self.system.blocks)
            self._frame = self._read(
                [Census(people, i, b.classes, self.time, self.options) for i, b in blocks]
            )
        return self._frame

    def cohorts(self, block: int) -> CohortTable:
        """Each individual, the youngest first."""
        people, own = self.replicates[0].machine.people(), self.system.blocks[block]
        inside = np.flatnonzero(people.block == block)
        inside = inside[np.lexsort((-people.number[inside], -people.born[inside]))]
        age = self.time - people.born[inside]
        count = 1.0 * (people.row[inside] == np.arange(own.classes)[:, None])
        traits = people.traits[inside, : len(own.traits)].T
        return CohortTable(people.number[inside].tolist(), age, age, age, count, traits)

    def lives(self) -> pd.DataFrame:
        replicate = self.replicates[0]
        if replicate.register is None:
            raise InputError("lives are kept only on request. Make the model with lives=True.")
        table = replicate.register.table(replicate.machine)
        table.attrs = {"start": self.system.start, "until": self.time, "unit": self.options.unit}
        return table

    def adopt(self, system: System) -> None:
        super().adopt(system)
        self._prepare()
        self.timetable = Timetable(system, self.environment, self.time + self.blur, self.blur)
        self.parameters = self.environment.at(self.time + self.blur)
        for place, replicate in enumerate(self.replicates):
            replicate.parameters = _own(self.parameters, place)
            replicate.adopt(self.program)


def _own(parameters: Mapping[str, Any], place: int) -> dict[str, float]:
    """One replicate's values."""
    return {
        name: float(value.flat[place % value.size]) if isinstance(value, np.ndarray) else value
        for name, value in parameters.items()
    }


def _counts_densities(system: System) -> bool:
    """Whether a formula reads a density by age, or how many pass an exact age per time."""
    nodes = list(walk([*system.rates(), *(column.value for column in system.columns)]))
    nodes += walk(read for node in nodes[:] if node.op == "python" for read in trace(node.data)[1])
    flows = {"births", "flow", "eggs", "heads"} & {node.op for node in nodes}
    breeding = any(isinstance(flow, Births) and flow.at_ages for flow in system.flows)
    return bool(flows and breeding) or any(
        node.op in ("density", "own_density") and system.blocks[node.data[0]].source is None
        for node in nodes
    )
