"""What became of one cohort."""

from __future__ import annotations

import numpy as np
from bokeh.models import ColumnDataSource

from cohortsim.analysis.following import Fate
from cohortsim.lab import parts
from cohortsim.report.style import COLOURS, time_label
from cohortsim.report.text import number

_PLAINLY = {"max_age": "old age", "life_table": "the life table's deaths"}


class FateChart(parts.Chart):
    """The living, and on top of them those whom each policy has taken."""

    def __init__(self, unit: str | None) -> None:
        super().__init__("One cohort", time_label(unit), "Individuals")
        self._areas = ColumnDataSource({"x": [], "y": [], "colour": []})
        self.plot.patches("x", "y", source=self._areas, color="colour", line_color="white")

    def show(self, fate: Fate, heading: str) -> None:
        whole = float(np.max(fate.alive + sum(fate.taken.values()))) or 1.0
        taken = {
            _PLAINLY.get(name, name): heads
            for name, heads in fate.taken.items()
            if heads[-1] > 1e-4 * whole
        }
        names = [f"{name} took {number(heads[-1], 3)}" for name, heads in taken.items()]
        left = fate.alive[-1] if fate.alive[-1] > 1e-4 * whole else 0
        names = [f"alive ({number(left, 3)} at the end)", *names]
        tops = np.cumsum([np.zeros_like(fate.alive), fate.alive, *taken.values()], axis=0)
        # The living stand out, and the gone are pale.
        shades = [COLOURS[0], *(f"{parts.colour(1 + i % 6)}80" for i in range(len(taken)))]
        self._areas.data = {
            "x": [np.append(fate.times, fate.times[::-1])] * len(names),
            "y": [np.append(tops[i], tops[i + 1, ::-1]) for i in range(len(names))],
            "colour": shades,
        }
        changed = [
            (f"{name} changed the state of {number(heads[-1], 3)}", "transparent")
            for name, heads in fate.changed.items()
            if heads[-1] > 1e-4 * whole
        ]
        self.heading.say(heading)
        self.key.html(parts.key([*zip(names, shades, strict=True), *changed]))
        lived = np.flatnonzero(fate.alive > 1e-3 * whole)
        rows = slice(max(lived[0] - 1, 0), lived[-1] + 3) if len(lived) else slice(None)
        self.frame(fate.times[rows], tops[-1].max())
