"""The best values of parameters, under constraints."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.arrays import Array
from cohortsim.blueprint import Blueprint
from cohortsim.errors import InputError
from cohortsim.management import ranges
from cohortsim.management.goal import Aim, label_of, plain
from cohortsim.management.scoring import Scorer, Scores
from cohortsim.management.search import Search
from cohortsim.management.trials import ROWS, summary_of
from cohortsim.options import DEFAULT_TOLERANCE
from cohortsim.results.result import Result
from cohortsim.scenario.refinement import Progress
from cohortsim.scenario.scenario import Scenario, configured

#: Searches that are made before an optimum that fails when it is run again is given up.
_ATTEMPTS = 3


class Optimum(Result):
    """The tables are `parameters`, `constraints` and `evaluations` (every point that was tried)."""

    @property
    def best(self) -> dict[str, float] | None:
        """The best value of each parameter; None if nothing meets the constraints."""
        return self.summary["best"]

    @property
    def objective(self) -> float | None:
        """The formula's value at `best`; in a random run, on fresh random numbers."""
        return self.summary["objective"]


def optimize(
    scenario: Scenario,
    vary: ranges.Vary,
    *,
    maximize: str | None = None,
    minimize: str | None = None,
    subject_to: str | Sequence[str] | None = None,
    whole: str | Iterable[str] = (),
    progress: Progress | None = None,
    **options: Any,
) -> Optimum:
    """Search `vary`, a range (low, high) for each parameter, for the best value of a formula.

    The formula is read at `until`; without one, the scenario's `[goal]` is used. `subject_to` holds
    constraints such as "chance(lowest(deer) < 50) < 0.05". Parameters named in `whole` take whole
    numbers only.
    """
    scenario = configured(scenario, options)
    given = ranges.named(scenario._blueprint, vary)
    if not given:
        raise InputError("say which parameter to vary, as in --vary effort=0:1.")
    blueprint = ranges.decided(scenario._blueprint, given, overrule=True)
    aim = Aim.of(blueprint, maximize, minimize, subject_to)
    if aim.objective is None:
        raise InputError('say what to maximize or minimize, as in --maximize "effort * fish".')
    spans = {name: ranges.span(blueprint, name, each) for name, each in given.items()}
    problem = _Problem(blueprint, aim, spans, set(ranges.named(blueprint, whole)), progress)
    point, final = problem.solve()
    tried = Scores.joined(problem.scores)
    # What went wrong at other points says nothing of the answer, which states its own error.
    own = [text for text in final.warnings if not text.startswith("the tolerance")]
    notes, row = replace(tried, warnings=own).notes(), problem.row_of(point)
    constraints = _constraints(aim, final)
    has_value = math.isfinite(final.value[0, 0])
    met = constraints["met"]
    if not problem.scorer.random:
        met = (problem.slack(tried)[row] >= 0) & (problem.confirmed(final, tried) >= 0)
    feasible = has_value and bool(met.all())
    constraints["met"] |= feasible
    parameters = problem.describe(point)
    values = dict(zip(spans, map(float, point), strict=True))
    notes += _remarks(aim, parameters, tried, feasible, has_value)
    summary = summary_of("optimize", scenario, problem.scorer.blueprint, final.facts, notes) | {
        "best": values if feasible else None,
        "objective": plain(final.value[0, 0]) if feasible else None,
        "feasible": feasible,
        "closest": None if feasible else values,
        "on_bound": {x: y for x, y in zip(spans, parameters["bound"], strict=True) if y},
        "goal": aim.summary(),
        "constraints": constraints.replace([np.inf, -np.inf, np.nan], None).to_dict("records"),
        "evaluations": len(tried.value),
    }
    if problem.scorer.random:
        summary |= {
            "objective_interval": [plain(final.low[0, 0]), plain(final.high[0, 0])],
            "objective_in_search": plain(tried.value[row, 0]),
            "seed": problem.scorer.blueprint.options.seed,
            "fresh_seed": final.facts[0]["seed"],
        }
    tables = {"parameters": parameters, "constraints": constraints}
    return Optimum(tables | {"evaluations": problem.history(tried)}, summary, scenario)


class _Problem:
    """Turns the search's unit cube into parameters, and their scores into losses and slacks."""

    def __init__(
        self,
        blueprint: Blueprint,
        aim: Aim,
        spans: dict[str, ranges.Span],
        whole: set[str],
        progress: Progress | None,
    ) -> None:
        for name in sorted(whole):
            if name not in spans:
                raise InputError(f"whole: '{name}' is not among the parameters that are varied.")
            spans[name] = math.ceil(spans[name][0]), math.floor(spans[name][1])
            if spans[name][0] >= spans[name][1]:
                raise InputError(f"whole: the range of '{name}' must hold two whole numbers.")
        self.aim, self.spans, self.progress = aim, spans, progress
        self.low, self.high = np.array(list(spans.values()), float).T
        self.whole = np.array([name in whole for name in spans])
        self.scorer = Scorer(blueprint, aim.outcomes, spans)
        self.tolerance = blueprint.options.tolerance or DEFAULT_TOLERANCE
        self.points = np.zeros((0, len(spans)))
        self.scores: list[Scores] = []
        self.margins = np.zeros(len(aim.constraints))

    def solve(self) -> tuple[Array, Scores]:
        """The best point, and its scores from a run that took no part in choosing it."""
        for attempt in range(1, _ATTEMPTS + 1):
            point = self._search()
            tried = Scores.joined(self.scores)
            tried.notes()
            final, row = self._confirm(point, tried, attempt), self.row_of(point)
            fresh = self.confirmed(final, tried)
            passed = (self.slack(tried)[row] >= 0).all()
            if not (passed and (fresh < 0).any()):
                break
            # The search was lucky in its numbers or its grid, so it must keep further off.
            doubt = np.nan_to_num(final.high - final.low)[0, 1:].reshape(-1, 2).sum(axis=1) / 2
            self.margins += np.where(fresh < 0, doubt - fresh, 0)
        return point, final

    def confirmed(self, final: Scores, tried: Scores) -> Array:
        """Each constraint's slack in the last run.

        A deterministic optimum may sit on a constraint, where a finer run falls either side of it
        by the numerical error. That much is allowed.
        """
        slack = self.slack(replace(final, low=final.value, high=final.value))[0] + self.margins
        sides = np.nan_to_num(np.abs(tried.value[:, 1:]), posinf=0).max(axis=0)
        error = 0 if self.scorer.random else self.tolerance
        return slack + 10 * error * sides.reshape(-1, 2).max(axis=1)

    def _search(self) -> Array:
        width, scorer = self.high - self.low, self.scorer
        stated = scorer.blueprint.system.parameters
        guess = np.array([stated.get(name, low) for name, (low, _) in self.spans.items()])
        noise = None if scorer.random else self.tolerance
        search = Search(self._look, np.where(self.whole, 1 / width, 0), noise, scorer.cheap)
        return self._parameters(search.best(np.clip((guess - self.low) / width, 0, 1)))

    def _parameters(self, unit: Array) -> Array:
        values = np.where(unit < 1, self.low + unit * (self.high - self.low), self.high)
        return np.where(self.whole, np.round(values), values)

    def _look(self, unit: Array) -> tuple[Array, Array]:
        self.points = np.vstack([self.points, self._parameters(unit)])
        self.scores.append(scores := self.scorer.score(self.points[-len(unit) :]))
        if self.progress is not None:  # how many looks it will take is unknown
            self.progress(1 - math.exp(-len(self.points) / (20 * len(self.spans) ** 2)))
        return -self.aim.sign * scores.value[:, 0], self.slack(scores)

    def slack(self, scores: Scores) -> Array:
        """(point, constraint). A random one must hold even at the wrong end of its interval."""
        low, high = np.fmin(scores.low, scores.value), np.fmax(scores.high, scores.value)
        slacks = np.zeros((len(scores.value), len(self.aim.constraints)))
        for place, constraint in enumerate(self.aim.constraints):
            left, right = (high, low) if constraint.sign.startswith("<") else (low, high)
            sides = left[:, 2 * place + 1], right[:, 2 * place + 2]
            with np.errstate(invalid="ignore"):
                slack = constraint.slack(*sides)
            slacks[:, place] = np.where(
                constraint.met(*sides), np.maximum(slack, 0), np.minimum(slack, -1e-30)
            )
        return slacks - self.margins

    def row_of(self, point: Array) -> int:
        return int(np.abs(self.points - point).sum(axis=1).argmin())

    def _confirm(self, point: Array, tried: Scores, attempt: int) -> Scores:
        """Score `point` again: on fresh random numbers, or ever more finely until it settles."""
        blueprint = self.scorer.blueprint
        if self.scorer.random:
            seed = (blueprint.options.seed or 0) + attempt
            return self._again(point, blueprint.changed(seed=seed))
        if blueprint.options.width is not None:
            return self._again(point, blueprint)
        # An objective of about 0, such as a squared miss, is judged by its size elsewhere.
        sizes = np.abs(tried.value[np.isfinite(tried.value[:, 0]), 0])
        floor = self.tolerance * sizes.max(initial=0)
        last = tried.value[self.row_of(point), 0]
        for level in (1, 2, 3):
            finer = blueprint.changed(tolerance=max(self.tolerance / 10**level, 1e-13))
            scores = self._again(point, finer, ROWS * 2**level)
            value = scores.value[0, 0]
            gap = (
                0.0 if value == last else float(abs(value - last) / max(abs(value), floor, 1e-300))
            )
            last = value
            if not gap > self.tolerance:
                break
        error = max(gap, scores.facts[0]["error_estimate"] or 0)
        accuracy = {"error_estimate": plain(error), "tolerance": self.tolerance}
        scores.facts[0] |= accuracy | {"tolerance_met": error <= self.tolerance}
        return scores

    def _again(self, point: Array, blueprint: Blueprint, rows: int = ROWS) -> Scores:
        scores = Scorer(blueprint, self.aim.outcomes, self.spans, rows).score(point[None])
        scores.notes()
        return scores

    def describe(self, point: Array) -> pd.DataFrame:
        unit = (point - self.low) / (self.high - self.low)
        return pd.DataFrame(
            {
                "parameter": list(self.spans),
                "label": [label_of(self.scorer.blueprint, name) for name in self.spans],
                "value": point,
                "low": self.low,
                "high": self.high,
                "bound": np.where(unit < 1e-6, "lower", np.where(unit > 1 - 1e-6, "upper", "")),
            }
        )

    def history(self, tried: Scores) -> pd.DataFrame:
        """The parameters, then always the objective and whether the point is feasible."""
        table = pd.DataFrame(self.points, columns=list(self.spans))
        feasible = (self.slack(tried) >= 0).all(axis=1) & ~np.isnan(tried.value[:, 0])
        for name, values in (("objective", tried.value[:, 0]), ("feasible", feasible)):
            table[f"({name})" if name in table else name] = values
        return table


def _constraints(aim: Aim, final: Scores) -> pd.DataFrame:
    left, right = final.value[0, 1::2], final.value[0, 2::2]
    met = [constraint.met(left[i], right[i]) for i, constraint in enumerate(aim.constraints)]
    return pd.DataFrame(
        {
            "constraint": np.array([constraint.text for constraint in aim.constraints], object),
            "value": left,
            "low": final.low[0, 1::2],
            "high": final.high[0, 1::2],
            "limit": right,
            "met": np.array(met, bool),
        }
    )


def _remarks(
    aim: Aim, parameters: pd.DataFrame, tried: Scores, feasible: bool, has_value: bool
) -> list[str]:
    assert aim.objective is not None
    values = tried.value[~np.isnan(tried.value[:, 0]), 0]
    if not has_value and not np.isfinite(values).any():
        return [f"{aim.objective.text} has no finite value anywhere in these ranges."]
    if not feasible and not aim.constraints:
        return [f"{aim.objective.text} is infinite at its best. Narrow the ranges."]
    if not feasible:
        return ["nothing that was tried meets the constraints. Widen the ranges, or relax them."]
    if np.allclose(values, values[0], rtol=1e-12, atol=0) and not aim.constraints:
        return [
            f"{aim.objective.text} is the same whatever the values. If they belong to a strategy, "
            "name it with --strategy."
        ]
    return [
        f"the best {row.parameter} is on its {row.bound} bound, {row.value:g}; a value beyond it "
        "may do better."
        for row in parameters.itertuples()
        if row.bound
    ]
