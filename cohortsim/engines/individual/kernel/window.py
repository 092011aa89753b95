"""The stretch of time, and the box around each input, inside which the rates' bounds hold.

Wide ones waste candidates and narrow ones are soon left, so both adapt. They do so only at
times, and on facts, that are already known, which keeps the thinning exact.
"""

# mypy: allow-untyped-defs

import math

from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.kernel.bounds import bound_all, tighten
from cohortsim.engines.individual.kernel.drift import attempt, look, take_slopes
from cohortsim.engines.individual.kernel.inputs import moment, note, observe
from cohortsim.engines.individual.kernel.linking import compiled, inlined
from cohortsim.engines.individual.kernel.tracks import tick
from cohortsim.engines.individual.kernel.values import evaluate, fail

_WIDEST = 0.1


@compiled
def _forecast(s, reading):
    """Where an input will be at the end of the window, if its present slope holds."""
    slope = 0.0
    if reading.kind == k.STOCK:
        slope = s.stocks[reading.x].k1
    elif reading.kind == k.SUM:
        slope = s.sums[reading.z].slope / s.scale
    return reading.last + slope * (s.horizon - s.now) if slope else reading.last


@inlined
def check(s):
    """Make the bounds stale if an input has left its box, or is heading out of it."""
    for index in range(s.live_count):
        reading = s.inputs[index]
        if not reading.watched:
            continue
        if not reading.low <= reading.last <= reading.high and not s.stale:
            s.stale, s.slack = 1, min(1.5 * s.slack, _WIDEST)
        elif reading.moving:
            s.stale |= not s.lows[reading.out] <= _forecast(s, reading) <= s.highs[reading.out]


@compiled
def refresh(s):
    """Read the state again after something has changed it."""
    if s.moving:
        for index in range(s.stock_count):
            s.stocks[index].seen = s.stocks[index].value
        look(s, s.now)
        take_slopes(s)
        for index in range(s.live_count):
            s.inputs[index].before = s.inputs[index].last
        if s.line_count:
            note(s)
    else:
        observe(s, s.now, s.live_count)
    check(s)


@compiled
def _scout(s):
    """Take a step without events, to see where the inputs are going and how far to look."""
    s.scouting = 1
    s.horizon = attempt(s, min(s.horizon, s.wall, s.tick_end))
    s.scouting = 0
    refresh(s)
    for index in range(s.live_count):
        reading = s.inputs[index]
        ahead = _forecast(s, reading)
        reading.low, reading.high = min(reading.low, ahead), max(reading.high, ahead)
        if reading.kind == k.LAG and reading.watched:
            first = moment(s, s.now - reading.delay) + 1
            for at in range(first, moment(s, s.horizon - reading.delay) + 1):
                value = s.trail[at * s.line_count + reading.z].value
                reading.low, reading.high = min(reading.low, value), max(reading.high, value)


@compiled
def _open_boxes(s):
    """An input that moves gets a second margin, so that it is noticed before it is too late."""
    for index in range(s.live_count):
        reading = s.inputs[index]
        low, high = reading.low, reading.high
        slack = max(s.slack, 1e-5) if reading.moving else s.slack
        margin = slack * max(abs(low), abs(high)) + (high - low) / 4
        margin = margin if margin < math.inf else 0.0
        # A box does not reach across zero needlessly: rates often divide by an input.
        below = min(margin, low / 3) if low >= 0 else margin
        above = min(margin, -high / 3) if high < 0 else margin
        reading.low, reading.high = low - below, high + above
        s.lows[reading.out] = reading.low - below * reading.moving
        s.highs[reading.out] = reading.high + above * reading.moving


@compiled
def narrow(s):
    s.stale, s.slack = 1, s.slack / 2 + 1e-15
    s.window = max(min(s.horizon - s.began, s.window) / 2, 1e-12 * (s.span + abs(s.now)))


@compiled
def _give_up(s, index):
    cell = s.cells[index]
    s.values[k.AGE] = (cell.low + cell.high) / 2
    if cell.count:
        s.values[k.AGE] = s.now - s.people[s.pool[cell.start]].born
    for choice in range(cell.first, cell.last):
        if not s.options[choice].upper < math.inf:
            fail(s, k.UNDEFINED, s.options[choice].channel, math.inf)


@compiled
def rebound(s):
    """Open a new window from now."""
    if s.now >= s.horizon and s.horizon >= s.began + s.window:
        s.window *= 1.5
    if s.now >= s.tick_end:
        tick(s)
    s.stale = 1
    refresh(s)
    for _ in range(60):
        s.window = min(s.window, s.longest)
        s.began, s.horizon = s.now, s.now + s.window if s.timed else math.inf
        for index in range(s.live_count):
            s.inputs[index].low = s.inputs[index].high = s.inputs[index].last
        if s.moving:
            _scout(s)
        _open_boxes(s)
        s.lows[k.TIME], s.highs[k.TIME] = s.now + 1e-13 * (abs(s.now) + s.span), s.horizon
        unbounded = bound_all(s)
        if unbounded < 0 or s.halt:
            s.stale = s.rejected = s.accepted = 0
            return
        tighten(s, unbounded)
        narrow(s)
    _give_up(s, unbounded)


@compiled
def check_stop(s):
    if s.stop >= 0 and not s.halt and evaluate(s, s.stop):
        s.halt = k.STOPPED
