"""The scenario's file as now set, to read and to change."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from bokeh.models.widgets import Button, TextAreaInput

from cohortsim.lab.parts import FILLING, WIDE, Text, beside, stacked
from cohortsim.lab.views.base import Host, View
from cohortsim.lab.worker import Draw
from cohortsim.scenario.refinement import Progress
from cohortsim.scenario.scenario import Scenario
from cohortsim.scenario.writer import to_toml


class TextView(View):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._editor = TextAreaInput(
            title="Scenario file", max_length=None, css_classes=["unlabelled"], **FILLING
        )
        self._mistake = Text("mistake")
        apply = Button(label="Apply changes", button_type="primary")
        apply.on_click(self._apply)
        hint = Text(
            "hint",
            "This text is the whole model, with the sliders' values written in. Change a formula "
            "or add a policy, and apply it. The file on your disk is never changed.",
            fills=True,
        )
        controls = beside(apply, hint.pane, css_classes=["controls"], **WIDE)
        self.layout = stacked(controls, self._mistake.pane, self._editor)

    def work(self, scenario: Scenario, progress: Progress) -> Iterator[Draw]:
        yield partial(self._editor.update, value=to_toml(scenario))

    def _apply(self) -> None:
        description = self.host.scenario._blueprint.description
        name = description.source or "scenario.toml"
        self.host.open_text(self._editor.value, name, description.files.contents, self._mistake)
