"""Saved results: a folder of CSV tables, a summary, a report, and the inputs they came from."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from cohortsim.errors import InputError, ModelWarning
from cohortsim.files import Files
from cohortsim.report import folder as folders
from cohortsim.report.csv_files import read_csv, write_csv
from cohortsim.report.folder import INDEX
from cohortsim.report.jsonable import to_json
from cohortsim.results.result import Result
from cohortsim.scenario.loader import parse
from cohortsim.scenario.writer import NotWritableError, portable_names, to_files
from cohortsim.tables import TableFile, decode_text
from cohortsim.version import __version__

if TYPE_CHECKING:
    from cohortsim.report.page import Page
    from cohortsim.scenario.scenario import Scenario

FORMAT = 1
REPORT = "report.html"


def check(folder: str | os.PathLike[str], tables: Iterable[str] = (), report: bool = True) -> None:
    """Raise now what `save` would about this folder, short of a full disk."""
    _refuse_newer(Path(folder))
    folders.check(Path(folder), [*(f"{name}.csv" for name in tables), *[REPORT] * report])


def save(
    result: Result,
    folder: str | os.PathLike[str],
    report: bool | Page = True,
    inputs: Mapping[str, bytes] | None = None,
) -> list[Path]:
    """Write a result to a folder, in place of any earlier one, and return the files' paths.

    Either all of it is written or nothing changes, and files that are not ours are never touched.
    `report=False` leaves out report.html. `inputs` are more files to keep beside the scenario.
    """
    folder = Path(folder)
    _refuse_newer(folder)
    scenario = _scenario_files(result)
    kept = _place_inputs(folder, scenario, inputs or {})
    files = dict(kept)
    if page := _page(result) if report is True else report:
        files[REPORT] = page.html().encode(errors="replace")
    types: dict[str, dict[str, str]] = {}

    def write_table(name: str, path: Path) -> None:
        types[name] = write_csv(result.pieces(name), path)

    writers: dict[str, folders.Writer] = {
        f"{n}.csv": partial(write_table, n) for n in result.tables
    }
    writers |= {name: partial(Path.write_bytes, data=data) for name, data in files.items()}

    def index(checksums: dict[str, str]) -> bytes:
        contents = {
            "scenario": next(iter(kept)) if scenario else None,
            "tables": types,
            "files": checksums,
        }
        header = {"format": FORMAT, "version": __version__, "command": "run"}
        summary = header | result.summary | {"format": FORMAT, "contents": contents}
        return f"{to_json(summary)}\n".encode(errors="backslashreplace")

    folders.replace(folder, writers, index)
    return [folder / name for name in [*writers, INDEX]]


def read(folder: str | os.PathLike[str]) -> Result:
    """Open the saved results of any command. `scenario` is None if none could be saved."""
    folder = Path(folder)
    folder = folder.parent if folder.name == INDEX and folder.is_file() else folder
    _refuse_newer(folder)
    files = folders.listed(folder / INDEX)
    if files is None:
        cause = (
            f"it has no {INDEX} from cohortsim" if folder.is_dir() else "there is no such folder"
        )
        raise InputError(f"{folder}: these are not saved results: {cause}. --out DIR saves them.")
    summary = folders.read_index(folder / INDEX)
    contents = summary.pop("contents")
    if not isinstance(types := contents.get("tables"), dict):
        raise InputError(f"{folder / INDEX}: the file is damaged: it lists no tables. Run again.")
    tables = {n: _read_table(_saved(folder, f"{n}.csv", files), t) for n, t in types.items()}
    return Result(tables, summary, _read_scenario(folder, contents.get("scenario"), files))


def holds_finished_results(folder: Path) -> bool:
    summary = folders.read_index(folder / INDEX)
    return bool(summary) and not summary.get("interrupted")


def _refuse_newer(folder: Path) -> None:
    summary = folders.read_index(folder / INDEX)
    if (
        "version" in summary
        and isinstance(summary.get("format"), int)
        and summary["format"] > FORMAT
    ):
        raise InputError(
            f"{folder}: these results are in format {summary['format']}, and cohortsim "
            f"{__version__} knows only format {FORMAT}. Upgrade cohortsim to a newer release."
        )


def _page(result: Result) -> Page | None:
    """The page that `report/<command>_page.py` makes, if there is such a module."""
    command = str(result.summary.get("command", "run"))
    module = f"cohortsim.report.{command}_page"
    exists = command.isidentifier() and find_spec(module) is not None
    return import_module(module).page(result) if exists else None


def _scenario_files(result: Result) -> dict[str, bytes]:
    """With the seed that was drawn, so that the saved scenario repeats the run."""
    if result.scenario is None:
        return {}
    try:
        return to_files(result.scenario.with_options(seed=result.summary.get("seed")))
    except NotWritableError:
        return {}


def _place_inputs(
    folder: Path, scenario: Mapping[str, bytes], others: Mapping[str, bytes]
) -> dict[str, bytes]:
    """Under inputs/ or, if the user has files there, inputs-2/ and so on."""
    names = portable_names(others, taken=scenario)
    files = {**scenario, **{names[name]: data for name, data in others.items()}}
    own = folders.ours(folder) if files else set()
    homes = (f"inputs-{number}".removesuffix("-1") for number in count(1))
    home = next(home for home in homes if folders.is_free(folder, Path(home), own))
    return {f"{home}/{name}": data for name, data in files.items()}


def _saved(folder: Path, name: str, files: Mapping[str, str]) -> Path:
    path = folder / name
    if name not in files or not path.is_file():
        raise InputError(f"{path}: this part of the saved results is missing.")
    if folders.digest(path) != files[name]:
        warnings.warn(f"{path} has been changed since it was saved.", ModelWarning, stacklevel=2)
    return path


def _read_table(path: Path, types: dict[str, str]) -> pd.DataFrame:
    try:
        return read_csv(path, types)
    except (OSError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: the table is damaged ({error}). Run again.") from None


def _read_scenario(folder: Path, name: str | None, files: Mapping[str, str]) -> Scenario | None:
    """The tables are worth having even if the scenario is not, so that is only a warning."""
    if not isinstance(name, str):
        return None
    home, _, file = name.partition("/")
    try:
        inputs = {
            path.removeprefix(f"{home}/"): TableFile.open(_saved(folder, path, files)).data
            for path in {name, *files}
            if path.startswith(f"{home}/")
        }
        return parse(decode_text(inputs.pop(file, b""), file), file, Files(None, inputs))
    except InputError as error:
        warnings.warn(f"the saved scenario cannot be opened: {error}", ModelWarning, stacklevel=3)
        return None
