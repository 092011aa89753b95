"""Choosing the cohorts' width and nodes where the user has not."""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from cohortsim.formula.expr import AGE, STATE
from cohortsim.limits import check_limit
from cohortsim.options import DEFAULT_TOLERANCE, Options
from cohortsim.system.breaks import reach, time_nodes, time_scale
from cohortsim.system.structure import Arrival, Births, Block, Removal, System


def spread_blocks(system: System) -> set[int]:
    """The blocks that can hold a density. The others only ever hold cohorts of one exact age."""
    spread = {
        index
        for index, block in enumerate(system.blocks)
        if any(part.density is not None for part in block.founders)
    }
    for _ in system.blocks:
        for flow in system.flows:
            arrives = isinstance(flow, Arrival) and (flow.times is None or flow.age is None)
            # A quota by age is asked of empty ages too.
            if arrives or (isinstance(flow, Removal) and flow.by_age):
                spread.add(flow.block)
            elif isinstance(flow, Births) and flow.times is None:
                spread.update([flow.nursery] if flow.continuous or flow.block in spread else [])
    return spread


def ages_to_keep(system: System, index: int) -> float:
    """Ages that stay covered even when empty: in lines, and where flows act by age alone."""
    block = system.blocks[index]
    by_age = any(
        isinstance(flow, Arrival) or (isinstance(flow, Removal) and flow.by_age)
        for flow in system.flows
        if flow.block == index
    )
    return block.reach if by_age or block.source is not None else 0.0


def first_grid(system: System, options: Options, stepped: bool = False) -> tuple[float, int]:
    """The width and nodes to try first. Twice as fine a grid usually meets the tolerance.

    Wide cohorts with many nodes are quickest, but a model that is `stepped` gets narrower ones.
    """
    digits = -math.log10(options.tolerance or DEFAULT_TOLERANCE)
    span, spread = system.until - system.start, spread_blocks(system)
    periods = [f.times.every for f in system.flows if f.times and f.times.every < math.inf]
    periods += [1.0] if time_nodes(system.rates(pulsed=False)) else []
    smooth = min((_smooth_width(system, block) for block in spread), default=math.inf)
    between = min((_between_borders(system.blocks[block]) for block in spread), default=math.inf)
    nodes = options.nodes or int(np.clip(round(0.75 * digits + 1.2), 3, 9))
    if options.nodes:
        smooth *= min(nodes / 6, 1)
    elif min([between, *periods]) <= 2 * smooth:
        # Borders and seasons each cut cohorts narrower than accuracy calls for.
        nodes = max(nodes - 1 - (max(between, min(periods, default=math.inf)) <= 2 * smooth), 3)
    elif not stepped:
        smooth, nodes = 4 * smooth, min(nodes + 4, 11)
    widest = min(smooth, between, span / 2) if spread else span / 8
    # Two grids that both step over a brief event would agree, and both be wrong.
    widest = min(widest, 12 * time_scale(system))
    width = _fitted(widest, [age for block in system.blocks for age in block.borders], periods)
    check_limit("steps", span / width, f"a run of {span:g} in steps of {width:g}")
    return width, nodes


def step_tolerance(system: System, tolerance: float, halvings: int) -> float:
    """The error allowed in a time step, on a grid that many times finer than the first."""
    allowed = max(tolerance / 4 / 6**halvings, 1e-14)
    # In a Leslie model this is the only error there is, and it is cheap to end.
    exact = halvings and system.blocks and not spread_blocks(system)
    exact = exact and not any(rate.needs & STATE for rate in system.rates(pulsed=False))
    return min(allowed, 1e-13) if exact else allowed


def _fitted(widest: float, borders: list[float], periods: list[float]) -> float:
    """A round width. Cohorts that reach borders and pulses all at once need the fewest steps."""
    units = [_common_unit(borders + periods), _common_unit(borders)]
    unit = next((x for x in units if x >= widest / 4), 2.0 ** math.floor(math.log2(widest * 1.2)))
    width = unit / math.ceil(unit / widest / 1.2)
    if unit > 1 and unit.is_integer() and not width.is_integer():
        whole = [w for w in range(1, int(width) + 1) if unit % w == 0]
        width = float(whole[-1]) if whole and whole[-1] > width / 2.5 else width
        width = 1 / math.ceil(1 / width) if width < 1 else width
    return width


def _smooth_width(system: System, index: int) -> float:
    """A sixteenth of the shortest range of ages that matters."""
    block, span = system.blocks[index], system.until - system.start
    shapes = [part.density for part in block.founders if part.density is not None]
    shapes += [f.rate for f in system.flows if f.block == index and f.at_ages is None]
    breaks = np.array([*block.borders, *block.founding_breaks])
    ranges = [reach(x, system.parameters, breaks) for x in shapes if x.needs & AGE]
    # A range that ends at a jump says nothing of how fast things change inside it.
    smooth = [x / 16 for x in ranges if x > 0 and not np.isclose(breaks, x).any()]
    if block.source is not None:
        return min(smooth, default=max(block.top, span / 32))
    width = min([block.top / 8, *smooth])
    return width if width < math.inf else max([span / 64, *(breaks[:1] / 2)])


def _between_borders(block: Block) -> float:
    """The usual distance between borders, if there are several."""
    return float(np.median(np.diff([0, *block.borders]))) if len(block.borders) > 2 else math.inf


def _common_unit(lengths: Iterable[float]) -> float:
    """The longest length of which all are whole multiples; 0 if there is none to speak of."""
    fractions = []
    for length in lengths:
        fractions.append(Fraction(length).limit_denominator(10_000))
        if abs(fractions[-1] - length) > 1e-12 * length:
            return 0.0
    below = math.lcm(*(x.denominator for x in fractions))
    return math.gcd(*(int(x * below) for x in fractions)) / below
