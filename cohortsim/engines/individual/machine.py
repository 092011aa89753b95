"""One replicate's tables in memory, and the calls between Python and the kernel."""

from __future__ import annotations

import ctypes
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.individual.founders import People
from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.kernel.entry import kernel
from cohortsim.engines.individual.program import Program
from cohortsim.errors import InputError, RunError
from cohortsim.limits import check_limit, limit

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_ssize_t)


class Machine:
    """`state` holds the single values, and `tables` the arrays. `crowd` counts, in its one item,
    the places for individuals that all machines of a batch have taken."""

    def __init__(self, program: Program, time: float, crowd: list[int]) -> None:
        self.program, self.crowd = program, crowd
        self.tables = program.tables | {name: program.tables[name].copy() for name in k.OWN_TABLES}
        self._memory = np.zeros(1, k.STATE)
        self._link()
        first_step = program.span / 1000
        start = {
            "now": time,
            "wall": time,
            "epoch": time,
            "free": -1,
            "tick_end": np.inf,
            "stale": 1,
            "slack": 0.02,
        }
        steps = dict.fromkeys(("window", "step", "tick"), first_step)
        for name, value in (program.facts | start | steps).items():
            self.state[name] = value

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("program", "crowd", "tables", "_memory")}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self._link()

    def _link(self) -> None:
        self.state: Any = self._memory[0]
        self._address = self._memory.ctypes.data
        self._raised: BaseException | None = None
        self._callback = _CALLBACK(_answerer(weakref.ref(self)))
        self.state["python"] = ctypes.c_void_p.from_buffer(self._callback).value
        for name, table in self.tables.items():
            self.put(name, table)

    def put(self, name: str, table: Array) -> None:
        self.tables[name] = table
        self.state[name] = table.ctypes.data

    def grow(self, name: str, length: int) -> None:
        old, new = self.tables[name], np.zeros(length, k.TABLES[name])
        new[: len(old)] = old
        self.put(name, new)

    def obey(self, command: int, subject: float = 0) -> float:
        """Whatever Python raised while the kernel ran is raised again here."""
        value = kernel()(self._address, command, float(subject))
        if self._raised is not None:
            raised, self._raised = self._raised, None
            self.state["halt"] = k.FINE
            raise raised
        return value

    def file(self, people: People, founding: bool) -> None:
        """Put `people` into an empty machine."""
        count = len(people.born)
        self._make_room(count)
        table = self.tables["people"][:count]
        table["cell"], table["place"], table["queued"] = -1, people.block, people.row
        table["number"], table["born"] = people.number, people.born
        table["together"], table["planned"] = people.together, self.state["now"]
        self._tracks(count)["value"][:, : people.traits.shape[1]] = people.traits
        self.state["used"] = count
        self.obey(k.FILE, founding)

    def people(self) -> People:
        """Those who are alive."""
        table = self.tables["people"][: self.state["used"]]
        alive = table["cell"] >= 0
        lines = self._tracks(len(table))[alive, : self.state["trait_count"]]
        table, cells = table[alive], self.tables["cells"]
        traits = lines["value"] + lines["slope"] * (self.state["now"] - table["planned"])[:, None]
        block, row = cells["block"][table["cell"]], cells["row"][table["cell"]]
        return People(
            table["number"].astype(int), block, row, table["born"], table["together"], traits
        )

    def _tracks(self, count: int) -> Array:
        each = self.state["track_count"]
        return self.tables["tracks"][: count * each].reshape(count, each)

    def answer(self, subject: int) -> float:
        question = self.state["question"]
        if question in (k.VALUE, k.RANGE):
            rate, registers = self.program.tape.opaque[subject]
            if question == k.VALUE:
                return rate.value(self.tables["values"][registers])
            lows, highs = (self.tables[name][registers] for name in ("lows", "highs"))
            self.state["fault_bound"], high = rate.limits(lows, highs, least=4 / self.program.span)
            return high
        if question == k.MORE_TRAIL:
            self._shorten_trail()
            return 0.0
        try:
            self._make_room(subject) if question == k.MORE_PEOPLE else self._lengthen_log()
        except InputError as error:
            time = float(self.state["now"])
            raise RunError(f"by time {time:.6g} there are {error}", time) from None
        return 0.0

    def _make_room(self, heads: int) -> None:
        state, others = self.state, self.crowd[0] - int(self.state["capacity"])
        check_limit("individuals", heads + others, "too many individuals to follow one by one")
        size = int(min(max(2 * heads, 64), limit("individuals") - others))
        for name in ("people", "queue", "picks"):
            self.grow(name, size)
        self.grow("tracks", size * state["track_count"])
        self.grow("pool", 4 * (size + state["cell_count"]))
        state["capacity"], state["pool_size"] = size, len(self.tables["pool"])
        self.crowd[0] = others + size

    def _lengthen_log(self) -> None:
        logged = self.state["logged"]
        check_limit("rows", logged, "too many lives to keep")
        self.state["lives_size"] = size = max(2 * logged, 1024)
        self.grow("lives", size)

    def _shorten_trail(self) -> None:
        """Forget what no delay reaches back to, and leave as much room again as is in use."""
        moments, trail = self.trail()
        longest = max(line.top for line in self.program.lines)
        first = max(int(moments.searchsorted(self.state["now"] - longest)) - 2, 0)
        self.set_trail(moments[first:], trail[first:])

    def trail(self) -> tuple[Array, Array]:
        """Times, and the lines' sources (time, line) then."""
        noted, lines = self.state["noted"], self.state["line_count"]
        return self.tables["moments"][:noted], self.tables["trail"][: noted * lines].reshape(
            -1, lines
        )

    def set_trail(self, moments: Array, trail: Array) -> None:
        self.put("moments", np.concatenate([moments, moments]))
        self.put("trail", np.concatenate([trail, trail]).ravel())
        self.state["noted"], self.state["trail_size"] = len(moments), 2 * len(moments)


def _answerer(owner: Callable[[], Any]) -> Callable[[int], float]:
    """It holds its machine weakly, so that the tables are freed as soon as the machine is."""

    def answer(subject: int) -> float:
        machine = owner()
        try:
            return 0.0 if machine._raised is not None else machine.answer(subject)
        except BaseException as error:  # nothing can be raised through compiled code
            machine._raised, machine.state["halt"] = error, k.RAISED
            return 0.0

    return answer
