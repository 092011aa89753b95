"""Running a scenario: once, or as an ensemble if something in it is random."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.blueprint import Blueprint
from cohortsim.errors import InputError, ModelWarning, RunError, located, suggest
from cohortsim.options import Options
from cohortsim.results.records import Records
from cohortsim.results.result import Result, Table
from cohortsim.results.summary import age_step, make_result
from cohortsim.scenario.batches import Gathering, chosen, solved
from cohortsim.scenario.ensemble import gather, is_random, on_common_grid, seeded
from cohortsim.scenario.refinement import Progress
from cohortsim.system.structure import System

_ROWS_IN_A_PIECE = 200_000


def run(blueprint: Blueprint, scenario: Any, progress: Progress | None = None) -> Result:
    _check_threshold(blueprint)
    if is_random(blueprint) and (blueprint.options.replicates or 1) > 1:
        result = _ensemble(blueprint, scenario, progress)
        failure = None
    else:
        result, failure = _single(blueprint, scenario, progress)
    for message in result.summary["warnings"]:
        warnings.warn(message, ModelWarning, stacklevel=3)
    if failure is not None:
        raise RunError(str(failure), failure.time, result)
    return result


def _check_threshold(blueprint: Blueprint) -> None:
    given = blueprint.options.threshold
    for name in given if isinstance(given, dict) else ():
        if name not in (columns := [column.name for column in blueprint.system.columns]):
            with located(blueprint.description.source):
                hint = suggest(name, columns, "Columns")
                raise InputError(f"threshold: unknown column '{name}'. {hint}")


def _single(
    blueprint: Blueprint, scenario: Any, progress: Progress | None
) -> tuple[Result, RunError | None]:
    random = is_random(blueprint)
    blueprint = seeded(blueprint) if random else blueprint
    options = blueprint.options
    ages = options.ages is not False
    solution = solved(blueprint.changed(ages=ages), range(1), progress)
    records, facts = solution.records, solution.facts()
    if options.engine != "cohort":
        facts |= {"time_step": solution.grid.time_step}
    if not random and (options.replicates or 1) > 1:
        records.warnings.append(
            "nothing in this run is random, so there is one run and no replicates. "
            'For chance, use the engine "stochastic" or give a parameter noise.'
        )
    return _result(records, options, scenario, facts), solution.failure


def _ensemble(blueprint: Blueprint, scenario: Any, progress: Progress | None) -> Result:
    """Whatever ends it early carries the finished replicates, as `result`."""
    checkpoint = None
    if blueprint.options.checkpoint is not None:
        from cohortsim.scenario.checkpoints import Checkpoint

        checkpoint = Checkpoint(blueprint.options.checkpoint)
        if blueprint.options.seed is None:
            blueprint = blueprint.changed(seed=checkpoint.seed)
    blueprint = seeded(blueprint)
    if blueprint.options.ages:
        # Batches must agree on the age groups before any has been run.
        step = age_step(blueprint.options, _oldest(blueprint.system))
        blueprint = blueprint.changed(age_step=step)
    gathering = Gathering(on_common_grid([blueprint])[0])
    for batch in checkpoint.resume(gathering.blueprint, scenario) if checkpoint else ():
        gathering.add(batch)
    result = partial(_gathered, blueprint.options, scenario)
    try:
        for _, batch in gather([gathering], progress):
            if checkpoint is not None:
                checkpoint.keep(batch)
    except (KeyboardInterrupt, RunError) as error:
        failed = getattr(error, "result", None)
        if failed is not None and not gathering.finished.any():
            gathering.add(failed)
        failure = str(error) if isinstance(error, RunError) else None
        error.result = result(gathering, failure) if gathering.finished.any() else None  # type: ignore[union-attr]
        raise
    return result(gathering)


def _oldest(system: System) -> float:
    """An age that nobody can pass during the run."""
    blocks = [system.blocks[members.block] for members in system.populations.values()]
    return max((min(b.top, b.reach + system.until - system.start) for b in blocks), default=0.0)


def _gathered(
    options: Options, scenario: Any, gathering: Gathering, failure: str | None = None
) -> Result:
    from cohortsim.results.risk import proportion

    records, grid = gathering.records(), gathering.blueprint.options
    facts = gathering.facts() | {"shortfall_time": records.shortfalls, "failure": failure}
    del facts["failure_time"]
    if options.engine != "cohort":
        facts["time_step"] = grid.time_step
    if options.stop_if:
        facts["stopped"] = proportion(np.isfinite(gathering.stops[gathering.finished])).plain()
    return _result(records, options, scenario, facts)


def _result(records: Records, options: Options, scenario: Any, facts: dict[str, Any]) -> Result:
    if records.replicates is None:
        return make_result(records, options, scenario, **facts)
    from cohortsim.results import risk

    facts |= {"seed": options.seed, "replicates": len(records.replicates)}
    facts["risk"] = risk.summarise(records, risk.thresholds(records.roles, options.threshold))
    plain = make_result(records, options.model_copy(update={"checkpoint": None}), scenario, **facts)
    names = [name for name in plain.tables if name != "ages" or records.snapshots]
    tables: dict[str, Table] = {name: partial(plain.tables.__getitem__, name) for name in names}
    pieces = {name: partial(_pieces, records, name) for name in ("totals", "ledger")}
    return Result(tables, plain.summary, scenario, pieces)


def _pieces(records: Records, table: str) -> Iterator[pd.DataFrame]:
    rows_each = len(records.times) * max(len(records.accounts), 1)
    size = max(_ROWS_IN_A_PIECE // rows_each, 1)
    for first in range(0, len(records.totals), size):
        part = chosen(records, slice(first, first + size))
        yield part.totals_table() if table == "totals" else part.ledger_table()
