"""Gathering a system's flows, stocks and readings into the terms of its equation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from cohortsim.analysis.steady.derivatives import CutFrame
from cohortsim.analysis.steady.feedback import per_newborn
from cohortsim.arrays import Array
from cohortsim.formula.expr import Expr
from cohortsim.system.structure import Arrival, Flow, Removal

if TYPE_CHECKING:
    from cohortsim.analysis.steady.equation import Equation


class Terms:
    """Every term of the equation, by [batch, direction].

    `sources` [..., field, site] are gains per time. A scalar's residual is its `plain` part plus
    its `summands` [..., scalar, site] in each block.
    """

    def __init__(self, equation: Equation, frame: CutFrame, shape: tuple[int, int]) -> None:
        self.equation, self.frame, self.system = equation, frame, equation.system
        scalars, meshes = equation.feedback.scalars, equation.meshes
        self.plain = np.zeros((*shape, len(scalars)), complex)
        self.sources, self.summands = {}, {}
        for index, mesh in meshes.items():
            self.sources[index] = np.zeros((*shape, equation.widths[index], mesh.sites), complex)
            self.summands[index] = np.zeros((*shape, len(scalars), mesh.sites), complex)
            self._add_block(index)
        for flow in self.system.flows:
            if flow.at_ages != ():
                self._add_flow(flow)
        for row, node in enumerate(scalars):
            if node.op == "stock":
                self._add_stock(row, node.data)
            else:
                self._add_reading(row, node)

    def _sites(self, block: int, at_borders: bool = False) -> slice:
        points = len(self.equation.meshes[block].points)
        return slice(points, -1) if at_borders else slice(points)

    def _add_block(self, index: int) -> None:
        frame, block, sources = self.frame, self.system.blocks[index], self.sources[index]
        inside, spans = self._sites(index), self.equation.meshes[index].spans
        born = frame.newborns(index) if block.source is None else [(0, frame.value(block.source))]
        for row, trait in enumerate(block.traits, block.classes):
            born.append((row, frame.value(trait.birth)))
            sources[..., row : row + 1, inside] = frame.value(trait.growth) * spans
        for row, value in born:
            sources[..., row : row + 1, -1:] += value
        first = block.classes + len(block.traits)
        for row, rank in enumerate(self.equation.feedback.ranks[index], first):
            sources[..., row : row + 1, inside] = frame.summands(rank)

    def _add_flow(self, flow: Flow) -> None:
        block, sources = self.system.blocks[flow.block], self.sources[flow.block]
        sites = self._sites(flow.block, flow.at_ages is not None)
        if isinstance(flow, Removal) and (flow.at_ages or [0])[0] < block.top:
            moved = self.frame.moved(flow)
            rerouted = self.frame.site(flow).rerouted(flow, moved)
            sources[..., : block.classes, sites] += rerouted - moved
        elif isinstance(flow, Arrival):
            if flow.age is not None:
                site = sites.stop + (*block.borders, 0).index(flow.age)
                sites = slice(site, site + 1)
            sources[..., flow.row : flow.row + 1, sites] += self._by_site(self.frame.moved(flow))

    def _add_stock(self, row: int, stock: int) -> None:
        frame = self.frame
        self._add_plain(row, frame.value(self.system.stocks[stock].change))
        for flow in self.system.flows:
            for amount in (amount for index, amount in flow.overheads if index == stock):
                self._add_plain(row, frame.value(amount))
            for amount in (amount for index, amount in flow.feeds if index == stock):
                if per_newborn(flow, amount):
                    self._add_plain(row, frame.value(flow.heads) * frame.value(amount))
                else:
                    self._add_moved(row, flow, frame.site(flow).value(amount))

    def _add_reading(self, row: int, node: Expr) -> None:
        frame = self.frame
        self._add_plain(row, -frame.value(node))
        if node.op in ("eggs", "heads"):
            self._add_moved(row, self.system.flows[node.data], 1.0)
        elif node.op == "births":
            born = frame.newborns(node.data[0])
            self._add_plain(row, sum(heads for into, heads in born if into in node.data[1]))
        elif node.op == "total":
            self._add_summands(row, node.data[0], self._sites(node.data[0]), frame.summands(node))
        else:
            block, rows, age = node.data
            here = np.array(self.system.blocks[block].borders) == age
            density = frame.at_borders(block).groups[block].density(rows) * here
            self._add_summands(row, block, self._sites(block, True), density)

    def _add_moved(self, row: int, flow: Flow, each: Any) -> None:
        if flow.at_ages == ():
            return
        moved = self.frame.moved(flow) * each * getattr(flow, "litter_mean", 1.0)
        if isinstance(flow, Arrival) and flow.age is not None:
            self._add_plain(row, moved)
        else:
            sites = self._sites(flow.block, flow.at_ages is not None)
            self._add_summands(row, flow.block, sites, moved)

    def _add_plain(self, row: int, value: Any) -> None:
        self.plain[..., row, None, None] += value

    def _add_summands(self, row: int, block: int, sites: slice, values: Array) -> None:
        self.summands[block][..., row : row + 1, sites] += self._by_site(values)

    @staticmethod
    def _by_site(values: Array) -> Array:
        return values.sum(axis=-2, keepdims=True) if np.ndim(values) > 1 else values
