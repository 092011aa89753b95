"""A visitor's own files. They stay in memory, and a scenario among them can name no others."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PureWindowsPath

from cohortsim.errors import InputError
from cohortsim.files import Files
from cohortsim.scenario.loader import parse
from cohortsim.scenario.scenario import Scenario
from cohortsim.tables import TableFile


class _Supplied(Files):
    """A browser gives no folders, so "tables/deer.csv" is the file that came as "deer.csv"."""

    def __init__(self, supplied: Mapping[str, bytes]) -> None:
        super().__init__()
        self._supplied = dict(supplied)

    def _open(self, name: str) -> TableFile:
        for known in (name, PureWindowsPath(name).name):
            if known in self._supplied:
                self.contents[name] = self._supplied[known]
                return super()._open(name)
        raise InputError(
            f"the table '{name}' was not supplied with the scenario. Choose it under "
            "“Open your own files”."
        )


def open_text(text: str, name: str, tables: Mapping[str, bytes]) -> Scenario:
    """The scenario in `text`, which can neither read nor write the server's disk."""
    scenario = parse(text, name, _Supplied(tables))
    if scenario._blueprint.options.checkpoint is not None:
        raise InputError(f"{name}: run.checkpoint: the lab writes no files. Remove this key.")
    return scenario
