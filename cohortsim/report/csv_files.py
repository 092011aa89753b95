"""Tables as CSV files that are safe in a spreadsheet and read back exactly."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

#: Text that a spreadsheet would take for a formula gets an apostrophe. So does text that starts
#: with one, which makes the change reversible.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n']")

#: From pandas 3.1 the default parser is exact, and this option is deprecated.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}

_ROWS_AT_ONCE = 100_000
_TEXT = "text"
_KINDS = {"integer": "int64", "floating": "float64", "mixed-integer-float": "float64"}


def _type(column: pd.Series) -> str:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufc":
        return column.dtype.name
    kind, gaps = infer_dtype(column, skipna=True), column.isna().any()
    if kind == "boolean":
        return "boolean" if gaps else "bool"
    if kind in _KINDS:
        return "float64" if gaps else _KINDS[kind]
    return f"{_TEXT} or missing" if gaps else _TEXT


def write_csv(pieces: Iterable[pd.DataFrame], path: Path) -> dict[str, str]:
    """Write the consecutive parts of one table, and return what `read_csv` needs to restore it."""
    types: dict[str, str] = {}
    with path.open("w", encoding="utf-8", errors="replace", newline="") as stream:
        for index, piece in enumerate(pieces):
            types = types or {str(name): _type(column) for name, column in piece.items()}
            if not index:
                stream.write(",".join(_quoted(_guard(name)) for name in types) + "\r\n")
            for start in range(0, len(piece), _ROWS_AT_ONCE):
                part = piece.iloc[start : start + _ROWS_AT_ONCE].items()
                cells = [_cells(column, types[str(name)]) for name, column in part]
                rows = (",".join(row) or '""' for row in zip(*cells, strict=True))
                stream.write("\r\n".join(rows) + "\r\n")
    return types


def _cells(column: pd.Series, kind: str) -> list[str]:
    """Each distinct value is spelled once, which is several times quicker than `to_csv`."""
    codes, values = pd.factorize(column)
    texts = [_quoted(_guard(x)) if kind.startswith(_TEXT) else str(x) for x in values.tolist()]
    return np.array([*texts, ""], object)[codes].tolist()


def _quoted(text: str) -> str:
    return '"{}"'.format(text.replace('"', '""')) if re.search('[",\r\n]', text) else text


def read_csv(path: Path, types: dict[str, str]) -> pd.DataFrame:
    if not types:
        return pd.DataFrame()
    header = pd.read_csv(path, header=None, nrows=1, dtype=str, na_filter=False).iloc[0]
    if [name.removeprefix("'") for name in header] != list(types):
        raise ValueError("its columns are not those that were saved")
    texts = [name for name, kind in types.items() if kind.startswith((_TEXT, "complex"))]
    table = pd.read_csv(
        path,
        header=0,
        names=list(types),
        index_col=False,
        dtype=types | dict.fromkeys(texts, str),
        keep_default_na=False,
        na_values={name: [""] for name, kind in types.items() if kind != _TEXT},
        skip_blank_lines=False,
        **_EXACT,
    )
    for name in texts:
        if types[name].startswith(_TEXT):
            table[name] = _each(table[name], lambda text: text.removeprefix("'"))
        else:
            table[name] = table[name].map(complex).astype(types[name])
    return table


def _guard(value: Any) -> str:
    text = str(value)
    return f"'{text}" if _FORMULA.match(text) else text


def _each(column: pd.Series, change: Any) -> pd.Series:
    """`change` applied to each distinct value, of which a long column has few."""
    changes = {value: change(value) for value in column.dropna().unique()}
    if all(old == new for old, new in changes.items()):
        return column
    return column.map(changes)
