"""The table of lives, made from the kernel's log of entries, moves and exits."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cohortsim.arrays import Array
from cohortsim.engines.individual.founders import People
from cohortsim.engines.individual.kernel import state as k

if TYPE_CHECKING:
    from cohortsim.engines.individual.machine import Machine
    from cohortsim.engines.individual.program import Program


class Register:
    """Keeps the log across changes of program: its `flow` is then an index into `names`."""

    def __init__(self, program: Program, founders: People) -> None:
        log = np.zeros(len(founders.born), k.TABLES["lives"])
        log["number"], log["born"], log["time"] = (
            founders.number,
            founders.born,
            program.system.start,
        )
        log["kind"] = np.array(program.kinds)[founders.block.astype(int)] + founders.row
        self.logs, self.names = [log], ["initial"]

    def take(self, machine: Machine) -> None:
        """Empty the machine's log into this one."""
        log = machine.tables["lives"][: machine.state["logged"]].copy()
        log["flow"] += len(self.names)
        self.logs.append(log)
        self.names += [flow.name for flow in machine.program.system.flows]
        machine.state["logged"] = 0

    def table(self, machine: Machine) -> pd.DataFrame:
        self.take(machine)
        log = np.concatenate(self.logs)
        stays, exits = log[log["kind"] >= 0], log[log["kind"] < 0]
        first, last = _first_of_each(stays), _first_of_each(stays[::-1])
        names, (population, state) = np.array(self.names, object), _labels(machine.program)
        left, cause = np.full(len(first), np.nan), np.full(len(first), "", object)
        gone = exits["number"].astype(int) - 1
        left[gone], cause[gone] = exits["time"], names[exits["flow"]]
        columns = {
            "individual": first["number"].astype(int),
            "population": population[last["kind"]],
            "state": state[last["kind"]],
            "born": first["born"],
            "entered": first["time"],
            "left": left,
            "origin": names[first["flow"]],
            "cause": cause,
        }
        return pd.DataFrame(columns)


def _first_of_each(log: Array) -> Array:
    return log[np.unique(log["number"], return_index=True)[1]]


def _labels(program: Program) -> Array:
    """The population, and the state, of each kind."""
    labels = np.empty((2, program.kinds[-1]), object)
    for name, members in program.system.populations.items():
        for row in members.rows:
            labels[:, program.kinds[members.block] + row] = name, members.label(row)
    return labels
