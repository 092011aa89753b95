"""The figures and the report of `fit`."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cohortsim.report import style, views
from cohortsim.report.assumptions import add_assumptions
from cohortsim.report.fit_words import fit_answer, fit_rows
from cohortsim.report.page import Page
from cohortsim.report.text import unit_of
from cohortsim.results.result import Result

_MOST_FIGURES = 6


def _places(result: Result, rows: pd.DataFrame) -> tuple[pd.Series, str]:
    """Where observations are drawn, and the label of that axis."""
    if "time" in rows:
        return rows["time"], style.time_label(unit_of(result))
    widths = (rows["age_to"] - rows["age_from"]).replace(np.inf, np.nan).ffill()
    return rows["age_from"] + widths / 2, style.time_label(unit_of(result), "Age")


def fitted(result: Result, column: str | None = None, ax: Axes | None = None) -> Axes:
    """From `fit`: the observations of one column, and the model at the best values."""
    table, ax = result.residuals, style.axes(ax)
    name = views.chosen(column, table["column"].unique(), "Columns")
    rows = table[table["column"] == name]
    places, axis = _places(result, rows)
    if "curves" in result.tables:
        ax.plot(result.curves["time"], result.curves[name], label="Model", **style.line(0))
    else:
        ax.plot(places, rows["fitted"], marker=".", label="Model", **style.line(0))
    ax.plot(places, rows["observed"], "o", color="black", markersize=4, label="Observed")
    label = views.label(result, name) + ("" if "time" in rows else " in each age class")
    return style.finish(ax, f"The fit to {name}", axis, label)


def residuals(result: Result, ax: Axes | None = None) -> Axes:
    """From `fit`: how far each observation is above the model, in standard deviations."""
    ax, table = style.axes(ax), result.residuals
    ax.axhspan(-1.96, 1.96, color=style.GREY, alpha=0.1, linewidth=0)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    for index, (name, rows) in enumerate(table.groupby("column", sort=False)):
        look = style.line(index)
        look.update(marker="os^Dv"[index % 5], markersize=4, linewidth=0.5)
        ax.plot(_places(result, rows)[0], rows["residual"], label=style.plain(name), **look)
    return style.finish(ax, "Residuals", _places(result, table)[1], "Standard deviations")


def page(result: Result) -> Page:
    summary = result.summary
    question = "Which values best explain the data?"
    report = Page(summary["title"], question, fit_answer(summary), summary["warnings"])
    report.section("Estimates")
    header, rows = fit_rows(summary)
    report.table(pd.DataFrame(rows, columns=header, dtype=object))
    report.section("Figures")
    for name in result.residuals["column"].unique()[:_MOST_FIGURES]:
        report.plot(fitted, result, name, size=(style.SIZE[0], 3.0))
    caption = "If the model is right, 95% lie in the band, with no streaks or trend."
    report.plot(residuals, result, caption=caption, size=(style.SIZE[0], 3.0))
    if len(names := list(summary["best"])) > 1:
        report.section("How the estimates go together")
        table = pd.DataFrame(np.round(summary["correlation"], 3), columns=names)
        table.insert(0, "", names)
        report.table(table, "Near 1 or -1, a change in one can be made up for by the other.", 3)
    report.section("How the data were read")
    report.items(summary["notes"])
    add_assumptions(report, result.scenario)
    return report
