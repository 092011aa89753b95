"""The figures and the report of `converge`."""

from __future__ import annotations

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from cohortsim.report import style, views
from cohortsim.report.assumptions import add_assumptions
from cohortsim.report.page import Page
from cohortsim.report.sentences import convergence_answer
from cohortsim.report.text import unit_of
from cohortsim.results.result import Result


def narrowing(
    result: Result, column: str | None = None, nodes: int | None = None, ax: Axes | None = None
) -> Axes:
    """From `converge`: one column with ever narrower cohorts, against what it should be."""
    name = views.chosen(column, result.summary["columns"], "Columns")
    counts = map(str, result.convergence["nodes"].unique())
    count = int(views.chosen(None if nodes is None else str(nodes), counts, "Nodes"))
    runs = result.curves[result.curves["cohort nodes"] == count].groupby("cohort width", sort=False)
    ax = style.axes(ax)
    for index, (width, run) in enumerate(runs):
        colour = colormaps[style.SURFACE](0.85 - 0.7 * index / max(len(runs) - 1, 1))
        ax.plot(run["time"], run[name], color=colour, label=f"width {width:g}")
    reference = result.reference
    ax.plot(reference["time"], reference[name], "k--", lw=1.2, label=result.summary["reference"])
    ax.margins(x=0)
    title = f"Ever narrower cohorts, with {_nodes(count)} each"
    return style.finish(ax, title, style.time_label(unit_of(result)), views.label(result, name))


def convergence(result: Result, ax: Axes | None = None) -> Axes:
    """From `converge`: error against width, on scales on which the slope is the order."""
    ax, table = style.axes(ax), result.convergence
    for index, (count, runs) in enumerate(table.groupby("nodes")):
        order = result.summary["orders"][str(count)]
        label = _nodes(count) + ("" if order is None else f": order {order:.1f}")
        errors = runs["error"].clip(lower=1e-16)
        ax.plot(runs["width"], errors, marker="os^Dv"[index % 5], label=label, **style.line(index))
    ax.set(xscale="log", yscale="log")
    widths = table["width"].unique()
    ax.set_xticks(widths, [f"{width:.4g}" for width in widths])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter("{x:.0e}")
    xlabel = style.time_label(unit_of(result), "Width of cohorts")
    return style.finish(ax, "Error as cohorts narrow", xlabel, "Largest relative error")


def _nodes(count: object) -> str:
    return "1 node" if count == 1 else f"{count} nodes"


def page(result: Result) -> Page:
    summary = result.summary
    question = "How fast does the error fall as cohorts narrow?"
    report = Page(summary["title"], question, convergence_answer(summary), summary["warnings"])
    report.section("Figures")
    report.plot(narrowing, result, caption="A cohort is everyone born within one width of time.")
    report.plot(convergence, result, caption="The steeper the line, the higher the order.")
    report.section("Errors")
    caption = (
        "The error is the largest gap at any output time, relative to its column's largest value. "
        "At order p, halving the width divides it by 2 to the power p."
    )
    report.table(result.convergence, caption, digits=3)
    add_assumptions(report, result.scenario)
    return report
