"""The managers' functions as users call them: each result carries its answer in words."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import ParamSpec, TypeVar

from cohortsim.management import compare as _compare
from cohortsim.management import optimize as _optimize
from cohortsim.management import sensitivity as _sensitivity
from cohortsim.management import sweep as _sweep
from cohortsim.results.result import Result

Arguments = ParamSpec("Arguments")
Found = TypeVar("Found", bound=Result)


def _answered(find: Callable[Arguments, Found], words: str) -> Callable[Arguments, Found]:
    """`words` is the module with the function `answer`. Some import matplotlib, so it waits."""

    @wraps(find, assigned=("__name__", "__qualname__", "__doc__", "__annotations__"))
    def answered(*args: Arguments.args, **keywords: Arguments.kwargs) -> Found:
        result = find(*args, **keywords)
        result.summary["answer"] = import_module(f"cohortsim.report.{words}").answer(result)
        return result

    return answered


compare = _answered(_compare.compare, "compare_words")
optimize = _answered(_optimize.optimize, "optimize_page")
sensitivity = _answered(_sensitivity.sensitivity, "sensitivity_page")
sweep = _answered(_sweep.sweep, "sweep_page")
