"""Moving the stocks from one event to the next, by Bogacki and Shampine's Runge–Kutta pair."""

# mypy: allow-untyped-defs

import math

from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.kernel.inputs import note, observe
from cohortsim.engines.individual.kernel.linking import compiled
from cohortsim.engines.individual.kernel.values import evaluate, fail

_TOLERANCE = 1e-7
#: The past of a delay's source is straight over each step, and its integral may be off by this.
_STRAIGHT = 1e-6


@compiled
def look(s, time):
    """Observe at `time`, but just inside the stretch: a rate may jump at either end."""
    margin = 1e-13 * (abs(time) + s.span)
    observe(s, max(min(time, s.wall - margin), s.now + margin), s.live_count)
    s.who = -1


@compiled
def take_slopes(s):
    for index in range(s.stock_count):
        s.stocks[index].k1 = evaluate(s, s.stocks[index].change)


@compiled
def _departure(s):
    """How far the delays' sources now are from their last noted values, relative to their size."""
    total = 0.0
    for line in range(s.line_count):
        noted = s.trail[(s.noted - 1) * s.line_count + line].value
        value = evaluate(s, s.sources[line])
        total += abs(value - noted) / (abs(value) + abs(noted) + 1e-300)
    return total


@compiled
def _trial(s, h):
    """Leave the stocks `seen`, and the inputs read, `h` later. Returns the error's share."""
    error, bend, s.trying = 0.0, 0.0, 1
    for stage in range(3):
        for index in range(s.stock_count):
            y = s.stocks[index]
            slope = (y.k1 / 2, 0.75 * y.k2, (2 * y.k1 + 3 * y.k2 + 4 * y.k3) / 9)[stage]
            y.seen = y.value + h * slope
        look(s, s.now + h * (0.5, 0.75, 1.0)[stage])
        if s.line_count and stage != 1:
            bend += _departure(s) * (1.0, 0.0, -0.5)[stage]
        for index in range(s.stock_count):
            y = s.stocks[index]
            slope = evaluate(s, y.change)
            if stage == 0:
                y.k2 = slope
            elif stage == 1:
                y.k3 = slope
            else:
                y.k4 = slope
                gap = h * abs(-5 * y.k1 + 6 * y.k2 + 8 * y.k3 - 9 * slope) / 72
                gap /= _TOLERANCE * max(abs(y.value), abs(y.seen), 1e-6 * y.peak, 1e-300)
                if not (gap < math.inf and abs(y.seen) < 1e300):
                    gap, s.subject = math.inf, index
                error = max(error, gap)
    s.trying = 0
    crooked = h * abs(bend) / (_STRAIGHT * s.span)
    return crooked if crooked > error else error


@compiled
def attempt(s, end):
    """Try a step to `end`, or as far as is accurate. Returns the time reached."""
    shortest = 1e-11 * (s.span + abs(s.now))
    while not s.halt:
        reached = min(end, s.now + max(s.step, shortest))
        h = reached - s.now
        error = _trial(s, h)
        factor = min(max(0.9 / max(error, 1e-9) ** (1 / 3), 0.2), 5.0)
        if error > 1 or h * factor > s.step or reached < end:
            s.step = h * factor
        if error == math.inf and h < 2 * shortest:
            fail(s, k.DIVERGED, s.subject, s.stocks[s.subject].value)
        elif error <= 1 or h < 2 * shortest:
            return reached
    return s.now


@compiled
def _escaped(s):
    """Whether an input has moved past the limits that the bounds were worked out for."""
    for index in range(s.live_count):
        reading = s.inputs[index]
        value, register = reading.last, reading.out
        if reading.watched and (value < s.lows[register] or value > s.highs[register]):
            return True
    return False


@compiled
def drift(s, end):
    """Go on towards `end`, but not far past the moment when the run should stop.

    Returns False, and stays, if the bounds would not hold on the way.
    """
    reached = attempt(s, end)
    while s.stop >= 0 and reached - s.now > 1e-9 * s.span and evaluate(s, s.stop):
        reached = attempt(s, (s.now + reached) / 2)
    if s.halt or _escaped(s):
        return False
    for index in range(s.stock_count):
        y = s.stocks[index]
        y.value, y.k1, y.peak = y.seen, y.k4, max(y.peak, abs(y.seen))
    for index in range(s.live_count if s.steered else 0):
        reading = s.inputs[index]
        reading.area += (reached - s.now) * (reading.before + reading.last) / 2
        reading.before = reading.last
    s.now = reached
    if s.line_count:
        note(s)
    return True
