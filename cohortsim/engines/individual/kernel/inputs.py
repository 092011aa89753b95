"""Reading the state into the registers: totals, stocks, and the past."""

# mypy: allow-untyped-defs

import math

from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.kernel.linking import compiled
from cohortsim.engines.individual.kernel.ranks import line_up, step_up
from cohortsim.engines.individual.kernel.values import ask, evaluate, fail, focus

_FEW, _SHARE = 256, 0.01


@compiled
def moment(s, time):
    """The last entry of the trail that is not after `time`."""
    low, high, time = 1, s.noted, time + 1e-13 * (abs(time) + s.span)
    while low < high:
        middle = (low + high) // 2
        if s.moments[middle] <= time:
            low = middle + 1
        else:
            high = middle
    return low - 1


@compiled
def recall(s, line, time):
    """The value of a line's source at an earlier time, and its integral up to then."""
    at = moment(s, time)
    before, since = s.trail[at * s.line_count + line], max(time - s.moments[at], 0.0)
    value = before.value
    if at + 1 < s.noted and since > 0:
        rise = s.trail[(at + 1) * s.line_count + line].value - value
        value += rise * since / (s.moments[at + 1] - s.moments[at])
    return value, before.area + since * (before.value + value) / 2


@compiled
def note(s):
    """Add the sources' present values to the trail. A level stretch needs only its ends."""
    if s.noted == s.trail_size:
        ask(s, k.MORE_TRAIL, 0)
        if s.halt:
            return
    at, lines, level = s.noted, s.line_count, True
    for line in range(lines):
        new, old = s.trail[at * lines + line], s.trail[(at - 1) * lines + line]
        new.value = evaluate(s, s.sources[line])
        new.area = old.area + (s.now - s.moments[at - 1]) * (old.value + new.value) / 2
        level &= new.value == old.value == s.trail[(at - 2) * lines + line].value
    if level:
        at -= 1
        for line in range(lines):
            s.trail[at * lines + line].area = s.trail[(at + 1) * lines + line].area
    s.moments[at], s.noted = s.now, at + 1


@compiled
def _spread(s, reading, time):
    """`numbers` holds the edges of bins of delay, each followed by the kernel's mean in it."""
    total, later = 0.0, recall(s, reading.z, time)[1]
    for at in range(reading.x, reading.y, 2):
        earlier = recall(s, reading.z, time - s.numbers[at + 1])[1]
        total += s.numbers[at] * (later - earlier)
        later = earlier
    return total


@compiled
def _scan(s, reading):
    """Sum the formula `x` over everybody in the block `y`."""
    block, count, total = s.blocks[reading.y], 0, 0.0
    for who in range(s.used):
        if block.first <= s.people[who].cell < block.first + block.bands * block.stride:
            s.picks[count].who = who
            count += 1
    s.sweeping = block.first_rank < block.last_rank
    if s.sweeping:
        line_up(s, block, count)
    for at in range(count):
        if s.sweeping:
            step_up(s, block, at)
        focus(s, s.picks[at].who)
        total += evaluate(s, reading.x)
    s.effort += count
    s.sweeping, reading.heads, reading.taken, reading.when = 0, count, s.booked, s.now
    return total / s.scale


@compiled
def _still_holds(s, reading):
    """Whether a scan can be spared.

    In a large population one event hardly changes it, so it is held until a small share of all
    have come or gone. An event then costs the same however many there are.
    """
    if s.snap or reading.heads <= _FEW:
        return bool(s.trying and not reading.moving)
    recent = s.now - reading.when < s.span / 1000
    return bool(s.trying or (recent and s.booked - reading.taken < _SHARE * reading.heads))


@compiled
def _solve(s, index):
    """The B that equals the births at B, by secants kept inside a bracket.

    The guess is in register `y`. Totals that depend on it are among the inputs from `z` on.
    """
    reading = s.inputs[index]
    low, high, new, old, old_gap = 1e-300, math.inf, 1e-300, 0.0, math.nan
    for _ in range(200):
        s.values[reading.y] = new
        for at in range(reading.z, index):
            total = s.inputs[at]
            if total.kind == k.SCAN:
                s.values[total.out] = _scan(s, total)
                reading.heads, reading.taken, reading.when = total.heads, s.booked, s.now
        gap = evaluate(s, reading.x) - new
        if not abs(gap) > 1e-12 * new or high - low <= 1e-13 * new or (new == 1e-300 and gap < 0):
            return new + gap
        low, high = (new, high) if gap > 0 else (low, new)
        secant = new - gap * (new - old) / (gap - old_gap)
        if not low < secant < high:
            secant = (low + high) / 2 if high < math.inf else 2 * (new + gap)
        old, old_gap, new = new, gap, secant
    fail(s, k.UNSOLVED, 0, new)
    return math.nan


@compiled
def observe(s, time, count):
    """Read the first `count` inputs, with the stocks as `seen`. Each follows those it needs."""
    s.values[k.TIME] = time
    for index in range(count):
        reading, value = s.inputs[index], 0.0
        if reading.kind == k.HEADS:
            for at in range(reading.x, reading.y):
                value += s.heads[s.indices[at]]
            value /= s.scale
        elif reading.kind == k.TAKEN:
            value = s.ledger[reading.x].amount / s.scale
        elif reading.kind == k.PULSED:
            value = s.ledger[reading.x].pulsed / s.scale
        elif reading.kind == k.SUM and not s.snap:
            total = s.sums[reading.z]
            value = (total.value + total.slope * (time - s.epoch)) / s.scale
        elif reading.kind == k.STOCK:
            value = s.stocks[reading.x].seen
        elif reading.kind == k.SCAN or reading.kind == k.SUM:
            value = reading.last if _still_holds(s, reading) else _scan(s, reading)
        elif reading.kind == k.LAG:
            value = recall(s, reading.z, time - reading.delay)[0]
        elif reading.kind == k.SPREAD:
            value = _spread(s, reading, time)
        elif reading.kind == k.SOLVE:
            value = reading.last if _still_holds(s, reading) else _solve(s, index)
        else:
            s.who = -1
            value = evaluate(s, reading.x)
        s.values[reading.out] = reading.last = value
        if s.scouting:
            reading.low, reading.high = min(reading.low, value), max(reading.high, value)
