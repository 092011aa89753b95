"""The data of a fit: counts over time, or by age."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.arrays import Array
from cohortsim.errors import InputError, located, suggest
from cohortsim.system.structure import System
from cohortsim.tables import TableFile, read_census, read_series
from cohortsim.tables.source import Source, as_file

#: In the reader's note on the ages, a last class such as '85+' or '85 and over'.
_OPEN = re.compile(r"classes, from .* to .*(\+|>|≥|over|older|plus|more)", re.IGNORECASE)


@dataclass(frozen=True)
class Observations:
    """Each of `values` belongs to a column of the totals, at a time or between two ages.

    `places` are the times, or the lower ages. Only an age profile has `edges`.
    """

    names: Array
    places: Array
    values: Array
    notes: list[str]
    edges: Array | None = None

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(self.names))


def observe(
    data: Source | pd.DataFrame, system: System, columns: Mapping[str, str], **reading: Any
) -> Observations:
    """`columns` gives the data's name for a column of the totals, where that differs."""
    if isinstance(data, pd.DataFrame):
        data = TableFile("the data", data.to_csv(index=_is_named(data.index)).encode())
    file, known = as_file(data), [column.name for column in system.columns]
    if list(columns) == ["value"] and "value" not in known and len(system.populations) == 1:
        columns = dict.fromkeys(system.populations, columns["value"])  # as for any other table
    for name in columns:
        if name not in known:
            raise InputError(f"the model has no column '{name}'. {suggest(name, known, 'Columns')}")
    try:
        frame, fault = read_series(file, **reading), None
    except InputError as error:
        frame, fault = None, error
    if frame is not None and not any(str(name).lower().startswith("age") for name in frame):
        with located(file.name):
            return _over_time(frame, known, columns)
    try:
        return _by_age(file, system, columns, reading)
    except InputError as error:
        has_ages = b"age" in file.data[:2000].lower()
        raise (error if fault is None or has_ages else fault) from None


def _is_named(index: pd.Index) -> bool:
    return index.name is not None


def _over_time(frame: pd.DataFrame, known: list[str], columns: Mapping[str, str]) -> Observations:
    given = [name for name in frame.columns[1:] if name != "replicate"]
    matched = _matched(given, known, columns)
    notes = list(frame.attrs["notes"])
    notes += [f"'{ours}' is fitted to '{own}'." for ours, own in matched.items() if ours != own]
    if unused := [name for name in given if name not in matched.values()]:
        notes.append(f"Columns that are not fitted: {', '.join(unused)}.")
    names = np.repeat(np.array(list(matched), object), len(frame))
    values = frame[list(matched.values())].to_numpy(float).T.ravel()
    seen = np.isfinite(values)
    return Observations(
        names[seen], np.tile(frame["time"], len(matched))[seen], values[seen], notes
    )


def _matched(given: list[str], known: list[str], columns: Mapping[str, str]) -> dict[str, str]:
    """By the model's column, the data's. Case does not matter, and a lone pair needs no names."""
    lowered = {name.lower(): name for name in given} | {name: name for name in given}
    matched = {}
    for ours, own in columns.items():
        if own not in lowered and own.lower() not in lowered:
            raise InputError(f"there is no column '{own}'. {suggest(own, given, 'Columns')}")
        matched[ours] = lowered.get(own) or lowered[own.lower()]
    for ours in sorted(known, key=lambda name: name not in given):
        own = lowered.get(ours) or lowered.get(ours.lower(), "")
        if own and ours not in matched and own not in matched.values():
            matched[ours] = own
    if not matched and len(given) == len(known) == 1:
        return {known[0]: given[0]}
    if not matched:
        raise InputError(
            f"no column has a name from the model. The data has {', '.join(given)}; the model has "
            f"{', '.join(known[:40])}. Pair them as in --column {known[0]}={given[0]}."
        )
    return matched


def _by_age(
    file: TableFile, system: System, columns: Mapping[str, str], reading: dict[str, Any]
) -> Observations:
    countable = [x.name for x in system.columns if x.role in ("population", "state")]
    names = list(columns) or list(system.populations)
    if len(names) != 1 or names[0] not in countable:
        raise InputError(
            f"{file.name}: an age profile is of one population or state. Name it and its column "
            f"in the data, as in --column NAME=count. {suggest('', countable, 'Names')}"
        )
    chosen = {"columns": {"value": columns[names[0]]}} if columns else {}
    census = read_census(file, **reading, **chosen)
    edges, counts = census.ages.copy(), census.values[0] * np.diff(census.ages)
    notes = [note for note in census.notes if "no stated end" not in note]
    if any(_OPEN.search(note) for note in notes) or reading.get("last_class") == "open":
        edges[-1] = math.inf
    notes.append(f"The last class runs from age {edges[-2]:g} to {edges[-1]:g}.")
    # Counts come back from densities, and whole numbers must stay whole.
    counts = np.where(
        np.isclose(counts, np.round(counts), rtol=1e-12, atol=0), np.round(counts), counts
    )
    return Observations(np.array(names * len(counts), object), edges[:-1], counts, notes, edges)
