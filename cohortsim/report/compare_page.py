"""The report of a comparison: the answer, the figures, the trade-off, then what it rests on."""

from __future__ import annotations

import pandas as pd

from cohortsim.report import compare_figures
from cohortsim.report.assumptions import add_assumptions
from cohortsim.report.compare_words import Comparison
from cohortsim.report.numerics import add_numerics
from cohortsim.report.page import Page
from cohortsim.report.text import listing
from cohortsim.results.result import Result


def page(result: Result) -> Page:
    comparison, summary = Comparison(result), result.summary
    question = getattr(result.scenario, "question", None)
    report = Page(summary["title"], question, comparison.answer(), summary["warnings"])
    report.table(comparison.table(), _caption(comparison))
    report.section("Over time")
    banded = dict.fromkeys(comparison.labels[name] for name in compare_figures.banded(comparison))
    band = f"Lines are medians. Bands hold 90% of the runs, for {listing(banded)}."
    band = band if comparison.random else ""
    for column in result.paths["column"].unique():
        report.plot(compare_figures.strategies, result, column, caption=band)
    if len(comparison.rows) > 1:
        _add_trade_off(report, result, comparison)
        report.section("Differences from the baseline")
        paired = "Strategies meet the same luck, so runs are compared in pairs (95% intervals)."
        report.table(comparison.differences(), paired if comparison.random else None)
    if len(result.actions):
        report.section("Asked for, and done")
        mean = ", on average" * comparison.random
        caption = f"Individuals over the whole run{mean}. A dose counts whether or not it works."
        report.table(_actions(comparison), caption)
    add_assumptions(report, result.scenario, list(comparison.rows))
    add_numerics(report, summary)
    return report


def _caption(comparison: Comparison) -> str:
    caption = "The baseline does nothing more than the scenario's standing policies."
    if comparison.random:
        caption += (
            f" Figures are means of {comparison.summary['replicates']:,} runs, and times are "
            "medians. Brackets hold 95% intervals for these; single runs vary far more."
        )
    return caption


def _add_trade_off(report: Page, result: Result, comparison: Comparison) -> None:
    if compare_figures.trade_off_column(comparison) is None:
        return
    report.section("Cost and outcome" if comparison.has_cost else "Yield and outcome")
    caption = "No policy has a cost, so strategies are set against what they take."
    if comparison.by_cost:
        caption = "A hollow mark fails a condition, or costs more than one that meets them."
    elif comparison.has_cost and comparison.goal["formula"]:
        caption = (
            "A hollow mark is a strategy that another beats on both, or that fails a condition. "
            "Along the dotted line, a better outcome costs more."
        )
    elif comparison.has_cost:
        caption = "State a goal to see which strategies are beaten on both."
    report.plot(compare_figures.trade_off, result, caption=caption)


def _actions(comparison: Comparison) -> pd.DataFrame:
    actions = comparison.actions
    return pd.DataFrame(
        {
            "Strategy": [comparison.labels[str(name)] for name in actions["strategy"]],
            "Action": actions["policy"],
            "Population": actions["population"],
            "Asked for": actions["requested"],
            "Done": actions["amount"],
        }
    )
