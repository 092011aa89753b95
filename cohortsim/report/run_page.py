"""The report of a run."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from cohortsim.report import figures, views
from cohortsim.report.assumptions import add_assumptions
from cohortsim.report.numerics import add_numerics
from cohortsim.report.page import Page
from cohortsim.report.sentences import risk_events, run_answer
from cohortsim.results.result import Result

#: A page stays short and quick whatever the model's size. The tables hold everything.
_MOST_PANELS, _MOST_LINES, _MOST_POPULATIONS = 3, 7, 2
#: Lines share a panel if their sizes are within this factor.
_SIMILAR = 30


def page(result: Result) -> Page:
    summary = result.summary
    report = Page(
        views.title(result),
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
    shown = panels[:_MOST_PANELS]
    heights = [3.4, *[2.4] * (len(shown) - 1)]
    figure = Figure(figsize=(7.5, sum(heights)), layout="constrained")
    for names, (ax,) in zip(
        shown, figure.subplots(len(shown), squeeze=False, height_ratios=heights), strict=True
    ):
        figures.totals(result, names, ax)
    bands = "The line is the median. The dark band holds half the runs, and the pale one 90%."
    report.figure(figure, bands if views.replicates(result) > 1 else "")
    if len(panels) > _MOST_PANELS:
        report.text("More columns are in totals.csv.")
    actors = views.columns(result, "population", "stock")
    if len([name for name in actors if name not in views.MONEY]) == 2:
        report.plot(figures.phase, result, caption="A closed loop is a cycle.", size=(6, 3.8))
    report.table(views.ends(result))


def _panels(result: Result) -> list[list[str]]:
    """Columns that can share axes: of one role and of a similar size."""
    states = views.telling_states(result)
    panels = [views.columns(result, "population")]
    if len(panels[0]) == 1 and len(states) < _MOST_LINES:
        panels, states = [panels[0] + states], []
    states = states if len(states) <= 2 * _MOST_LINES else []
    stocks = [
        n for n in views.columns(result, "stock") if n not in views.MONEY or result.totals[n].any()
    ]
    groups = [*panels, stocks, states, views.columns(result, "measure")]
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
    at_risk = [
        name
        for name, risk in result.summary["risk"].items()
        if any(risk[key]["value"] for key in risk_events(risk))
    ]
    for name in at_risk[:_MOST_POPULATIONS]:
        report.plot(figures.risk, result, name, size=(7.5, 3.0))
    report.table(
        views.risks(result), "The expected minimum is the mean of each run's lowest number."
    )


def _add_ages(report: Page, result: Result, populations: list[str]) -> None:
    report.section("Ages")
    caption = "Those born together age together, so each cohort is a rising diagonal."
    if views.series(result, populations[0])[1][:, -1].any():
        report.plot(figures.pyramid, result, populations[0])
    for name in populations if len(result.totals) > views.replicates(result) else ():
        report.plot(figures.lexis, result, name, caption=caption)


def _add_ledger(report: Page, result: Result, populations: list[str]) -> None:
    report.section("Gains and losses")
    lines = views.accounts(result)
    if lines.empty:
        report.text("Nobody was gained or lost.")
        return
    if not views.unmet(lines).any():
        lines = lines.drop(columns="requested")
    if len(populations) == 1:
        report.plot(figures.ledger, result, size=(7.5, min(1.4 + 0.35 * len(lines), 6)))
    report.table(lines, "Every individual gained or lost is booked to one policy.")
