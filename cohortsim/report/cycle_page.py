"""The figures and the report of `cycle`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from cohortsim.report import style, views
from cohortsim.report.assumptions import add_assumptions
from cohortsim.report.growth_words import cycle_answer, cycle_rows
from cohortsim.report.page import Page
from cohortsim.report.text import unit_of
from cohortsim.results.result import Result

_MOST_FIGURES = 4
_TITLES = {"cycle": "One turn of", "steady": "The way to rest of", "unsettled": "The last part of"}


def cycle(result: Result, column: str | None = None, ax: Axes | None = None) -> Axes:
    """From `cycle` or `analyze`: one turn of a column, with its mean."""
    state, table = result.summary.get("periodic_state") or result.summary, result.cycle
    name, ax = views.chosen(column, table.columns[1:], "Columns"), style.axes(ax)
    ax.plot(table["time"], table[name], **style.line(0))
    if state["behaviour"] == "cycle":
        ax.axhline(state["columns"][name]["mean"], color=style.GREY, ls="--", lw=1, label="Mean")
    ax.margins(x=0)
    label = views.label(result, name)
    title = f"{_TITLES[state['behaviour']]} {name}"
    return style.finish(ax, title, style.time_label(unit_of(result)), label)


def _loop(result: Result, names: Sequence[str], ax: Axes) -> Axes:
    ax, (x, y) = style.axes(ax), (result.cycle[name].to_numpy() for name in names)
    ax.plot(x, y, **style.line(0))
    arrow = {"arrowstyle": "-|>", "color": style.COLOURS[0], "mutation_scale": 18}
    ax.annotate("", (x[1], y[1]), (x[0], y[0]), arrowprops=arrow)
    title = f"{names[1]} against {names[0]}"
    return style.finish(ax, title, *(views.label(result, name) for name in names))


def add_cycle(page: Page, result: Result, state: Mapping[str, Any]) -> None:
    header, rows = cycle_rows(state)
    caption = "start is the value as each period begins." if state["forcing_period"] else None
    page.table(pd.DataFrame(rows, columns=header), caption, digits=6)
    table = result.cycle.drop(columns="time").dropna(axis=1, how="all")
    moves = table.max() - table.min() > 1e-6 * table.abs().max()
    # A state that holds the whole population would repeat its figure.
    names = list(table.columns[moves & ~table.T.duplicated()])
    for name in names[:_MOST_FIGURES]:
        page.plot(cycle, result, name, size=(style.SIZE[0], 2.8))
    if len(names) > 1 and state["behaviour"] != "steady":
        page.plot(_loop, result, names[:2], size=(5.5, 4))


def page(result: Result) -> Page:
    summary = result.summary
    answer = cycle_answer(summary, unit_of(result))
    report = Page(summary["title"], "What cycle does it settle on?", answer, summary["warnings"])
    report.section("Range and shape")
    add_cycle(report, result, summary)
    add_assumptions(report, result.scenario)
    report.section("Numerics")
    report.facts({"Run until": summary["ran_until"], "Relative error": summary["error_estimate"]})
    return report
