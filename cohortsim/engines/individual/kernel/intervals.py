"""Interval arithmetic: limits on a formula, given limits on all that it reads.

The limits are those of the values that are defined. A result with none is unlimited.
"""

# mypy: allow-untyped-defs

import math

import numpy as np

from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.kernel.linking import compiled
from cohortsim.engines.individual.kernel.values import NOBODY, ask, crowd, entry, place, smooth

_LOWEST_GAMMA = 1.4616321449683623


@compiled
def _times(x, y):
    return x * y if x != 0 and y != 0 else 0.0


@compiled
def _hull(p, q, r, t):
    if p != p or q != q or r != r or t != t:
        return -math.inf, math.inf
    return min(min(p, q), min(r, t)), max(max(p, q), max(r, t))


@compiled
def _product(a, b, c, d):
    return _hull(_times(a, c), _times(a, d), _times(b, c), _times(b, d))


@compiled
def _quotient(a, b, c, d):
    if c < 0 < d or c == d == 0:
        return -math.inf, math.inf
    return _product(a, b, 1 / d if d else -math.inf, 1 / c if c else math.inf)


@compiled
def _power(a, b, c, d):
    if c == d == np.floor(c) and a < 0:
        if b < 0:
            return _hull(a**c, b**c, a**c, b**c)
        return _hull(a**c, b**c, 0.0**c, (-0.0) ** c)
    if a < 0 and np.floor(d) >= c:
        return -math.inf, math.inf
    a = max(a, 0.0)
    return _hull(a**c, a**d, b**c, b**d)


@compiled
def _passes(a, b, point, period):
    return np.floor((b - point) / period) >= (a - point) / period


@compiled
def _function(op, a, b):
    if op == k.LOG or op == k.LOG2 or op == k.LOG10 or op == k.SQRT:
        a = max(a, 0.0)
    elif op == k.LOG1P:
        a = max(a, -1.0)
    elif op == k.ASIN or op == k.ACOS:
        a, b = max(a, -1.0), min(b, 1.0)
    first, last = smooth(op, a), smooth(op, b)
    low, high = _hull(first, last, first, last)
    if op == k.SIN or op == k.COS:
        crest = math.pi / 2 if op == k.SIN else 0.0
        high = 1.0 if _passes(a, b, crest, 2 * math.pi) else high
        low = -1.0 if _passes(a, b, crest + math.pi, 2 * math.pi) else low
    elif op == k.TAN and _passes(a, b, math.pi / 2, math.pi):
        return -math.inf, math.inf
    elif op == k.COSH and a < 0 < b:
        low = 1.0
    elif op == k.GAMMA or op == k.LGAMMA:
        if a < 0 and a < b:
            return -math.inf, math.inf
        low = smooth(op, _LOWEST_GAMMA) if a < _LOWEST_GAMMA < b else low
    return low, high


@compiled
def _schedule(s, table, a, b, c, d):
    first = place(s, table.ages, table.classes + 1, a)
    last = place(s, table.ages, table.classes + 1, b)
    low, high = (0.0, 0.0) if first < 0 or last >= table.classes else (math.inf, -math.inf)
    earliest = max(place(s, table.periods, table.count, c), 0)
    for period in range(earliest, max(place(s, table.periods, table.count, d), 0) + 1):
        for column in range(max(first, 0), min(last + 1, table.classes)):
            young = entry(s, table, period, column, max(a, s.numbers[table.ages + column]))
            old = entry(s, table, period, column, min(b, s.numbers[table.ages + column + 1]))
            low, high = min(low, min(young, old)), max(high, max(young, old))
    return low, high


@compiled
def _logic(op, a, b, c, d):
    if op == k.LT:
        surely, maybe = b < c, a < d
    elif op == k.LE:
        surely, maybe = b <= c, a <= d
    elif op == k.EQ:
        surely, maybe = a == b and c == d and a == c, a <= d and c <= b
    elif op == k.AND:
        surely, maybe = a > 0 and c > 0, b > 0 and d > 0
    elif op == k.OR:
        surely, maybe = a > 0 or c > 0, b > 0 or d > 0
    else:
        surely, maybe = b <= 0, a <= 0
    return 1.0 if surely else 0.0, 1.0 if maybe else 0.0


@compiled
def enclose(s, index):
    """The limits of a formula over `lows` and `highs`, in the cell in focus."""
    formula, lows, highs = s.formulas[index], s.lows, s.highs
    for line in range(formula.first, formula.last):
        step = s.code[line]
        op, a, b, c, d = step.op, lows[step.x], highs[step.x], lows[step.y], highs[step.y]
        if op == k.ADD:
            low, high = a + c, b + d
        elif op == k.SUB:
            low, high = a - d, b - c
        elif op == k.MUL or op == k.SELECT:
            low, high = _product(a, b, c, d)
        elif op == k.DIV:
            low, high = _quotient(a, b, c, d)
        elif op == k.PER_HEAD:
            low, high = _quotient(a, b, max(c, NOBODY), max(d, NOBODY))
        elif op == k.POW:
            low, high = _power(a, b, c, d)
        elif op == k.NEG:
            low, high = -b, -a
        elif op == k.MIN:
            low, high = min(a, c), min(b, d)
        elif op == k.MAX:
            low, high = max(a, c), max(b, d)
        elif op == k.FLOOR:
            low, high = np.floor(a), np.floor(b)
        elif op <= k.NOT:
            low, high = _logic(op, a, b, c, d)
        elif op == k.WHERE:
            low, high = (c, d) if b > 0 else (math.inf, -math.inf)
            if a <= 0:
                low, high = min(low, lows[step.z]), max(high, highs[step.z])
        elif op == k.BY_CLASS:
            low = high = s.numbers[step.z + s.cells[s.cell].row]
        elif op == k.TABLE:
            low, high = _schedule(s, s.schedules[step.z], a, b, c, d)
        elif op == k.CROWD:
            low = high = crowd(s, step.z)
        elif op < k.ASK:  # a part of the total in x
            low, high = 0.0, b
        elif op == k.ASK:
            high = ask(s, k.RANGE, step.z)
            low = s.fault_bound
        else:
            low, high = _function(op, a, b)
        lows[step.out] = low if low == low else -math.inf
        highs[step.out] = high if high == high else math.inf
    return lows[formula.out], highs[formula.out]
