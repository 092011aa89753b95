"""The process between pulses, by thinning.

Candidates come as a Poisson process whose rate is the sum of everybody's bounds, and each is
accepted with the chance that its true rate has of its bound. `clock` is what is left of the
exponential wait for the next one, so stopping to change bounds or to look alters nothing.
"""

# mypy: allow-untyped-defs

import math

from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.kernel.actions import act, act_at_once, rate_of
from cohortsim.engines.individual.kernel.bounds import draw_cell, reweigh, tighten
from cohortsim.engines.individual.kernel.drift import drift
from cohortsim.engines.individual.kernel.linking import compiled
from cohortsim.engines.individual.kernel.roster import join, part
from cohortsim.engines.individual.kernel.values import evaluate, fail, focus, missed, uniform
from cohortsim.engines.individual.kernel.window import check, check_stop, narrow, rebound, refresh

#: Python gets a turn, to notice Ctrl-C, after this many.
_TURNS = 1 << 20


@compiled
def _true_rate(s, index, who, option):
    cell = s.cells[index]
    if who >= 0:
        focus(s, who)
    else:
        s.cell, s.who = index, -1
        s.values[k.AGE] = cell.youngest + uniform(s) * (cell.oldest - cell.youngest)
    rate = rate_of(s, option.channel)
    if rate > option.limit * (1 + 1e-9) + 1e-12 / s.span and not s.halt:
        s.fault_bound = option.limit
        fail(s, k.BROKEN, option.channel, rate)
    return rate


@compiled
def _candidate(s):
    """Draw one, and return whether it was accepted."""
    index = draw_cell(s, uniform(s))
    cell, left = s.cells[index], uniform(s) * s.cells[index].bound
    choice = cell.first
    while choice + 1 < cell.last_drawn and left >= s.options[choice].upper:
        left -= s.options[choice].upper
        choice += 1
    option, who = s.options[choice], -1
    channel = s.channels[option.channel]
    surely = left < option.lower and channel.plain and not s.escaped
    if cell.count and not (surely and channel.action == k.BEAR):
        who = s.pool[cell.start + int(uniform(s) * cell.count)]
    if surely or (left < _true_rate(s, index, who, option) and not s.halt):
        act(s, channel, who)
        s.accepted += 1
        return True
    s.rejected += 1
    if s.rejected > 32 + 4 * s.occupied:
        if s.rejected > 8 * s.accepted:
            tighten(s, index)
            reweigh(s, index)
        s.rejected = s.accepted = 0
        if s.varies:
            narrow(s)
    return False


@compiled
def cross(s, pulsed):
    """Everybody who is now due passes to the next band, through the flows at that exact age.

    For those born together such flows are pulses. Returns False if these are yet to be `pulsed`.
    """
    while s.queued and s.queue[0].time <= s.now + s.blur and not s.halt:
        who = s.queue[0].who
        number, cell = s.people[who].number, s.cells[s.people[who].cell]
        together = s.people[who].together
        if together and cell.first_exact < cell.last_exact and not pulsed:
            return False
        for at in range(cell.first_exact, cell.first_exact if together else cell.last_exact):
            if s.people[who].cell >= 0 and s.people[who].number == number:
                focus(s, who)
                s.values[k.AGE] = cell.high
                act_at_once(s, s.indices[at], who, rate_of(s, s.indices[at]))
        index = s.people[who].cell
        if index < 0 or s.people[who].number != number:
            continue
        block = s.blocks[cell.block]
        if cell.band + 1 == block.bands:
            act(s, s.channels[s.cells[index].exit], who)
        else:
            part(s, who)
            join(s, who, index + block.stride)
    return True


@compiled
def _take(s, own):
    """A head of a regular quota has fallen due: choose it by weight, again by thinning."""
    channel = s.channels[own]
    for _ in range(100_000 if uniform(s) < evaluate(s, channel.quota) else 0):
        total, index, chosen = 0.0, -1, -1
        for at in range(s.cell_count):
            cell = s.cells[at]
            for choice in range(cell.last_drawn, cell.last if cell.count else 0):
                if s.options[choice].channel == own and s.options[choice].upper > 0:
                    total += cell.count * s.options[choice].upper
                    if uniform(s) * total <= cell.count * s.options[choice].upper:
                        index, chosen = at, choice
        if index < 0 or s.halt:
            break
        cell, option = s.cells[index], s.options[chosen]
        who = s.pool[cell.start + int(uniform(s) * cell.count)]
        if uniform(s) * option.upper < _true_rate(s, index, who, option):
            act(s, channel, who)
            return
    missed(s, channel.flow, 1.0)


@compiled
def _next_debt(s):
    """The regular quota whose next head falls due first, and when."""
    first, soonest = -1, math.inf
    for index in range(s.quota_count):
        debt = s.stocks[s.channels[index].debt]
        if debt.k1 < -1e-9:
            fail(s, k.NEGATIVE, index, debt.k1)
        owed = 1 / s.scale - debt.value
        time = s.now if owed * s.scale < 1e-9 else s.now + owed / max(debt.k1, 1e-300)
        if time < soonest:
            first, soonest = index, time
    return first, soonest


@compiled
def _escaped(s):
    """Whether an input has moved past the limits that the bounds were worked out for."""
    for index in range(s.live_count):
        reading = s.inputs[index]
        if reading.watched and not s.lows[reading.out] <= reading.last <= s.highs[reading.out]:
            return True
    return False


@compiled
def run(s):
    """Go on to `wall`. It has ARRIVED if it got there or halted; at an INSTANT someone is due."""
    for _ in range(_TURNS):
        if s.stale or s.now >= s.horizon:
            rebound(s)
            check_stop(s)
        if s.halt:
            return k.ARRIVED
        total, before = s.tree[1], s.now
        crossing = s.queue[0].time if s.queued else math.inf
        crossing = crossing if crossing < s.wall - s.blur else math.inf
        quota, owed = _next_debt(s) if s.quota_count else (-1, math.inf)
        end = max(min(s.wall, s.horizon, crossing, owed), before)
        candidate = before + s.clock / total if total > 0 else math.inf
        if not s.moving:
            s.now = s.values[k.TIME] = min(end, candidate)
        elif min(end, candidate) > before:
            drift(s, min(end, candidate))
            s.escaped = _escaped(s)
        changed = True
        s.clock = max(s.clock - total * (s.now - before), 0.0)
        if s.now >= candidate:
            s.clock = -math.log(1 - uniform(s))
            changed = _candidate(s)
        elif owed <= before:
            s.stocks[s.channels[quota].debt].value -= 1 / s.scale
            _take(s, quota)
        elif crossing <= s.now + s.blur:
            if not cross(s, 0):
                return k.INSTANT
        elif s.now >= s.wall:
            return k.INSTANT if s.queued and s.queue[0].time <= s.now + s.blur else k.ARRIVED
        else:
            changed = False
        if changed and (s.live_count or s.moving):
            refresh(s)
        elif s.moving:
            check(s)
        if s.stop >= 0:
            check_stop(s)
    return k.UNFINISHED
