"""Everything that the engine advances, at one time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.deterministic.mesh import Mesh
from cohortsim.engines.deterministic.pieces import Geometry, Pieces
from cohortsim.system.frame import Frame
from cohortsim.system.structure import System

_NOW = np.zeros((1, 1, 1))


@dataclass
class State:
    """`stocks` is (replicate, stock, 1); `ledger` has each flow's amount, then each's request."""

    system: System
    time: float
    meshes: list[Mesh]
    stocks: Array
    ledger: Array

    def frame(self, parameters: Mapping[str, Any], kind: type[Frame] = Frame) -> Frame:
        values = [m.values.reshape(*m.values.shape[:2], -1) for m in self.meshes]
        return self.frame_after(_NOW, [*values, self.stocks, self.ledger], parameters, kind)

    def frame_after(
        self,
        offsets: Array,
        values: Sequence[Array],
        parameters: Mapping[str, Any],
        kind: type[Frame],
    ) -> Frame:
        """The frame at instants within the coming step, when the unknowns have these `values`."""
        groups = [
            Pieces(Geometry(m, offsets), x) for m, x in zip(self.meshes, values, strict=False)
        ]
        stocks, ledger = map(by_row, values[-2:])
        return kind(self.system, self.time + offsets, parameters, groups, stocks, ledger)

    def book(self, flow: int, amount: Any, requested: Any = None) -> None:
        """Add heads, by replicate, to a flow's ledger."""
        self.ledger = self.ledger.copy()
        self.ledger[:, flow, 0] += np.ravel(amount)
        requests = len(self.system.flows) + flow
        self.ledger[:, requests, 0] += np.ravel(amount if requested is None else requested)

    def book_as_gone(self, block: int, heads: Array) -> None:
        """Book heads (replicate, class) that were too few to follow."""
        for name, members in self.system.populations.items():
            if members.block == block:
                self.book(self.system.exits[name], heads[:, list(members.rows)].sum(axis=1))


def by_row(values: Array) -> Array:
    """(..., row, 1) as (row, ..., 1, 1), which is how frames take stocks and the ledger."""
    order = (values.ndim - 2, *range(values.ndim - 2), values.ndim - 1)
    return values.transpose(order)[..., None]
