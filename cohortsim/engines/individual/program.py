"""A system as the tables that the kernel runs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.individual.algebra import Motion, parts, reads_world
from cohortsim.engines.individual.cells import Cells
from cohortsim.engines.individual.channels import Channel, channels_of
from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.lowering import Lowering
from cohortsim.engines.individual.opaque import Unforeseen
from cohortsim.engines.individual.tape import Tape, ranked_sums
from cohortsim.engines.individual.tracing import trace
from cohortsim.formula.expr import CARRIED, LOCAL, TIME, ZERO, Expr, add_all, walk
from cohortsim.formula.operations import BRANCH
from cohortsim.options import Options
from cohortsim.system.python import PythonRate
from cohortsim.system.structure import Arrival, Births, System

Learnt = Mapping[PythonRate, tuple[Expr, ...]]


def make_program(system: System, options: Options, oldest: float, learnt: Learnt) -> Program:
    """Python rates are tried on the way, and may show more of what they read."""
    while True:
        try:
            with np.errstate(all="ignore"):
                return Program(system, options, oldest, learnt)
        except Unforeseen as news:
            learnt = _with(learnt, news)


def _with(learnt: Learnt, news: Unforeseen) -> Learnt:
    return {**learnt, news.rate: (*learnt.get(news.rate, ()), news.read)}


class Program:
    """`tables` and `facts` are what a replicate starts from. Nobody will be older than `oldest`."""

    def __init__(self, system: System, options: Options, oldest: float, learnt: Learnt) -> None:
        self.system, self.options, self.oldest, self.learnt = system, options, oldest, learnt
        self.span = system.until - system.start
        #: Times that are this close are one instant.
        self.blur = 1e-12 * (max(abs(system.start), abs(system.until)) + self.span + oldest)
        self.blocks = [block for block in system.blocks if block.source is None]
        self.lines = [block for block in system.blocks if block.source is not None]
        self.lower = Lowering(system, options.width or 0.0, learnt)
        self._successors: dict[tuple[PythonRate, Expr], Program] = {}
        #: Where each block's classes begin in the table of heads; the populations follow them.
        self.kinds = np.cumsum([0, *(block.classes for block in self.blocks)]).tolist()
        self.trait_count = max((len(block.traits) for block in self.blocks), default=0)
        self._lower_all()
        moves = Motion(system, {i for i, change in enumerate(self.changes) if change is not ZERO})
        self.tape = Tape(system, moves, self.kinds[:-1], self.trait_count)
        self.cells = Cells(self)
        self.facts = self._write()
        self.tables = self._tables()
        self.pulses = [(i, c.flow) for i, c in enumerate(self.channels) if c.timing == "pulse"]

    def knowing(self, news: Unforeseen) -> Program:
        """The program in which a Python rate reads one thing more."""
        key = (news.rate, news.read)
        if key not in self._successors:
            learnt = _with(self.learnt, news)
            self._successors[key] = make_program(self.system, self.options, self.oldest, learnt)
        return self._successors[key]

    def outdated(self) -> bool:
        """Whether a Python rate is no longer the formula that it was read as."""
        traced = self.lower.traced.items()
        return any(formula and trace(rate)[0] is not formula for rate, formula in traced)

    def _lower_all(self) -> None:
        """Of `every` formula, the `live` ones are read between pulses."""
        system, lower = self.system, self.lower
        self.channels = channels_of(lower)
        self.changes = self._changes()
        self.traits = [
            [(lower(t.birth), lower(t.growth), lower(t.initial)) for t in block.traits]
            for block in self.blocks
        ]
        self.columns = [lower(column.value) for column in system.columns]
        self.surveys = [lower(update.value) for update in system.updates]
        self.sources = [lower(line.source or ZERO) for line in self.lines]
        self.stop = system.stop and lower(system.stop)
        live = [x for c in self.channels if c.timing != "pulse" for x in c.formulas()]
        live += [x for own in self.traits for trait in own for x in trait]
        live += [*self.changes, *self.sources, self.stop or ZERO]
        self.every = [*live, *self.columns, *self.surveys]
        self.every += [x for c in self.channels if c.timing == "pulse" for x in c.formulas()]
        self.live = [*ranked_sums(self.every), *live]

    def _write(self) -> dict[str, Any]:
        """Fill the tape. Returns the facts that the kernel needs beside it."""
        tape = self.tape
        steady = [channel for channel in self.channels if channel.timing == "steady"]
        watched = {x: tape.watched(x) for c in steady for x in (c.rate, c.bound) if x}
        for expr in self.live:
            tape.formula(expr)
        tape.live, live_inputs = False, dict(tape.inputs)
        for expr in self.every:
            tape.formula(expr)
        for index, channel in enumerate(self.channels):
            tape.add("channels", self._channel(index, channel, watched))
        for index, traits in enumerate(self.traits):
            self._block(index, traits)
        tape.add("stocks", *({"change": tape.formula(change)} for change in self.changes))
        tape.add("sources", *map(tape.formula, self.sources))
        tape.add("columns", *map(tape.formula, self.columns))
        tape.add("queries", *map(tape.formula, [*self.surveys, *self.sources]))
        facts = {"stop": tape.formula(self.stop), "live_count": len(live_inputs)}
        facts |= self._pace(live_inputs, list(watched.values()))
        return facts | self._sizes() | {"setup": tape.setup()}

    def _changes(self) -> list[Expr]:
        """Each stock's rate of change; then that of each steady quota's debt."""
        changes = [[stock.change] for stock in self.system.stocks]
        for flow in self.system.flows:
            for stock, overhead in flow.overheads if flow.times is None else ():
                changes[stock].append(overhead)
        debts = [channel.debt for channel in self.channels if channel.debt is not None]
        return [*(self.lower(add_all(terms)) for terms in changes), *debts]

    def _channel(
        self, index: int, channel: Channel, watched: Mapping[Expr, Expr]
    ) -> dict[str, Any]:
        tape, flow = self.tape, channel.flow
        steady = channel.timing == "steady"
        row = {
            "own": index,
            "action": channel.action,
            "draw": channel.draw,
            "flow": flow.index,
            "home": flow.block,
            "block": flow.nursery if isinstance(flow, Births) else flow.block,
            "rate": tape.formula(watched[channel.rate] if steady else channel.rate),
            "bound": tape.formula(watched[channel.bound] if steady and channel.bound else None),
            "quota": tape.formula(channel.quota),
            "debt": -1 if channel.debt is None else len(self.system.stocks) + index,
            "plain": channel.action != k.ENTER
            and not any(x.needs & LOCAL for x in channel.details()),
            "litter": -1,
            "age": (flow.age or 0.0) if isinstance(flow, Arrival) else 0.0,
        }
        if isinstance(flow, Births) and len(flow.litter) > 1:
            row["litter"] = tape.add("numbers", *np.cumsum(flow.litter[:-1]), math.inf)
        outcomes = [
            {
                "share": tape.formula(share),
                "target": to if isinstance(to, int) else tape.add("indices", *to),
            }
            for share, to in channel.outcomes
        ]
        row |= self._range("outcome", "outcomes", outcomes)
        for name, amounts in (("feed", channel.feeds), ("overhead", channel.overheads)):
            feeds = [{"stock": stock, "amount": tape.formula(x)} for stock, x in amounts]
            row |= self._range(name, "feeds", feeds)
        return row

    def _range(self, name: str, table: str, rows: list[Any]) -> dict[str, int]:
        first = self.tape.add(table, *rows)
        return {f"first_{name}": first, f"last_{name}": first + len(rows)}

    def _block(self, index: int, traits: list[tuple[Expr, Expr, Expr]]) -> None:
        tape = self.tape
        sums: list[dict[str, Any]] = []
        for node, weight in tape.sums[index].items():
            tape.inputs[node]["z"] = len(tape.rows["sums"]) + len(sums)
            rough = any(x.op in BRANCH and x.needs & (CARRIED | TIME) for x in walk([weight]))
            sums.append(
                {"weight": tape.formula(weight), "smooth": tape.moves(weight), "rough": rough}
            )
        names = ("birth", "growth", "initial")
        rows = [dict(zip(names, map(tape.formula, trait), strict=True)) for trait in traits]
        own = {
            "traits": len(traits),
            "first_trait": tape.add("traits", *rows),
            "grows": any(growth is not ZERO for _, growth, _ in traits),
        }
        own |= self._range("sum", "sums", sums)
        own |= self._range("rank", "ranks", list(tape.ranks[index].values()))
        tape.add("blocks", self.cells.blocks[index] | own)

    def _pace(self, inputs: Mapping[Expr, Any], rates: list[Expr]) -> dict[str, Any]:
        """What happens between events, and so how much work the kernel must do there."""
        tape, stop = self.tape, self.stop
        growths = [growth for own in self.traits for _, growth, _ in own if growth is not ZERO]
        ticking = bool(growths) or any(row["smooth"] for row in tape.rows["sums"])
        moving = ticking or bool(self.lines or tape.moves.drifting or (stop and stop.needs & TIME))
        moving = moving or any(row["moving"] for row in inputs.values())
        timed = moving or any(rate.needs & TIME for rate in rates)
        delays = [node.data[1] for node in inputs if node.op == "lag"]
        # A sampled bound, or a scan that is held, is trusted only for a short while.
        sampled = any(node.op == "python" for node in parts(rates))
        scanned = any(row["kind"] == k.SCAN and row["moving"] for row in inputs.values())
        return {
            "ticking": ticking,
            "moving": moving,
            "timed": timed,
            "varies": timed or any(row.get("watched") for row in inputs.values()),
            "steered": any(map(reads_world, growths)),
            "longest": min([self.span / (500 if scanned else 100 if sampled else 4), *delays]),
        }

    def _sizes(self) -> dict[str, Any]:
        tape, system = self.tape, self.system
        tracks = [len(b.traits) + len(tape.sums[i]) for i, b in enumerate(self.blocks)]
        return {
            "cell_count": len(self.cells.table),
            "leaves": 1 << (len(self.cells.table) - 1).bit_length(),
            "input_count": len(tape.inputs),
            "sum_count": len(tape.rows["sums"]),
            "stock_count": len(tape.rows["stocks"]),
            "line_count": len(self.lines),
            "quota_count": len(tape.rows["stocks"]) - len(system.stocks),
            "register_count": len(tape.values),
            "column_count": len(system.columns),
            "flow_count": len(system.flows),
            "trait_count": self.trait_count,
            "track_count": max(tracks, default=0),
            "scale": self.options.scale,
            "span": self.span,
            "blur": self.blur,
        }

    def _tables(self) -> dict[str, Array]:
        facts, tape = self.facts, self.tape
        rows: dict[str, Any] = tape.rows | {
            "inputs": list(tape.inputs.values()),
            "values": tape.values,
        }
        lengths = {
            "lows": len(tape.values),
            "highs": len(tape.values),
            "tree": 2 * facts["leaves"],
            "ranges": facts["cell_count"] * facts["trait_count"],
            "heads": self.kinds[-1] + len(self.system.populations),
            "extinct": self.kinds[-1] + len(self.system.populations),
            "ledger": facts["flow_count"],
            "row": facts["column_count"] + 2 * facts["flow_count"],
        }
        tables = {name: _table(kind, rows.get(name, [])) for name, kind in k.TABLES.items()}
        tables |= {name: np.zeros(length, k.TABLES[name]) for name, length in lengths.items()}
        tables["ledger"]["short"] = math.inf
        return tables | {"cells": self.cells.table, "options": self.cells.options}


def _table(kind: np.dtype[Any], rows: list[Any]) -> Array:
    if kind.names is None:
        return np.array(rows, kind)
    return np.array([tuple(row.get(name, 0) for name in kind.names) for row in rows], kind)
