"""What changes smoothly as an individual ages: its traits, and its weights in sums.

Over a short `tick` each is a straight line in time, so a sum over everybody is one too, and an
event costs the same in any population. Ticks are as long as keeps the lines within `_TOLERANCE`.
A weight that is constant in each band of ages is exact, and needs no ticks.
"""

# mypy: allow-untyped-defs

import math

from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.kernel.linking import compiled
from cohortsim.engines.individual.kernel.ranks import tracked
from cohortsim.engines.individual.kernel.values import evaluate, focus

_TOLERANCE = 1e-4
_LAST, _HELD, _MEAN = range(3)


@compiled
def settle(s, who):
    """Start an individual's lines afresh from now."""
    for track in range(s.track_count):
        s.tracks[who * s.track_count + track].value = tracked(s, who, track, s.now)
    s.people[who].planned = s.now


@compiled
def count(s, who, sign):
    """Add an individual to its block's sums, or take it out."""
    block = s.blocks[s.cells[s.people[who].cell].block]
    for index in range(block.first_sum, block.last_sum):
        track = block.traits + index - block.first_sum
        total, line = s.sums[index], s.tracks[who * s.track_count + track]
        if line.value != 0 or line.slope != 0:
            total.holders += sign
            total.value += sign * tracked(s, who, track, s.epoch)
            total.slope += sign * line.slope
            if total.holders == 0:  # rounding must not leave a trace of the last one
                total.value = total.slope = 0.0


@compiled
def _look(s, who, time):
    s.values[k.TIME] = time
    focus(s, who)


@compiled
def _show(s, which):
    """Put the inputs in their registers: as last read, as at the tick's start, or their mean."""
    for index in range(s.live_count if s.steered else 0):
        reading = s.inputs[index]
        mean = reading.area / (s.now - s.epoch)
        s.values[reading.out] = (reading.last, reading.held, mean)[which]


@compiled
def _aim_traits(s, who, block, length):
    """The midpoint rule, for the slopes from now to `length` later."""
    _show(s, _HELD)
    for stage in range(2):
        _look(s, who, s.now + length * (stage / 2 + 1e-9))
        for trait in range(block.traits):
            line = s.tracks[who * s.track_count + trait]
            growth = evaluate(s, s.traits[block.first_trait + trait].growth)
            if stage:
                s.trait_bend += abs(growth - line.slope) * length / 4
                s.trait_size += abs(line.value) + abs(growth) * length
            line.slope = growth
    _show(s, _LAST)


@compiled
def _aim_weight(s, who, total, line, length):
    _look(s, who, s.now + length * 1e-9)
    line.value, line.slope = evaluate(s, total.weight), 0.0
    if total.smooth and length > 0:
        _look(s, who, s.now + length / 2)
        middle = evaluate(s, total.weight)
        _look(s, who, s.now + length * (1 - 1e-9))
        last = evaluate(s, total.weight)
        line.slope = (last - line.value) / length
        bend = middle - (line.value + last) / 2
        total.size += max(abs(line.value), abs(middle), abs(last))
        total.bend += bend
        total.scatter += bend * bend


@compiled
def plan(s, who):
    """Draw a settled individual's lines to the end of the tick, or of its stay in its cell."""
    person, time, snap = s.people[who], s.values[k.TIME], s.snap
    cell = s.cells[person.cell]
    block = s.blocks[cell.block]
    length = max(min(s.tick_end, person.born + cell.leaves) - s.now, 0.0) if s.ticking else 0.0
    s.snap = 0
    if block.grows:
        _aim_traits(s, who, block, length)
    for trait in range(block.traits):
        limits = s.ranges[person.cell * s.trait_count + trait]
        first, last = tracked(s, who, trait, s.now), tracked(s, who, trait, s.now + length)
        if min(first, last) < limits.low or max(first, last) > limits.high:
            limits.low, limits.high = min(limits.low, first, last), max(limits.high, first, last)
            cell.stamp = -1
    for index in range(block.first_sum, block.last_sum):
        line = s.tracks[who * s.track_count + block.traits + index - block.first_sum]
        _aim_weight(s, who, s.sums[index], line, length)
    count(s, who, 1)
    s.values[k.TIME], s.snap = time, snap


@compiled
def _steer(s):
    """Growth was planned on the inputs at the tick's start. Correct it for their mean since."""
    moved = 0.0
    for who in range(s.used):
        if s.people[who].cell < 0:
            continue
        block = s.blocks[s.cells[s.people[who].cell].block]
        since = s.now - max(s.epoch, s.people[who].born)
        _look(s, who, s.now - since / 2)
        for trait in range(block.traits):
            growth = s.traits[block.first_trait + trait].growth
            _show(s, _MEAN)
            change = evaluate(s, growth)
            _show(s, _HELD)
            change = since * (change - evaluate(s, growth))
            s.tracks[who * s.track_count + trait].value += change
            moved += change
    _show(s, _LAST)
    return abs(moved) / (10 * _TOLERANCE * s.trait_size) if s.trait_size else 0.0


@compiled
def _plan_all(s):
    """Returns the lines' error, as a share of what is allowed."""
    s.trait_size = s.trait_bend = 0.0
    s.effort += s.used
    for index in range(s.cell_count * s.trait_count):
        s.ranges[index].low, s.ranges[index].high = math.inf, -math.inf
    for index in range(s.sum_count):
        total = s.sums[index]
        total.value = total.slope = total.size = total.bend = total.scatter = 0.0
        total.holders = 0
    for who in range(s.used):
        if s.people[who].cell >= 0:
            settle(s, who)
            plan(s, who)
    error = s.trait_bend / (_TOLERANCE * s.trait_size) if s.trait_size > 0 else 0.0
    for index in range(s.sum_count):
        total = s.sums[index]
        # A weight that jumps with a trait is blurred over one tick, for those few who pass it.
        allowed = _TOLERANCE * total.size + 2 * total.rough * math.sqrt(total.scatter)
        error = max(error, abs(total.bend) / allowed if allowed > 0 else 0.0)
    return error


@compiled
def tick(s):
    """Plan everybody's lines for a new tick."""
    drift = _steer(s) if s.steered and s.now > s.epoch else 0.0
    s.epoch, s.stale = s.now, 1
    for index in range(s.live_count):
        reading = s.inputs[index]
        reading.held, reading.area = s.values[reading.out], 0.0
    while s.track_count and not s.halt:
        s.tick_end = min(s.now + s.tick, s.wall) if s.ticking else math.inf
        length, error = s.tick_end - s.now, _plan_all(s)
        if not (s.ticking and length > 0):
            break
        factor = min(max(0.9 / math.sqrt(max(error, drift, 1e-9)), 0.2), 2.0)
        if factor < 1 or s.tick_end < s.wall:
            s.tick = max(length * factor, 1e-6 * s.span)
        if not error > 2 or length < 2e-6 * s.span:
            break
    s.values[k.TIME] = s.now
