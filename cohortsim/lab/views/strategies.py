"""Strategies side by side: the answer, fan charts, and the risk under each."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from bokeh.layouts import column
from bokeh.models import CategoricalTickFormatter, ColumnDataSource, FactorRange
from bokeh.models.widgets import Select, TextInput

from cohortsim.errors import InputError
from cohortsim.lab import parts, runs
from cohortsim.lab.downloads import DRAWING, results_file
from cohortsim.lab.parts import WIDE, Chart, Text, beside, stacked
from cohortsim.lab.views.base import Host, View, choices, columns
from cohortsim.lab.worker import Draw
from cohortsim.management.compare import compare
from cohortsim.management.goal import label_of
from cohortsim.report import compare_page
from cohortsim.report.compare_words import Comparison
from cohortsim.report.style import GREY, time_label
from cohortsim.results.result import Result
from cohortsim.scenario.refinement import Progress
from cohortsim.scenario.scenario import Scenario
from cohortsim.system.compiler import BASELINE

_RUNS: list[Any] = [
    ("0", "None: the equation"),
    *((x, f"{x} random runs") for x in ("100", "1000")),
]


class StrategiesView(View):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._result: Result | None = None
        self._unit = host.scenario._blueprint.options.unit
        self._answer, self._table, self._mistake = Text("answer"), Text("rows"), Text("mistake")
        self._paths = Chart("Under each strategy", time_label(self._unit), "Number")
        self._bands = ColumnDataSource({"x": [], "y": [], "colour": []})
        look = {"fill_color": "colour", "fill_alpha": 0.18, "line_color": None, "level": "underlay"}
        self._paths.plot.patches("x", "y", source=self._bands, **look)
        self._risk = RiskChart()
        words = column(self._answer.pane, self._table.pane, css_classes=["card", "scrolls"], **WIDE)
        words.update(spacing=4, max_height=290, styles={"padding-bottom": "10px"})
        self.layout = stacked(
            self._controls(host.scenario), beside(self._paths.layout, self._risk.layout), words
        )

    def _controls(self, scenario: Scenario) -> Any:
        populations, blueprint = columns(scenario, "population"), scenario._blueprint
        first, *_ = populations or columns(scenario, "stock")
        self._shown: Any = Select(title="Show", visible=False)
        by_chance = populations or blueprint.system.random
        self._runs = Select(title="Chance", options=_RUNS, value="100" if by_chance else "0")
        self._runs.disabled = not by_chance
        self._scale = TextInput(title="Multiply numbers by", width=140, visible=bool(populations))
        self._target = TextInput(
            title="Target or threshold to watch",
            value=blueprint.description.goal.target or "",
            placeholder=f"such as {first} < 100",
            **WIDE,
        )
        for widget in (self._runs, self._scale, self._target):
            self.watch(widget, partial(self.host.refresh, self._mistake))
        self.watch(self._shown, self._draw_charts)
        inputs = beside(self._shown, self._runs, self._scale, self._target, **WIDE)
        return column(
            inputs, self._mistake.pane, self.remarks.pane, css_classes=["controls"], **WIDE
        )

    def _comparisons(self, scenario: Scenario, progress: Progress) -> list[Callable[[], Result]]:
        """The equation's and then, as it takes far longer, that of the random runs."""
        given = scenario._blueprint.options
        plain = runs.as_equation(scenario).with_options(strategy=BASELINE, every=given.every)
        typed = self._scale.value.strip()
        scale = parts.typed_number(typed) if typed else _whole_scale(plain, progress)
        if scale <= 0:
            raise InputError(f"Numbers cannot be multiplied by {scale:g}. Give more than 0.")
        options: list[dict[str, Any]] = [{"tolerance": runs.TOLERANCE}]
        if replicates := int(self._runs.value):
            engine = {"engine": "stochastic"} if columns(scenario, "population") else options[0]
            options += [{"replicates": replicates, "seed": given.seed or 1, **engine}]
        common: dict[str, Any] = {"scale": scale, "target": self._target.value.strip() or None}
        return [partial(compare, plain, progress=progress, **common, **x) for x in options]

    def work(self, scenario: Scenario, progress: Progress) -> Iterator[Draw]:
        for comparison in self._comparisons(scenario, progress):
            yield partial(self._draw, comparison())

    def results(self, scenario: Scenario, progress: Progress) -> tuple[str, bytes]:
        result = self._comparisons(scenario, progress)[-1]()
        target = result.summary["goal"]["target"]
        with DRAWING:
            options = ["--target", target] if target else []
            return results_file(result, compare_page.page(result), *options)

    def _draw(self, result: Result) -> None:
        self._result, comparison = result, Comparison(result)
        drawn = list(result.paths["column"].unique())
        if drawn != [name for name, _ in self._shown.options]:
            # After the populations come the columns that the goal is about, which say more.
            watched = [name for name in drawn if name not in comparison.main]
            with self.setting_inputs():
                self._shown.options = choices(result.scenario, drawn)
                self._shown.update(value=(watched or drawn)[0], visible=len(drawn) > 1)
        self._scale.placeholder = f"{result.summary['options']['scale']:g}"
        self.remarks.say(*result.summary["warnings"])
        self._answer.say(" ".join(comparison.answer()))
        figures = comparison.table()
        self._table.html(parts.table(figures[figures["Strategy"] != ""]))  # without intervals
        self._draw_charts()

    def _draw_charts(self) -> None:
        if self._result is None:
            return
        comparison, name = Comparison(self._result), self._shown.value
        paths = self._result.paths[self._result.paths["column"] == name]
        shades = [GREY, *map(parts.colour, range(len(comparison.labels) - 1))]
        lines, bands = [], []
        for (strategy, label), shade in zip(comparison.labels.items(), shades, strict=True):
            rows = paths[paths["strategy"] == strategy]
            times, median, low, high = rows[["time", "median", "p05", "p95"]].to_numpy(float).T
            lines.append({"name": label, "x": times, "y": median, "colour": shade, "width": 2})
            bands.append((np.append(times, times[::-1]), np.append(low, high[::-1])))
        self._bands.data = {
            "x": [x for x, _ in bands],
            "y": [y for _, y in bands],
            "colour": shades,
        }
        self._paths.draw(lines)
        self._paths.frame(paths["time"], paths[["p05", "p95"]].to_numpy())
        label = label_of(self._result.scenario._blueprint, name)
        spread = ": the middle run, and 90% of runs" if comparison.random else ""
        self._paths.heading.say(f"{label}{spread}")
        self._risk.show(comparison, name, shades)


def _whole_scale(scenario: Scenario, progress: Progress) -> float:
    """The scenario's own scale, unless it counts in densities too small to make individuals of."""
    records, scale = runs.sketch(scenario, progress).records, scenario._blueprint.options.scale
    sizes = [records.column(name)[0, 0] for name in columns(scenario, "population")]
    least = min((size for size in sizes if size > 0), default=math.inf)
    whole = all(abs(size - round(size)) < 1e-6 for size in sizes) and least > 1.5
    return scale if least >= 10 or whole else scale * 10 ** math.ceil(math.log10(99.9 / least))


class RiskChart(Chart):
    """A bar for each strategy: its chance of the target, or else of extinction; or its outcome."""

    def __init__(self) -> None:
        super().__init__("Risk", y_range=FactorRange())
        keys = ("y", "value", "low", "high", "text", "colour")
        self._bars = source = ColumnDataSource({key: [] for key in keys})
        self.plot.hbar("y", 0.55, "value", source=source, color="colour", alpha=0.85)
        self.plot.segment("low", "y", "high", "y", source=source, color=parts.INK, line_width=1.5)
        label = {"text_baseline": "middle", "text_font_size": "12px", "x_offset": 6}
        self.plot.text("high", "y", "text", source=source, color=parts.INK, **label)
        self.plot.ygrid.visible = False
        self.plot.yaxis.formatter = CategoricalTickFormatter()

    def show(self, comparison: Comparison, subject: str, shades: list[str]) -> None:
        figure, heading = _most_telling(comparison, subject)
        is_share, rows = comparison.is_share(figure), comparison.rows.values()
        value, low, high = (
            np.array([row.get(figure + end, row[figure]) for row in rows]) * 100**is_share
            for end in ("", "_low", "_high")
        )
        # Two strategies may have one label, and an axis may not.
        labels = [
            parts.literal(x[:28]) + "\u200b" * i for i, x in enumerate(comparison.labels.values())
        ]
        self.plot.y_range.factors = labels[::-1]
        texts = [comparison.value(name, figure) for name in comparison.rows]
        ends = {"value": value, "low": low, "high": high}
        self._bars.data = {"y": labels, **ends, "text": texts, "colour": shades}
        parts.span(self.plot.x_range, [0, *low, *high, 100 * is_share], 0.16)
        self.plot.xaxis.formatter.args = {"unit": "%" * is_share, "unsigned": False}
        self.heading.say(heading)
        self.key.say("Whiskers are 95% intervals: more runs shorten them." * comparison.random)


def _most_telling(comparison: Comparison, subject: str) -> tuple[str, str]:
    """A column of the table of strategies, and its heading."""
    for figure in comparison.of_kind("chance"):
        return figure["column"], f"Chance that {comparison.goal['target']} by {comparison.end}"
    for figure in comparison.of_kind("extinction"):
        if figure["subject"] == subject:
            return figure["column"], f"Chance that none are left at {comparison.end}"
    return comparison.outcome, f"{comparison.outcome_label} at {comparison.end}"
