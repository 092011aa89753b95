"""What the page asks of a view, and what a view may ask of the page."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol

from cohortsim.lab.downloads import DRAWING, results_file
from cohortsim.lab.parts import Text
from cohortsim.lab.worker import Draw
from cohortsim.management.goal import label_of
from cohortsim.report import run_page
from cohortsim.scenario.refinement import Progress
from cohortsim.scenario.scenario import Scenario


class Host(Protocol):
    scenario: Scenario

    def refresh(self, mistake: Text | None = None) -> None:
        """Compute the view anew. If that fails, the message goes in `mistake`."""

    def open_text(self, text: str, name: str, tables: Mapping[str, bytes], mistake: Text) -> None:
        """Change to the scenario in `text`."""


class View:
    """A view is built for one scenario, and then follows the changes to its parameters."""

    layout: Any

    def __init__(self, host: Host) -> None:
        self.host = host
        self.remarks = Text("remark")
        self._setting = False

    def work(self, scenario: Scenario, progress: Progress) -> Iterable[Draw]:
        """Compute, on the worker's thread, and yield each change to the page."""
        raise NotImplementedError

    def results(self, scenario: Scenario, progress: Progress) -> tuple[str, bytes]:
        """The name and content of the file that holds this view's tables and figures."""
        result = scenario.run(progress)
        with DRAWING:
            return results_file(result, run_page.page(result))

    def leave(self) -> None:
        """The view is no longer shown."""

    def watch(self, widget: Any, changed: Callable[[], object]) -> None:
        """Call `changed` when the visitor changes an input, but not when the view itself does."""
        widget.on_change("value", lambda attr, old, new: self._setting or changed())

    @contextmanager
    def setting_inputs(self) -> Iterator[None]:
        self._setting = True
        try:
            yield
        finally:
            self._setting = False


def choices(scenario: Scenario, names: Iterable[str]) -> list[Any]:
    """The options of a menu of populations or other columns."""
    return [(name, label_of(scenario._blueprint, name)) for name in names]


def columns(scenario: Scenario, *roles: str) -> list[str]:
    return [column.name for column in scenario._blueprint.system.columns if column.role in roles]
