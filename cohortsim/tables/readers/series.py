"""Reading observations over time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.tables.parsing.axes import places
from cohortsim.tables.parsing.cells import is_number
from cohortsim.tables.parsing.search import Kind, find_tables, on_sheet, reading
from cohortsim.tables.parsing.selection import only
from cohortsim.tables.parsing.table import NotTheTable, Table
from cohortsim.tables.source import Source

_CODES_FOR_MISSING = (-99, -999, -9999)  # among values that are never otherwise negative


def read_series(source: Source, **options: Any) -> pd.DataFrame:
    """A `time` column in rising order, and the file's columns of numbers, with NaN for gaps.

    Series that are stacked, one value to a row, get a column each. `attrs["notes"]` says how the
    file was read.
    """
    with reading(source, options) as (file, how):
        tables = find_tables(file, how, Kind(("period",), _pick_values, allow_repeats=True))
        if _are_stacked(tables):
            frames = [_frame(table, table.labels[-1].value).set_index("time") for table in tables]
            frame = pd.concat(frames, axis=1).reset_index()
        else:
            frame = _frame(only(tables))
    frame = frame.sort_values("time", kind="stable", ignore_index=True)
    values = frame.columns[1:]
    is_code = frame[values].isin(_CODES_FOR_MISSING)
    frame[values] = frame[values].mask(is_code & ~((frame[values] < 0) & ~is_code).any())
    frame[values] *= how.scale / (how.per or 1)
    notes = [
        *tables[0].notes,
        f"{tables[0]['period']} is the time, from {frame['time'].iloc[0]:g} to "
        f"{frame['time'].iloc[-1]:g}.",
    ]
    if gaps := int(frame[values].isna().to_numpy().sum()):
        notes.append(f"Values that are missing: {gaps}.")
    frame.attrs["notes"] = notes
    return frame


def _pick_values(table: Table) -> Table:
    """Columns of numbers keep their names and need no roles, so the others are dropped."""
    others = [column for column in table.columns if column is not table["period"]]
    numeric = [
        c for c in others if c.position >= 0 and c.is_numeric and any(map(is_number, c.cells))
    ]
    values = [c for c in others if c.chosen] or [c for c in numeric if c.name] or numeric
    if not values:
        raise NotTheTable(
            f"there is no column of numbers beside the times. Columns: {table.names()}.", 1
        )
    return replace(table, columns=[table["period"], *values]).assign(values, None)


def _are_stacked(tables: list[Table]) -> bool:
    if len(tables) == 1 or any(len(t.columns) != 2 or not t.labels for t in tables):
        return False
    is_one_key = len({t.labels[:-1] for t in tables}) == 1 and all(
        t.labels[-1].from_column for t in tables
    )
    return is_one_key and all(len(set(places(t["period"]))) == len(t) for t in tables)


def _frame(table: Table, name: str | None = None) -> pd.DataFrame:
    with on_sheet(table):
        data = {"time": np.array(places(table["period"]), float)}
        values = [column for column in table.columns if column.role != "period"]
        names = [column.name for column in values]
        for column in values:
            label = name or column.name
            if not label or label == "time" or names.count(label) > 1:
                label = " ".join((*column.above, *column.header))
            data[label if label and label not in data else f"column {column.position + 1}"] = (
                column.numbers()
            )
        return pd.DataFrame(data)
