"""The figures of a run. Each draws on `ax`, or on a new figure, and returns the axes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import FuncFormatter

from cohortsim.arrays import Array
from cohortsim.errors import InputError
from cohortsim.report import style, views
from cohortsim.report.sentences import risk_events
from cohortsim.report.text import listing, moment, number, unit_of
from cohortsim.results.result import Result

_MOST_STATES, _MOST_BARS, _MOST_PATHS, _MOST_TIMES = 7, 20, 20, 1000
_MALES = {"male", "males", "men"}


def totals(
    result: Result, columns: str | Iterable[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Columns of the totals over time: by default the populations and, if few, their states.

    An ensemble is drawn as its median, in bands that hold 50% and 90% of the replicates.
    """
    if columns is None:
        states = views.telling_states(result)
        columns = views.main_columns(result) + (states if len(states) <= _MOST_STATES else [])
    names = [columns] if isinstance(columns, str) else list(columns)
    curves = [views.series(result, name) for name in names]
    ax = style.axes(ax)
    for place, (name, (times, values)) in enumerate(zip(names, curves, strict=True)):
        label = views.label(result, name) if len(names) > 1 else None
        is_part = "." in name and name.partition(".")[0] in names
        index = _colour(result, names, name, place)
        if len(values) > 1:
            style.fan(ax, times, values, index, label)
        else:
            # Dashes let the whole show through where one state makes up nearly all of it.
            line: dict[str, Any] = style.line(index) | ({"linestyle": "--"} if is_part else {})
            ax.plot(times, values[0], label=label and style.plain(label), **line)
    if not any((values < 0).any() for _, values in curves):
        ax.update_datalim([(curves[0][0][0], 0)])  # so that a flat line has room above it
        ax.autoscale_view()
        ax.set_ylim(bottom=0)
    ax.margins(x=0)
    are_heads = set(names) <= set(views.columns(result, "population", "state"))
    wholes = [views.label(result, n) for n in names if n.partition(".")[0] not in set(names) - {n}]
    what = listing(wholes) if len(wholes) < 4 else "Numbers" if are_heads else "Values"
    title = f"{what} over time"
    if (count := views.replicates(result)) > 1:
        title += f": median, 50% and 90% of {count:,} runs"
    ylabel = "Individuals" if are_heads else names[0] if len(names) == 1 else "Value"
    return style.finish(ax, title, style.time_label(unit_of(result)), ylabel)


def _colour(result: Result, names: list[str], name: str, index: int) -> int:
    """In one population a state has its colour in the pyramid, and the whole is black."""
    whole = name.partition(".")[0]
    states = [s for s in views.columns(result, "state") if s.partition(".")[0] == whole]
    if names == [whole] or not set(names) <= {whole, *states} or len(states) >= len(style.COLOURS):
        return index
    return len(style.COLOURS) - 1 if name == whole else states.index(name)


def pyramid(
    result: Result, population: str | None = None, time: float | None = None, ax: Axes | None = None
) -> Axes:
    """Counts by age and state, at the output time nearest `time` (the end, by default).

    Males, where there is such a state, go to the left. An outline shows the start.
    """
    name = views.chosen(population, views.columns(result, "population"), "Populations")
    times, states, edges, counts = views.age_counts(result, name)
    row = len(times) - 1 if time is None else int(np.abs(times - time).argmin())
    sides = np.array([-1 if _MALES & set(state.lower().split(".")) else 1 for state in states])
    if len(states) > 2 * _MOST_STATES:
        counts = np.stack([counts[:, sides == side].sum(axis=1) for side in np.unique(sides)], 1)
        sides = np.unique(sides)
        states = ["males", "females"] if len(sides) == 2 else [""]
    ax, unit = style.axes(ax), unit_of(result)
    bars: dict[str, Any] = {"edges": edges, "orientation": "horizontal"}
    stacked = {side: np.zeros(len(edges) - 1) for side in sides}
    for index, (state, side) in enumerate(zip(states, sides, strict=True)):
        base, stacked[side] = stacked[side], stacked[side] + side * counts[row, index]
        colour, label = style.line(index)["color"], style.plain(state) or moment(times[row], unit)
        label = label if counts[row, index].any() else ""
        alpha = 0.9 if index < len(style.COLOURS) else 0.45
        ax.stairs(
            stacked[side], baseline=base, fill=True, color=colour, alpha=alpha, label=label, **bars
        )
    for index, side in enumerate(stacked if row else ()):
        start = side * counts[0, sides == side].sum(axis=0)
        ax.stairs(start, color="black", ls=":", label=None if index else "at the start", **bars)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda count, _: number(abs(count))))
    ax.set_ylim(0, _oldest(edges, counts[[0, row]]))
    title = f"{views.label(result, name)} by age, {moment(times[row], unit)}"
    mean = ", mean of the runs" if views.replicates(result) > 1 else ""
    xlabel = f"Individuals in each age group of width {edges[1] - edges[0]:g}{mean}"
    return style.finish(ax, title, xlabel, style.time_label(unit, "Age"))


def lexis(
    result: Result, population: str | None = None, state: str | None = None, ax: Axes | None = None
) -> Axes:
    """Density by time and age, of a population or one of its states. Cohorts rise diagonally."""
    name = views.chosen(population, views.columns(result, "population"), "Populations")
    times, states, edges, counts = views.age_counts(result, name)
    title = views.label(result, name)
    if state is not None:
        parts = [{whole, *whole.split(".")} for whole in states]
        views.chosen(state, sorted(set().union(*parts) - {""}), "States")
        counts, title = counts[:, [state in part for part in parts]], f"{title} ({state})"
    rows = np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))
    times, density = times[rows], np.maximum(counts[rows].sum(axis=1), 0) / np.diff(edges)
    borders = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    ax, unit = style.axes(ax), unit_of(result)
    ax.grid(False)
    # On a square-root scale the few old individuals show beside the many young.
    norm = PowerNorm(0.5, vmin=0, vmax=density[np.isfinite(density)].max(initial=0) or 1)
    surface = ax.pcolormesh(
        borders, edges, density.T, cmap=style.SURFACE, norm=norm, rasterized=True
    )
    key = style.plain(f"Individuals per {unit or 'unit'} of age")
    ax.figure.colorbar(surface, ax=ax, label=key, pad=0.02)
    ax.set_ylim(0, _oldest(edges, counts))
    labels = style.time_label(unit), style.time_label(unit, "Age")
    return style.finish(ax, f"{title} by age and time", *labels)


def _oldest(edges: Array, counts: Array) -> float:
    """The age beyond which, at every time, there is less than a thousandth of the population."""
    by_age = np.abs(counts).sum(axis=1)
    older = by_age[:, ::-1].cumsum(axis=1)[:, ::-1]
    occupied = np.flatnonzero((older > 1e-3 * older[:, :1]).any(axis=0))
    return float(edges[occupied[-1] + 1] if len(occupied) else edges[-1])


def ledger(result: Result, population: str | None = None, ax: Axes | None = None) -> Axes:
    """The heads that each policy added, removed or moved over the run, and quotas not filled."""
    name = views.chosen(population, views.columns(result, "population"), "Populations")
    lines = views.accounts(result)
    lines = lines[lines["population"] == name]
    lines = lines.loc[lines["amount"].abs().nlargest(_MOST_BARS).index].reset_index(drop=True)
    gains, moves = lines["kind"].isin(views.GAINS), lines["kind"] == "transition"
    ax = style.axes(ax)
    ax.grid(False, axis="y")
    effects = {"added": gains, "removed": ~gains & ~moves, "changed state": moves}
    for colour, (effect, among) in zip(style.COLOURS, effects.items(), strict=False):
        if among.any():
            bars = ax.barh(lines.index[among], lines["amount"][among], color=colour, label=effect)
            ax.bar_label(bars, [number(x, 3) for x in lines["amount"][among]], padding=3, size=9)
    if (short := views.unmet(lines)).any():
        ax.barh(lines.index[short], lines["requested"][short], fill=False, label="asked for")
    ax.set_yticks(lines.index, [style.plain(policy[:30]) for policy in lines["policy"]])
    ax.set_ylim(max(len(lines), 1) - 0.4, -0.6)
    ax.margins(x=0.15)
    mean = ", mean of the runs" if views.replicates(result) > 1 else ""
    title = f"{views.label(result, name)}: gains and losses"
    return style.finish(ax, title, f"Individuals over the whole run{mean}", "Policy")


def phase(
    result: Result, x: str | None = None, y: str | None = None, ax: Axes | None = None
) -> Axes:
    """One column against another: by default the first two populations or stocks."""
    ranked = [
        n
        for role in ("population", "stock", "state", "measure")
        for n in views.columns(result, role)
    ]
    spare = [name for name in ranked if name not in (x, y)]
    names = [given or (spare.pop(0) if spare else "") for given in (x, y)]
    if not all(names):
        raise InputError("a phase plane needs two columns, and this result has only one.")
    across, up = (views.series(result, name)[1][:_MOST_PATHS] for name in names)
    ax = style.axes(ax)
    ax.plot(across.T, up.T, color=style.COLOURS[0], alpha=1 if len(up) == 1 else 0.3, lw=1.2)
    ax.plot(across[:, 0], up[:, 0], "o", color="black", fillstyle="none", label="start")
    ax.plot(across[:, -1], up[:, -1], "s", color=style.COLOURS[1], markersize=5, label="end")
    xlabel, ylabel = (views.label(result, name) for name in names)
    return style.finish(ax, f"{ylabel} against {xlabel}", xlabel, ylabel)


def risk(result: Result, column: str | None = None, ax: Axes | None = None) -> Axes:
    """From an ensemble: the chance of extinction, or of having fallen below the `threshold`.

    The bands are 95% confidence intervals.
    """
    risks = result.summary.get("risk")
    if not risks:
        raise InputError('risk needs an ensemble: run with engine="stochastic" and replicates.')
    name = views.chosen(column, risks, "Columns with a risk")
    ax, curves = style.axes(ax), risks[name]["over_time"]
    for index, (key, event) in enumerate(risk_events(risks[name]).items()):
        low, value, high = (100 * np.array(curves[key][k], float) for k in ("low", "value", "high"))
        line = style.line(index)
        ax.fill_between(curves["time"], low, high, color=line["color"], alpha=0.2, linewidth=0)
        ax.plot(curves["time"], value, label=event, clip_on=False, **line)
    ax.set_ylim(0, min(max(ax.get_ylim()[1], 5), 100))
    ax.margins(x=0)
    title = f"{views.label(result, name)}: risk over time, with 95% intervals"
    return style.finish(ax, title, style.time_label(unit_of(result)), "Chance by that time (%)")
