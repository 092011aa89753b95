"""What commands print and save. Results go to standard output, all else to standard error."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cohortsim.cli.console import write
from cohortsim.report.text import cell, is_figure

if TYPE_CHECKING:
    from cohortsim.report.page import Page
    from cohortsim.results.result import Result

#: Seconds before a progress bar appears, and between its updates in a terminal and in a log.
_DELAY, _TERMINAL_INTERVAL, _LOG_INTERVAL = 1.0, 0.1, 10.0


def say(text: str = "") -> None:
    write(text)


def note(text: str) -> None:
    write(text, err=True)


def print_json(value: Any) -> None:
    from cohortsim.report.jsonable import to_json

    write(to_json(value, ascii_only=True))


def table(rows: Any, header: Sequence[str] | None = None, digits: int = 4) -> str:
    """A DataFrame, or rows under a `header`, as aligned text. Numbers go to the right."""
    if hasattr(rows, "itertuples"):
        header, rows = header or list(rows.columns), rows.itertuples(index=False)
    rows = [list(row) for row in rows]
    lines = [[str(name) for name in header]] if header else []
    lines += [[cell(value, digits) for value in row] for row in rows]
    columns = []
    for index, texts in enumerate(zip(*lines, strict=True)):
        align = str.rjust if any(is_figure(row[index]) for row in rows) else str.ljust
        width = max(map(len, texts))
        columns.append([align(text, width) for text in texts])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], object]]:
    """Yields a function to call with the share that is done. Quick work shows no bar."""
    from tqdm import tqdm

    terminal = sys.stderr.isatty()
    with tqdm(
        desc=label,
        total=1.0,
        file=sys.stderr,
        leave=False,
        miniters=0,
        delay=_DELAY if terminal else _LOG_INTERVAL,
        mininterval=_TERMINAL_INTERVAL if terminal else _LOG_INTERVAL,
        bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}",
    ) as bar:
        yield lambda share: bar.update(max(min(share, 1.0) - bar.n, 0.0))


def check_out(out: Path | None, tables: Iterable[str] = (), report: bool = True) -> None:
    """Refuse now, rather than after long work, a folder in which `tables` cannot be saved."""
    if out is not None:
        from cohortsim.report.store import check

        check(out, tables, report)


def finish(
    result: Result,
    text: str,
    *,
    out: Path | None = None,
    report: bool | Page = True,
    as_json: bool = False,
    inputs: Mapping[str, bytes] | None = None,
) -> None:
    """Save a result if there is a folder for it, and print its summary as JSON or else `text`."""
    saved: list[Path] = []
    try:
        if out is not None:
            from cohortsim.report.store import save

            saved = save(result, out, report=report, inputs=inputs)
    finally:  # the answer is worth having even if the disk is full
        if not as_json:
            say(text)
    if as_json:
        print_json(result.summary)
    if saved:
        pages = [f" Open {path} in a browser." for path in saved if path.suffix == ".html"]
        note(f"Saved in {out}.{''.join(pages[:1])}")
