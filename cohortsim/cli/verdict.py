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

_MOST_ROWS, _WIDEST = 40, 100


def deliver(
    result: Result,
    answer: list[str],
    tables: Iterable[pd.DataFrame],
    out: Path | None,
    report: bool,
    as_json: bool,
) -> None:
    """Print and save. Empty `tables` are left out."""
    from cohortsim.report.sentences import accuracy

    result.summary["answer"] = answer
    parts = [result.summary["title"], _wrapped(answer)]
    parts += [_table(table) for table in tables if len(table)]
    parts.append(_wrapped(accuracy(result.summary)))
    output.finish(result, "\n\n".join(filter(None, parts)), out=out, report=report, as_json=as_json)


def _wrapped(sentences: list[str]) -> str:
    width = min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST)
    return "\n".join(textwrap.fill(text, width, break_on_hyphens=False) for text in sentences)


def _table(table: pd.DataFrame) -> str:
    """Long headings take several lines, so that the table stays narrow."""
    body = [list(row) for row in table.head(_MOST_ROWS).itertuples(index=False)]
    headings = [textwrap.wrap(str(x), 12, break_long_words=False) or [""] for x in table.columns]
    depth = max(map(len, headings))
    lines = zip(*([""] * (depth - len(parts)) + parts for parts in headings), strict=True)
    more = f"\n({len(table) - len(body)} more rows; --out saves them all)"
    return output.table([*lines, *body], digits=6) + more * (len(table) > len(body))
