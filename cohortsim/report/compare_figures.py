"""Figures of a comparison of strategies."""

from __future__ import annotations

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from cohortsim.errors import InputError, suggest
from cohortsim.report import style
from cohortsim.report.compare_words import Comparison, heading
from cohortsim.report.text import number
from cohortsim.results.result import Result


def strategies(result: Result, column: str | None = None, ax: Axes | None = None) -> Axes:
    """One column over time under each strategy; in random runs, the median and a 90% band."""
    comparison, paths = Comparison(result), result.paths
    column = column or comparison.main[0]
    drawn = paths[paths["column"] == column]
    if drawn.empty:
        if column not in result.totals:
            known = suggest(column, result.totals.columns[2:], "Columns")
            raise InputError(f"unknown column '{column}'. {known}")
        drawn = result.totals.assign(median=result.totals[column])
    ax = style.axes(ax)
    for index, (name, label) in enumerate(comparison.labels.items()):
        rows, look = drawn[drawn["strategy"] == name], _look(index)
        ax.plot(rows["time"], rows["median"], label=style.plain(label), **look)
        if comparison.random and "p05" in rows and name in banded(comparison):
            low, high = rows["p05"], rows["p95"]
            ax.fill_between(rows["time"], low, high, color=look["color"], alpha=0.15, lw=0)
    if drawn["median"].min() >= 0:
        ax.set_ylim(bottom=0)
    label = comparison.figures.get(column, {}).get("label", column)
    return style.finish(
        ax, f"{label} under each strategy", style.time_label(comparison.unit), label
    )


def banded(comparison: Comparison) -> list[str]:
    """The strategies whose spread is drawn. More than three bands would hide each other."""
    names = list(comparison.rows)
    return names if len(names) <= 3 else [names[0], comparison.summary["best"] or names[0]]


def trade_off(result: Result, ax: Axes | None = None) -> Axes:
    """Outcome against cost (without costs, against yield). Beaten strategies are hollow."""
    comparison = Comparison(result)
    across, outcome = trade_off_column(comparison), comparison.outcome
    label, ranked = comparison.outcome_label, bool(comparison.goal["formula"])
    if comparison.by_cost:  # cost against itself would show nothing
        outcome, ranked = comparison.main[0], False
        label = comparison.figures[outcome]["label"]
    if across is None:
        raise InputError("there is no trade-off to draw: no policy has a cost, or harvests.")
    ax = style.axes(ax)
    frontier = []
    for index, (name, row) in enumerate(comparison.rows.items()):
        x, y, colour = row[across], row[outcome], _look(index)["color"]
        out = comparison.beaten_by(name) or comparison.summary["unmet"][name]
        frontier += [] if out or not math.isfinite(y) else [(x, y)]
        if comparison.random:
            ax.plot([x, x], [row[f"{outcome}_low"], row[f"{outcome}_high"]], color=colour)
            ax.plot([row[f"{across}_low"], row[f"{across}_high"]], [y, y], color=colour)
        ax.plot(
            x,
            y,
            "osD^vPX"[index % 7],
            color=colour,
            markerfacecolor="white" if out else colour,
            markeredgewidth=1.8,
            markersize=9,
            label=style.plain(comparison.labels[name]),
        )
    if comparison.has_cost and ranked and frontier:
        ax.plot(*zip(*sorted(frontier), strict=True), ":", color=style.GREY, zorder=1)
    if comparison.is_share(outcome):
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.xaxis.set_major_formatter(lambda value, _: number(value))
    ax.margins(0.08)
    better = {"maximize": " (higher is better)", "minimize": " (lower is better)"}
    note = better[comparison.goal["direction"]] if ranked else ""
    ylabel = f"{heading(label)} at {comparison.end}"
    if comparison.has_cost:
        discounted = ", discounted" * bool(comparison.summary["options"].get("discount"))
        return style.finish(ax, f"What the money buys{note}", f"Total cost{discounted}", ylabel)
    taken = f"{comparison.figures[across]['label']} taken"
    return style.finish(ax, f"What is taken, and the outcome{note}", taken, ylabel)


def trade_off_column(comparison: Comparison) -> str | None:
    """Cost; else the first yield that is not 0."""
    yields = [figure["column"] for figure in comparison.of_kind("yield")]
    taken = (x for x in yields if any(row[x] for row in comparison.rows.values()))
    return "cost" if comparison.has_cost else next(taken, None)


def _look(index: int) -> dict[str, Any]:
    """The baseline is grey."""
    return style.line(index - 1) if index else {"color": style.GREY, "linestyle": "--"}
