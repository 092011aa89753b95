"""The charts of the first view: Lexis diagrams, and errors as they shrink."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from bokeh.models import ColumnDataSource, LinearColorMapper, LogTicker
from bokeh.palettes import Blues256

from cohortsim.arrays import Array
from cohortsim.lab import parts
from cohortsim.report.style import time_label
from cohortsim.report.text import number

MOST_LINES = 200
#: Errors below this are within those of the solution that they are measured against.
_LEAST_ERROR = 1e-5


class Lexis(parts.Chart):
    """Time runs across and age upward, so that a life is a rising diagonal."""

    def __init__(self, heading: str, unit: str | None) -> None:
        super().__init__(heading, time_label(unit), time_label(unit, "Age"))
        self.plot.grid.visible, self.plot.min_border_left = False, 40
        self.key.pane.css_classes.append("two-lines")
        self._shades = ColumnDataSource({key: [] for key in ("image", "x", "y", "dw", "dh")})
        self._lives = ColumnDataSource({key: [] for key in ("x0", "y0", "x1", "y1", "colour")})
        self._deaths = ColumnDataSource({"x": [], "y": []})
        self._borders = ColumnDataSource({key: [] for key in ("x0", "y0", "x1", "y1")})
        mapper = LinearColorMapper(palette=Blues256[::-8], low=0, high=255)
        self.plot.image(source=self._shades, color_mapper=mapper)
        self.plot.segment(source=self._borders, color="white", line_width=1.5)
        self.plot.segment(source=self._lives, color="colour", line_width=1.1)
        self.plot.scatter(source=self._deaths, size=2.5, color=parts.INK, line_color=None)

    def window(self, times: Array, top: float) -> None:
        parts.span(self.plot.x_range, times)
        parts.span(self.plot.y_range, [0, top])

    def shade(self, times: Array, step: float, counts: Array, darkest: float) -> None:
        """`counts` is (time, age). On a square-root scale the few old show beside the young."""
        depth = np.sqrt(np.clip(np.nan_to_num(counts / darkest), 0, 1))
        self._shades.data = {
            "image": [np.ascontiguousarray(255 * depth.T, np.uint8)],
            "x": [times[0] - step / 2],
            "y": [0],
            "dw": [step * counts.shape[0]],
            "dh": [step * counts.shape[1]],
        }

    def borders(self, times: Array, top: float, width: float) -> None:
        """Lines between cohorts, unless there are so many that they would hide them."""
        span = times[-1] - times[0]
        born = times[0] + width * np.arange(-math.ceil(top / width), span / width)
        born = born if len(born) < 60 else born[:0]
        self._borders.data = {"x0": born, "y0": 0 * born, "x1": born + top, "y1": 0 * born + top}

    def lifelines(self, lives: pd.DataFrame, times: Array, width: float) -> None:
        """Neighbouring cohorts take turns at two colours."""
        picks = np.linspace(0, len(lives) - 1, min(len(lives), MOST_LINES)).round().astype(int)
        shown = lives.sort_values("born").iloc[picks]
        born, entered, left = (shown[key].to_numpy(float) for key in ("born", "entered", "left"))
        died, end = np.isfinite(left), np.nan_to_num(left, nan=times[-1])
        cohort = np.ceil((born - times[0]) / width - 1e-9).astype(int)
        self._lives.data = {
            "x0": entered,
            "y0": entered - born,
            "x1": end,
            "y1": end - born,
            "colour": np.array(["#0064a0", "#7cc0ea"])[cohort % 2].tolist(),
        }
        self._deaths.data = {"x": end[died], "y": (end - born)[died]}


class Errors(parts.Chart):
    """A point for each setting tried, on log scales, and a line with the slope that theory gives.

    The `ends` of the axis are those of the slider, so the error falls as that moves to the right.
    """

    def __init__(self, heading: str, xlabel: str, slope: float, rule: str, colour: str) -> None:
        super().__init__(heading, xlabel, "", x_axis_type="log", y_axis_type="log")
        self._title, self._slope = heading, slope
        self._tried: dict[tuple[float, int], float] = {}
        self._points = ColumnDataSource({"x": [], "y": [], "size": [], "alpha": []})
        self.plot.scatter(source=self._points, size="size", color=colour, fill_alpha="alpha")
        self.plot.yaxis.update(formatter=parts.ticks("%"), ticker=LogTicker(desired_num_ticks=4))
        self.plot.x_range.update(start=1, end=10)
        self.plot.y_range.update(start=0.01, end=100)
        self.key.say(rule)
        self.key.pane.css_classes.append("two-lines")

    def clear(self) -> None:
        self._tried.clear()

    def add(self, x: float, roll: int, error: float, ends: Array) -> None:
        size = f"{number(100 * error, 2)}%" if error > _LEAST_ERROR else "next to none"
        self.heading.say(f"{self._title}: {size}")
        self._tried.pop((x, roll), None)
        self._tried[x, roll] = 100 * max(error, _LEAST_ERROR)
        across, up = np.array([x for x, _ in self._tried]), np.array([*self._tried.values()])
        newest = np.arange(len(up)) == len(up) - 1
        self._points.data = {
            "x": across,
            "y": up,
            "size": np.where(newest, 12, 7),
            "alpha": np.where(newest, 1, 0.25),
        }
        level = np.exp(np.median(np.log(up / across**self._slope)))
        guide = {"name": "theory", "x": ends, "y": level * ends**self._slope}
        self.draw([guide | {"colour": "#7b8794", "dash": "dashed", "width": 1}], keyed=False)
        stretch = (ends[1] / ends[0]) ** 0.07
        self.plot.x_range.update(start=ends[0] / stretch, end=ends[1] * stretch)
        self.plot.y_range.update(start=min(0.01, up.min() / 2), end=max(150, up.max() * 2))
