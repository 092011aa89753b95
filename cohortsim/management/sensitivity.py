"""Global sensitivity: which parameters matter, and whether the best strategy stays best."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.arrays import Array
from cohortsim.blueprint import Blueprint
from cohortsim.errors import InputError
from cohortsim.limits import check_limit
from cohortsim.management import ranges
from cohortsim.management.compare import chosen_strategies, strategy_label
from cohortsim.management.goal import Aim, label_of
from cohortsim.management.outcomes import Outcome
from cohortsim.management.scoring import Scorer, Scores
from cohortsim.management.trials import settled, summary_of
from cohortsim.results.result import Result
from cohortsim.scenario.refinement import Progress
from cohortsim.scenario.scenario import Scenario, configured
from cohortsim.system.compiler import BASELINE

#: Base samples where parameter sets are cheap to run side by side, and where they are not.
_SAMPLES = {True: 256, False: 32}
#: Sampling error is far above this, so the runs need be no finer.
_TOLERANCE = 1e-4

#: A parameter's value at each probability.
Quantiles = Callable[[Array], Array]


def sensitivity(
    scenario: Scenario,
    vary: ranges.Vary = (),
    *,
    output: str | None = None,
    maximize: str | None = None,
    minimize: str | None = None,
    subject_to: str | Sequence[str] | None = None,
    samples: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Rank parameters by Sobol's indices, and count how often each strategy is best.

    `vary` defaults to the parameters with an `uncertainty` or, failing those, a `min` and `max`.
    The indices are those of `output` (default: the goal's objective) under `strategy` (default: the
    best). The tables are `indices`, `strategies` and `samples`.
    """
    scenario = configured(scenario, options)
    base = scenario._blueprint
    laws = _distributions(base, vary)
    aim = Aim.of(base, maximize, minimize, subject_to)
    first = base.system.columns[0].name
    outcome = Outcome.of(output) if output else aim.objective or Outcome.of(first)
    wanted = base.options.strategy or BASELINE
    names = chosen_strategies(scenario, None) if aim.objective else [wanted]
    if base.options.width is None and base.options.tolerance is None:
        base = base.changed(tolerance=_TOLERANCE) if base.options.engine == "cohort" else base
    base = settled(ranges.decided(base, laws, overrule=False), names)
    spans = {name: tuple(law(np.array([0.025, 0.975]))) for name, law in laws.items()}
    outcomes = [outcome, *aim.outcomes]
    scorers = {name: Scorer(base.changed(strategy=name), outcomes, spans) for name in names}
    stated = np.array([[base.system.parameters.get(x, np.mean(spans[x])) for x in laws]])
    best = str(_winners(aim, {x: scorers[x].score(stated) for x in names})[0]) or None
    ranked = base.options.strategy or best or BASELINE
    size = _sample_size(samples, scorers[ranked].cheap, len(laws))
    seed = base.options.seed or 0
    points = _design(list(laws.values()), size, seed)
    # Of each block of Saltelli's design, the first and last rows are plain draws.
    draws = np.flatnonzero(np.isin(np.arange(len(points)) % (len(laws) + 2), (0, len(laws) + 1)))
    jobs = {name: points if name == ranked else points[draws] for name in names}
    scores = _score_all(scorers, jobs, progress)
    indices = _indices(base, spans, scores[ranked], outcome, seed)
    drawn = scores | {ranked: replace(scores[ranked], value=scores[ranked].value[draws])}
    winners = _winners(aim, drawn)
    table = pd.DataFrame(points[draws], columns=list(laws))
    for name in names:
        table[f"outcome under {name}"] = drawn[name].value[:, 0]
    table["best strategy"] = winners
    if best is not None and len(names) > 1:
        indices = indices.join(_by_halves(points[draws], winners == best))
    everything = Scores.joined(list(scores.values()))
    summary = summary_of("sensitivity", scenario, base, everything.facts, everything.notes())
    indices = indices.sort_values("total", ascending=False, kind="stable", ignore_index=True)
    shares = _shares(base, drawn, winners)
    summary |= {
        "output": outcome.text,
        "output_label": aim.label if outcome is aim.objective else label_of(base, outcome.text),
        "strategy": ranked,
        "goal": aim.summary(),
        "ranking": list(indices["parameter"]),
        "indices": indices.replace(np.nan, None).to_dict("records"),
        "best": best,
        "share_best": dict(zip(names, shares["share_best"], strict=True)) if aim.objective else {},
        "samples": size,
        "runs": len(everything.value),
    }
    return Result({"indices": indices, "strategies": shares, "samples": table}, summary, scenario)


def _distributions(blueprint: Blueprint, vary: ranges.Vary) -> dict[str, Quantiles]:
    parameters, values = blueprint.description.parameters, blueprint.system.parameters
    given = (
        ranges.named(blueprint, vary)
        or {name: None for name, x in parameters.items() if x.uncertainty}
        or {name: None for name, x in parameters.items() if None not in (x.min, x.max)}
    )
    if not given:
        raise InputError("no parameter has a range. Give some, as in --vary k=0.1:0.3.")

    def law(name: str, span: Any) -> Quantiles:
        if span is None and (uncertainty := parameters[name].uncertainty):
            return lambda chance: uncertainty.quantile(chance, values[name])
        low, high = ranges.span(blueprint, name, span)
        return lambda chance: low + (high - low) * chance

    return {name: law(name, span) for name, span in given.items()}


def _sample_size(samples: int | None, cheap: bool, parameters: int) -> int:
    """A power of two, which keeps Sobol's sequence balanced."""
    if samples is None:
        return _SAMPLES[cheap]
    if not isinstance(samples, int) or samples < 4:
        raise InputError(f"samples: expected a whole number of at least 4, not {samples!r}.")
    check_limit("replicates", samples * (parameters + 2), "too many samples")
    return 1 << (samples - 1).bit_length()


def _problem(names: Iterable[Any]) -> dict[str, Any]:
    listed = [str(name) for name in names]
    return {"num_vars": len(listed), "names": listed, "bounds": [[0, 1]] * len(listed)}


def _design(laws: list[Quantiles], size: int, seed: int) -> Array:
    from SALib.sample import sobol

    chances = sobol.sample(_problem(range(len(laws))), size, calc_second_order=False, seed=seed)
    return np.column_stack([law(column) for law, column in zip(laws, chances.T, strict=True)])


def _score_all(
    scorers: dict[str, Scorer], jobs: dict[str, Array], progress: Progress | None
) -> dict[str, Scores]:
    scores, done, total = {}, 0, sum(map(len, jobs.values()))
    for name, points in jobs.items():

        def report(share: float, done: int = done, size: int = len(points)) -> None:
            if progress is not None:
                progress((done + share * size) / total)

        scores[name] = scorers[name].score(points, report)
        done += len(points)
    return scores


def _indices(
    blueprint: Blueprint, spans: dict[str, Any], scores: Scores, outcome: Outcome, seed: int
) -> pd.DataFrame:
    from SALib.analyze import sobol

    values = scores.value[:, 0]
    if not np.isfinite(values).all():
        cause = f"A run failed {scores.failures[0]}" if scores.failures else "Narrow the ranges."
        raise InputError(
            f"'{outcome.text}' must be finite all over the ranges, and is not. {cause}"
        )
    found = dict.fromkeys(("S1", "S1_conf", "ST", "ST_conf"), np.zeros(len(spans)))
    if np.ptp(values) > 1e-12 * np.abs(values).max():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a resample may happen to be constant
            found = sobol.analyze(_problem(spans), values, calc_second_order=False, seed=seed + 1)
    return pd.DataFrame(
        {
            "parameter": list(spans),
            "label": [label_of(blueprint, name) for name in spans],
            "total": found["ST"],
            "total_margin": found["ST_conf"],
            "alone": found["S1"],
            "alone_margin": found["S1_conf"],
            "p025": [low for low, _ in spans.values()],
            "p975": [high for _, high in spans.values()],
        }
    )


def _winners(aim: Aim, scores: dict[str, Scores]) -> Array:
    """The best strategy that meets the constraints, for each set; "" where there is none."""
    values = np.array([each.value for each in scores.values()])
    if aim.objective is None:
        return np.full(values.shape[1], "", object)
    allowed = ~np.isnan(values[..., 1])
    for place, constraint in enumerate(aim.constraints, 1):
        allowed &= constraint.met(values[..., 2 * place], values[..., 2 * place + 1])
    merits = np.where(allowed, np.nan_to_num(aim.sign * values[..., 1]), -np.inf)
    return np.where(allowed.any(axis=0), np.array(list(scores), object)[merits.argmax(axis=0)], "")


def _by_halves(points: Array, wins: Array) -> pd.DataFrame:
    """How often the best strategy stays best, in the lower and upper half of each parameter."""
    lower = np.argsort(np.argsort(points, axis=0), axis=0) < len(points) / 2
    shares = [wins @ half.astype(float) / half.sum(axis=0) for half in (lower, ~lower)]
    return pd.DataFrame({"stays_best_if_low": shares[0], "stays_best_if_high": shares[1]})


def _shares(blueprint: Blueprint, scores: dict[str, Scores], winners: Array) -> pd.DataFrame:
    rows = [
        (
            name,
            strategy_label(blueprint, name),
            float(np.mean(winners == name)),
            *np.nanquantile(each.value[:, 0], [0.05, 0.5, 0.95], method="inverted_cdf"),
        )
        for name, each in scores.items()
    ]
    return pd.DataFrame(rows, columns=["strategy", "label", "share_best", "p05", "median", "p95"])
