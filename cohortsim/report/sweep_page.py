"""The answer, the figure and the report of `sweep`."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cohortsim.errors import InputError
from cohortsim.report import style, views
from cohortsim.report.assumptions import add_assumptions
from cohortsim.report.compare_words import heading
from cohortsim.report.numerics import add_numerics
from cohortsim.report.page import Page
from cohortsim.report.text import listing, number
from cohortsim.results.result import Result

_MOST_SHOWN = 5
#: With no more values of the second parameter than this, a curve for each is clearer than a map.
_MOST_CURVES = 5


def answer(result: Result) -> list[str]:
    rows, summary = result.sweep, result.summary

    def extreme(name: str, row: int) -> str:
        where = ", ".join(f"{x} = {number(rows[x][row])}" for x in summary["varied"])
        low, high = (rows.get(f"{name}_{end}", rows[name])[row] for end in ("low", "high"))
        interval = f" (95% interval {number(low)} to {number(high)})" if low < high else ""
        return f"{number(rows[name][row])}{interval} at {where}"

    sentences = [
        f"{heading(summary['labels'][name])}: highest {extreme(name, rows[name].argmax())}; "
        f"lowest {extreme(name, rows[name].argmin())}."
        for name in _telling(result)[:3]
    ]
    return sentences or ["No result changes with these values."]


def _telling(result: Result) -> list[str]:
    """The outputs that change by more than their error, and do not repeat an earlier one."""
    error = max(result.error_estimate or 0, 1e-12)
    found: dict[bytes, str] = {}
    for name in result.summary["outputs"]:
        values = result.sweep[name].to_numpy(float)
        known = values[~np.isnan(values)]
        if len(known) and not np.allclose(known, known[0], rtol=error, atol=0):
            found.setdefault(values.tobytes(), name)
    return list(found.values())


def table(result: Result) -> pd.DataFrame:
    """The parameters, the outputs that were asked for, and the main others."""
    asked = result.summary.get("asked", [])
    others = [x for x in _telling(result) or result.summary["outputs"] if x not in asked]
    shown = [*asked, *others][: max(_MOST_SHOWN, len(asked))]
    return result.sweep[[*result.summary["varied"], *shown]]


def sweep(result: Result, column: str | None = None, ax: Axes | None = None) -> Axes:
    """From `sweep`: one output as a curve along one parameter, or as a map over two."""
    summary = result.summary
    name = views.chosen(column, summary["outputs"], "Outputs")
    across, *others = summary["varied"]
    if len(others) > 1:
        raise InputError("only a sweep of one or two parameters can be drawn.")
    ax, label = style.axes(ax), heading(summary["labels"][name])
    if others and result.sweep[others[0]].nunique() > _MOST_CURVES:
        _map(ax, result.sweep.pivot(index=others[0], columns=across, values=name))
        return style.finish(ax, label, summary["labels"][across], summary["labels"][others[0]])
    ordered = result.sweep.sort_values(across)
    groups = ordered.groupby(others[0]) if others else [(None, ordered)]
    for index, (value, rows) in enumerate(groups):
        look = style.line(index)
        series = style.plain(f"{others[0]} = {number(value)}") if others else None
        ax.plot(rows[across], rows[name], marker="." * (len(rows) <= 50), label=series, **look)
        if summary.get("replicates"):
            low, high = rows[f"{name}_low"], rows[f"{name}_high"]
            ax.fill_between(rows[across], low, high, color=look["color"], alpha=0.2, lw=0)
    return style.finish(ax, f"{label}, by {across}", summary["labels"][across], label)


def _map(ax: Axes, grid: pd.DataFrame) -> None:
    values = np.ma.masked_invalid(grid.to_numpy(float))
    ax.grid(False)
    cells = ax.pcolormesh(grid.columns, grid.index, values, cmap=style.SURFACE, rasterized=True)
    ax.figure.colorbar(cells, ax=ax)
    if min(values.shape) > 2 and values.count() and values.min() < values.max():
        lines = ax.contour(grid.columns, grid.index, values, 6, colors="white", linewidths=0.7)
        ax.clabel(lines, fontsize=8, fmt=lambda level: number(level, 3))


def page(result: Result) -> Page:
    summary = result.summary
    question = f"How does the outcome change with {listing(summary['varied'])}?"
    report = Page(summary["title"], question, answer(result), summary["warnings"])
    random = "Means of the random runs, with 95% intervals in sweep.csv and as bands on curves."
    caption = "At the end of the run, unless it says otherwise."
    caption += f" {random}" if summary.get("replicates") else ""
    for name in _telling(result)[:_MOST_SHOWN] if len(summary["varied"]) <= 2 else ():
        report.plot(sweep, result, name, caption=caption)
        caption = ""
    report.section("The runs")
    report.table(table(result).rename(columns=summary["labels"]), "sweep.csv has every column.")
    add_assumptions(report, result.scenario, varied=summary["varied"])
    add_numerics(report, summary)
    return report
