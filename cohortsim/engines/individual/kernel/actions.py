"""What happens when a channel acts, whether as an event, in a pulse or at an exact age."""

# mypy: allow-untyped-defs

import math

from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.kernel.linking import compiled, inlined
from cohortsim.engines.individual.kernel.ranks import tracked
from cohortsim.engines.individual.kernel.roster import cell_at, join, log, part, recruit, retire
from cohortsim.engines.individual.kernel.values import ask, evaluate, fail, missed, uniform


@inlined
def rate_of(s, index):
    """A channel's rate for whoever is in focus, checked."""
    rate = evaluate(s, s.channels[index].rate)
    if not -1e-9 <= rate < math.inf:
        fail(s, k.NEGATIVE if rate < 0 else k.UNDEFINED, index, rate)
        return 0.0
    return max(rate, 0.0)


@compiled
def feed(s, first, last, heads):
    for index in range(first, last):
        stock = s.stocks[s.feeds[index].stock]
        stock.value += heads * evaluate(s, s.feeds[index].amount) / s.scale
        stock.seen = stock.value


@inlined
def _book(s, channel, heads):
    account = s.ledger[channel.flow]
    account.requested += heads
    account.amount += heads
    s.booked += heads
    s.stale |= s.snap  # after a pulse, all bounds are worked out at once
    if channel.first_feed < channel.last_feed:
        feed(s, channel.first_feed, channel.last_feed, float(heads))


@inlined
def _outcome(s, channel):
    first, chosen = channel.first_outcome, channel.first_outcome
    if channel.last_outcome - first > 1:
        left = uniform(s)
        for index in range(first, channel.last_outcome):
            share = evaluate(s, s.outcomes[index].share)
            if not share >= -1e-9:
                fail(s, k.NEGATIVE if share < 0 else k.UNDEFINED, channel.own, share)
            if share > 0 and left >= 0:
                chosen, left = index, left - share
    return s.outcomes[chosen].target


@compiled
def _peer(s, block, index, born):
    """Among a few residents of the same band, the one nearest in age; or -1."""
    nearest, gap, first = -1, math.inf, index - s.cells[index].row
    for near in range(first, first + block.stride):
        cell = s.cells[near]
        for member in range(cell.start, cell.start + min(cell.count, 64)):
            if abs(s.people[s.pool[member]].born - born) < gap:
                nearest, gap = s.pool[member], abs(s.people[s.pool[member]].born - born)
    return nearest


@compiled
def _endow(s, who, block, index, age):
    peer = _peer(s, block, index, s.now - age) if age > 0 else -1
    s.cell, s.who, s.values[k.AGE] = index, -1, age
    for track in range(block.traits):
        trait, line = s.traits[block.first_trait + track], s.tracks[who * s.track_count + track]
        line.value, line.slope = evaluate(s, trait.initial if age > 0 else trait.birth), 0.0
        if peer >= 0:
            line.value = tracked(s, peer, track, s.now)


@compiled
def add(s, channel, age, heads):
    """Newborns or newcomers."""
    block, together = s.blocks[channel.block], s.snap and channel.action == k.BEAR
    _book(s, channel, heads)
    for _ in range(heads if channel.first_outcome < channel.last_outcome else 0):
        # Those released at the end of a band are yet to meet what happens at that age.
        index = cell_at(s, block, _outcome(s, channel), age - 40 * s.blur * together)
        who = recruit(s, s.now - age)
        if who < 0:
            return
        s.people[who].together = together
        if block.traits:
            _endow(s, who, block, index, age)
        join(s, who, index)
        if s.logging:
            log(s, who, channel.flow)


@inlined
def litter(s, channel):
    """`numbers` holds the chances of at most 1, 2, ... young."""
    young = 1
    if channel.litter >= 0:
        share = uniform(s)
        while share >= s.numbers[channel.litter + young - 1]:
            young += 1
    return young


@compiled
def act(s, channel, who):
    """One event. Unless the channel is `plain`, its subject is in focus."""
    if channel.action == k.BEAR:
        add(s, channel, channel.age, litter(s, channel))
    elif channel.action == k.ENTER:
        add(s, channel, s.values[k.AGE], 1)
    elif channel.action == k.MISS:
        missed(s, channel.flow, 1.0)
    else:
        _book(s, channel, 1)
        if channel.action == k.LEAVE:
            retire(s, who)
        else:
            index = s.people[who].cell
            row = s.cells[index].row
            index += s.indices[_outcome(s, channel) + row] - row
            part(s, who)
            join(s, who, index)
        if s.logging:
            log(s, who, channel.flow)


@compiled
def make_room(s, heads):
    """Check the limit on individuals before a great many are drawn."""
    if heads > s.capacity:
        ask(s, k.MORE_PEOPLE, int(min(heads, 1e18)))
    return not s.halt


@compiled
def poisson(s, mean):
    """Each unit drawn is a birth to be made, so a time in proportion to `mean` does no harm."""
    count = 0
    if mean > 0 and make_room(s, mean):
        mean += math.log(1 - uniform(s))
        while mean > 0:
            count += 1
            mean += math.log(1 - uniform(s))
    return count


@compiled
def act_at_once(s, index, who, rate):
    """A pulse or an exact age, for the individual in focus: a chance, or a mean of litters."""
    channel = s.channels[index]
    if channel.draw == k.POISSON:
        young = 0
        for _ in range(poisson(s, rate)):
            young += litter(s, channel)
        if young:
            add(s, channel, channel.age, young)
    elif rate > 1 + 1e-9:
        fail(s, k.ABOVE_ONE, index, rate)
    elif rate >= 1 or (rate > 0 and uniform(s) < rate):
        act(s, channel, who)
