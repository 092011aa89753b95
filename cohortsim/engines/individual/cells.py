"""Laying out the cells, one for each class in each band of ages, and the channels in each."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.grid import spread_blocks
from cohortsim.engines.individual import bands
from cohortsim.engines.individual.algebra import parts, vanishes
from cohortsim.engines.individual.kernel import state as k
from cohortsim.formula.expr import walk
from cohortsim.formula.operations import BRANCH
from cohortsim.limits import check_limit
from cohortsim.system import readings
from cohortsim.system.breaks import age_breaks

if TYPE_CHECKING:
    from cohortsim.engines.individual.program import Program


class Cells:
    """Cell 0 is the world."""

    def __init__(self, program: Program) -> None:
        self.program, self.system = program, program.system
        self.every = list(parts(program.every))
        #: Formulas made in lowering may jump at ages that are no border of the system's.
        self.jumps = [
            node
            for node in parts(program.live)
            if node.op in (*BRANCH, "table") and all(x.op != "python" for x in walk([node]))
        ]
        self.blocks: list[dict[str, Any]] = []
        self._options: list[int] = []
        world = np.zeros(1, k.TABLES["cells"])
        world["open"], world["pieces"] = program.options.scale, 1
        self._offer(world, self._steady("world"))
        tables = [world]
        for index in range(len(program.blocks)):
            tables.append(self._block(index, first=sum(map(len, tables))).ravel())
        self.table = np.concatenate(tables, dtype=world.dtype)
        self.options = np.zeros(len(self._options), k.TABLES["options"])
        self.options["channel"] = self._options

    def _steady(self, per: str, block: int | None = None) -> list[int]:
        return [
            index
            for index, channel in enumerate(self.program.channels)
            if (channel.timing, channel.per) == ("steady", per)
            and block in (None, channel.flow.block)
        ]

    def _offer(self, cells: Array, channels: list[int]) -> None:
        """Give each of `cells` its options: those that are drawn, then the regular quotas."""
        drawn = [index for index in channels if self.program.channels[index].debt is None]
        cells["first"] = len(self._options) + len(channels) * np.arange(len(cells))
        cells["last_drawn"] = cells["first"] + len(drawn)
        cells["last"] = cells["first"] + len(channels)
        self._options += [*drawn, *(x for x in channels if x not in drawn)] * len(cells)

    def _edges(self, index: int, crowded: bool) -> Array:
        program, block = self.program, self.system.blocks[index]
        oldest, gap = min(block.top, program.oldest), 100 * program.blur
        edges = np.array([0, *(age for age in block.borders if age < oldest), oldest])
        run, age = (self.system.start, self.system.until), readings.age(index)
        breaks, _ = age_breaks(self.jumps, age, self.system.parameters, oldest, run)
        edges = bands.with_edges(edges, breaks, gap)
        own = [channel for channel in program.channels if channel.flow.block == index]
        ranked = any(x.op in ("younger", "older") and x.data.data[0] == index for x in self.every)
        if crowded or ranked or block.traits or any(channel.per == "age" for channel in own):
            # A density is counted in these very bands, so none should be a sliver.
            width = (program.options.width or 0.0) if crowded else bands.grain(self.system)
            edges = bands.with_edges(edges, bands.fine_edges(width, oldest), width / 3)
        rates = [program.channels[x].rate for x in self._steady("head", index)]
        return bands.refined(edges, rates, self.system, gap)

    def _block(self, index: int, first: int) -> Array:
        """(band, class), with a last class that stands for the band's ages."""
        program, block = self.program, self.system.blocks[index]
        crowded = any(x.op == "own_density" and x.data[0] == index for x in self.every)
        edges, stride = self._edges(index, crowded), block.classes + 1
        check_limit("cohorts", len(edges) * stride, f"the classes and ages of '{block.name}'")
        low, high = edges[:-1, None], edges[1:, None]
        cells = np.zeros((len(low), stride), k.TABLES["cells"])
        band, row = np.indices(cells.shape)
        fields = {
            "block": index,
            "band": band,
            "row": row,
            "kind": program.kinds[index] + row,
            "pieces": 1,
            "low": low,
            "high": high,
            "youngest": low + np.minimum(20 * program.blur, (high - low) / 4),
            "oldest": high - np.minimum(20 * program.blur, (high - low) / 4),
            "leaves": np.where((high < edges[-1]) | (high == block.top), high, math.inf),
            "first_near": first + band * stride,
            "last_near": first + (band + 1) * stride,
            # As in the equation, the "density" of those of one exact age is their number.
            "near_width": high - low if index in spread_blocks(self.system) else 1.0,
        }
        for name, values in fields.items():
            cells[name] = values
        self._classes(index, cells)
        self._exact_ages(index, cells)
        self.blocks.append(
            {"first": first, "stride": stride, "bands": len(low), "crowded": crowded}
        )
        return cells

    def _classes(self, index: int, cells: Array) -> None:
        program, steady = self.program, self._steady("head", index)
        flows = [channel.flow.index for channel in program.channels]
        for place, (name, members) in enumerate(self.system.populations.items()):
            for row in members.rows if members.block == index else ():
                cells["population"][:, row] = program.kinds[-1] + place
                cells["exit"][:, row] = flows.index(self.system.exits[name])
                acting = [x for x in steady if not vanishes(program.channels[x].rate, row)]
                self._offer(cells[:, row], acting)
        if by_age := self._steady("age", index):
            ages = cells[:, -1]
            ages["open"] = (ages["high"] - ages["low"]) * program.options.scale
            self._offer(ages, by_age)

    def _exact_ages(self, index: int, cells: Array) -> None:
        for band in cells:
            acting = [
                own
                for own, channel in enumerate(self.program.channels)
                if (channel.timing, channel.flow.block) == ("exact", index)
                and band["high"][0] in (channel.flow.at_ages or ())
            ]
            band["first_exact"] = first = self.program.tape.add("indices", *acting)
            band["last_exact"] = first + len(acting)
