"""A Lexis diagram with a line for each life."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from cohortsim.errors import InputError
from cohortsim.report import style

_MOST_LIVES = 400
_MARKERS = "xo^sv+D"


def lifelines(lives: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Each life in the table of `Scenario.lives`, as a line of age against time.

    A mark shows how it ended. Of more than 400 lives, an even sample is drawn.
    """
    needed = {"population", "born", "entered", "left", "cause"}
    if not isinstance(lives, pd.DataFrame) or not needed <= set(lives.columns):
        raise InputError("expected the table that Scenario.lives() returns.")
    ax, count = style.axes(ax), len(lives)
    until = lives.attrs.get("until", lives[["entered", "left"]].max(axis=None))
    shown = lives.iloc[np.linspace(0, count - 1, min(count, _MOST_LIVES)).round().astype(int)]
    populations = list(lives["population"].unique())
    for index, name in enumerate(populations):
        own = shown[shown["population"] == name]
        times = np.column_stack([own["entered"], own["left"].fillna(until)])
        ages = times - own["born"].to_numpy()[:, None]
        look = {"colors": style.GREY}
        if len(populations) > 1:
            look = {"colors": style.line(index)["color"], "label": style.plain(name)}
        segments = list(np.stack([times, ages], axis=-1))
        ax.add_collection(LineCollection(segments, linewidths=0.6, alpha=0.6, **look))  # type: ignore[arg-type]
    _mark_ends(ax, shown, coloured=len(populations) == 1)
    ax.autoscale_view()
    ax.set_ylim(bottom=0)
    if count or "start" in lives.attrs:
        ax.set_xlim(lives.attrs.get("start", lives["entered"].min()), until)
    sample = f"{len(shown)} of {count:,}" if len(shown) < count else f"all {count}"
    unit = lives.attrs.get("unit")
    title = f"A line for each life ({sample})" if count else "Nobody has lived"
    return style.finish(ax, title, style.time_label(unit), style.time_label(unit, "Age"))


def _mark_ends(ax: Axes, lives: pd.DataFrame, coloured: bool) -> None:
    ended = lives[lives["left"].notna()]
    for index, cause in enumerate(sorted(ended["cause"].unique())):
        own = ended[ended["cause"] == cause]
        ax.plot(
            own["left"],
            own["left"] - own["born"],
            _MARKERS[index % len(_MARKERS)],
            color=style.line(index)["color"] if coloured else "black",
            markersize=3.5,
            clip_on=False,
            label=style.plain(f"ended by {cause}"),
        )
