"""One visitor's page: the scenario as they have set it, and the view that they have chosen."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models.widgets import RadioButtonGroup

from cohortsim.errors import InputError
from cohortsim.lab import look
from cohortsim.lab.downloads import Outbox, scenario_file
from cohortsim.lab.parts import FILLING, WIDE, Text, beside, watch
from cohortsim.lab.sidebar import Sidebar
from cohortsim.lab.uploads import open_text
from cohortsim.lab.views.base import View
from cohortsim.lab.views.individuals import IndividualsView
from cohortsim.lab.views.life_table import LifeTableView
from cohortsim.lab.views.strategies import StrategiesView
from cohortsim.lab.views.text import TextView
from cohortsim.lab.views.time import TimeView
from cohortsim.lab.worker import Draw, Worker
from cohortsim.scenario.loader import load
from cohortsim.scenario.refinement import Progress
from cohortsim.scenario.scenario import Scenario
from cohortsim.tables import TableFile, decode_text

_VIEWS: dict[str, tuple[str, Callable[..., View]]] = {
    "individuals": ("Individuals to equation", IndividualsView),
    "time": ("Through time", TimeView),
    "strategies": ("Strategies and risk", StrategiesView),
    "table": ("Life table", LifeTableView),
    "text": ("Scenario file", TextView),
}


class Page:
    """All state is here or below, and none in a module, so no visitor sees another's."""

    def __init__(self, document: Document, scenario: Scenario) -> None:
        self._status, self._outbox = Text("status", fills=True), Outbox()
        # Apart, so that a change of view or of a slider cancels no file on its way in or out.
        self._worker, self._opener, self._saver = (
            Worker(document.add_next_tick_callback, partial(self._report, doing))
            for doing in ("Computing", "Opening", "Saving")
        )
        self._doing: dict[str, float | None] = {}
        self._mistake = self._blamed = Text("mistake")
        self._table = LifeTableView(self)
        self._views: dict[str, View] = {}
        self._uploaded: dict[str, bytes] = {}
        self._unopened: tuple[str, str] | None = None
        self._sidebar = Sidebar(self)
        self._tabs = RadioButtonGroup(
            labels=[label for label, _ in _VIEWS.values()], active=0, css_classes=["views"]
        )
        self._stage = column(**FILLING)
        watch(self._tabs, self._switch, "active")
        self.open(scenario)
        header = beside(self._tabs, self._status.pane, **WIDE)
        main = column(header, self._mistake.pane, self._stage, css_classes=["main"], **FILLING)
        document.title, document.theme = "cohortsim lab", look.theme()
        document.template = look.TEMPLATE  # type: ignore[assignment]
        document.add_root(row(self._sidebar.layout, main, **FILLING))
        document.add_root(self._outbox.source)
        document.on_session_destroyed(lambda context: self._close())

    def open(self, scenario: Scenario) -> None:
        """Start afresh with another scenario, in a view that has something to show of it."""
        self.scenario = scenario
        self._sidebar.show(scenario)
        self._leave()
        self._views = {"table": self._table}
        view = self._view_name
        has_ages = bool(scenario._blueprint.system.populations)
        self.show("time" if view == "table" or (view == "individuals" and not has_ages) else view)

    def open_bundled(self, name: str, mistake: Text) -> None:
        self._open_with(partial(load, name), mistake)

    def open_text(self, text: str, name: str, tables: Mapping[str, bytes], mistake: Text) -> None:
        self._open_with(partial(open_text, text, name, tables), mistake)

    def _open_with(self, read: Callable[[], Scenario], mistake: Text) -> None:
        def opened(scenario: Scenario) -> None:
            self._unopened = None
            self.open(scenario)

        self._opener.submit(lambda progress: [partial(opened, read())], self._blame(mistake).say)

    def upload(self, files: Mapping[str, bytes], mistake: Text) -> None:
        """Open a scenario among `files`, or one that was waiting for them, or else a life table."""
        tables = {name: data for name, data in files.items() if not name.lower().endswith(".toml")}
        self._uploaded |= tables
        try:
            if len(files) > len(tables) + 1:
                raise InputError("Choose one scenario at a time, with its tables.")
            for name in files.keys() - tables.keys():
                self._unopened = decode_text(files[name], name), name
        except InputError as error:
            self._blame(mistake).say(str(error))
            return
        if self._unopened and (files != tables or any(x in self._unopened[0] for x in tables)):
            self.open_text(*self._unopened, dict(self._uploaded), mistake)
        elif tables:
            self._table.take(TableFile(*next(iter(tables.items()))))
            self.show("table")

    def change(self, mistake: Text, **options: Any) -> None:
        """Take other parameter values or options, unless they make no sense."""
        try:
            changed = self.scenario.with_options(**options)
            _ = changed._blueprint.system
        except InputError as error:
            mistake.say(str(error))
            return
        self.scenario = changed
        self.refresh(mistake)

    def refresh(self, mistake: Text | None = None) -> None:
        job = partial(self._view.work, self.scenario)
        self._worker.submit(job, self._blame(mistake or self._mistake).say)

    def show(self, view: str) -> None:
        if view == self._view_name:
            self._switch()
        self._tabs.active = list(_VIEWS).index(view)

    def save_scenario(self, mistake: Text) -> None:
        self._save(lambda scenario, progress: scenario_file(scenario), mistake)

    def save_results(self, mistake: Text) -> None:
        self._save(self._view.results, mistake)

    def _save(self, make: Callable[[Scenario, Progress], tuple[str, bytes]], mistake: Text) -> None:
        def job(scenario: Scenario, progress: Progress) -> Iterator[Draw]:
            yield partial(self._outbox.send, *make(scenario, progress))

        mistake.say()
        self._saver.submit(partial(job, self.scenario), mistake.say)

    @property
    def _view_name(self) -> str:
        return list(_VIEWS)[self._tabs.active or 0]

    @property
    def _view(self) -> View:
        name = self._view_name
        if name not in self._views:
            self._views[name] = _VIEWS[name][1](self)
        return self._views[name]

    def _switch(self) -> None:
        self._leave()
        self._stage.children = [self._view.layout]
        self.refresh()

    def _leave(self) -> None:
        self._worker.abandon()
        for view in self._views.values():
            view.leave()

    def _close(self) -> None:
        for worker in (self._worker, self._opener, self._saver):
            worker.abandon()

    def _blame(self, mistake: Text) -> Text:
        """Clear the last failure's message: it was about other settings."""
        self._blamed.say()
        mistake.say()
        self._blamed = mistake
        return mistake

    def _report(self, doing: str, share: float | None) -> None:
        self._doing[doing] = share
        bars = [
            f'<div data-busy="{"going" if done else "begun"}">{task}…'
            f'<progress aria-label="{task}" {f"value={done:.2f}" * bool(done)}></progress></div>'
            for task, done in self._doing.items()
            if done is not None
        ]
        self._status.html("".join(bars[-1:]))
