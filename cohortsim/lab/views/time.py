"""The equation's solution through time: totals, pyramid, phase plane, and one cohort's fate."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.layouts import column
from bokeh.models import ColumnDataSource
from bokeh.models.annotations import Span
from bokeh.models.widgets import Select

from cohortsim.analysis.following import Fate, follow
from cohortsim.lab import parts, runs
from cohortsim.lab.parts import WIDE, Chart, beside, stacked
from cohortsim.lab.views.base import Host, View, choices, columns
from cohortsim.lab.views.fate import FateChart
from cohortsim.lab.views.player import Player
from cohortsim.lab.views.pyramid import Cohorts, Pyramid
from cohortsim.lab.worker import Draw
from cohortsim.management.goal import label_of
from cohortsim.options import round_step
from cohortsim.report.style import COLOURS, time_label
from cohortsim.report.text import moment
from cohortsim.results.records import Records
from cohortsim.scenario.refinement import Progress, Solution
from cohortsim.scenario.scenario import Scenario

_ROWS = 300
_ALL = "(all)"


class TimeView(View):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        scenario = host.scenario
        self._label = partial(label_of, scenario._blueprint)
        self._unit = scenario._blueprint.options.unit
        self._populations = columns(scenario, "population")
        stocks = [x for x in columns(scenario, "stock") if x not in ("cost", "revenue")]
        self._actors = self._populations + stocks
        self._records: Records | None = None
        self._cohorts: Cohorts | None = None
        #: The index and span of the cohort that the visitor chose.
        self._followed: tuple[int, float] | None = None
        self._totals = Chart("Totals", time_label(self._unit), "Number")
        self._pyramid, self._fate = Pyramid(self._unit), FateChart(self._unit)
        self._phase = Chart("Phase plane", *map(self._label, self._actors[:2]))
        self._now = ColumnDataSource({"x": [], "y": []})
        self._phase.plot.scatter("x", "y", source=self._now, size=11, color=parts.INK)
        self._cursor = Span(dimension="height", line_color=parts.INK, line_dash="dotted")
        self._totals.plot.add_layout(self._cursor)
        self._pyramid.plot.on_event(Tap, self._clicked)
        self.layout = stacked(self._controls(scenario), *self._charts())

    def _charts(self) -> list[Any]:
        phase = [self._phase.layout] * (len(self._actors) > 1)
        if not self._populations:
            return [beside(self._totals.layout, *phase)]
        top = beside(self._totals.layout, *phase)
        return [top, beside(self._pyramid.layout, self._fate.layout)]

    def _controls(self, scenario: Scenario) -> Any:
        self._player = Player(self._cursor)
        self._row = self._player.slider
        every = columns(scenario, "population", "state", "stock", "measure")
        options = [(_ALL, "All together"), *choices(scenario, every)]
        self._shown = Select(title="Totals of", options=options, value=_ALL, width=130)
        self._population = Select(title="Ages of", width=130, visible=len(self._populations) > 1)
        self._population.options = choices(scenario, self._populations)
        self._population.value = next(iter(self._populations), "")
        self._choice = Select(title="Follow those", width=200, visible=bool(self._populations))
        self.watch(self._row, self._draw_moment)
        self.watch(self._shown, self._draw_totals)
        self.watch(self._population, partial(self._follow, None))
        self.watch(self._choice, lambda: self._follow(int(self._choice.value)))
        inputs = *self._player.inputs, self._shown, self._population, self._choice
        return column(beside(*inputs, **WIDE), self.remarks.pane, css_classes=["controls"], **WIDE)

    def work(self, scenario: Scenario, progress: Progress) -> Iterator[Draw]:
        options = scenario._blueprint.options
        every = round_step((options.until - options.start) / _ROWS)
        scenario = runs.as_equation(scenario).with_options(every=every, tolerance=runs.TOLERANCE)
        population, followed, cohorts = self._population.value, self._followed, None
        for solve in (runs.sketch, runs.refined):
            solution = solve(scenario, progress)
            if population:
                ages = runs.Ages(solution.records, population, options.scale)
                cohorts = Cohorts.of(ages, followed and followed[1])
                _ = cohorts.widest
            yield partial(self._draw, solution, cohorts)
        if cohorts is not None:
            index = followed[0] if followed else _first_born(cohorts)
            # A short life in a long run needs closer rows.
            closer = scenario._blueprint.changed(every=min(every, max(cohorts.span, every) / 4))
            fate = follow(closer, population, cohorts.span, index, progress)
            yield partial(self._draw_fate, fate, index)

    def _draw(self, solution: Solution, cohorts: Cohorts | None) -> None:
        self._records, self._cohorts = solution.records, cohorts
        self.remarks.say(*runs.remarks(solution))
        last = len(solution.records.times) - 1
        with self.setting_inputs():
            self._row.update(end=max(last, 1), value=min(self._row.value, last))
        self._draw_totals()
        if len(self._actors) > 1:
            x, y = (solution.records.column(name)[0] for name in self._actors[:2])
            self._phase.draw([{"name": "path", "x": x, "y": y, "width": 1.8}], keyed=False)
            self._phase.key.say("One against the other. A closed loop is a cycle.")
            self._phase.frame(np.append(x, 0), y, margin=0.05)
        self._draw_moment()

    def _draw_totals(self) -> None:
        if (records := self._records) is None:
            return
        looks = self._together(records) if self._shown.value == _ALL else {self._shown.value: {}}
        lines = [
            {"name": self._label(name), "x": records.times, "y": records.column(name)[0], **look}
            for name, look in looks.items()
        ]
        self._totals.draw(lines)
        self._totals.frame(records.times, [line["y"] for line in lines])

    def _together(self, records: Records) -> dict[str, dict[str, Any]]:
        """The populations and stocks and, if they are few, the states in the pyramid's colours."""
        states = [name for name, role in records.roles.items() if role == "state"]
        shown = [name for name in states if not _says_nothing(records, name)]
        if not shown or len(self._actors) + len(states) > len(COLOURS):
            return {name: {} for name in self._actors[: len(COLOURS)]}
        shades = [parts.INK, *COLOURS[len(states) :]]
        wholes = {x: {"colour": shade} for x, shade in zip(self._actors, shades, strict=False)}
        return wholes | {x: {"colour": COLOURS[states.index(x)], "width": 1.8} for x in shown}

    def _draw_moment(self) -> None:
        if (records := self._records) is None:
            return
        row = min(round(self._row.value), len(records.times) - 1)
        self._cursor.location = time = float(records.times[row])
        self._player.caption.say(moment(time, self._unit).capitalize())
        if len(self._actors) > 1:
            x, y = (records.column(name)[0, [row]] for name in self._actors[:2])
            self._now.data = {"x": x, "y": y}
        if self._cohorts is not None:
            followed = int(self._choice.value) if self._choice.value else None
            self._pyramid.show(self._cohorts, row, followed)

    def _draw_fate(self, fate: Fate, index: int) -> None:
        assert self._cohorts is not None
        cohorts, name = self._cohorts, partial(self._cohorts.name, unit=self._unit)
        born = math.ceil((fate.times[-1] - fate.times[0]) / cohorts.span - 1e-9)
        listed = sorted({index, *range(-cohorts.bars, min(born, 500))})
        with self.setting_inputs():
            self._choice.update(options=[(str(x), name(x)) for x in listed], value=str(index))
        self._fate.show(fate, f"What became of those {name(index)}")
        self._draw_moment()

    def _clicked(self, event: Any) -> None:
        if self._cohorts is not None and event.y is not None and event.y >= 0:
            youngest, edges, _ = self._cohorts.at(round(self._row.value))
            self._follow(youngest - int(np.searchsorted(edges[1:], event.y)))

    def _follow(self, index: int | None) -> None:
        self._followed = None
        if index is not None and self._cohorts is not None:
            self._followed = index, self._cohorts.span
        self.host.refresh()

    def leave(self) -> None:
        self._player.play.update(active=False, label="Play")


def _says_nothing(records: Records, state: str) -> bool:
    """Whether a state holds nobody throughout, or everybody."""
    heads, whole = records.column(state), records.column(state.partition(".")[0])
    return not heads.any() or np.allclose(heads, whole, rtol=1e-9, atol=0)


def _first_born(cohorts: Cohorts) -> int:
    """The largest cohort a little way into the run: one whose life the rest of it will show."""
    times = cohorts.ages.records.times
    row = np.searchsorted(times, times[0] + min(2 * cohorts.span, (times[-1] - times[0]) / 4))
    youngest, _, counts = cohorts.at(int(row))
    return youngest - int(counts.sum(axis=0).argmax())
