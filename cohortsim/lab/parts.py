"""The pieces that views are made of. Whatever text they are given is shown as text."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, CustomJSTickFormatter, HoverTool, Range1d
from bokeh.models.dom import HTML
from bokeh.models.ui import Pane
from bokeh.models.widgets import Div, Slider
from bokeh.plotting import figure

from cohortsim.errors import InputError
from cohortsim.report.style import COLOURS
from cohortsim.report.text import cell

WIDE: dict[str, Any] = {"sizing_mode": "stretch_width"}
FILLING: dict[str, Any] = {"sizing_mode": "stretch_both"}
INK = "#1f2933"

_TICKS = """
const size = Math.abs(tick), sign = tick < 0 && !unsigned ? "-" : ""
if (size != 0 && (size < 1e-4 || size >= 1e12)) return sign + size.toExponential(1)
const short = size >= 1000 && Math.max(...ticks.map(Math.abs)) >= 1e4
const thousands = short ? Math.floor(Math.log10(size) / 3 + 1e-12) : 0
return sign + +(size / 1000 ** thousands).toPrecision(6) + ["", "K", "M", "B"][thousands] + unit
"""


class Text:
    """A block of text in one of the stylesheet's classes. It takes no room while empty.

    Each change to a Div lays out every plot again, which is slow. So only the kinds of text that
    push the plots about are in one.
    """

    def __init__(self, kind: str, *lines: str, fills: bool = False) -> None:
        self.kind = kind
        if kind in ("mistake", "remark", "answer", "rows"):
            self.pane: Any = Div(disable_math=True, **WIDE)
            self._write = partial(setattr, self.pane, "text")
        else:
            content = HTML(html="")
            self.pane = Pane(elements=[content], css_classes=["text", *["fills"] * fills])
            self._write = partial(setattr, content, "html")
        self.say(*lines)

    def say(self, *lines: str) -> None:
        self.html("".join(f"<p>{escape(line)}</p>" for line in lines if line))

    def html(self, markup: str) -> None:
        role = ' role="alert"' if self.kind == "mistake" else ""
        self._write(markup and f'<div class="{self.kind}"{role}>{markup}</div>')


class Dial:
    """A slider under a caption. Bokeh's own title is read as HTML if it looks like mathematics."""

    def __init__(self, label: str, **options: Any) -> None:
        self.caption = Text("caption", label)
        named = {"role": "group", "aria-label": label}
        self.slider = Slider(
            start=0, end=1, value=0, show_value=False, tooltips=False, html_attributes=named, **WIDE
        )
        self.slider.update(**options)
        self.layout = column(self.caption.pane, self.slider, spacing=2, align="end", **WIDE)


class Chart:
    """A plot under a heading and a key. Its lines are replaced together, by `draw`."""

    def __init__(self, heading: str, xlabel: str = "", ylabel: str = "", **options: Any) -> None:
        self.heading, self.key = Text("heading", heading), Text("key")
        ranges: dict[str, Any] = {"x_range": Range1d(), "y_range": Range1d()}
        self.plot: Any = figure(tools="", toolbar_location=None, **FILLING, **ranges | options)
        for axis in (*self.plot.xaxis, *self.plot.yaxis):
            axis.formatter = ticks()
        self.label(xlabel, ylabel)
        self._lines = ColumnDataSource(_line_columns([]))
        look: dict[str, Any] = {"line_color": "colour", "line_width": "width", "line_dash": "dash"}
        drawn = self.plot.multi_line("x", "y", source=self._lines, **look)
        tips = "@name: $data_y{0,0.[000]} at $data_x{0.[00]}"
        self.plot.add_tools(HoverTool(renderers=[drawn], tooltips=tips, line_policy="nearest"))
        self.layout = column(
            self.heading.pane, self.key.pane, self.plot, css_classes=["card"], **FILLING
        )

    def label(self, x: str, y: str) -> None:
        self.plot.xaxis.axis_label, self.plot.yaxis.axis_label = literal(x), literal(y)

    def draw(self, lines: Sequence[Mapping[str, Any]], keyed: bool = True) -> None:
        """Each line has `name`, `x` and `y`, and perhaps a `colour`, `width` and `dash`."""
        self._lines.data = columns = _line_columns(lines)
        if keyed:
            self.key.html(key(zip(columns["name"], columns["colour"], strict=True)))

    def frame(self, x: Any, y: Any, margin: float = 0.0) -> None:
        """Fit the axes to all the values in `x` and in `y`, and the upright one to zero as well."""
        span(self.plot.x_range, x, margin)
        span(self.plot.y_range, np.append(y, 0), 0.05)


def _line_columns(lines: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    whole = [
        {"colour": colour(index), "width": 2.5, "dash": "solid", **line}
        for index, line in enumerate(lines)
    ]
    return {k: [line[k] for line in whole] for k in ("name", "x", "y", "colour", "width", "dash")}


def span(axis: Any, values: Any, margin: float = 0.0) -> None:
    """Make a range hold `values`, with a `margin` at each end that is not zero."""
    finite = np.ravel(values)[np.isfinite(np.ravel(values))]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
    if high - low <= 1e-9 * abs(high):
        low, high = (low - abs(low) / 10, high + abs(high) / 10) if high else (0.0, 1.0)
    room = margin * (high - low)
    axis.update(start=low - room * (low != 0), end=high + room)


def ticks(unit: str = "", unsigned: bool = False) -> CustomJSTickFormatter:
    return CustomJSTickFormatter(code=_TICKS, args={"unit": unit, "unsigned": unsigned})


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def key(entries: Iterable[tuple[str, str]]) -> str:
    """Names beside their colours."""
    return " ".join(
        f'<span><i style="background:{shade}"></i>{escape(name)}</span>' for name, shade in entries
    )


def table(frame: pd.DataFrame, most: int = 200) -> str:
    def line(tag: str, values: Iterable[Any]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell(x))}</{tag}>' for x in values)}</tr>"

    rows = [line("td", values) for values in frame.head(most).itertuples(index=False)]
    more = f"<p>And {len(frame) - most:,} more rows.</p>" if len(frame) > most else ""
    return f'<table tabindex="0">{line("th", frame.columns)}{"".join(rows)}</table>{more}'


def literal(text: str) -> str:
    """A label that Bokeh will not take for mathematics."""
    return text.replace("$", "$\u200b").replace("\\", "\\\u200b")


def beside(*parts: Any, **options: Any) -> Any:
    return row(*parts, spacing=10, **FILLING | options)


def stacked(*parts: Any, **options: Any) -> Any:
    return column(*parts, spacing=8, **FILLING | options)


def watch(widget: Any, changed: Callable[[], object], attribute: str = "value") -> None:
    widget.on_change(attribute, lambda attr, old, new: changed())


def typed_number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"'{text[:40]}' is not a number. Write it as 0.25 or 1e-4.")
    return value
