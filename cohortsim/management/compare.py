"""Comparing strategies with the baseline, on shared random numbers."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.blueprint import Blueprint
from cohortsim.management import intervals
from cohortsim.management.goal import Aim, label_of
from cohortsim.management.outcomes import Outcome, Terms, rows_at
from cohortsim.management.ranking import rank
from cohortsim.management.trials import Trial, recording, run_each, settled, summary_of
from cohortsim.policies.actions import WANING
from cohortsim.results.result import Result
from cohortsim.scenario.ensemble import is_random
from cohortsim.scenario.refinement import Progress
from cohortsim.scenario.scenario import Scenario, configured
from cohortsim.system.compiler import BASELINE


@dataclass(frozen=True)
class _Figure:
    """A column of the table of strategies: one `kind` of figure about a `subject`."""

    column: str
    kind: str
    subject: str
    outcome: Outcome


def compare(
    scenario: Scenario,
    strategies: str | Iterable[str] | None = None,
    *,
    maximize: str | None = None,
    minimize: str | None = None,
    subject_to: str | Sequence[str] | None = None,
    target: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Run the baseline and each of `strategies` (default: all), and judge them by the goal.

    `maximize`, `minimize`, `subject_to` and `target` replace the keys of the scenario's `[goal]`.
    The result's tables are `strategies` (a row for each), `actions` (heads asked for and moved),
    `totals` (at the output times; means, if the run is random) and `paths` (what figures draw).
    """
    scenario = configured(scenario, options)
    names = chosen_strategies(scenario, strategies or options.get("strategy"))
    base = settled(scenario._blueprint.changed(strategy=BASELINE), names)
    aim = Aim.of(base, maximize, minimize, subject_to, target)
    random = any(is_random(base.changed(strategy=name)) for name in names)
    figures = _named_apart(_figures(base, aim, random))
    held = [Outcome.of(aim.target)] if aim.target else []
    outcomes = [*(figure.outcome for figure in figures), *aim.outcomes, *held]
    recorded = recording(base, outcomes)
    blueprints = [recorded.changed(strategy=name) for name in names]
    drawn = _drawn(base, aim)
    terms: dict[str, Terms] = {}
    facts, notes = [], []
    parts: dict[str, list[pd.DataFrame]] = {"actions": [], "totals": [], "paths": []}
    trials = run_each(blueprints, outcomes, progress)
    for name, blueprint, trial in zip(names, blueprints, trials, strict=True):
        terms[name] = trial.terms
        facts.append(trial.facts)
        notes += trial.records.warnings + _stop_note(blueprint, trial)
        parts["actions"].append(_actions(blueprint, trial))
        parts["totals"].append(_totals(base, trial))
        parts["paths"].append(_paths(drawn, trial))
    start = parts["totals"][0].iloc[0]
    figures = [figure for figure in figures if _tells_something(figure, terms.values(), start)]
    table = pd.DataFrame([_row(name, figures, terms, random) for name in names])
    if len(names) == 1:
        notes.append("there is only the baseline. Add a [[strategy.NAME]] to compare with it.")
    summary = summary_of("compare", scenario, base, facts, notes)
    aim = _assumed(aim, base, table)
    ranking = rank(aim, terms, "cost" in table, summary["error_estimate"] or 0.0)
    table["beaten_by"] = [ranking.beaten_by.get(name, "") for name in names]
    if aim.constraints:
        table["feasible"] = [not ranking.unmet[name] for name in names]
    summary |= {
        "goal": aim.summary(),
        "best": ranking.best,
        "tied_with_best": ranking.tied,
        "unmet": ranking.unmet,
        "target_held": [name for name in names for x in held if x.value(terms[name]) >= 0.5],
        "labels": {name: strategy_label(base, name) for name in names},
        "figures": [
            {key: getattr(figure, key) for key in ("column", "kind", "subject")}
            | {"label": label_of(base, figure.subject)}
            for figure in figures
        ],
        "strategies": table.replace([np.inf, -np.inf, np.nan], None).to_dict("records"),
    }
    tables = {key: _stacked(names, frames) for key, frames in parts.items()}
    return Result({"strategies": table, **tables}, summary, scenario)


def chosen_strategies(scenario: Scenario, wanted: str | Iterable[str] | None) -> list[str]:
    """The baseline, then those `wanted`, or all."""
    names = [wanted] if isinstance(wanted, str) else wanted or scenario.strategies
    return list(dict.fromkeys([BASELINE, *names]))


def strategy_label(blueprint: Blueprint, name: str) -> str:
    strategy = blueprint.description.strategies.get(name)
    return "Baseline" if strategy is None else strategy.label or name


def _figures(base: Blueprint, aim: Aim, random: bool) -> Iterator[_Figure]:
    def figure(kind: str, subject: str, formula: str) -> _Figure:
        column = subject if kind == "final" else f"{subject}_{kind}"
        return _Figure(column, kind, subject, Outcome.of(formula))

    columns, populations = base.system.columns, base.system.populations
    for column in sorted(columns, key=lambda column: column.role != "population"):
        yield figure("final", column.name, column.name)
    for name in _main_columns(base):
        yield figure("lowest", name, f"lowest({name})")
    for name in populations:
        yield figure("yield", name, f"harvested({name})")
        yield figure("extinction_time", name, f"quantile(extinction_time({name}), 0.5)")
    for column in columns if random else ():
        if column.role in ("population", "state"):
            yield figure("extinction", column.name, f"chance({column.name} <= 0)")
    if aim.target is not None:
        yield figure("time", "target", f"quantile(time_to({aim.target}), 0.5)")
        if random:
            yield figure("chance", "target", f"chance(ever({aim.target}))")
    if aim.objective is not None:
        yield _Figure("objective", "objective", aim.label, aim.objective)


def _main_columns(base: Blueprint) -> list[str]:
    """The populations or, where there are none, the stocks."""
    return list(base.system.populations) or [stock.name for stock in base.description.stocks]


def _named_apart(figures: Iterable[_Figure]) -> list[_Figure]:
    """A user's own column keeps its name, and ours of the same name gets an underscore."""
    used, named = {"strategy", "beaten_by", "feasible"}, []
    for figure in figures:
        column = figure.column
        while column in used:
            column += "_"
        used.add(column)
        named.append(replace(figure, column=column))
    return named


def _tells_something(figure: _Figure, terms: Iterable[Terms], start: pd.Series) -> bool:
    """The end of a state, such as a disease, is news only if it was there and may end."""
    values = np.array([figure.outcome.value(each) for each in terms])
    if figure.kind == "extinction_time":
        return bool(np.isfinite(values).any())
    is_state = figure.kind == "extinction" and "." in figure.subject
    return bool(values.any() and start[figure.subject] > 0) if is_state else True


def _row(
    name: str, figures: list[_Figure], terms: dict[str, Terms], random: bool
) -> dict[str, Any]:
    """The figures, then their intervals and their differences from the baseline."""
    row: dict[str, Any] = {"strategy": name}
    more: dict[str, float] = {}
    for figure in figures:
        own = intervals.estimate(figure.outcome, terms[name])
        change = intervals.difference(figure.outcome, terms[name], terms[BASELINE])
        row[figure.column] = own.value
        ends = {"low": own.low, "high": own.high} if random else {}
        ends["diff"] = change.value
        if random:
            same = name == BASELINE and not math.isnan(change.value)
            ends |= {
                "diff_low": 0.0 if same else change.low,
                "diff_high": 0.0 if same else change.high,
            }
        more |= {f"{figure.column}_{key}": value for key, value in ends.items()}
    return row | {key: value for key, value in more.items() if key not in row}


def _assumed(aim: Aim, base: Blueprint, table: pd.DataFrame) -> Aim:
    """Without a goal: whatever every strategy does to the first population, if they cost money."""
    name = _main_columns(base)[0]
    changes = np.sign(table[name].to_numpy()[1:] - table[name].iloc[0])
    agreed = len(set(changes)) == 1 and abs(changes[0]) == 1
    if aim.objective is not None or not agreed or "cost" not in table or "revenue" in table:
        return aim
    objective, label = Outcome.of(name), label_of(base, name)
    return replace(aim, objective=objective, sign=int(changes[0]), label=label, assumed=True)


def _drawn(base: Blueprint, aim: Aim) -> list[str]:
    """The populations, and what the target and the constraints are about."""
    watched = [x for constraint in aim.constraints for x in constraint.left.columns]
    watched += Outcome.of(aim.target).columns if aim.target else []
    others = [x for x in watched if x not in base.description.parameters]
    return list(dict.fromkeys([*_main_columns(base)[:4], *others]))


def _actions(blueprint: Blueprint, trial: Trial) -> pd.DataFrame:
    """The ledger's last lines for what people do: harvests, and the strategy's own policies."""
    done = {
        (flow.population, flow.name)
        for flow in blueprint.system.flows
        if (flow.strategic or flow.kind == "harvest") and WANING not in flow.name
    }
    records = trial.records
    rows = [
        (*account, records.requested[:, -1, i].mean(), records.amount[:, -1, i].mean())
        for i, account in enumerate(records.accounts)
        if account[:2] in done
    ]
    table = pd.DataFrame(rows, columns=["population", "policy", "kind", "requested", "amount"])
    return table.astype({"requested": float, "amount": float})


def _stop_note(blueprint: Blueprint, trial: Trial) -> list[str]:
    options = blueprint.options
    if trial.records.stopped is None:
        return []
    under = f"under '{options.strategy}' the run stops early, when {options.stop_if}"
    return [f"{under}. Its figures for the end are those at the stop."]


def _totals(base: Blueprint, trial: Trial) -> pd.DataFrame:
    times = trial.records.times
    rows = np.unique(rows_at(times, base.options.output_times()))
    means = {x.name: trial.column(x.name)[:, rows].mean(axis=0) for x in base.system.columns}
    return pd.DataFrame({"time": times[rows], **means})


def _paths(names: list[str], trial: Trial) -> pd.DataFrame:
    """The median over replicates, and the band that holds 90% of them."""
    frames = []
    for name in names:
        with np.errstate(invalid="ignore"):
            low, median, high = np.quantile(trial.column(name), [0.05, 0.5, 0.95], axis=0)
        values = {"time": trial.records.times, "median": median, "p05": low, "p95": high}
        frames.append(pd.DataFrame({"column": name, **values}))
    return pd.concat(frames, ignore_index=True)


def _stacked(names: list[str], frames: list[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(frames, ignore_index=True)
    table.columns = [f"{name}_" if name == "strategy" else name for name in table.columns]
    table.insert(0, "strategy", np.repeat(np.array(names, object), [len(x) for x in frames]))
    return table
