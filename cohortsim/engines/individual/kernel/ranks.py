"""Sums over those who are younger, or older, than somebody.

Those of the very same age have a lasting order too, so that a limit in rank divides them.
"""

# mypy: allow-untyped-defs

from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.kernel.linking import compiled

_GOLDEN = (5**0.5 - 1) / 2


@compiled
def tracked(s, who, track, time):
    line = s.tracks[who * s.track_count + track]
    return line.value + line.slope * (time - s.people[who].planned)


@compiled
def _weight(s, rank, who):
    if not s.numbers[rank.mask + s.cells[s.people[who].cell].row]:
        return 0.0
    return 1.0 if rank.track < 0 else tracked(s, who, rank.track, s.values[k.TIME])


@compiled
def _is_older(s, one, other):
    """Ties go by a scattering of the individuals' numbers, which favours no state."""
    first, second = s.people[one], s.people[other]
    if first.born != second.born:
        return first.born < second.born
    return (first.number * _GOLDEN) % 1.0 < (second.number * _GOLDEN) % 1.0


@compiled
def ranked(s, rank, side):
    """For whoever is in focus, the sum over those younger (`side` 1) or older (-1)."""
    if s.sweeping:
        beyond = rank.below if side > 0 else max(rank.whole - rank.below - rank.level, 0.0)
        return beyond / s.scale
    own, total = s.cells[s.cell], 0.0
    block = s.blocks[own.block]
    born = s.people[s.who].born if s.who >= 0 else s.values[k.TIME] - s.values[k.AGE]
    first = block.first if side > 0 else own.first_near
    last = own.last_near if side > 0 else block.first + block.bands * block.stride
    for index in range(first, last):
        cell = s.cells[index]
        if cell.band != own.band and rank.track < 0:
            total += cell.count * s.numbers[rank.mask + cell.row]
            continue
        for member in range(cell.start, cell.start + cell.count):
            who = s.pool[member]
            gap = side * (s.people[who].born - born)
            if gap == 0 and s.who >= 0 and who != s.who:
                gap = 1.0 if _is_older(s, who, s.who) == (side < 0) else -1.0
            if gap >= 0 and who != s.who:
                total += _weight(s, rank, who) * (1.0 if gap > 0 else 0.5)
    return total / s.scale


@compiled
def line_up(s, block, count):
    """Sort the first `count` picks, youngest first (by Shell's method), to sweep through them."""
    picks, gap = s.picks, count
    while gap > 1:
        gap = max(gap * 4 // 11, 1)
        for start in range(gap, count):
            at, who = start, picks[start].who
            while at >= gap and _is_older(s, picks[at - gap].who, who):
                picks[at].who = picks[at - gap].who
                at -= gap
            picks[at].who = who
    for index in range(block.first_rank, block.last_rank):
        rank = s.ranks[index]
        rank.below = rank.level = rank.whole = 0.0
        for at in range(count):
            rank.whole += _weight(s, rank, picks[at].who)


@compiled
def step_up(s, block, at):
    """In a sweep, go on to the pick `at`."""
    for index in range(block.first_rank, block.last_rank):
        rank = s.ranks[index]
        rank.below, rank.level = rank.below + rank.level, _weight(s, rank, s.picks[at].who)
