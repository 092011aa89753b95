"""The bifurcation diagram, and the report of `bifurcate`."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from cohortsim.analysis.analyze import heading
from cohortsim.report import style, views
from cohortsim.report.assumptions import add_assumptions
from cohortsim.report.page import Page
from cohortsim.report.steady_words import bifurcation_answer, main_columns
from cohortsim.results.result import Result

_LINES: dict[str, dict[str, Any]] = {
    "stable": {"color": style.COLOURS[0], "linewidth": 2.2, "zorder": 3},
    "unstable": {"color": style.COLOURS[1], "linewidth": 1.3, "linestyle": "--"},
    "neutral": {"color": style.COLOURS[3], "linewidth": 1.8, "linestyle": "-."},
    "unknown": {"color": style.GREY, "linewidth": 1.3, "linestyle": ":"},
}
_MARKS = {"transcritical": ("s", "Transcritical"), "fold": ("D", "Fold"), "hopf": ("o", "Hopf")}
_CYCLE, _MOST_FIGURES = style.COLOURS[2], 5


def bifurcation(result: Result, column: str | None = None, ax: Axes | None = None) -> Axes:
    """From `bifurcate`: one column at every equilibrium, with the range of the cycles."""
    summary, ax = result.summary, style.axes(ax)
    name = views.chosen(column, [*main_columns(summary), *summary["columns"]], "Columns")
    _draw_branches(ax, result, name)
    _draw_cycles(ax, result.cycles[result.cycles["column"] == name])
    for kind, rows in result.points.groupby("kind", sort=False):
        marker, label = _MARKS[str(kind)]
        ax.plot(rows["value"], rows[heading(name)], marker, c="k", mfc="w", zorder=4, label=label)
    ax.set_xlim(*summary["range"])
    title = f"Where {views.label(result, name)} can rest, as {summary['parameter']} changes"
    return style.finish(ax, title, _parameter_label(result), views.label(result, name))


def _draw_branches(ax: Axes, result: Result, name: str) -> None:
    labels = {verdict: verdict.capitalize() for verdict in _LINES}
    for _, branch in result.branches.groupby("branch"):
        for verdict, rows in _pieces(branch, set(result.points["value"])):
            label = labels.pop(verdict, None)
            ax.plot(rows["value"], rows[heading(name)], label=label, **_LINES[verdict])


def _draw_cycles(ax: Axes, cycles: pd.DataFrame) -> None:
    loose = cycles["behaviour"] == "unsettled"
    bands = [rows for _, rows in cycles[~loose].groupby("stretch") if len(rows) > 1]
    for index, rows in enumerate(bands):
        label, band = None if index else "Range of cycles", (rows["min"], rows["max"])
        ax.fill_between(rows["value"], *band, color=_CYCLE, alpha=0.18, linewidth=0, label=label)
        ax.plot(rows["value"], rows[["min", "max"]], ".-", color=_CYCLE, linewidth=1)
    if loose.any():
        value, low, high = (cycles.loc[loose, key] for key in ("value", "min", "max"))
        ax.vlines(value, low, high, color=_CYCLE, linestyles=":", label="Swings, not settled")


def _pieces(branch: pd.DataFrame, points: set[float]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Stretches of one stability. A point of change belongs to those on both its sides."""
    verdicts, at_point = list(branch["stability"]), list(branch["value"].isin(points))
    steps = [
        verdicts[i + 1]
        if at_point[i] or (verdicts[i] == "neutral" and not at_point[i + 1])
        else verdicts[i]
        for i in range(len(verdicts) - 1)
    ]
    first = 0
    for verdict, group in groupby(steps):
        last = first + len(list(group))
        yield verdict, branch.iloc[first : last + 1]
        first = last


def _parameter_label(result: Result) -> str:
    name = result.summary["parameter"]
    if result.scenario is None:
        return name
    parameter = result.scenario._blueprint.description.parameters[name]
    label = f"{parameter.label}, {name}" if parameter.label else name
    return f"{label} ({parameter.unit})" if parameter.unit else label


def page(result: Result) -> Page:
    summary = result.summary
    question = f"Where does the behaviour change as {summary['parameter']} does?"
    report = Page(views.title(result), question, bifurcation_answer(summary), summary["warnings"])
    if len(result.branches):
        report.section("Diagram")
        states = [name for name, role in summary["columns"].items() if role == "state"]
        names = [x for x in main_columns(summary) + states if result.branches[heading(x)].any()]
        for name in (names or main_columns(summary))[:_MOST_FIGURES]:
            report.plot(bifurcation, result, name, size=(style.SIZE[0], 4.2))
    if len(result.points):
        report.section("Points of change")
        report.table(result.points.dropna(axis=1, how="all"), digits=7)
    if len(result.cycles):
        report.section("Cycles")
        rows = result.cycles[result.cycles["column"].isin(main_columns(summary))]
        caption = "From runs on a coarse grid. The command cycle measures one to a tolerance."
        report.table(rows.drop(columns="stretch"), caption, digits=3)
    add_assumptions(report, result.scenario)
    return report
