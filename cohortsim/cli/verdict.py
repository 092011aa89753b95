"""How the managers' commands end: the answer, the tables behind it, and how exact they are."""

from __future__ import annotations

import shutil
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from cohortsim.cli import output

if TYPE_CHECKING:
    import pandas as pd

    from cohortsim.results.result import Result

_MOST_ROWS, _USUAL_WIDTH = 40, 100


def deliver(
    result: Result,
    tables: Iterable[pd.DataFrame],
    out: Path | None,
    report: bool,
    as_json: bool,
) -> None:
    """Print and save. Empty `tables` are left out."""
    from cohortsim.report.sentences import accuracy

    parts = [result.summary["title"], _wrapped(result.summary["answer"])]
    parts += [_table(table) for table in tables if len(table)]
    parts.append(_wrapped(accuracy(result.summary)))
    output.finish(result, "\n\n".join(filter(None, parts)), out=out, report=report, as_json=as_json)


def _width() -> int:
    return shutil.get_terminal_size((_USUAL_WIDTH, 0)).columns


def _wrapped(sentences: list[str]) -> str:
    width = min(_width(), _USUAL_WIDTH)
    return "\n".join(textwrap.fill(text, width, break_on_hyphens=False) for text in sentences)


def _table(table: pd.DataFrame) -> str:
    """Columns that do not fit go in a further block, which repeats the first column."""
    shown, blocks = table.head(_MOST_ROWS), [[0]]
    for column in range(1, table.shape[1]):
        lines = _block(shown.iloc[:, [*blocks[-1], column]]).splitlines()
        if len(blocks[-1]) > 1 and max(map(len, lines)) > _width():
            blocks.append([0])
        blocks[-1].append(column)
    more = f"\n({len(table) - len(shown)} more rows; --out saves them all)"
    text = "\n\n".join(_block(shown.iloc[:, columns]) for columns in blocks)
    return text + more * (len(table) > len(shown))


def _block(table: pd.DataFrame) -> str:
    """Long headings take several lines, so that the table stays narrow."""
    headings = [textwrap.wrap(str(x), 11, break_long_words=False) or [""] for x in table.columns]
    depth = max(map(len, headings))
    lines = zip(*([""] * (depth - len(parts)) + parts for parts in headings), strict=True)
    text = output.table([*lines, *table.itertuples(index=False)], digits=6)
    return "\n".join(filter(None, text.splitlines()))
