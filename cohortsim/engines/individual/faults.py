"""Saying why the kernel has halted."""

from __future__ import annotations

import math
from typing import Any

from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.program import Program
from cohortsim.errors import InputError, RunError
from cohortsim.system.breaks import Probe


def fault(program: Program, state: Any) -> Exception:
    why, time, value = state["halt"], float(state["now"]), state["fault_value"]
    if why == k.UNSOLVED:
        return RunError(f"no birth rate B satisfies the birth law at time {time:.6g}.", time)
    if why == k.DIVERGED:
        return _diverged(program, state["culprit"], value, time)
    channel = program.channels[state["culprit"]]
    flow = channel.flow
    age = "" if channel.per == "world" else f"age {state['fault_age']:.4g} and "
    what, where = f"{flow.place}: the policy '{flow.name}' has", f"at {age}time {time:.6g}"
    if why == k.NEGATIVE:
        return InputError(
            f"{what} a negative rate ({value:.4g}) {where}, and no chance can be below 0. "
            'Write max(0, ...) around the formula, or use the engine "cohort".'
        )
    if why == k.ABOVE_ONE:
        return InputError(
            f"{what} a fraction of {value:.4g} {where}, and no chance can be above 1. "
            "Write min(1, ...) around the formula."
        )
    if why == k.UNDEFINED:
        kind = "is not a number" if math.isnan(value) else "is infinite, or has no upper bound,"
        return RunError(
            f"{what} a rate that {kind} {where}. Look for a division by zero, as by a population "
            "that has died out.",
            time,
        )
    origin = "its bound" if flow.bound is not None else "the bound that was estimated for it"
    return RunError(
        f"{what} a rate of {value:.6g} {where}, above {origin}, {state['fault_bound']:.6g}. "
        "Events would be missed. Give the policy a bound that holds and, if the rate jumps, its "
        "break_ages or break_times.",
        time,
    )


def _diverged(program: Program, index: int, level: float, time: float) -> RunError:
    stocks = program.system.stocks
    if index >= len(stocks):
        place = program.channels[index - len(stocks)].flow.place
        return RunError(f"{place}: the quota is not a finite number at time {time:.6g}.", time)
    if abs(level) > 1e6 * (abs(Probe(program.system.parameters).value(stocks[index].initial)) or 1):
        return RunError(
            f"'{stocks[index].name}' grows without bound (blows up) at time {time:.7g}.", time
        )
    return RunError(
        f"stock.{stocks[index].name}.change: the value is not a finite number at time {time:.6g}. "
        "Look for a division by zero, as by a population that has died out.",
        time,
    )
