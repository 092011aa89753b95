"""What the analyses that step the `cohort` engine themselves have in common."""

from __future__ import annotations

from dataclasses import replace

from cohortsim.engines.grid import first_grid
from cohortsim.options import DEFAULT_TOLERANCE, Options
from cohortsim.system.structure import System

AT_THE_MEAN = "whatever is random is taken at its mean."


def grid_at(system: System, options: Options, level: int) -> Options:
    """A ladder of ever finer grids. Time steps are held far tighter, as their errors add up."""
    if options.width is None:
        width, nodes = first_grid(system, options)
        width /= 2**level
    else:
        width, nodes = options.width, options.nodes or 3
    # Seasons and borders may cut cohorts narrower than the width; then only nodes refine.
    nodes += min(level, 2)
    margin = 30 if system.blocks else 3000
    tolerance = max((options.tolerance or DEFAULT_TOLERANCE) / margin / 8**level, 1e-14)
    return options.model_copy(update={"width": width, "nodes": nodes, "tolerance": tolerance})


def without_chance(system: System) -> System:
    return replace(system, varying=(), uncertain={})
