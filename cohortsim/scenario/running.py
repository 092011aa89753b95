"""Running a scenario: as one equation, or as an ensemble if anything in it is random."""

from __future__ import annotations

import warnings
from typing import Any

from cohortsim.blueprint import Blueprint
from cohortsim.errors import ModelWarning, RunError
from cohortsim.results.result import Result
from cohortsim.results.summary import make_result
from cohortsim.scenario.refinement import Progress, solve


def run(blueprint: Blueprint, scenario: Any, progress: Progress | None = None) -> Result:
    options = blueprint.options
    if options.engine != "cohort" or blueprint.system.random:
        raise NotImplementedError
    solution = solve(blueprint, ages=options.ages is not False, progress=progress)
    result = make_result(solution.records, options, scenario, **solution.facts())
    for message in solution.records.warnings:
        warnings.warn(message, ModelWarning, stacklevel=3)
    if (failure := solution.failure) is not None:
        raise RunError(str(failure), failure.time, result)
    return result
