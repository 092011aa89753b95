"""Whether a system's rates repeat in time, with what period, and whether they also drift."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from cohortsim.arrays import Array
from cohortsim.formula.expr import STATE, TIME, Expr, walk
from cohortsim.system.breaks import Probe, distinct, time_breaks
from cohortsim.system.frame import Frame
from cohortsim.system.group import Group
from cohortsim.system.structure import System, Times, expressions

_OWN_PERIODS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "floor": 1.0}
#: A Python rate cannot be read, so these periods are tried on it.
_USUAL_PERIODS = (1.0, 2.0, 2 * math.pi, 7.0, 12.0, 24.0, 52.0, 365.0, 365.25)
_IRREGULAR = np.sort(np.arange(1, 24) * (math.sqrt(5) - 1) / 2 % 1)


def repeats(times: Times | None, system: System) -> bool:
    """Whether pulses at `times` are still being repeated when the run ends."""
    return times is not None and times.first <= system.until < times.last + times.every


def period(system: System) -> float | None:
    """The common period of seasons and repeated pulses; None if there is none."""
    periods = [times.every for times in _schedules(system) if repeats(times, system)]
    for node in walk(_timed(system)):
        periods += _period_of(node, system)
    if not periods:
        return None
    longest = max(periods)
    ratios = [Fraction(each / longest).limit_denominator(10_000) for each in periods]
    multiple = math.lcm(*(ratio.numerator for ratio in ratios))
    fits = np.allclose(np.array(ratios, float) * longest, periods, rtol=1e-11, atol=0)
    return longest * multiple if fits and multiple <= 64 else None


def drifts(system: System) -> bool:
    """Whether rates or pulses change with time in a way that does not repeat."""
    step = period(system)
    for flow in system.flows:
        if flow.times is not None and not (step and repeats(flow.times, system)):
            return True
    return not _unchanged(system, _timed(system), step)


def _schedules(system: System) -> list[Times]:
    return [x.times for x in (*system.flows, *system.updates) if x.times is not None]  # type: ignore[attr-defined]


def _timed(system: System) -> list[Expr]:
    """The rates that mention time. Discounted money acts on nothing, so feeds are left out."""
    fed = {x for flow in system.flows for _, x in flow.feeds + flow.overheads}
    fed -= {x for flow in system.flows for x in expressions(flow) if x is flow.rate}
    return [rate for rate in system.rates() if rate.needs & TIME and rate not in fed]


def _period_of(node: Expr, system: System) -> Iterator[float]:
    if node.op == "python" and node.needs & TIME and not _unchanged(system, [node], None):
        yield from [step for step in _USUAL_PERIODS if _unchanged(system, [node], step)][:1]
    elif node.op in _OWN_PERIODS and node.needs & TIME and not node.needs & STATE:
        times = np.array([0.0, 1.0, 0.37, 1234.5]).reshape(-1, 1, 1)
        angle = np.ravel(Probe(system.parameters, times).value(node.args[0]))[:4]
        slope = (angle[3] - angle[0]) / 1234.5
        if slope and np.allclose(angle - angle[0], slope * times.ravel(), rtol=1e-8):
            yield float(f"{_OWN_PERIODS[node.op] / abs(slope):.13g}")


def _unchanged(system: System, rates: list[Expr], step: float | None) -> bool:
    """Whether `rates` are the same `step` later; without a step, the same at all times."""
    if not rates:
        return True
    cuts = distinct([system.start, *time_breaks(system, system.start, system.until), system.until])
    cuts = cuts[:: 1 + len(cuts) // 500]
    times = np.append(cuts[:-1] + 0.43 * np.diff(cuts), cuts[0] + _IRREGULAR * np.ptp(cuts))
    if step is None:
        others = np.full(len(times), times[0])
    else:
        others = system.start + (times - system.start) % step + step * (times < system.start + step)
    now, then = _sampled(system, rates, times), _sampled(system, rates, others)
    return all(
        np.allclose(x, y, rtol=1e-8, atol=1e-11 * np.abs(x).max(initial=0))
        for x, y in zip(now, then, strict=True)
    )


def _sampled(system: System, rates: list[Expr], times: Array) -> list[Array]:
    groups = []
    for block in system.blocks:
        edges = distinct([0, *block.borders[:200], min(block.top, 2 * max((8, *block.borders)))])
        age = (edges[:-1] + 0.43 * np.diff(edges))[None]
        count = np.full((block.classes, age.size), 0.3 / age.size)
        groups.append(Group(age, count, np.diff(edges)[None], np.ones((len(block.traits), 1))))
    stocks, taken = np.full(len(system.stocks), 0.7), np.zeros(len(system.flows))
    frame = Frame(system, times.reshape(-1, 1, 1), system.parameters, groups, stocks, taken)
    with np.errstate(all="ignore"):
        return [np.nan_to_num(frame.value(rate), posinf=0, neginf=0) for rate in rates]
