"""Who is alive, in which cell, and when each will pass to the next band of ages."""

# mypy: allow-untyped-defs

import math

from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.kernel.bounds import renew, reweigh
from cohortsim.engines.individual.kernel.linking import compiled, inlined
from cohortsim.engines.individual.kernel.tracks import count, plan, settle
from cohortsim.engines.individual.kernel.values import ask


@compiled
def _sift(s, at, who, time):
    """Put an entry into the heap `queue`, starting from the hole `at`."""
    queue = s.queue
    while True:
        other = (at - 1) // 2
        if at == 0 or queue[other].time <= time:
            other = 2 * at + 1
            if other + 1 < s.queued and queue[other + 1].time < queue[other].time:
                other += 1
            if other >= s.queued or queue[other].time >= time:
                break
        queue[at].who, queue[at].time = queue[other].who, queue[other].time
        s.people[queue[at].who].queued = at
        at = other
    queue[at].who, queue[at].time, s.people[who].queued = who, time, at


@compiled
def _repack(s):
    """Lay the cells' lists out afresh, each with room to double."""
    s.pool_used = 0
    for index in range(s.cell_count):
        cell = s.cells[index]
        cell.start, cell.room = s.pool_used, 2 * cell.count + 2
        s.pool_used += cell.room
    for who in range(s.used):
        person = s.people[who]
        if person.cell >= 0:
            s.pool[s.cells[person.cell].start + person.place] = who


@compiled
def _make_room(s, cell):
    room = 2 * cell.count + 2
    if s.pool_used + room > s.pool_size:
        _repack(s)
        return
    for member in range(cell.count):
        s.pool[s.pool_used + member] = s.pool[cell.start + member]
    cell.start, cell.room = s.pool_used, room
    s.pool_used += room


@inlined
def _resize(s, index, change):
    cell = s.cells[index]
    cell.count += change
    s.heads[cell.kind] += change
    s.heads[cell.population] += change
    s.extinct[cell.population] = math.nan if s.heads[cell.population] else s.now
    if s.stale:
        return
    if cell.stamp != s.stamp or s.blocks[cell.block].crowded:
        renew(s, index)
    else:
        reweigh(s, index)


@compiled
def join(s, who, index):
    person, cell = s.people[who], s.cells[index]
    if cell.count == cell.room:
        _make_room(s, cell)
    person.cell, person.place, person.queued = index, cell.count, -1
    s.pool[cell.start + cell.count] = who
    if cell.leaves < math.inf:
        s.queued += 1
        _sift(s, s.queued - 1, who, person.born + cell.leaves)
    if s.track_count:
        settle(s, who)
        plan(s, who)
    _resize(s, index, 1)


@compiled
def part(s, who):
    """Take an individual out of its cell."""
    person = s.people[who]
    index = person.cell
    cell = s.cells[index]
    if s.sum_count:
        count(s, who, -1)
    last = s.pool[cell.start + cell.count - 1]
    s.pool[cell.start + person.place], s.people[last].place = last, person.place
    if person.queued >= 0:
        s.queued -= 1
        if person.queued < s.queued:
            _sift(s, person.queued, s.queue[s.queued].who, s.queue[s.queued].time)
    person.cell = -1
    _resize(s, index, -1)


@compiled
def log(s, who, flow):
    """Note, for the table of lives, that a flow has put an individual where it now is."""
    if s.logged == s.lives_size:
        ask(s, k.MORE_LIVES, 0)
    if s.logged < s.lives_size:
        person, line = s.people[who], s.lives[s.logged]
        line.number, line.born, line.time, line.flow = person.number, person.born, s.now, flow
        line.kind = s.cells[person.cell].kind if person.cell >= 0 else -1
        s.logged += 1


@inlined
def recruit(s, born):
    """A new individual, in no cell yet; or -1 if there may be no more."""
    if s.free < 0 and s.used == s.capacity:
        ask(s, k.MORE_PEOPLE, s.used + 1)
        if s.halt:
            return -1
    who = s.used if s.free < 0 else s.free
    person = s.people[who]
    if s.free < 0:
        s.used += 1
    else:
        s.free = person.place
    s.numbered += 1
    person.cell, person.born, person.planned, person.number = -1, born, s.now, s.numbered
    return who


@inlined
def retire(s, who):
    part(s, who)
    s.people[who].place, s.free = s.free, who


@inlined
def cell_at(s, block, row, age):
    low, high = 0, block.bands - 1
    while low < high:
        middle = (low + high) // 2
        if age > s.cells[block.first + middle * block.stride].oldest:
            low = middle + 1
        else:
            high = middle
    return block.first + low * block.stride + row
