"""Running a scenario for the sake of some outcomes, in any engine."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.blueprint import Blueprint
from cohortsim.errors import InputError, ModelWarning, RunError, located, suggest
from cohortsim.formula.parser import Syntax, quoted
from cohortsim.management.outcomes import Outcome, read_terms, rows_at
from cohortsim.management.paths import Watch
from cohortsim.options import DEFAULT_TOLERANCE
from cohortsim.results.records import Records
from cohortsim.scenario.ensemble import ensembles, is_random, on_common_grid, seeded
from cohortsim.scenario.refinement import Progress, Solution, solve
from cohortsim.scenario.workers import parallel_map
from cohortsim.system.rhythm import period

#: The replicates of a random scenario that does not say how many.
REPLICATES = 200
#: Rows for reading paths: in a single run, and at most over all replicates of an ensemble.
ROWS, _ENSEMBLE_ROWS = 400, 1e6
#: Rows are set closer so many times at most, up to so many in a run, and so many over all runs.
_MOST_ROUNDS, _MOST_ROWS, _MOST_VALUES = 5, 40_000, 5_000_000
_MOST_TURNS, _ROWS_IN_SEASON = 1000, 10


@dataclass(frozen=True)
class Trial:
    """What a run gave: its `records`, each of the `terms` by replicate, and `facts` on numerics."""

    records: Records
    terms: dict[Syntax, Array]
    facts: dict[str, Any]

    def column(self, formula: str) -> Array:
        """A column of the scenario, or a formula that was recorded, by (replicate, time)."""
        return self.records.column(formula if formula in self.records.roles else _column(formula))


def settled(blueprint: Blueprint, strategies: Iterable[str | None] = (None,)) -> Blueprint:
    """With a seed and a number of replicates, if anything is random under any of `strategies`."""
    if not any(is_random(blueprint.changed(strategy=name)) for name in strategies):
        return blueprint
    return seeded(blueprint.changed(replicates=blueprint.options.replicates or REPLICATES))


def recording(blueprint: Blueprint, outcomes: Sequence[Outcome]) -> Blueprint:
    """With a measure for each formula that the outcomes read, named by its own text."""
    description, system = blueprint.description, blueprint.system
    known = {column.name for column in system.columns}
    with located(description.source):
        for outcome in outcomes:
            for name in set(outcome.populations) - set(system.populations):
                hint = suggest(name, system.populations, "Populations")
                raise InputError(f"'{name}' in {quoted(outcome.text)} is no population. {hint}")
    added = list(dict.fromkeys(text for x in outcomes for text in x.columns if text not in known))
    if not added:
        return blueprint
    measures = {**description.measures, **{_column(text): text for text in added}}
    outcomes_at = replace(description, measures=measures, outcome_scale=blueprint.options.scale)
    recorded = Blueprint(outcomes_at, blueprint.options)
    with suppress(InputError):
        if {column.name for column in recorded.system.columns} >= set(map(_column, added)):
            return recorded
    # Each formula is tried alone, so that the message has none of our own names in it.
    try:
        for text in added:
            _ = blueprint.changed(stop_if=text).system
    except InputError as error:
        raise InputError(str(error).replace("run.stop_if: ", "")) from None
    return recorded


def _column(text: str) -> str:
    """No user's name has brackets."""
    return f"({text})"


def run_each(
    blueprints: Sequence[Blueprint],
    outcomes: Sequence[Outcome],
    progress: Progress | None = None,
    rows: int = ROWS,
) -> Iterator[Trial]:
    """A trial of each blueprint, which is `recording` the outcomes. They share random numbers."""
    options = blueprints[0].options
    if not any(map(is_random, blueprints)):
        jobs = [(blueprint, outcomes, None, rows) for blueprint in blueprints]
        trials = parallel_map(_solve, jobs, options.workers, options.scheduler)
        for done, trial in enumerate(trials, 1):
            if progress is not None:
                progress(done / len(jobs))
            yield trial
        return
    rows = int(np.clip(_ENSEMBLE_ROWS / (options.replicates or 1), 20, rows / 2))
    if any(x.needs_path for x in outcomes) and (season := period(blueprints[0].system)):
        seasonal = _ROWS_IN_SEASON * (options.until - options.start) / season
        rows = max(rows, int(min(seasonal, _affordable(options.replicates or 1))))
    watch = _watch(blueprints, outcomes, rows)
    shared = on_common_grid([_watched(blueprint, watch) for blueprint in blueprints])
    for blueprint, records in zip(shared, ensembles(shared, progress), strict=True):
        facts = {key: getattr(blueprint.options, key) for key in ("replicates", "seed", "width")}
        yield _trial(records, outcomes, watch, options.until, facts)


def run_batch(
    blueprint: Blueprint,
    outcomes: Sequence[Outcome],
    values: Mapping[str, Array] | None = None,
    rows: int = ROWS,
) -> Trial:
    """The equation's solution; with `values`, for several parameter sets side by side."""
    watch = _watch([blueprint], outcomes, rows)
    solution = _solved(blueprint, watch, values)
    if watch is not None and solution.turns:
        # Where a rule switches, a path has a corner, and that is often its lowest point.
        watch = Watch.over([blueprint.system], rows, True, solution.turns[:_MOST_TURNS])
        solution = _solved(blueprint, watch, values)
    until, tolerance = blueprint.options.until, blueprint.options.tolerance or DEFAULT_TOLERANCE
    trial = _trial(solution.records, outcomes, watch, until, solution.facts())
    for turn in range(_MOST_ROUNDS + 1):
        if watch is None or not ((misses := _misses(trial, outcomes, watch)) > tolerance).any():
            break
        watch = watch.closer(misses / tolerance)
        if turn == _MOST_ROUNDS or len(watch.times) > _affordable(len(trial.records.totals)):
            return _in_doubt(trial, float(misses.max()))
        coarse, solution = trial, _solved(blueprint, watch, values)
        trial = _trial(solution.records, outcomes, watch, until, solution.facts())
        # A path with a corner is never smooth, but that need not matter to its outcomes.
        if all(np.allclose(x, coarse.terms[k], tolerance, 0, True) for k, x in trial.terms.items()):
            break
    return trial


def _solved(
    blueprint: Blueprint, watch: Watch | None, values: Mapping[str, Array] | None
) -> Solution:
    solution = solve(_watched(blueprint, watch, tested=True), values=values)
    if solution.failure is not None:
        strategy = blueprint.options.strategy
        under = f" (under the strategy '{strategy}')" if blueprint.description.strategies else ""
        raise RunError(f"{solution.failure}{under if strategy else ''}", solution.failure.time)
    return solution


def _affordable(runs: int) -> int:
    """The most rows for so many runs."""
    return min(_MOST_ROWS, _MOST_VALUES // runs)


def _misses(trial: Trial, outcomes: Sequence[Outcome], watch: Watch) -> Array:
    """At each of the watch's tests, the largest error of a path, relative to its largest value."""
    times, worst = trial.records.times, np.zeros(len(watch.tests))
    rows, tests = rows_at(times, watch.times), rows_at(times, watch.tests)
    for formula in {text for outcome in outcomes for text in outcome.paths}:
        column = trial.column(formula)
        with np.errstate(all="ignore"):
            sizes = np.abs(np.nan_to_num(column, posinf=0, neginf=0)).max(axis=1, keepdims=True)
            misses = watch.misses(column[:, rows], column[:, tests]) / sizes
        worst = np.maximum(worst, np.nan_to_num(misses, posinf=0).max(axis=0))
    # What is left of a time step's error, and a run that has stopped, are no fault of the rows.
    noise = 3 * (trial.facts["error_estimate"] or 0.0)
    return np.where((worst > noise) & (watch.tests < times[-1]), worst, 0.0)


def _in_doubt(trial: Trial, error: float) -> Trial:
    trial.records.warnings.append(
        "the path changes too fast to be followed everywhere, so what is read from it may be "
        f"off by {error:.1g} of its largest value. A shorter run may do better."
    )
    facts = trial.facts | {"error_estimate": max(error, trial.facts["error_estimate"] or 0.0)}
    facts["tolerance_met"] = False if facts["tolerance"] else None
    return replace(trial, facts=facts)


def _solve(job: tuple[Any, ...]) -> Trial:
    return run_batch(*job)


def _watch(blueprints: Sequence[Blueprint], outcomes: Sequence[Outcome], rows: int) -> Watch | None:
    if not any(outcome.needs_path for outcome in outcomes):
        return None
    smooth = blueprints[0].options.engine == "cohort"
    return Watch.over([blueprint.system for blueprint in blueprints], rows, smooth)


def _watched(blueprint: Blueprint, watch: Watch | None, tested: bool = False) -> Blueprint:
    options = blueprint.options
    times = options.output_times()
    # The row from which `harvest_rate` counts.
    last_unit = max(options.until - 1, options.start)
    if np.abs(times - last_unit).min() > 1e-12:
        times = np.union1d(times, last_unit)
    if watch is not None:
        times = np.union1d(times, np.append(watch.times, watch.tests if tested else []))
    return blueprint.changed(times=tuple(times.tolist()), ages=False)


def _trial(
    records: Records,
    outcomes: Sequence[Outcome],
    watch: Watch | None,
    until: float,
    facts: dict[str, Any],
) -> Trial:
    names = {name[1:-1] if name[0] == "(" else name: role for name, role in records.roles.items()}
    # A ratio such as cost per head is 0 / 0 at the start, which is no news if only its end is read.
    records.warnings = [text for text in records.warnings if not text.startswith("measure.(")]
    terms = [term for outcome in outcomes for term in outcome.terms]
    return Trial(records, read_terms(terms, replace(records, roles=names), watch, until), facts)


def summary_of(
    command: str,
    scenario: Any,
    blueprint: Blueprint,
    facts: Sequence[Mapping[str, Any]],
    notes: Iterable[str],
) -> dict[str, Any]:
    """What every summary holds. Of several runs' `facts` it gives the least accurate.

    The `notes` are also raised as warnings.
    """
    messages = list(dict.fromkeys(notes))
    for message in messages:
        warnings.warn(message, ModelWarning, stacklevel=3)
    worst = max(facts, key=lambda each: each.get("error_estimate") or 0)
    met = [each["tolerance_met"] for each in facts if each.get("tolerance_met") is not None]
    options = blueprint.options
    return {
        "command": command,
        "title": scenario.title,
        "engine": options.engine,
        "options": options.model_dump(exclude_none=True, exclude={"workers", "scheduler"}),
        "error_estimate": None,
        **{key: value for key, value in worst.items() if key != "failure"},
        "tolerance_met": all(met) if met else None,
        "warnings": messages,
    }
