"""The figures and sections of `analyze` on growth at vanishing density."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cohortsim.report import style, views
from cohortsim.report.cycle_page import add_cycle
from cohortsim.report.growth_words import growth_rows
from cohortsim.report.page import Page
from cohortsim.report.text import unit_of
from cohortsim.results.result import Result

_MOST_STATES, _MOST_BARS = 7, 12


def _of(table: pd.DataFrame, population: str | None) -> tuple[str, pd.DataFrame]:
    name = views.chosen(population, table["population"].unique(), "Populations")
    return name, table[table["population"] == name]


def _by_state(rows: pd.DataFrame) -> list[tuple[str | None, pd.DataFrame]]:
    """The states that someone reaches; the fullest, if there are many."""
    states = rows.groupby(rows["state"].fillna(""), sort=False)
    reached = states["survivorship"].sum()
    shown = set(reached[reached > 0].nlargest(_MOST_STATES).index)
    return [(style.plain(state) or None, part) for state, part in states if state in shown]


def _steps(ax: Axes, rows: pd.DataFrame, column: str, **look: Any) -> None:
    """Per unit of age. The last group is left out if it takes in all who are older."""
    summed = rows.groupby(["age_from", "age_to"])[column].sum().reset_index()
    widths = summed["age_to"] - summed["age_from"]
    shown = summed[widths <= 1.001 * widths.iloc[0]]
    edges = [*shown["age_from"], shown["age_to"].iloc[-1]]
    ax.stairs(shown[column] / widths[shown.index], edges, baseline=None, linewidth=1.5, **look)
    ax.margins(x=0)


def stable_ages(result: Result, population: str | None = None, ax: Axes | None = None) -> Axes:
    """From `analyze`: the stable age distribution."""
    (name, rows), ax = _of(result.by_age, population), style.axes(ax)
    for index, (state, part) in enumerate(_by_state(rows)):
        _steps(ax, part, "stable_share", label=state, **style.line(index))
    ax.set_ylim(bottom=0)
    age = style.time_label(unit_of(result), "Age")
    return style.finish(ax, f"Stable age distribution of {name}", age, "Share per unit of age")


def reproductive_value(
    result: Result, population: str | None = None, ax: Axes | None = None
) -> Axes:
    """From `analyze`: what one individual of each age adds to the future, against a newborn."""
    (name, rows), ax = _of(result.by_age, population), style.axes(ax)
    for index, (state, part) in enumerate(_by_state(rows)):
        ax.plot(part["age_from"], part["reproductive_value"], label=state, **style.line(index))
    ax.set_ylim(bottom=0)
    ax.margins(x=0)
    age = style.time_label(unit_of(result), "Age")
    return style.finish(ax, f"Reproductive value of {name}", age, "Worth in newborns")


def _sensitivity_by_age(result: Result, population: str, ax: Axes) -> Axes:
    rows, ax = _of(result.by_age, population)[1], style.axes(ax)
    for index, rate in enumerate(("fertility", "mortality")):
        if rows[f"{rate}_sensitivity"].notna().any():
            _steps(ax, rows, f"{rate}_sensitivity", label=rate.capitalize(), **style.line(index))
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    title, age = (
        f"The ages that decide the growth of {population}",
        style.time_label(unit_of(result), "Age"),
    )
    return style.finish(ax, title, age, "Change in r, per unit of rate and of age")


def _effects(result: Result, population: str, ax: Axes) -> Axes:
    rows, ax = _of(result.by_parameter, population)[1], style.axes(ax)
    effects = (rows["sensitivity"] * rows["value"] / 100).set_axis(rows["parameter"]).dropna()
    effects = effects.iloc[np.argsort(effects.abs().to_numpy())[-_MOST_BARS:]]
    colours = [style.COLOURS[int(effect < 0)] for effect in effects]
    ax.barh([style.plain(name) for name in effects.index], effects, height=0.6, color=colours)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    title = f"What each parameter does to the growth of {population}"
    return style.finish(ax, title, "Change in r if the parameter rises by 1%", "")


def add_growth(page: Page, result: Result) -> None:
    header, rows = growth_rows(result.summary)
    if rows:
        page.section("Growth at vanishing density")
        page.table(pd.DataFrame(rows, columns=header, dtype=object), digits=6)
    for name in result.by_age["population"].unique():
        _add_population(page, result, name)
    if (state := result.summary.get("periodic_state")) and "cycle" in result.tables:
        page.section("The periodic state")
        add_cycle(page, result, state)


def _add_population(page: Page, result: Result, name: str) -> None:
    figures = result.summary["populations"][name]
    ages, parameters, roots = (
        table[table["population"] == name].drop(columns="population")
        for table in (result.by_age, result.by_parameter, result.roots)
    )
    if len(result.summary["populations"]) > 1:
        page.section(views.label(result, name), 3)
    when = "For the rates at the start. " * bool(figures["at_start"])
    when += "A mean over the seasons. " * figures["seasonal"]
    if ages["stable_share"].notna().any():
        page.plot(stable_ages, result, name, caption=f"{when}Any start tends to this shape.")
    if ages["reproductive_value"].notna().any():
        caption = f"{when}Offspring still to come, discounted at the rate of growth."
        page.plot(reproductive_value, result, name, caption=caption)
        caption = f"{when}The area over some ages is the change in r if their rate rises by 1."
        page.plot(_sensitivity_by_age, result, name, caption=caption)
    if parameters["sensitivity"].notna().any():
        height = 1.3 + 0.3 * min(len(parameters), _MOST_BARS)
        page.plot(_effects, result, name, size=(style.SIZE[0], height))
        page.table(parameters, "Sensitivity is dr/dp, and elasticity is (p / r) dr/dp.")
    if len(roots) > 1:
        caption = (
            "Lotka's roots s, rightmost first. Births are the sum of coefficient × exp(s t), "
            "over these roots and their conjugates."
        )
        page.table(roots.rename(columns=lambda key: key.replace("_", ", ")), caption, digits=6)
