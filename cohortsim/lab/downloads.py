"""What a visitor takes away: the scenario as now set, or results and the command for them."""

from __future__ import annotations

import base64
import io
import shlex
import tempfile
import threading
import zipfile
from collections.abc import Mapping
from pathlib import Path

from bokeh.models import ColumnDataSource, CustomJS

from cohortsim.report import store
from cohortsim.report.page import Page
from cohortsim.results.result import Result
from cohortsim.scenario.scenario import Scenario
from cohortsim.scenario.writer import to_files

#: Matplotlib's settings, which a report changes while it draws, are shared by all visitors.
DRAWING = threading.Lock()

_SAVE = """
const bytes = Uint8Array.from(atob(cb_obj.data.content[0]), (letter) => letter.charCodeAt(0))
const link = document.createElement("a")
link.href = URL.createObjectURL(new Blob([bytes], {type: "application/octet-stream"}))
link.download = cb_obj.data.name[0]
link.click()
setTimeout(() => URL.revokeObjectURL(link.href), 60000)
"""


class Outbox:
    """Sends a file down the visitor's own connection, so that no address leads to it."""

    def __init__(self) -> None:
        self.source = ColumnDataSource({"name": [], "content": [], "count": []})
        self.source.js_on_change("data", CustomJS(code=_SAVE))
        self._count = 0

    def send(self, name: str, content: bytes) -> None:
        self._count += 1  # the same file twice is still a change
        encoded = base64.b64encode(content).decode()
        self.source.data = {"name": [name], "content": [encoded], "count": [self._count]}


def scenario_file(scenario: Scenario) -> tuple[str, bytes]:
    """The name and content of its file or, if it has tables, of an archive of them all."""
    files = to_files(scenario)
    name = next(iter(files))
    return (name, files[name]) if len(files) == 1 else (f"{Path(name).stem}.zip", _zipped(files))


def results_file(result: Result, report: Page, *options: str) -> tuple[str, bytes]:
    """An archive of what `--out` saves, the report's figures, and the command with `options`."""
    with tempfile.TemporaryDirectory() as folder:
        paths = store.save(result, folder, report)
        files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
    figures = [block for block in report.blocks if block["kind"] == "figure"]
    for count, figure in enumerate(figures, 1):
        files[f"figure-{count}.svg"] = base64.b64decode(figure["data"])
    name = next(iter(to_files(result.scenario)))
    command = [result.summary.get("command", "run"), f"inputs/{name}", *options, "--out", "again"]
    files["command.txt"] = f"cohortsim {shlex.join(command)}\n".encode()
    return f"{Path(name).stem}-results.zip", _zipped(files)


def _zipped(files: Mapping[str, bytes]) -> bytes:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as opened:
        for name, content in files.items():
            opened.writestr(name, content)
    return archive.getvalue()
