"""A flow that acts on everybody at one instant."""

# mypy: allow-untyped-defs

import numpy as np

from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.kernel.actions import (
    act,
    act_at_once,
    add,
    feed,
    litter,
    make_room,
    poisson,
    rate_of,
)
from cohortsim.engines.individual.kernel.linking import compiled
from cohortsim.engines.individual.kernel.values import evaluate, focus, missed, uniform

_PIECES = 256


@compiled
def _each(s, index):
    """All rates are read before anyone is touched.

    A quota is met exactly, by systematic sampling in a random order.
    """
    channel, listed, expected = s.channels[index], 0, 0.0
    block = s.blocks[channel.home]
    for who in range(s.used):
        if block.first <= s.people[who].cell < block.first + block.bands * block.stride:
            focus(s, who)
            rate = rate_of(s, index)
            if s.halt:
                return
            s.picks[listed].who, s.picks[listed].rate = who, rate
            listed += rate > 0
            expected += rate
    if channel.quota >= 0:
        lacking = evaluate(s, channel.quota) * s.scale - expected
        missed(s, channel.flow, lacking if lacking > 1e-9 * expected else 0.0)
    if channel.draw == k.POISSON and not make_room(s, expected):
        return
    due = uniform(s) if channel.draw == k.SHARED and listed else 0.0
    for turn in range(listed):
        at = turn + int(uniform(s) * (listed - turn)) if channel.draw == k.SHARED else turn
        who, rate = s.picks[at].who, s.picks[at].rate
        s.picks[at].who, s.picks[at].rate = s.picks[turn].who, s.picks[turn].rate
        if channel.draw == k.SHARED:
            due += rate
            rate = np.floor(due)
            due -= rate
        focus(s, who)
        act_at_once(s, index, who, rate)
        if s.halt:
            return


@compiled
def _by_age(s, index):
    """Systematic sampling along a density by age."""
    channel, due = s.channels[index], uniform(s)
    block = s.blocks[channel.home]
    for band in range(block.bands):
        at = block.first + (band + 1) * block.stride - 1
        low, width = s.cells[at].low, (s.cells[at].high - s.cells[at].low) / _PIECES
        for piece in range(_PIECES):
            s.cell, s.who, s.values[k.AGE] = at, -1, low + (piece + 0.5) * width
            due += rate_of(s, index) * width * s.scale
            if channel.action == k.MISS:
                missed(s, channel.flow, np.floor(due))
            elif make_room(s, due):
                for _ in range(int(due)):
                    s.cell, s.values[k.AGE] = at, low + (piece + uniform(s)) * width
                    act(s, channel, -1)
            due -= np.floor(due)
            if s.halt:
                return


@compiled
def pulse(s, index):
    channel = s.channels[index]
    account = s.ledger[channel.flow]
    before = account.amount
    s.cell, s.who, s.values[k.AGE] = 0, -1, channel.age
    if channel.draw == k.BY_AGE:
        _by_age(s, index)
    elif channel.draw < k.WHOLE:
        _each(s, index)
    else:
        mean, young = rate_of(s, index) * s.scale, 0
        if channel.draw == k.WHOLE_POISSON:
            for _ in range(poisson(s, mean)):
                young += litter(s, channel)
        elif make_room(s, mean):
            for _ in range(int(mean + uniform(s)) if mean > 0 else 0):
                young += litter(s, channel)
        if young:
            add(s, channel, channel.age, young)
    if not s.halt:
        feed(s, channel.first_overhead, channel.last_overhead, s.scale)
    account.pulsed += account.amount - before
