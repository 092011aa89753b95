"""A run's output as arrays, and the tables made from them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohortsim.arrays import Array
from cohortsim.engines.recorder import Rows, in_heads
from cohortsim.limits import check_limit
from cohortsim.system.classes import Members
from cohortsim.system.structure import Flow, Removal


class Account(NamedTuple):
    """One line of the ledger."""

    population: str
    policy: str
    kind: str


@dataclass
class Records:
    """`totals` is (replicate, time, column); `requested` and `amount` (replicate, time, account).

    `replicates` numbers the first axis in a random run, and is None otherwise. `snapshots` are
    the rows that still hold their age structure.
    """

    times: Array
    roles: dict[str, str]
    totals: Array
    accounts: list[Account]
    requested: Array
    amount: Array
    extinct: dict[str, Array] = field(default_factory=dict)
    replicates: Array | None = None
    snapshots: list[Rows] = field(default_factory=list)
    stopped: float | None = None
    stops: Array | None = None
    shortfalls: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def gather(cls, rows: list[Rows]) -> Records:
        """Join rows. A policy that was removed keeps its last figures; a new one starts at 0."""
        systems = list({id(part.system): part.system for part in rows}.values())
        roles = {column.name: column.role for system in systems for column in system.columns}
        lines = {id(s): {a: f.index for f in s.flows for a in _accounts(f)} for s in systems}
        accounts = list(dict.fromkeys(account for line in lines.values() for account in line))
        times = np.concatenate([part.times for part in rows])
        size = rows[0].totals.shape[1]
        totals = np.zeros((len(times), size, len(roles)))
        ledger = np.zeros((2, len(times), size, len(accounts)))
        first = 0
        for system in systems:
            parts = [part for part in rows if part.system is system]
            block = slice(first, first + sum(len(part.times) for part in parts))
            columns = [list(roles).index(column.name) for column in system.columns]
            totals[block][..., columns] = np.concatenate([part.totals for part in parts])
            ledger[:, block] = ledger[:, max(first - 1, 0), None]
            places = [accounts.index(account) for account in lines[id(system)]]
            flows = list(lines[id(system)].values())
            ledger[0, block][..., places] = np.concatenate([p.requested for p in parts])[..., flows]
            ledger[1, block][..., places] = np.concatenate([p.amount for p in parts])[..., flows]
            first = block.stop
        # Rounding may leave a count that has died away just below zero.
        heads = np.array([role in ("population", "state") for role in roles.values()])
        if totals.size and totals.min() < 0:
            totals[heads & (totals < 0) & (totals > -1e-8 * totals.max(axis=0))] = 0
        totals, requested, amount = (x.transpose(1, 0, 2) for x in (totals, *ledger))
        snapshots = [part for part in rows if part.groups is not None]
        return cls(times, roles, totals, accounts, requested, amount, snapshots=snapshots)

    def column(self, name: str) -> Array:
        """(replicate, time)"""
        return self.totals[:, :, list(self.roles).index(name)]

    def undefined(self) -> list[str]:
        """A warning for each measure that is NaN at some time."""
        gaps = np.transpose(np.isnan(self.totals).any(axis=0))
        return [
            f"measure.{name}: this is NaN (not a number), first at time {self.times[gap][0]:g}."
            for (name, role), gap in zip(self.roles.items(), gaps, strict=True)
            if role == "measure" and gap.any()
        ]

    def totals_table(self) -> pd.DataFrame:
        values = self.totals.reshape(-1, len(self.roles))
        return pd.DataFrame(
            self._index(self.times, 1) | dict(zip(self.roles, values.T, strict=True))
        )

    def ledger_table(self) -> pd.DataFrame:
        repeats = len(self.totals) * len(self.times)
        labels = {
            key: np.tile(np.array([account[i] for account in self.accounts], object), repeats)
            for i, key in enumerate(Account._fields)
        }
        figures = {"requested": self.requested.ravel(), "amount": self.amount.ravel()}
        return pd.DataFrame(self._index(self.times, len(self.accounts)) | labels | figures)

    def ages_table(self, step: float, scale: float) -> pd.DataFrame:
        """Counts in age groups of width `step`."""
        populations = self.snapshots[0].system.populations.values() if self.snapshots else []
        tables = [self._ages(members, step, scale) for members in populations]
        if not tables:
            return pd.DataFrame(
                columns=["time", "population", "state", "age_from", "age_to", "count"]
            )
        order = ["time"] if self.replicates is None else ["replicate", "time"]
        return pd.concat(tables).sort_values(order, kind="stable", ignore_index=True)

    def oldest(self, members: Members) -> float:
        """An age that nobody in a population passes during the run."""
        groups = [part.groups[members.block] for part in self.snapshots if part.groups]
        return min(max(group.oldest() for group in groups), members.max_age)

    def _ages(self, members: Members, step: float, scale: float) -> pd.DataFrame:
        oldest = self.oldest(members)
        bins = (
            math.ceil(oldest / step - 1e-9)
            if oldest == members.max_age
            else int(oldest / step + 1e-9) + 1
        )
        cells = len(members.rows) * bins
        check_limit(
            "rows", len(self.totals) * len(self.times) * cells, "ages.csv would be too long"
        )
        edges = np.minimum(np.round(step * np.arange(bins + 1), 12), members.max_age)
        counts = [
            np.broadcast_to(
                part.groups[members.block].binned(edges)[..., list(members.rows), :],
                (*part.totals.shape[:2], len(members.rows), bins),
            )
            for part in self.snapshots
            if part.groups
        ]
        count = in_heads(np.concatenate(counts).transpose(1, 0, 2, 3).ravel(), scale)
        states = np.repeat([members.label(row) for row in members.rows], bins)
        return pd.DataFrame(
            self._index(self.times, cells)
            | {
                "population": members.name,
                "state": np.tile(states, len(count) // cells),
                "age_from": np.tile(edges[:-1], len(count) // bins),
                "age_to": np.tile(edges[1:], len(count) // bins),
                "count": count,
            }
        )

    def _index(self, times: Array, rows_each: int) -> dict[str, Array]:
        index = {"time": np.tile(np.repeat(times, rows_each), len(self.totals))}
        if self.replicates is not None:
            index["replicate"] = np.repeat(self.replicates, len(times) * rows_each)
        return index


def _accounts(flow: Flow) -> list[Account]:
    """A move between populations is booked in both."""
    if isinstance(flow, Removal) and flow.destination is not None:
        arrivals = f"{flow.name} from {flow.population}"
        return [
            Account(flow.population, flow.name, "emigration"),
            Account(flow.destination, arrivals, "immigration"),
        ]
    return [Account(flow.population, flow.name, flow.kind)]
