"""The result of a run or of an analysis, as pandas tables."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from html import escape
from typing import Any, TypeAlias

import pandas as pd

from cohortsim.errors import suggest

Table: TypeAlias = pd.DataFrame | Callable[[], pd.DataFrame]

_ROWS_SHOWN = 12


class Tables(Mapping[str, pd.DataFrame]):
    """Tables by name. One that is given as a function is made when it is first asked for."""

    def __init__(self, tables: Mapping[str, Table]) -> None:
        self._tables = dict(tables)

    def __getitem__(self, name: str) -> pd.DataFrame:
        table = self._tables[name]
        if not isinstance(table, pd.DataFrame):
            table = self._tables[name] = table()
        return table

    def is_made(self, name: str) -> bool:
        return isinstance(self._tables[name], pd.DataFrame)

    def __contains__(self, name: object) -> bool:
        return name in self._tables

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __repr__(self) -> str:
        return f"<Tables: {', '.join(self)}>"


class Result:
    """`tables` are those that are saved as CSV files, and each is also an attribute.

    A run has `totals`, `ages` and `ledger`. `summary` holds what `summary.json` does, and
    `scenario` is the scenario that was run. `pieces` give long tables a part at a time.
    """

    def __init__(
        self,
        tables: Mapping[str, Table],
        summary: dict[str, Any],
        scenario: Any = None,
        pieces: Mapping[str, Callable[[], Iterator[pd.DataFrame]]] | None = None,
    ) -> None:
        self.tables = Tables(tables)
        self._pieces = dict(pieces or {})
        self.summary = summary
        self.scenario = scenario

    @property
    def totals(self) -> pd.DataFrame:
        """A row per output time (and replicate); a column per population, state, stock, measure."""
        return self.__getattr__("totals")

    @property
    def ages(self) -> pd.DataFrame:
        """Counts by time, population, state and age group."""
        return self.__getattr__("ages")

    @property
    def ledger(self) -> pd.DataFrame:
        """The heads that each policy has asked for, and moved, since the start."""
        return self.__getattr__("ledger")

    @property
    def error_estimate(self) -> float | None:
        """The largest numerical error in `totals`, relative to its column's largest value."""
        return self.summary.get("error_estimate")

    def pieces(self, name: str) -> Iterator[pd.DataFrame]:
        """A table as consecutive parts, for one that is too long to hold in memory."""
        if name in self._pieces and not self.tables.is_made(name):
            return self._pieces[name]()
        return iter([self.__getattr__(name)])

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables = vars(self).get("tables", {})  # there are none yet while unpickling
        if name in tables:
            return tables[name]
        advice = suggest(name, tables, "Tables")
        if name == "ages" and "totals" in tables:
            advice = "Run with ages=True (--ages) to keep it."
        raise AttributeError(f"this result has no '{name}'. {advice}")

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.tables})

    def __repr__(self) -> str:
        table = self._first_table()
        body = [] if table is None else [table.to_string(max_rows=_ROWS_SHOWN, max_cols=12)]
        head = f"<{type(self).__name__} of {self.summary.get('title')!r}>"
        return "\n".join([head, *self._answer(), *body, self._footnote()])

    def _repr_html_(self) -> str:
        table = self._first_table()
        parts = [f"<p><strong>{escape(str(self.summary.get('title') or 'Result'))}</strong></p>"]
        parts += [f"<p>{escape(sentence)}</p>" for sentence in self._answer()]
        parts += [] if table is None else [table.to_html(max_rows=_ROWS_SHOWN, max_cols=20)]
        parts.append(f"<p><small>{escape(self._footnote())}</small></p>")
        # These classes keep a notebook from typesetting text between dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _first_table(self) -> pd.DataFrame | None:
        if self._is_ensemble():
            return self.totals.drop(columns="replicate").groupby("time", as_index=False).mean()
        return next(iter(self.tables.values()), None)

    def _is_ensemble(self) -> bool:
        is_run = self.summary.get("command", "run") == "run" and "totals" in self.tables
        return is_run and (self.summary.get("replicates") or 1) > 1

    def _answer(self) -> list[str]:
        answer = self.summary.get("answer") or self.summary.get("failure") or []
        sentences = [answer] if isinstance(answer, str) else list(answer)
        if self._is_ensemble():
            sentences.append(f"The mean of {self.summary['replicates']:,} runs:")
        return sentences

    def _footnote(self) -> str:
        error, seed = self.error_estimate, self.summary.get("seed")
        facts = [f"Tables: {', '.join(self.tables) or 'none'}."]
        facts += [] if error is None else [f"Numerical error: about {error:.1g}."]
        facts += [] if seed is None else [f"Seed: {seed}."]
        return " ".join(facts)
