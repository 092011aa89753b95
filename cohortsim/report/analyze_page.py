"""The figures of equilibria, and the report of `analyze`."""

from __future__ import annotations

from matplotlib.axes import Axes

from cohortsim.errors import InputError
from cohortsim.report import style, views
from cohortsim.report.assumptions import add_assumptions
from cohortsim.report.growth_page import add_growth
from cohortsim.report.page import Page
from cohortsim.report.steady_words import analysis_answer
from cohortsim.report.text import unit_of
from cohortsim.results.result import Result

_MOST_PROFILES, _MOST_SERIES = 6, 7


def profile(
    result: Result,
    population: str | None = None,
    equilibrium: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """From `analyze`: the density by age at an equilibrium; by default the last stable one."""
    name = views.chosen(population, result.profiles["population"].unique(), "Populations")
    rows = result.profiles[result.profiles["population"] == name]
    verdicts = result.equilibria.set_index("equilibrium")["stability"][rows["equilibrium"].unique()]
    if equilibrium is None:
        equilibrium = max(verdicts.index, key=lambda i: (verdicts[i] == "stable", i))
    chosen = int(views.chosen(str(equilibrium), map(str, verdicts.index), "Equilibria"))
    rows, ax = rows[rows["equilibrium"] == chosen], style.axes(ax)
    states = rows.groupby(rows["state"].fillna(""), sort=False)
    shown = set(states["density"].max().nlargest(_MOST_SERIES).index)
    for index, (state, part) in enumerate(x for x in states if x[0] in shown):
        ax.plot(part["age"], part["density"], label=style.plain(state) or None, **style.line(index))
    peaks = states["density"].max()[list(shown)]
    if peaks.min() < peaks.max() / 50:  # the sick are often too few to see
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(peaks.min() / 1e3, 2 * peaks.max())
    else:
        ax.set_ylim(bottom=0)
    ax.margins(x=0)
    title = f"{views.label(result, name)} by age at equilibrium {chosen} ({verdicts[chosen]})"
    return style.finish(ax, title, style.time_label(unit_of(result), "Age"), "Per unit of age")


def eigenvalues(result: Result, ax: Axes | None = None) -> Axes:
    """From `analyze`: the leading eigenvalues of the fullest equilibria."""
    if result.eigenvalues.empty:
        raise InputError("this result has no eigenvalues.")
    ax, verdicts = style.axes(ax), result.equilibria.set_index("equilibrium")["stability"]
    groups = list(result.eigenvalues.groupby("equilibrium"))[-_MOST_SERIES:]
    for index, (number, rows) in enumerate(groups):
        # Those far to the left would squeeze the ones that matter against the axis.
        rows = rows[rows["real"] >= -12 * abs(complex(*rows.iloc[0][["real", "imaginary"]]))]
        look = {"marker": "os^Dv<>"[index], "color": style.line(index)["color"], "alpha": 0.85}
        label = f"{number}: {verdicts[number]}"
        ax.plot(rows["real"], rows["imaginary"], linestyle="none", label=label, **look)
    ax.axvline(0, color=style.GREY, linewidth=1)
    axis = "Real part: the rate at which a departure grows"
    return style.finish(ax, "Eigenvalues of the equilibria", axis, "Imaginary part: 2π / period")


def page(result: Result) -> Page:
    summary = result.summary
    question = "How does it grow, where can it rest, and does it stay there?"
    report = Page(views.title(result), question, analysis_answer(summary), summary["warnings"])
    if summary["equilibria"]:
        _add_equilibria(report, result)
    add_growth(report, result)
    add_assumptions(report, result.scenario)
    return report


def _add_equilibria(report: Page, result: Result) -> None:
    report.section("Equilibria")
    report.table(result.equilibria.dropna(axis=1, how="all"), digits=6)
    stable = set(result.equilibria.query("stability == 'stable'")["equilibrium"])
    pairs = result.profiles[["equilibrium", "population"]].drop_duplicates().to_numpy().tolist()
    for number, name in sorted(pairs, key=lambda x: (x[0] not in stable, -x[0]))[:_MOST_PROFILES]:
        report.plot(profile, result, name, number)
    if len(result.eigenvalues):
        report.section("Stability")
        caption = "An equilibrium is stable if all its eigenvalues lie left of the line."
        report.plot(eigenvalues, result, caption=caption)
        upper = result.eigenvalues[result.eigenvalues["imaginary"] >= 0]
        caption = "The leading eigenvalues; of a complex pair, the upper one."
        report.table(upper.groupby("equilibrium").head(3), caption, digits=6)
    if len(result.invasions):
        report.section("Invasions")
        caption = "The number is of the offspring, or new cases, that one rare individual leaves."
        table = result.invasions.rename(columns={"growth_rate": "growth rate"})
        report.table(table, caption, digits=6)
