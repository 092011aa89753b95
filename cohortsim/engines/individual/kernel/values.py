"""The value of a formula, for the individual in focus."""

# mypy: allow-untyped-defs

import math

import numba
import numpy as np

from cohortsim.engines import streams
from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.kernel.linking import compiled, inlined
from cohortsim.engines.individual.kernel.native import call
from cohortsim.engines.individual.kernel.ranks import ranked, tracked

NOBODY = 1e-150

_scramble = numba.njit(streams.scramble)


@compiled
def ask(s, question, subject):
    """Let Python answer. It sets `halt` if it cannot."""
    s.question = question
    return call(s.python, subject)  # type: ignore[call-arg]


@compiled
def fail(s, why, culprit, value):
    if not s.halt:
        s.halt, s.culprit, s.fault_value, s.fault_age = why, culprit, value, s.values[k.AGE]


@inlined
def uniform(s):
    """The next number of the replicate's stream: from 0 up to, but not, 1."""
    bits = np.uint64(s.random) + streams.STRIDE
    s.random = bits
    return np.int64(_scramble(bits) >> np.uint64(11)) * 2.0**-53


@compiled
def missed(s, flow, heads):
    """Book heads that a quota asked for in vain."""
    account = s.ledger[flow]
    account.requested += heads
    if heads > 0 and s.now < account.short:
        account.short = s.now


@inlined
def focus(s, who):
    """Make formulas speak of one individual, at the time in the register."""
    person, time = s.people[who], s.values[k.TIME]
    cell, age = s.cells[person.cell], time - person.born
    s.who, s.cell = who, person.cell
    s.values[k.MARK] = person.together
    if s.snap:  # at a pulse or a row, those born three years ago are exactly three
        age = cell.low if age < cell.youngest else np.rint(age * 1e10) / 1e10
        if person.born + cell.leaves <= time + s.blur:
            age, s.values[k.MARK] = cell.high, k.DUE * person.together
    else:
        age = min(max(age, cell.youngest), cell.oldest)
    s.values[k.AGE] = age
    for trait in range(s.blocks[cell.block].traits):
        s.values[k.TRAITS + trait] = tracked(s, who, trait, time)


@compiled
def place(s, first, count, x):
    """The index of the last of `count` rising numbers that is at most `x`, or -1."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if s.numbers[first + middle] <= x:
            low = middle + 1
        else:
            high = middle
    return low - 1


@compiled
def entry(s, table, period, column, age):
    at = period * table.classes + column
    into = age - s.numbers[table.ages + column]
    return s.numbers[table.values + at] / (1 - s.numbers[table.bends + at] * into)


@compiled
def crowd(s, mask):
    """Heads per unit of age, of the classes in `mask`, around the cell in focus."""
    cell, heads = s.cells[s.cell], 0.0
    for near in range(cell.first_near, cell.last_near):
        heads += s.cells[near].count * s.numbers[mask + s.cells[near].row]
    return heads / (cell.near_width * s.scale)


@compiled
def smooth(op, x):
    if op == k.EXP:
        return math.exp(x)
    if op == k.EXPM1:
        return math.expm1(x)
    if op == k.LOG:
        return math.log(x)
    if op == k.LOG1P:
        return math.log1p(x)
    if op == k.LOG2:
        return math.log(x) / math.log(2.0)
    if op == k.LOG10:
        return math.log10(x)
    if op == k.SQRT:
        return math.sqrt(x)
    if op == k.SIN:
        return math.sin(x)
    if op == k.COS:
        return math.cos(x)
    if op == k.TAN:
        return math.tan(x)
    if op == k.ASIN:
        return math.asin(x)
    if op == k.ACOS:
        return math.acos(x)
    if op == k.ATAN:
        return math.atan(x)
    if op == k.SINH:
        return math.sinh(x)
    if op == k.COSH:
        return math.cosh(x)
    if op == k.TANH:
        return math.tanh(x)
    if op == k.ERF:
        return math.erf(x)
    return math.gamma(x) if op == k.GAMMA else math.lgamma(x)


@compiled
def _read(s, step, x, y):
    """The instructions that look beyond the registers."""
    if step.op == k.TABLE:
        table = s.schedules[step.z]
        column = place(s, table.ages, table.classes + 1, x)
        period = max(place(s, table.periods, table.count, y), 0)
        return entry(s, table, period, column, x) if 0 <= column < table.classes else 0.0
    if step.op == k.CROWD:
        return crowd(s, step.z)
    if step.op == k.ASK:
        return ask(s, k.VALUE, step.z)
    rank = s.ranks[s.blocks[s.cells[s.cell].block].first_rank + step.z]
    return ranked(s, rank, 1 if step.op == k.YOUNGER else -1)


@compiled
def evaluate(s, index):
    formula, values = s.formulas[index], s.values
    for line in range(formula.first, formula.last):
        step = s.code[line]
        op, x, y = step.op, values[step.x], values[step.y]
        if op == k.ADD:
            value = x + y
        elif op == k.SUB:
            value = x - y
        elif op == k.MUL or op == k.AND:
            value = x * y
        elif op == k.DIV:
            value = x / y
        elif op == k.SELECT:
            value = x * y if x != 0 else 0.0
        elif op == k.PER_HEAD:
            value = x / max(y, NOBODY)
        elif op == k.POW:
            value = x**y
        elif op == k.NEG:
            value = -x
        elif op == k.MIN:
            value = x if x < y or x != x else y
        elif op == k.MAX:
            value = x if x > y or x != x else y
        elif op == k.FLOOR:
            value = np.floor(x)
        elif op == k.LT:
            value = 1.0 if x < y else 0.0
        elif op == k.LE:
            value = 1.0 if x <= y else 0.0
        elif op == k.EQ:
            value = 1.0 if x == y else 0.0
        elif op == k.OR:
            value = x + y - x * y
        elif op == k.NOT:
            value = 1 - x
        elif op == k.WHERE:
            value = y if x != 0 else values[step.z]
        elif op == k.BY_CLASS:
            value = s.numbers[step.z + s.cells[s.cell].row]
        elif op <= k.ASK:
            value = _read(s, step, x, y)
        else:
            value = smooth(op, x)
        values[step.out] = value
    return values[formula.out]
