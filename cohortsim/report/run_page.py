"""The report of a run."""

from __future__ import annotations

import numpy as np

from cohortsim.report import figures, views
from cohortsim.report.assumptions import add_assumptions
from cohortsim.report.numerics import add_numerics
from cohortsim.report.page import Page
from cohortsim.report.sentences import run_answer
from cohortsim.results.result import Result

#: A page stays short and quick whatever the model's size. The tables hold everything.
_MOST_PANELS, _MOST_LINES, _MOST_POPULATIONS = 3, 7, 2
#: Lines share a panel if their sizes are within this factor.
_SIMILAR = 30


def page(result: Result) -> Page:
    summary, strategy = result.summary, result.summary.get("strategy", "baseline")
    title = summary.get("title") or "A run"
    report = Page(
        title if strategy == "baseline" else f"{title}: {strategy}",
        getattr(result.scenario, "question", None),
        run_answer(result),
        summary.get("warnings", []),
    )
    _add_totals(report, result)
    if views.replicates(result) > 1 and summary.get("risk"):
        _add_risk(report, result)
    populations = views.columns(result, "population")[:_MOST_POPULATIONS]
    if populations and "ages" in result.tables and not result.ages.empty:
        _add_ages(report, result, populations)
    if populations:
        _add_ledger(report, result, populations)
    add_assumptions(report, result.scenario)
    add_numerics(report, summary)
    return report


def _add_totals(report: Page, result: Result) -> None:
    report.section("Over time")
    panels = _panels(result)
    for index, names in enumerate(panels[:_MOST_PANELS]):
        report.plot(figures.totals, result, names, size=(7.5, 2.8 if index else 3.6))
    if len(panels) > _MOST_PANELS:
        report.text("More columns are in totals.csv.")
    actors = views.columns(result, "population", "stock")
    if len([name for name in actors if name not in ("cost", "revenue")]) == 2:
        report.plot(figures.phase, result, caption="A closed loop is a cycle.", size=(6, 3.8))
    report.table(views.ends(result))


def _panels(result: Result) -> list[list[str]]:
    """Columns that can share axes: of one role and of a similar size."""
    states = views.columns(result, "state")
    panels = [views.columns(result, "population")]
    if len(panels[0]) == 1 and len(states) < _MOST_LINES:
        panels, states = [panels[0] + states], []
    states = states if len(states) <= 2 * _MOST_LINES else []
    groups = [*panels, views.columns(result, "stock"), states, views.columns(result, "measure")]
    return [panel for group in groups for panel in _by_size(result, group)]


def _by_size(result: Result, names: list[str]) -> list[list[str]]:
    panels: list[tuple[float, list[str]]] = []
    for name in names:
        values = result.totals[name].abs()
        size = values[np.isfinite(values)].max()
        for first, members in panels:
            is_similar = size == 0 or first / _SIMILAR <= size <= first * _SIMILAR
            if is_similar and len(members) < _MOST_LINES:
                members.append(name)
                break
        else:
            panels.append((size, [name]))
    return [members for _, members in panels]


def _add_risk(report: Page, result: Result) -> None:
    report.section("Risk")
    for name in list(result.summary["risk"])[:_MOST_POPULATIONS]:
        report.plot(figures.risk, result, name, size=(7.5, 3.0))
    caption = "With 95% intervals. The mean time is that of the runs that died out."
    report.table(views.risks(result), caption)


def _add_ages(report: Page, result: Result, populations: list[str]) -> None:
    report.section("Ages")
    caption = "Those born together age together, so each cohort is a rising diagonal."
    report.plot(figures.pyramid, result, populations[0])
    for name in populations if len(result.totals) > views.replicates(result) else ():
        report.plot(figures.lexis, result, name, caption=caption)


def _add_ledger(report: Page, result: Result, populations: list[str]) -> None:
    report.section("Gains and losses")
    lines = views.accounts(result)
    if len(populations) == 1:
        report.plot(figures.ledger, result, size=(7.5, min(1.4 + 0.35 * len(lines), 6)))
    report.table(lines, "Every individual gained or lost is booked to one policy.")
