"""Each cell's bound on its members' rates, and the tree of sums from which cells are drawn."""

# mypy: allow-untyped-defs

import math

from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.kernel.intervals import enclose
from cohortsim.engines.individual.kernel.linking import compiled, inlined

_MOST_PIECES = 4096


@compiled
def bound_cell(s, index):
    """Limit each rate over the cell's ages and traits, the window, and the inputs' boxes."""
    cell = s.cells[index]
    s.cell, cell.stamp, cell.bound = index, s.stamp, 0.0
    for trait in range(s.trait_count):
        limits = s.ranges[index * s.trait_count + trait]
        s.lows[k.TRAITS + trait], s.highs[k.TRAITS + trait] = limits.low, limits.high
    width = (cell.oldest - cell.youngest) / cell.pieces
    for choice in range(cell.first, cell.last):
        option, lower, upper = s.options[choice], math.inf, -math.inf
        channel = s.channels[option.channel]
        for piece in range(cell.pieces):
            s.lows[k.AGE] = cell.youngest + piece * width
            s.highs[k.AGE] = cell.oldest - (cell.pieces - 1 - piece) * width
            low, high = enclose(s, channel.rate)
            lower, upper = min(lower, low), max(upper, high)
        # A rate that may be negative must be tried, in order to be refused.
        upper = limit = max(upper, min(-lower, 100 / s.span)) * (1 + 1e-12)
        if channel.bound >= 0 and upper > 0:
            # A declared bound that is too low must not make itself hard to find out.
            lower, limit = 0.0, enclose(s, channel.bound)[1]
            upper = max(upper, limit) if upper < math.inf else limit
        option.lower, option.upper, option.limit = lower, upper, limit
        if channel.debt < 0:
            cell.bound += upper


@compiled
def tighten(s, index):
    """Cut the cell's ages into more pieces, if that lowers its bound.

    Intervals overstate a formula that mentions age twice, such as exp(a) / (1 + exp(a)).
    """
    cell = s.cells[index]
    before = cell.bound
    if cell.pieces < _MOST_PIECES:
        cell.pieces *= 4
        bound_cell(s, index)
        # Only a bound from samples can rise, and then the finer samples have found something.
        if 0.9 * before < cell.bound < 1.01 * before < math.inf:
            cell.pieces, cell.patience = cell.pieces // 4, 64
            bound_cell(s, index)


@compiled
def _weight(cell):
    size = cell.count + cell.open
    return size * cell.bound if size else 0.0


@inlined
def reweigh(s, index):
    """Bring the tree up to date with one cell."""
    tree, node, weight = s.tree, s.leaves + index, _weight(s.cells[index])
    tree[node] = weight
    while node > 1:
        weight += tree[node ^ 1]
        node >>= 1
        tree[node] = weight


@compiled
def bound_all(s):
    """Bound every cell that holds someone. Returns one without a finite bound, or -1."""
    s.stamp += 1
    s.occupied, unbounded = 0, -1
    for index in range(s.cell_count):
        cell = s.cells[index]
        if cell.count + cell.open > 0 and cell.first < cell.last:
            s.occupied += cell.pieces
            bound_cell(s, index)
            unbounded = unbounded if cell.bound < math.inf else index
        s.tree[s.leaves + index] = _weight(cell)
    for node in range(s.leaves - 1, 0, -1):
        s.tree[node] = s.tree[2 * node] + s.tree[2 * node + 1]
    return unbounded


@compiled
def renew(s, index):
    """Bound again the cells that a change in this one affects."""
    cell = s.cells[index]
    first, last = index, index + 1
    if s.blocks[cell.block].crowded:
        first, last = cell.first_near, cell.last_near
    for near in range(first, last):
        if s.cells[near].count + s.cells[near].open > 0:
            bound_cell(s, near)
            s.stale |= not s.cells[near].bound < math.inf
        reweigh(s, near)


@inlined
def draw_cell(s, share):
    """The cell at `share` of the way through the summed bounds."""
    tree, node = s.tree, 1
    left = share * tree[1]
    while node < s.leaves:
        node *= 2
        if left >= tree[node] and tree[node + 1] > 0:
            left -= tree[node]
            node += 1
    return node - s.leaves
