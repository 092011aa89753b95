"""The result of a run, as pandas tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd


class Result:
    """`totals`, `ages` and `ledger` are the tables of the same names that a run saves.

    `summary` holds what `summary.json` does, and `scenario` is the scenario that was run.
    """

    def __init__(
        self,
        tables: Mapping[str, Callable[[], pd.DataFrame]],
        summary: dict[str, Any],
        scenario: Any = None,
    ) -> None:
        self._makers = dict(tables)
        self._tables: dict[str, pd.DataFrame] = {}
        self.summary = summary
        self.scenario = scenario

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables[name] = self._makers[name]()
        return self._tables[name]

    @property
    def totals(self) -> pd.DataFrame:
        """A row per output time (and replicate); a column per population, state, stock, measure."""
        return self._table("totals")

    @property
    def ages(self) -> pd.DataFrame:
        """Counts by time, population, state and age group."""
        return self._table("ages")

    @property
    def ledger(self) -> pd.DataFrame:
        """The heads that each policy has asked for, and moved, since the start."""
        return self._table("ledger")

    @property
    def error_estimate(self) -> float | None:
        """The largest numerical error in `totals`, relative to its column's largest value."""
        return self.summary.get("error_estimate")

    def __repr__(self) -> str:
        return f"<Result of {self.summary.get('title')!r}>\n{self.totals.tail()}"
