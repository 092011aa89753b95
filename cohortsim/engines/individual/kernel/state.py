"""The tables that hold a scenario and one replicate of it, and the codes used in them."""

from __future__ import annotations

from typing import Any

import numpy as np

from cohortsim.formula.operations import SMOOTH

# The first registers. An individual's traits follow them.
TIME, AGE, MARK, TRAITS = range(4)

# An individual's mark: whether it was born at an instant, as others may have been, and if so
# whether it is at the very end of its band of ages.
ALONE, TOGETHER, DUE = range(3)

#: An instruction's code is its place here.
OPCODES = (
    *("add", "sub", "mul", "div", "select", "per_head", "pow", "neg", "min", "max", "floor"),
    *("lt", "le", "eq", "and", "or", "not", "where", "by_class", "table", "crowd", "younger"),
    *("older", "ask", *SMOOTH),
)
ADD, SUB, MUL, DIV, SELECT, PER_HEAD, POW, NEG, MIN, MAX, FLOOR = range(11)
LT, LE, EQ, AND, OR, NOT, WHERE, BY_CLASS, TABLE, CROWD, YOUNGER, OLDER, ASK = range(11, 24)
EXP, EXPM1, LOG, LOG1P, LOG2, LOG10, SQRT = map(
    OPCODES.index, ("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt")
)
SIN, COS, TAN, ASIN, ACOS, ATAN = map(OPCODES.index, ("sin", "cos", "tan", "asin", "acos", "atan"))
SINH, COSH, TANH, ERF, GAMMA, LGAMMA = map(
    OPCODES.index, ("sinh", "cosh", "tanh", "erf", "gamma", "lgamma")
)

# Kinds of input, the values that formulas read from the whole state. From SUM on they may move
# between events.
HEADS, TAKEN, PULSED, SUM, STOCK, SCAN, LAG, SPREAD, SOLVE, FORMULA = range(10)

# What a channel does. MISS books a head that a quota asked for in vain.
LEAVE, MOVE, BEAR, ENTER, MISS = range(5)

# How a pulse or an exact age turns a channel's rate into numbers: for each individual, for all
# individuals together, or for the world.
CHANCE, POISSON, SHARED, WHOLE, WHOLE_POISSON, BY_AGE = range(6)

# What the kernel asks of Python, and what Python asks of the kernel.
VALUE, RANGE, MORE_PEOPLE, MORE_TRAIL, MORE_LIVES = range(5)
FILE, ENDOW, RESET, RUN, PULSE, PASS, EVALUATE, READ = range(8)

# What a RUN has come to.
UNFINISHED, ARRIVED, INSTANT = range(3)

# Why the kernel has halted.
FINE, STOPPED, RAISED, NEGATIVE, ABOVE_ONE, UNDEFINED, BROKEN, DIVERGED, UNSOLVED = range(9)


def _record(whole: str = "", real: str = "", integer: str = "i4") -> np.dtype[Any]:
    fields = [(name, "f8") for name in real.split()] + [(name, integer) for name in whole.split()]
    return np.dtype(fields, align=True)


_REAL, _WHOLE = np.dtype("f8"), np.dtype("i8")

#: Tables that all replicates share. A pair `first`, `last` is a half-open range of another table.
SHARED_TABLES = {
    "code": _record("op out x y z"),
    # A formula is a run of code that leaves its value in the register `out`.
    "formulas": _record("first last out"),
    # Offsets into `numbers`.
    "schedules": _record("ages classes periods count values bends"),
    "numbers": _REAL,
    "indices": _WHOLE,
    "blocks": _record(
        "first stride bands traits first_trait first_sum last_sum first_rank last_rank crowded "
        "grows"
    ),
    "traits": _record("birth growth initial"),
    # One way in which a flow acts. `outcomes` are the classes entered, and `litter` an offset
    # into `numbers`. A regular quota has a stock of heads that are due, its `debt`.
    "channels": _record(
        "own action draw flow home block rate bound quota debt plain first_outcome last_outcome "
        "first_feed last_feed first_overhead last_overhead litter",
        "age",
    ),
    "outcomes": _record("share target"),
    "feeds": _record("stock amount"),
    "sources": _WHOLE,
    "columns": _WHOLE,
    # What Python may have evaluated: the surveys, then the lines' sources.
    "queries": _WHOLE,
}

#: Tables of which each replicate has its own.
OWN_TABLES = {
    # The registers, and an interval around each.
    "values": _REAL,
    "lows": _REAL,
    "highs": _REAL,
    # Bounds hold while each watched input stays from `low` to `high`. A scan was last made over
    # so many `heads`, at the time `when`, after the ledger had `taken` so many.
    "inputs": _record(
        "kind out x y z watched moving", "delay low high last before held area heads taken when"
    ),
    # In a sweep: the sums over those younger than the one in focus, of the same age, and over all.
    "ranks": _record("mask track", "below level whole"),
    # A cell is one class in one band of ages, from `low` to `high`; rates are read no nearer to
    # those than `youngest` and `oldest`. An `open` cell holds nobody: it stands for that many
    # units of age, or for the world, where newcomers arise. Members are `pool[start:][:count]`.
    "cells": _record(
        "count start room stamp first last_drawn last block row kind population exit pieces band "
        "first_exact last_exact first_near last_near patience",
        "bound open low high youngest oldest leaves near_width",
    ),
    "options": _record("channel", "lower upper limit"),
    "tree": _REAL,
    "ranges": _record(real="low high"),
    "sums": _record("weight smooth rough holders", "value slope size bend scatter"),
    "stocks": _record("change", "value seen peak k1 k2 k3 k4"),
    # Heads by kind (a class of a block), then by population.
    "heads": _WHOLE,
    "extinct": _REAL,
    "ledger": _record(real="requested amount pulsed short"),
    # The columns, then each flow's heads requested, then each flow's heads moved.
    "row": _REAL,
    "people": _record("cell place queued together", "born planned number"),
    # Each individual's traits and weights in sums, as straight lines from the time `planned`.
    "tracks": _record(real="value slope"),
    "pool": np.dtype("i4"),
    "queue": _record("who", "time"),
    "picks": _record("who", "rate"),
    "moments": _REAL,
    "trail": _record(real="value area"),
    "lives": _record("flow kind", "number born time"),
}

TABLES = SHARED_TABLES | OWN_TABLES

#: The single values of a replicate, then the addresses of its tables.
STATE = _record(
    # Sizes, and facts about the scenario.
    "cell_count leaves input_count live_count sum_count stock_count line_count quota_count "
    "register_count column_count flow_count track_count trait_count setup stop "
    "moving ticking steered timed varies logging "
    # Who is being asked about.
    "cell who snap sweeping trying "
    # Use of the tables that grow.
    "capacity used free numbered queued pool_used pool_size noted trail_size logged lives_size "
    # The present bounds.
    "stale stamp occupied rejected accepted scouting booked effort "
    "halt culprit question subject python random " + " ".join(TABLES),
    "scale span blur longest now wall clock began horizon window slack step epoch tick tick_end "
    "trait_size trait_bend fault_value fault_bound fault_age",
    "i8",
)
