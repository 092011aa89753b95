"""The look that all figures share. It is set on each axes, so users' own settings are untouched."""

from __future__ import annotations

import re
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator, ScalarFormatter

from cohortsim.arrays import Array
from cohortsim.report.text import plural

#: Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
SURFACE = "viridis"
SIZE = (7.5, 3.6)

_DASHES = ("-", "--", "-.", ":")
_LEGEND_ROWS = 14


def axes(ax: Axes | None = None) -> Axes:
    """`ax` in this style or, without one, a new pyplot figure's, which a notebook will show."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=SIZE, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(locator := axis.get_major_locator(), AutoLocator):
            locator.set_params(steps=[1, 2, 5, 10])  # no ticks at two and a half years
    return ax


def line(index: int) -> dict[str, Any]:
    """The colour and dashes of a figure's `index`-th series."""
    turn, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[turn % len(_DASHES)]}


def plain(text: object) -> str:
    """A user's text, such that matplotlib neither reads it as mathematics nor hides it."""
    shown = re.sub(r"[\x00-\x09\x0b-\x1f\ufffe\uffff]", " ", str(text))
    shown = shown.replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def time_label(unit: str | None, what: str = "Time") -> str:
    return f"{what} ({plural(unit)})" if unit else what


def finish(ax: Axes, title: str, xlabel: str, ylabel: str) -> Axes:
    """Label a figure, with a legend beside it if any series has a label."""
    ax.set_title(_fitted(title, 64), loc="left", fontsize=11, fontweight="bold")
    ax.set_xlabel(_fitted(xlabel, 70))
    ax.set_ylabel(_fitted(ylabel, 40))
    is_default = type(ax.yaxis.get_major_formatter()) is ScalarFormatter
    low, high = ax.get_ylim()
    if is_default and ax.get_yscale() == "linear" and 1e4 <= abs(high - low) < 1e12:
        ax.yaxis.set_major_formatter("{x:,.0f}")
    handles, labels = ax.get_legend_handles_labels()
    if handles:
        ax.legend(
            handles[:_LEGEND_ROWS],
            [label if len(label) <= 40 else f"{label[:39]}…" for label in labels[:_LEGEND_ROWS]],
            title=f"First {_LEGEND_ROWS} of {len(labels)}" if len(labels) > _LEGEND_ROWS else None,
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            borderaxespad=0,
            frameon=False,
            fontsize=9,
        )
    return ax


def _fitted(text: str, width: int) -> str:
    return plain(textwrap.fill(text, width, max_lines=2, placeholder="…"))


def fan(ax: Axes, times: Array, values: Array, index: int = 0, label: str | None = None) -> None:
    """The median of `values` (replicate, time), in bands that hold 50% and 90% of replicates."""
    known = np.isfinite(values).any(axis=0)
    quantile = np.quantile if np.isfinite(values).all() else np.nanquantile
    low, lower, median, upper, high = quantile(
        np.where(np.isfinite(values), values, np.nan)[:, known],
        [0.05, 0.25, 0.5, 0.75, 0.95],
        axis=0,
    )
    times, colour = np.asarray(times)[known], line(index)["color"]
    ax.fill_between(times, low, high, color=colour, alpha=0.15, linewidth=0)
    ax.fill_between(times, lower, upper, color=colour, alpha=0.25, linewidth=0)
    ax.plot(times, median, label=None if label is None else plain(label), **line(index))
