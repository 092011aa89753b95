"""From individuals to the equation: lives, the same lives in cohorts, and the smooth solution."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from html import escape
from typing import Any

import numpy as np
from bokeh.layouts import column
from bokeh.models import FixedTicker
from bokeh.models.widgets import Button, Select

from cohortsim.arrays import Array
from cohortsim.lab import parts, runs
from cohortsim.lab.downloads import DRAWING, results_file
from cohortsim.lab.experiment import HALVINGS, Experiment, Lattice, Sample
from cohortsim.lab.parts import WIDE, Chart, Dial, Text, beside, stacked
from cohortsim.lab.views.base import Host, View, choices, columns
from cohortsim.lab.views.lexis import MOST_LINES, Errors, Lexis
from cohortsim.lab.worker import Draw
from cohortsim.report import run_page
from cohortsim.report.lifelines import lifelines
from cohortsim.report.style import COLOURS, time_label
from cohortsim.report.text import plural
from cohortsim.scenario.refinement import Progress
from cohortsim.scenario.scenario import Scenario

_SIZES = [digit * 10**power for power in range(1, 7) for digit in (1, 3)][:-1]
_CHANCE, _COHORTS = COLOURS[1], COLOURS[2]
_NO_AGES = (
    "This scenario has no population with ages, so there are no lives to draw. "
    "“Through time” shows how its numbers change."
)


class IndividualsView(View):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._unit = unit = host.scenario._blueprint.options.unit
        self._seed = 1
        #: What was last computed, by name, with the settings that it holds for.
        self._kept: dict[str, tuple[Any, Any]] = {}
        self._drawn: Experiment | None = None
        self._lines: dict[str, dict[str, Any]] = {}
        headings = "1. Individuals", "2. Gathered into cohorts", "3. The equation"
        self._diagrams = [Lexis(heading, unit) for heading in headings]
        self._diagrams[2].key.say(
            "The limit: no chance, and cohorts of no width. Darker is denser."
        )
        self._diagrams[0].key.say("The first random run on a machine can take a minute.")
        self._totals = Chart("The total, three ways", time_label(unit), "Individuals")
        self._totals.key.pane.css_classes.append("two-lines")
        rule = "The random run against the equation. Dashes show how theory says it falls."
        self._chance = Errors("Error from chance", "Individuals at the start", -0.5, rule, _CHANCE)
        self._chance.plot.xaxis.ticker = FixedTicker(ticks=_SIZES[::2])
        rule = "If all in a cohort had one age, and there were no chance. Dashes show theory."
        xlabel = time_label(unit, "Cohort width")
        self._coarseness = Errors("Error from width", xlabel, 2, rule, _COHORTS)
        self._coarseness.plot.xaxis.ticker = FixedTicker(ticks=[])
        self.layout = stacked(
            self._controls(host.scenario),
            beside(*(diagram.layout for diagram in self._diagrams)),
            beside(self._totals.layout, self._chance.layout, self._coarseness.layout),
        )
        if not self._population.value:
            self.layout = column(Text("answer", _NO_AGES).pane, css_classes=["controls"], **WIDE)

    def _controls(self, scenario: Scenario) -> Any:
        self._more = Dial("More individuals", end=len(_SIZES) - 1, value=1)
        self._narrower = Dial("Narrower cohorts", end=HALVINGS, value=2)
        self._size, self._halvings = self._more.slider, self._narrower.slider
        self._name_size()
        names = columns(scenario, "population")
        self._population = Select(title="Population", width=130, visible=len(names) > 1)
        self._population.update(options=choices(scenario, names), value=next(iter(names), ""))
        again = Button(label="Roll the dice again", align="end")
        again.on_click(self._roll)
        for widget in (self._size, self._halvings, self._population):
            self.watch(widget, self._changed)
        inputs = beside(self._more.layout, self._narrower.layout, self._population, again, **WIDE)
        inputs.spacing = 28
        return column(inputs, self.remarks.pane, css_classes=["controls"], **WIDE)

    def _name_size(self) -> None:
        size = _SIZES[round(self._size.value)]
        self._more.caption.html(f"More individuals: <b>{size:,}</b> at the start")

    def _changed(self) -> None:
        self._name_size()
        self.host.refresh()

    def _roll(self) -> None:
        self._seed += 1
        self.host.refresh()

    def _keep(self, name: str, settings: Any, compute: Any, *arguments: Any) -> Any:
        if name not in self._kept or self._kept[name][0] != settings:
            self._kept[name] = settings, compute(*arguments)
        return self._kept[name][1]

    def _experiment(self, scenario: Scenario, progress: Progress) -> Experiment:
        population, blueprint = self._population.value, scenario._blueprint
        plain = runs.as_equation(scenario).with_options(seed=self._seed)
        # The axes hold still while a parameter's slider moves.
        window = population, blueprint.options.until
        lattice = self._keep("lattice", window, Lattice.of, plain, population, progress)
        settings = scenario, lattice, population, blueprint.system.random and self._seed
        return self._keep("experiment", settings, Experiment, plain, population, lattice, progress)

    def work(self, scenario: Scenario, progress: Progress) -> Iterator[Draw]:
        if not self._population.value:
            return
        size, seed = _SIZES[round(self._size.value)], self._seed
        steps = 2 ** (HALVINGS - round(self._halvings.value))
        experiment = self._experiment(scenario, progress)
        width, scale = steps * experiment.lattice.step, experiment.scale(size)
        if experiment is not self._drawn:
            yield partial(self._draw_equation, experiment, scale, width)
        settings = experiment, size, seed
        sample = self._keep("sample", settings, experiment.sample, size, seed, progress)
        yield partial(self._draw_sample, experiment, sample, steps)
        times, totals = self._keep(
            "wide", (experiment, width), experiment.textbook, width, progress
        )
        errors = [experiment.error(x, progress) for x in (sample.surface.totals / scale, totals)]

        def draw() -> None:
            self._draw_errors(experiment, size, seed, width, errors)
            self._draw_total("one-age cohorts", times, totals * scale, _COHORTS)

        yield draw

    def results(self, scenario: Scenario, progress: Progress) -> tuple[str, bytes]:
        """The random run that is on show."""
        if not self._population.value:
            return super().results(scenario, progress)
        experiment, size = self._experiment(scenario, progress), _SIZES[round(self._size.value)]
        result = experiment.random(size, self._seed).run(progress)
        sample = experiment.sample(size, self._seed, progress)
        with DRAWING:
            report = run_page.page(result)
            if sample.same_lives:
                report.section("Lives")
                report.plot(lifelines, sample.lives)
            return results_file(result, report)

    def _draw_equation(self, experiment: Experiment, scale: float, width: float) -> None:
        equation, lattice = experiment.equation, experiment.lattice
        self._drawn, self._lines = experiment, {}
        self._chance.clear()
        self._coarseness.clear()
        self.remarks.say(*experiment.remarks)
        for diagram in self._diagrams:
            diagram.window(equation.times, lattice.top)
        self._diagrams[2].shade(equation.times, lattice.step, equation.counts, _darkest(experiment))
        self._name_width(width)
        self._draw_total("equation", equation.times, equation.totals * scale, parts.INK)

    def _draw_sample(self, experiment: Experiment, sample: Sample, steps: int) -> None:
        lives, cohorts, _ = self._diagrams
        surface, equation, lattice = sample.surface, experiment.equation, experiment.lattice
        width, count = steps * lattice.step, len(sample.lives)
        self._name_width(width)
        lives.lifelines(sample.lives, surface.times, width)
        shown = (
            f"All {count:,} lives" if count <= MOST_LINES else f"{MOST_LINES} of {count:,} lives"
        )
        shown = shown if sample.same_lives else "A sample of lives, from a smaller run"
        lives.key.say(f"{shown}. Each line is one life, and each dot a death.")
        darkest = _darkest(experiment) * sample.scale
        cohorts.shade(surface.times, lattice.step, surface.gathered(steps), darkest)
        cohorts.borders(surface.times, lattice.top, width)
        counted = "The same lives" if sample.same_lives else "All the lives"
        cohorts.key.say(f"{counted}, counted by when they began. Each band is one cohort.")
        self._lines.clear()
        self._draw_total("equation", equation.times, equation.totals * sample.scale, parts.INK)
        self._draw_total("individuals", surface.times, surface.totals, _CHANCE)

    def _name_width(self, width: float) -> None:
        unit = "" if self._unit is None else self._unit if width == 1 else plural(self._unit)
        self._narrower.caption.html(f"Narrower cohorts: <b>{width:g} {escape(unit)}</b> wide")

    def _draw_total(self, name: str, times: Array, totals: Array, colour: str) -> None:
        self._lines[name] = {"name": name, "x": times, "y": totals, "colour": colour, "width": 2}
        equation, *others = self._lines.values()
        self._totals.draw([*others, equation | {"width": 1.2}])
        # Very wide cohorts can be wrong many times over, and should not flatten the other lines.
        highest = 2 * equation["y"].max()
        heights = [line["y"].max() for line in self._lines.values()]
        heights[2:] = np.minimum(heights[2:], highest)
        self._totals.frame(equation["x"], heights)

    def _draw_errors(
        self, experiment: Experiment, size: int, seed: int, width: float, errors: list[float]
    ) -> None:
        widths = experiment.lattice.step * 2 ** np.arange(HALVINGS + 1)
        self._chance.add(size, seed, errors[0], np.array([_SIZES[0], _SIZES[-1]], float))
        self._coarseness.add(width, 0, errors[1], widths[[-1, 0]])
        self._coarseness.plot.xaxis.ticker.update(ticks=widths[::2].tolist())


def _darkest(experiment: Experiment) -> float:
    return float(experiment.equation.counts.max()) or 1.0
