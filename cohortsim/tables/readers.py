"""Readers of clean CSV files."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.tables.hazard import class_hazards
from cohortsim.tables.life_table import LifeTable
from cohortsim.tables.matrix import Matrix, guess_births
from cohortsim.tables.options import TableOptions
from cohortsim.tables.schedule import Schedule
from cohortsim.tables.source import Source, as_file
from cohortsim.tables.text import decode_text


def _frame(source: Source, options: dict[str, Any]) -> tuple[pd.DataFrame, TableOptions]:
    file, how = as_file(source), TableOptions.check(options)
    text = decode_text(file.data, file.name, how.encoding)
    frame = pd.read_csv(io.StringIO(text), comment="#", skipinitialspace=True)
    for key, value in how.select.items():
        frame = frame[frame[key].astype(str) == value]
    names = {"age_start": "age", "nx": "lx", "mx": "fecundity", "deaths": "dx"}
    return frame.rename(columns=names | {v: k for k, v in how.columns.items()}), how


def read_life_table(source: Source, **options: Any) -> LifeTable:
    frame, how = _frame(source, options)
    ages = frame["age"].to_numpy(float)
    alive = (frame["lx"] if "lx" in frame else frame["dx"][::-1].cumsum()[::-1]).to_numpy(float)
    young = frame["fecundity"].to_numpy(float) if "fecundity" in frame else None
    if ages[0] > 0:
        ages, alive = np.r_[0, ages], np.r_[max(1, alive[0]), alive]
        young = None if young is None else np.r_[0, young]
    count = int((alive > 0).sum())
    ages, alive = np.r_[ages, 2 * ages[-1] - ages[-2]][: count + 1], np.r_[alive[:count], 0]
    lived = np.full(count, np.nan if how.within == "constant" else 0.5)
    mortality = Schedule.by_age(
        ages, *class_hazards(np.diff(ages), 1 - alive[1:] / alive[:-1], lived)
    )
    if young is not None and how.breeding == "flow":
        return LifeTable(mortality, None, Schedule.by_age(ages, young[:count] / np.diff(ages)))
    return LifeTable(mortality, None if young is None else young[:count])


def read_schedule(source: Source, **options: Any) -> Schedule:
    frame, how = _frame(source, options)
    value = frame["value"] if "value" in frame else frame.iloc[:, -1]
    period = frame["period"].astype(str).str[:4].astype(float) if "period" in frame else 0.0
    long = pd.DataFrame({"value": value, "age": frame.get("age", 0.0), "period": period})
    wide = long.pivot(index="period", columns="age", values="value")
    values = wide.to_numpy(float) * how.scale
    return Schedule(np.r_[wide.columns, np.inf], wide.index.to_numpy(), values, 0 * values)


def read_mortality(source: Source, **options: Any) -> Schedule:
    return read_schedule(source, **options)


def read_census(source: Source, **options: Any) -> Schedule:
    counts = read_schedule(source, **options)
    ages = np.r_[counts.ages[:-1], 2 * counts.ages[-2] - counts.ages[-3]]
    return Schedule.by_age(ages, counts.values[0] / np.diff(ages))


def read_series(source: Source, **options: Any) -> pd.DataFrame:
    frame, _ = _frame(source, options)
    return frame.rename(columns={frame.columns[0]: "time"})


def read_matrix(source: Source, **options: Any) -> Matrix:
    frame, _ = _frame(source, options)
    values = frame.iloc[:, 1:].to_numpy(float)
    return Matrix(list(frame.columns[1:]), values, values * guess_births(values))
