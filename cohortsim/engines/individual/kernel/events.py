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
from cohortsim.engines.individual.kernel.linking import compiled, inlined
from cohortsim.engines.individual.kernel.roster import join, part
from cohortsim.engines.individual.kernel.values import evaluate, fail, focus, missed, uniform
from cohortsim.engines.individual.kernel.window import check, check_stop, narrow, rebound, refresh

#: Python gets a turn, to notice Ctrl-C, after so many candidates or looks at an individual.
_TURNS = 1 << 18


@inlined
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
def _economise(s, index):
    """Enough candidates have been wasted to pay for better bounds; the last in this cell."""
    cell = s.cells[index]
    cell.patience -= 1
    if cell.patience < 0 and 4 * s.rejected > s.accepted:
        tighten(s, index)
        reweigh(s, index)
    if s.varies and (s.rejected > s.accepted or s.slack > 0.02):
        narrow(s)
    s.rejected = s.accepted = 0


@inlined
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
    surely = left < option.lower and channel.plain
    if cell.count and not (surely and channel.action == k.BEAR):
        who = s.pool[cell.start + int(uniform(s) * cell.count)]
    if surely or (left < _true_rate(s, index, who, option) and not s.halt):
        act(s, channel, who)
        s.accepted += 1
        return True
    s.rejected += 1
    if s.rejected > 32 + 4 * s.occupied:
        _economise(s, index)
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
def _guess(s, own):
    """Somebody drawn by the bounds on a quota's weights, if their true weight bears that out.

    Returns -1 if it does not, and -2 if there is nobody.
    """
    total, index, chosen = 0.0, -1, -1
    for at in range(s.cell_count):
        cell = s.cells[at]
        for choice in range(cell.last_drawn, cell.last if cell.count else 0):
            if s.options[choice].channel == own and s.options[choice].upper > 0:
                total += cell.count * s.options[choice].upper
                if uniform(s) * total <= cell.count * s.options[choice].upper:
                    index, chosen = at, choice
    if index < 0:
        return -2
    cell, option = s.cells[index], s.options[chosen]
    who = s.pool[cell.start + int(uniform(s) * cell.count)]
    return who if uniform(s) * option.upper < _true_rate(s, index, who, option) else -1


@compiled
def _search(s, own):
    """Somebody drawn by a quota's weights, which are read for everybody; or -1."""
    block, total, chosen = s.blocks[s.channels[own].home], 0.0, -1
    for who in range(s.used):
        if block.first <= s.people[who].cell < block.first + block.bands * block.stride:
            focus(s, who)
            weight = rate_of(s, own)
            total += weight
            if weight > 0 and uniform(s) * total <= weight:
                chosen = who
    return chosen


@compiled
def _take(s, own):
    """A head of a regular quota has fallen due."""
    channel, who, tries = s.channels[own], -2, 0
    if uniform(s) < evaluate(s, channel.quota):
        who = -1
        while who == -1 and tries < 32:
            who, tries = _guess(s, own), tries + 1
        who = _search(s, own) if who == -1 else who
    if who < 0:
        missed(s, channel.flow, 1.0)
    elif not s.halt:
        focus(s, who)
        act(s, channel, who)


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
def run(s):
    """Go on to `wall`. It has ARRIVED if it got there or halted; at an INSTANT someone is due."""
    if not s.stale:
        refresh(s)  # a stock may have been set or fed meanwhile
    s.effort = 0
    while s.effort < _TURNS:
        s.effort += 1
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
        elif min(end, candidate) > before and not drift(s, min(end, candidate)):
            narrow(s)
            continue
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
