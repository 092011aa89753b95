"""The answer, the figure and the report of `optimize`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cohortsim.report import style, views
from cohortsim.report.assumptions import add_assumptions
from cohortsim.report.compare_words import heading, in_sentence
from cohortsim.report.numerics import add_numerics
from cohortsim.report.page import Page
from cohortsim.report.text import listing, number, percent
from cohortsim.results.result import Result

_MOST_NAMED = 6


def answer(result: Result) -> list[str]:
    summary, goal = result.summary, result.summary["goal"]
    point = summary["best"] or summary["closest"]
    where = listing(f"{name} = {number(value, 6)}" for name, value in point.items())
    where = where if len(point) <= _MOST_NAMED else "the values in the table"
    if not summary["feasible"]:
        if not goal["subject_to"]:
            return [f"Nothing can be ranked, as {goal['formula']} has no finite best value."]
        wanted = listing(goal["subject_to"])
        return [f"Nothing that was tried meets {wanted}.", f"The nearest is at {where}."]
    most = "highest" if goal["direction"] == "maximize" else "lowest"
    provided = f", provided that {listing(goal['subject_to'])}" if goal["subject_to"] else ""
    return [
        f"The best is {where}.",
        f"That gives the {most} {in_sentence(goal['label'])}{provided}: {_objective(result)}.",
        *_caveats(result),
    ]


def _objective(result: Result) -> str:
    summary = result.summary
    low, high = summary.get("objective_interval") or (None, None)
    if summary["goal"]["is_chance"]:
        value, ends = percent(summary["objective"]), f"{percent(low)} to {percent(high)}"
    else:
        value = number(summary["objective"], 6 if low == high else 4)
        ends = f"{number(low)} to {number(high)}"
    return value if low == high else f"{value} (95% interval {ends})"


def _caveats(result: Result) -> Iterator[str]:
    summary = result.summary
    for side in ("lower", "upper"):
        if names := [name for name, bound in summary["on_bound"].items() if bound == side]:
            yield f"It lies on the {side} bound of {listing(names)}."
    if "fresh_seed" in summary:
        yield (
            "These figures come from fresh random numbers, because a search favours the values "
            "that were lucky in its own."
        )


def values(result: Result) -> pd.DataFrame:
    """The parameters as people read them."""
    found = result.parameters
    table = pd.DataFrame(
        {
            "Parameter": found["parameter"],
            "Meaning": found["label"],
            "Best" if result.summary["feasible"] else "Nearest": found["value"],
            "From": found["low"],
            "To": found["high"],
        }
    )
    return table.drop(columns="Meaning") if found["label"].equals(found["parameter"]) else table


def constraints(result: Result) -> pd.DataFrame:
    """Each constraint's left side, and whether it is met."""
    names = {
        "constraint": "Condition",
        "value": "Value",
        "low": "95% from",
        "high": "95% to",
        "met": "Met",
    }
    return result.constraints[list(names)].rename(columns=names).dropna(axis=1, how="all")


def search(result: Result, parameter: str | None = None, ax: Axes | None = None) -> Axes:
    """From `optimize`: the objective at every point that was tried, along one parameter."""
    summary, tried = result.summary, result.evaluations
    name = views.chosen(parameter, result.parameters["parameter"], "Parameters")
    x, y, allowed = tried[name], tried.iloc[:, -2], tried.iloc[:, -1].to_numpy(bool)
    ax = style.axes(ax)
    ax.plot(x[allowed], y[allowed], ".", color=style.COLOURS[0], label="Tried")
    if not allowed.all():
        ax.plot(x[~allowed], y[~allowed], "x", ms=4, color=style.GREY, label="Fails a condition")
    if summary["feasible"]:
        best = summary["best"][name], np.float64(summary["objective"])
        mark = "Best, on fresh\nrandom numbers" if "fresh_seed" in summary else "Best"
        ax.plot(*best, "*", ms=14, color=style.COLOURS[1], label=mark)
    label = result.parameters.set_index("parameter")["label"][name]
    return style.finish(ax, f"What was tried for {name}", label, heading(summary["goal"]["label"]))


def page(result: Result) -> Page:
    summary, names = result.summary, list(result.parameters["parameter"])
    question = f"What are the best values of {listing(names)}?"
    question = question if len(names) > 1 else f"What is the best value of {names[0]}?"
    report = Page(summary["title"], question, answer(result), summary["warnings"])
    report.table(values(result), digits=6)
    if len(result.constraints):
        report.table(constraints(result))
    report.section("The search")
    report.text(
        f"{summary['evaluations']:,} sets of values were run: first all over the ranges, then "
        "around the most promising. A peak far narrower than the gaps between them could be missed."
    )
    others = "The other parameters differ from point to point as well." if len(names) > 1 else ""
    for name in names[:_MOST_NAMED]:
        report.plot(search, result, name, caption=others)
    if result.scenario is not None:
        point = summary["best"] or summary["closest"]
        add_assumptions(report, result.scenario.with_options(set=point))
    add_numerics(report, summary)
    return report
