"""The inputs that all views share: the scenario, its parameters, and files in and out."""

from __future__ import annotations

import base64
import tomllib
from typing import TYPE_CHECKING, Any

from bokeh.layouts import column
from bokeh.models import ColumnDataSource, CustomJS
from bokeh.models.widgets import Button, Select, TextInput

from cohortsim.errors import InputError
from cohortsim.lab.parts import WIDE, Text, beside, literal, stacked, typed_number, watch
from cohortsim.lab.sliders import sliders
from cohortsim.limits import limit
from cohortsim.management.compare import chosen_strategies, strategy_label
from cohortsim.report.style import time_label
from cohortsim.scenario.bundled import bundled
from cohortsim.scenario.scenario import Scenario
from cohortsim.system.compiler import BASELINE

if TYPE_CHECKING:
    from cohortsim.lab.page import Page

_OWN = "(own)"

# Bokeh's FileInput sends names and contents apart, ignores a file that is chosen again after an
# edit, and loses the connection over one that is too large.
_CHOOSE = """
const input = Object.assign(document.createElement("input"), {type: "file", multiple: true})
const read = (file) => new Promise((done) => {
  const reader = new FileReader()
  reader.onloadend = () => done(reader.result?.split(",")[1] ?? "")
  reader.readAsDataURL(file)
})
input.onchange = async () => {
  const files = [...input.files], size = files.reduce((sum, file) => sum + file.size, 0)
  const content = await Promise.all(files.map((file) => size > most ? null : read(file)))
  inbox.data = {name: files.map((file) => file.name), content, at: files.map(() => Date.now())}
}
input.click()
"""


class Sidebar:
    def __init__(self, page: Page) -> None:
        self.page = page
        self._themes, self._texts = _catalogue()
        self._own: Scenario | None = None
        self._shown = ""
        self._menu = Select(title="Scenario", css_classes=["unlabelled"], **WIDE)
        self._question, self._unopened = Text("question"), Text("mistake")
        self._settings = stacked(css_classes=["scrolls", "sliders"])
        watch(self._menu, self._chosen)
        top = Text("brand", "cohortsim lab").pane, self._menu, self._question.pane
        self.layout = stacked(
            *top,
            column(self._upload(), self._unopened.pane, **WIDE),
            self._settings,
            self._downloads(),
            sizing_mode="stretch_height",
            width=300,
            css_classes=["side"],
        )

    def show(self, scenario: Scenario) -> None:
        """The inputs for another scenario."""
        self._shown = self._texts.get(scenario._text or "", _OWN)
        self._own = scenario if self._shown == _OWN else self._own
        own = {} if self._own is None else {"Your own": [(_OWN, self._own.title)]}
        self._menu.update(options=own | self._themes, value=self._shown)
        self._question.say(scenario.question or "")
        reset = Button(label="Reset", align="end", width=66)
        reset.on_click(lambda: self.page.open(scenario))
        self._settings.children = [
            *self._strategy(scenario),
            *sliders(scenario, lambda name, x, mistake: self.page.change(mistake, set={name: x})),
            self._until(scenario, reset),
        ]

    def _chosen(self) -> None:
        if self._menu.value == self._shown:
            return
        self._shown = self._menu.value
        if self._menu.value == _OWN and self._own is not None:
            self.page.open(self._own)
        else:
            self.page.open_bundled(self._menu.value, self._unopened)

    def _strategy(self, scenario: Scenario) -> list[Any]:
        if not scenario.strategies:
            return []
        blueprint, mistake = scenario._blueprint, Text("mistake")
        names = chosen_strategies(scenario, None)
        options: list[Any] = [(name, strategy_label(blueprint, name)) for name in names]
        menu = Select(
            title="Strategy in force",
            options=options,
            value=blueprint.options.strategy or BASELINE,
            **WIDE,
        )
        watch(menu, lambda: self.page.change(mistake, strategy=menu.value))
        return [column(menu, mistake.pane, **WIDE)]

    def _until(self, scenario: Scenario, reset: Button) -> Any:
        options, mistake = scenario._blueprint.options, Text("mistake")
        title = literal(time_label(options.unit, "Run until"))
        box = TextInput(title=title, value=f"{options.until:g}", **WIDE)

        def typed() -> None:
            try:
                self.page.change(mistake, until=typed_number(box.value))
            except InputError as error:
                mistake.say(str(error))

        watch(box, typed)
        return column(beside(box, reset, **WIDE), mistake.pane, **WIDE)

    def _upload(self) -> Button:
        inbox, most = ColumnDataSource({"name": [], "content": [], "at": []}), limit("file_bytes")
        button = Button(label="Open your own files…", **WIDE)
        button.js_on_click(CustomJS(code=_CHOOSE, args={"inbox": inbox, "most": most}))

        def received() -> None:
            files = dict(zip(inbox.data["name"], inbox.data["content"], strict=True))
            if None in files.values():
                self._unopened.say(f"That is too large: the lab takes {most / 1e6:g} MB at most.")
            else:
                contents = {name: base64.b64decode(text) for name, text in files.items()}
                self.page.upload(contents, self._unopened)

        watch(inbox, received, "data")
        return button

    def _downloads(self) -> Any:
        mistake = Text("mistake")
        scenario = Button(label="Save scenario", **WIDE)
        results = Button(label="Save results", button_type="primary", **WIDE)
        scenario.on_click(lambda: self.page.save_scenario(mistake))
        results.on_click(lambda: self.page.save_results(mistake))
        return column(mistake.pane, beside(scenario, results, **WIDE), **WIDE)


def _catalogue() -> tuple[dict[str, Any], dict[str, str]]:
    """The names and titles of the bundled scenarios by theme, and each name by its file's text."""
    themes: dict[str, Any] = {"Start": []}
    names = {}
    for name, path in bundled().items():
        text = path.read_bytes().decode()
        theme = path.parent.name.replace("-", " ").capitalize()
        themes.setdefault(theme, []).append((name, tomllib.loads(text).get("title", name)))
        names[text] = name
    return themes, names
