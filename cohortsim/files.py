"""The tables that a scenario names. Once read, they travel with it, to workers and to disk."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from cohortsim.errors import InputError, suggest
from cohortsim.tables import TableFile
from cohortsim.validation import shown

Table = TypeVar("Table")


class Files:
    """Files by the name that the scenario gives them.

    Those not in `contents` are read from `folder`. Without a folder the disk is never touched,
    which is how an uploaded or a saved scenario is opened.
    """

    def __init__(
        self, folder: Path | None = None, contents: Mapping[str, bytes] | None = None
    ) -> None:
        self.folder = folder
        self.contents = dict(contents or {})
        self.tables: dict[tuple[str, str, str], Any] = {}

    def read(self, reader: Callable[..., Table], given: Any, **defaults: Any) -> Table:
        """The table named by `given`: a file name, or `{ table = NAME, ...options }`."""
        options = dict(given) if isinstance(given, Mapping) else {"table": given}
        name = options.pop("table", None)
        if not isinstance(name, str | os.PathLike):
            raise InputError(
                f'expected "file.csv" or {{ table = "file.csv" }}, not {shown(given)}.'
            )
        options = defaults | options
        key = (str(name), reader.__name__, repr(sorted(options.items())))
        if key not in self.tables:
            self.tables[key] = reader(self._open(str(name)), **options)
        return self.tables[key]

    def _open(self, name: str) -> TableFile:
        if name not in self.contents:
            if self.folder is None:
                known = suggest(name, self.contents, "Tables supplied")
                raise InputError(f"the table '{name}' was not supplied with the scenario. {known}")
            path = self.folder / name.replace("\\", "/")
            self.contents[name] = TableFile.open(path).data
        return TableFile(name, self.contents[name])
