"""A slider and a box for each parameter that is a plain number."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import tomlkit
from bokeh.layouts import column
from bokeh.models.widgets import TextInput

from cohortsim.description import Parameter
from cohortsim.errors import InputError
from cohortsim.lab.parts import WIDE, Dial, Text, beside, typed_number, watch
from cohortsim.options import round_step
from cohortsim.report.text import is_number
from cohortsim.scenario.scenario import Scenario
from cohortsim.scenario.writer import to_toml

#: Called with a parameter's name, its new value, and where to say what is wrong with it.
Changed = Callable[[str, float, Text], object]


def sliders(scenario: Scenario, changed: Changed) -> list[Any]:
    """Those that the scenario gives a range come first."""
    given = scenario._blueprint.description.parameters
    names = [name for name, parameter in given.items() if is_number(parameter.value)]
    names.sort(key=lambda name: given[name].min is None and given[name].max is None)
    comments = _comments(scenario)
    return [_Setting(scenario, name, comments.get(name), changed).layout for name in names]


def _comments(scenario: Scenario) -> dict[str, str]:
    """What the file says at the end of each parameter's line, which serves for want of a label."""
    entries = tomlkit.parse(to_toml(scenario)).get("parameters", {})
    found = {name: getattr(entry, "trivia", None) for name, entry in entries.items()}
    return {name: trivia.comment.lstrip("# ").strip() for name, trivia in found.items() if trivia}


class _Setting:
    """The box takes any number, and the slider's range widens to hold it."""

    def __init__(
        self, scenario: Scenario, name: str, comment: str | None, changed: Changed
    ) -> None:
        parameter = scenario._blueprint.description.parameters[name]
        self.name, self.changed, self.value = name, changed, float(parameter.value)  # type: ignore[arg-type]
        low, high = _range(parameter, self.value)
        step = round_step((high - low) / 150)
        if step < 1 and _takes_only_whole_numbers(scenario, name, self.value):
            low, step = max(round(low), 1), 1
        title = parameter.label or (f"{name}: {comment}" if comment else name)
        title += f" ({parameter.unit})" if parameter.unit else ""
        dial = Dial(title, start=low, end=high, value=self.value, step=step, align="center")
        self.slider = dial.slider
        self.box = TextInput(
            value=f"{self.value:.6g}",
            title=name,
            width=70,
            css_classes=["value", "unlabelled"],
        )
        self.mistake, inputs = Text("mistake"), beside(self.slider, self.box, **WIDE)
        self.layout = column(dial.caption.pane, inputs, self.mistake.pane, **WIDE)
        watch(self.slider, self._slid)
        watch(self.box, self._typed)

    def _slid(self) -> None:
        if self.slider.value != self.value:
            self.value = float(f"{self.slider.value:.10g}")
            self.box.value = f"{self.value:.10g}"
            self.changed(self.name, self.value, self.mistake)

    def _typed(self) -> None:
        try:
            value = typed_number(self.box.value)
        except InputError as error:
            self.mistake.say(str(error))
            return
        self.mistake.say()
        if value != self.value:
            self.value, slider = value, self.slider
            slider.update(start=min(slider.start, value), end=max(slider.end, value), value=value)
            self.changed(self.name, value, self.mistake)


def _range(parameter: Parameter, value: float) -> tuple[float, float]:
    """The scenario's own, or else from zero to twice the value."""
    low = min(0.0, 2 * value) if parameter.min is None else parameter.min
    high = max(0.0, 2 * value) if parameter.max is None else parameter.max
    low, high = min(low, value), max(high, value)
    return low, high if high > low else low + (abs(low) or 1.0)


def _takes_only_whole_numbers(scenario: Scenario, name: str, value: float) -> bool:
    """As a number of stages does."""

    def takes(other: float) -> bool:
        try:
            return scenario._blueprint.changed(set={name: other}).system is not None
        except InputError:
            return False

    shapes = name in scenario._blueprint.system.structural
    return shapes and value.is_integer() and not takes(value + 0.5) and takes(value + 1)
