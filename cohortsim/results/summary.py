"""From a run's records to its result."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.options import Options, round_step
from cohortsim.results.records import Records
from cohortsim.results.result import Result

#: Options that say where the work is done, and change no result.
_MACHINERY = {"workers", "scheduler", "checkpoint"}


def make_result(records: Records, options: Options, scenario: Any, **facts: Any) -> Result:
    """`options` are those that were asked for; `facts` say how it went, and join the summary."""
    summary = {
        "title": getattr(scenario, "title", None),
        "engine": options.engine,
        "strategy": options.strategy or "baseline",
        "options": options.model_dump(exclude_none=True, exclude=_MACHINERY),
        "columns": records.roles,
        "final": {name: _plain(records.column(name)[:, -1].mean()) for name in records.roles},
        "extinction_time": {
            name: _plain(np.median(np.nan_to_num(times, nan=math.inf)))
            for name, times in records.extinct.items()
        },
        "stopped_at": records.stopped,
        "warnings": records.warnings,
        "error_estimate": None,
    }
    tables = {
        "totals": records.totals_table,
        "ledger": records.ledger_table,
        "ages": partial(_ages, records, options),
    }
    return Result(tables, summary | facts, scenario)


def _plain(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def age_step(options: Options, oldest: float) -> float:
    """The width of age groups: as asked; else the fixed width; else 1, if that is a fair table."""
    oldest = oldest or 1.0
    if options.age_step:
        return options.age_step
    if options.width is not None:
        return options.width * 2 ** max(math.ceil(math.log2(oldest / options.width / 4096)), 0)
    return 1.0 if 8 <= oldest <= 300 else round_step(oldest / 30)


def _ages(records: Records, options: Options) -> pd.DataFrame:
    populations = records.snapshots[0].system.populations.values() if records.snapshots else []
    oldest = max(map(records.oldest, populations), default=0.0)
    return records.ages_table(age_step(options, oldest), options.scale)
