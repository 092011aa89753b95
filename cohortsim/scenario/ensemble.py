"""Many replicates of a scenario, in any engine, on any number of workers."""

from __future__ import annotations

import math
import secrets
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain, islice

import numpy as np

from cohortsim.blueprint import Blueprint
from cohortsim.engines import engine_class
from cohortsim.errors import RunError, located
from cohortsim.limits import check_limit
from cohortsim.results.records import Records
from cohortsim.scenario.batches import Batch, Gathering, run_batch
from cohortsim.scenario.refinement import Progress
from cohortsim.scenario.workers import parallel_map

#: Equations that are solved side by side, and counts that random cohorts may hold at a time.
_EQUATIONS, _CELLS = 50, 400_000
#: A batch of individuals should take about this long.
_SECONDS = 1.0


def is_random(blueprint: Blueprint) -> bool:
    """Whether replicates differ, by the engine's chance or by the environment's."""
    return blueprint.options.engine != "cohort" or blueprint.system.random


def seeded(blueprint: Blueprint) -> Blueprint:
    """With a new seed, if it has none."""
    known = blueprint.options.seed is not None
    return blueprint if known else blueprint.changed(seed=secrets.randbelow(2**32))


def on_common_grid(blueprints: Sequence[Blueprint]) -> list[Blueprint]:
    """With the finest of their steps and all their output times, so that they share draws.

    In the `cohort` engine only the environment is random, and that is shared on any grid.
    """
    engine = blueprints[0].options.engine
    if engine == "cohort":
        return list(blueprints)
    with located(blueprints[0].description.source):
        grids = [engine_class(engine).grid(x.system, x.options) for x in blueprints]
    shared: dict[str, object] = {"tolerance": None}
    for key in ("width", "time_step"):
        shared[key] = min(filter(None, (getattr(grid, key) for grid in grids)), default=None)
    if times := {time for grid in grids for time in grid.times or ()}:
        shared["times"] = tuple(sorted(times))
    return [replace(x, options=x.options.model_copy(update=shared)) for x in blueprints]


def ensembles(
    blueprints: Sequence[Blueprint], progress: Progress | None = None
) -> Iterator[Records]:
    """The records of each blueprint's `replicates`, in turn. Give them one seed and one grid."""
    gatherings = [Gathering(blueprint) for blueprint in blueprints]
    for gathering, _ in gather(gatherings, progress):
        if gathering.finished.all():
            yield gathering.records()


def gather(
    gatherings: Sequence[Gathering], progress: Progress | None = None
) -> Iterator[tuple[Gathering, Batch]]:
    """Run the replicates that each gathering lacks, and give each batch once it has joined it.

    A batch that fails raises a RunError whose `result` is that batch, with its rows so far.
    """
    options = gatherings[0].blueprint.options
    plans = [_Plan(gathering) for gathering in gatherings]
    jobs = ((index, part) for index, plan in enumerate(plans) for part in plan.batches())
    size = sum(len(gathering.finished) for gathering in gatherings)
    # One batch in this process tells how far it has come. Several tell when each is finished.
    alone = len(plans) == 1 and plans[0].size >= size and options.scheduler is None
    task = partial(_run, [x.blueprint for x in gatherings], progress if alone else None)
    # What is compiled here, once, the workers find in the cache.
    first = map(task, islice(jobs, options.engine == "individual" and options.scheduler is None))
    with closing(parallel_map(task, jobs, options.workers, options.scheduler)) as rest:
        for index, batch in chain(first, rest):
            if batch.facts["failure"]:
                raise RunError(batch.facts["failure"], batch.facts["failure_time"], batch)
            plans[index].learn(batch)
            gatherings[index].add(batch)
            yield gatherings[index], batch
            if progress is not None:
                progress(sum(gathering.finished.sum() for gathering in gatherings) / size)


def _run(
    blueprints: Sequence[Blueprint], progress: Progress | None, job: tuple[int, range]
) -> tuple[int, Batch]:
    index, replicates = job
    return index, run_batch(blueprints[index], replicates, progress)


class _Plan:
    """How an ensemble is cut into batches.

    Equations and cohorts are held in arrays that a batch shares, which shows in the last digit.
    So their batches never depend on the workers. Individuals are run one replicate after another,
    in batches that grow until they are worth sending.
    """

    def __init__(self, gathering: Gathering) -> None:
        self.finished, blueprint = gathering.finished, gathering.blueprint
        options, system = blueprint.options, blueprint.system
        total = len(self.finished)
        with located(blueprint.description.source):
            check_limit("rows", total * len(options.output_times()), "the output would be too long")
        self.size = self.most = 1
        if not is_random(blueprint):
            self.size = total
        elif options.engine == "stochastic" and not (options.ages and system.stop):
            fitting = max(int(_CELLS / _cells(blueprint)), 20)
            self.size = min(fitting, max(math.ceil(total / 8), 500), 5000)
        elif options.engine == "cohort" and not system.switches and system.stop is None:
            self.size = _EQUATIONS
        elif options.engine == "individual" and system.stop is None:
            self.most = min(math.ceil(total / 8 / options.workers), 1000)

    def batches(self) -> Iterator[range]:
        start = 0
        while len(waiting := np.flatnonzero(~self.finished[start:])):
            start += int(waiting[0])
            ahead = self.finished[start : start + self.size]
            stop = start + (int(ahead.argmax()) if ahead.any() else len(ahead))
            yield range(start, stop)
            start = stop

    def learn(self, batch: Batch) -> None:
        if self.most > 1:
            fitting = len(batch.replicates) * min(_SECONDS / max(batch.seconds, 1e-9), 8)
            self.size = int(np.clip(fitting, 1, self.most))


def _cells(blueprint: Blueprint) -> float:
    """About how many counts one replicate of random cohorts holds."""
    system = blueprint.system
    span = system.until - system.start
    ages = sum(block.classes * min(block.top, block.reach + span) for block in system.blocks)
    return 1 + ages / (blueprint.options.width or span)
