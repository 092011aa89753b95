"""The age pyramid. Its bars are cohorts, which rise as time goes on."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from bokeh.models import ColumnDataSource

from cohortsim.arrays import Array
from cohortsim.lab import parts
from cohortsim.lab.runs import Ages
from cohortsim.options import round_step
from cohortsim.report.style import COLOURS, time_label
from cohortsim.report.text import number, plural

_MALES = {"male", "males", "men"}


@dataclass(frozen=True)
class Cohorts:
    """A run in cohorts of one `span`. Cohort 0 is born in the first span, and -1 just before it."""

    ages: Ages
    span: float
    bars: int

    @classmethod
    def of(cls, ages: Ages, span: float | None = None) -> Cohorts:
        reach = ages.reach(0.995)
        span = span or round_step(reach / 15)
        return cls(ages, span, min(math.ceil(reach / span - 1e-6), 200))

    def at(self, row: int) -> tuple[int, Array, Array]:
        """The youngest cohort's index, the ages between cohorts, and counts (state, cohort)."""
        times = self.ages.records.times
        elapsed = (times[row] - times[0]) / self.span
        youngest = math.ceil(elapsed - 1e-9) - 1
        edges = np.append(0, (elapsed - youngest + np.arange(self.bars + 1)) * self.span)
        # Those born this instant, at a pulse, close the youngest cohort.
        return youngest, edges, self.ages.at(row, edges)

    def name(self, index: int, unit: str | None) -> str:
        begin = self.ages.records.times[0] + index * self.span
        if index >= 0:
            return f"born from {begin:g} to {begin + self.span:g}"
        ages = f"{number((-index - 1) * self.span)} to {number(-index * self.span)}"
        return f"aged {ages}{f' {plural(unit)}' if unit else ''} at the start"

    @cached_property
    def layers(self) -> tuple[list[str], Array, Array]:
        """What is coloured apart: names, each one's side, and its states as (layer, state)."""
        states = self.ages.states
        sides = np.array([-1 if _MALES & set(x.lower().split(".")) else 1 for x in states])
        if len(states) <= len(COLOURS):
            return states, sides, np.eye(len(states))
        both = np.unique(sides)
        return ["males", "females"] if len(both) == 2 else [""], both, sides == both[:, None]

    @cached_property
    def widest(self) -> Array:
        """The longest bar to the left and to the right, at each output time."""
        _, sides, members = self.layers
        counts = members @ self.ages.over_time(self.span * np.arange(self.bars + 1))
        return np.array([counts[:, sides == side].sum(axis=1).max(axis=1) for side in (-1, 1)])


class Pyramid(parts.Chart):
    def __init__(self, unit: str | None) -> None:
        super().__init__("Age pyramid", "Individuals in each cohort", time_label(unit, "Age"))
        edges = ("left", "right", "bottom", "top")
        self._bars = ColumnDataSource({key: [] for key in (*edges, "colour")})
        self._outline = ColumnDataSource({key: [] for key in edges})
        self.plot.quad(*edges, source=self._bars, fill_color="colour", line_color="white")
        self.plot.quad(
            *edges, source=self._outline, fill_color=None, line_color=parts.INK, line_width=2.5
        )
        self.plot.xaxis.formatter = parts.ticks(unsigned=True)
        self.plot.styles = {"cursor": "pointer"}

    def show(self, cohorts: Cohorts, row: int, followed: int | None) -> None:
        names, sides, members = cohorts.layers
        youngest, edges, counts = cohorts.at(row)
        lengths = sides[:, None] * (members @ counts)
        ends = np.where(
            sides[:, None] < 0, np.minimum(lengths, 0).cumsum(0), np.maximum(lengths, 0).cumsum(0)
        )
        shades = [parts.colour(index) for index in range(len(names))]
        self._bars.data = {
            "left": (ends - lengths).ravel(),
            "right": ends.ravel(),
            "bottom": np.tile(edges[:-1], len(names)),
            "top": np.tile(edges[1:], len(names)),
            "colour": np.repeat(shades, len(edges) - 1).tolist(),
        }
        bar = [x for x in range(len(edges) - 1) if youngest - x == followed]
        self._outline.data = {
            "left": np.minimum(ends.min(axis=0), 0)[bar],
            "right": np.maximum(ends.max(axis=0), 0)[bar],
            "bottom": edges[:-1][bar],
            "top": edges[1:][bar],
        }
        hint = "Click a bar to follow that cohort."
        self.key.html(f"{parts.key(zip(names, shades, strict=True)) * (len(names) > 1)} {hint}")
        # The axis holds still, unless the bars of this moment would be too short to see.
        widest = np.nan_to_num(cohorts.widest, posinf=0)
        shrink = min(1, 8 * widest[:, row].max() / (widest.max() or 1)) or 1
        extent = widest.max(axis=1) * [-1, 1] * 4.0 ** math.ceil(math.log(shrink, 4))
        parts.span(self.plot.x_range, [*extent, *ends.ravel(), 0], 0.03)
        parts.span(self.plot.y_range, [0, cohorts.span * cohorts.bars])
