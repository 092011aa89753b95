"""The ways in which each flow acts on single individuals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from cohortsim.engines.grid import spread_blocks
from cohortsim.engines.individual.algebra import at_age, in_row, substitute
from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.lowering import Lowering
from cohortsim.errors import InputError, located
from cohortsim.formula.expr import LOCAL, ONE, STATE, Expr, apply, number, reading, walk
from cohortsim.system.structure import Arrival, Births, Flow, Removal

#: An infinite hazard, as when predators have no prey left, acts within this share of the run.
_AT_ONCE = 1e-10


@dataclass(frozen=True)
class Channel:
    """`timing` is "steady", "exact" (as one individual reaches an age) or "pulse".

    A steady `rate` is for each "head", for each unit of "age", or for the "world", as `per` says.
    `outcomes` are (share, row) for newcomers, and (share, targets by row) for those who move.
    A steady quota falls due at the rate `debt`; each head is then taken with the chance `quota`,
    and chosen in proportion to `rate`.
    """

    flow: Flow
    timing: str
    action: int
    rate: Expr
    per: str = "head"
    draw: int = k.CHANCE
    outcomes: tuple[tuple[Expr, int | tuple[int, ...]], ...] = ()
    feeds: tuple[tuple[int, Expr], ...] = ()
    overheads: tuple[tuple[int, Expr], ...] = ()
    bound: Expr | None = None
    quota: Expr | None = None
    debt: Expr | None = None

    def details(self) -> list[Expr]:
        """What is read when it has acted."""
        return [share for share, _ in self.outcomes] + [amount for _, amount in self.feeds]

    def formulas(self) -> list[Expr]:
        optional = [x for x in (self.bound, self.quota, self.debt) if x is not None]
        return [self.rate, *self.details(), *optional, *(x for _, x in self.overheads)]


def channels_of(lower: Lowering) -> list[Channel]:
    """Steady quotas come first; the others keep the order of the flows."""
    found: list[Channel] = []
    for flow in lower.system.flows:
        with located(flow.place):
            for channel in _channels(flow if flow.continuous else flow.as_pulse, lower):
                if channel.per == "age" and any(x.op == "trait" for x in walk([channel.rate])):
                    raise InputError(
                        'in the engine "individual", heads by age cannot depend on a size or a '
                        'trait, as nobody is there to have one. Use "stochastic".'
                    )
                found.append(replace(channel, flow=flow))
    return sorted(found, key=lambda channel: channel.debt is None)


def _channels(flow: Flow, lower: Lowering) -> Iterator[Channel]:
    pulsed = flow.times is not None
    base = Channel(
        flow,
        "pulse" if pulsed else "steady" if flow.continuous else "exact",
        k.BEAR,
        lower(flow.rate),
        feeds=tuple((stock, lower(amount)) for stock, amount in flow.feeds),
        overheads=tuple((stock, lower(x)) for stock, x in flow.overheads if pulsed),
        bound=flow.bound and lower(flow.bound),
    )
    if isinstance(flow, Removal):
        yield from _removals(flow, base, lower)
    elif isinstance(flow, Births):
        yield from _births(flow, base, lower)
    elif isinstance(flow, Arrival):
        yield _arrivals(flow, base)


def _together(channel: Channel, lower: Lowering) -> Channel:
    """For those born together, a flow at exact ages is a pulse."""
    rate = apply("select", lower.due(channel.flow), channel.rate)
    return replace(channel, timing="pulse", rate=rate)


def _removals(flow: Removal, base: Channel, lower: Lowering) -> Iterator[Channel]:
    outcomes = tuple((lower(route.share), route.targets) for route in flow.routes)
    channel = replace(base, action=k.MOVE if outcomes else k.LEAVE, outcomes=outcomes)
    if flow.by_age:
        yield _unmet(flow, base.timing, lower)
    if flow.times is not None:
        quota = None if flow.by_age or flow.quota is None else lower(flow.quota)
        yield replace(channel, quota=quota, draw=k.CHANCE if flow.quota is None else k.SHARED)
    elif not flow.continuous:
        yield channel
        if flow.at_ages:
            yield _together(channel, lower)
    elif flow.quota is None or flow.by_age:
        fastest = 1 / (_AT_ONCE * (lower.system.until - lower.system.start))
        can_be_infinite = channel.rate.needs & STATE and any(
            x.op in ("div", "pow", "log", "exp") for x in walk([channel.rate])
        )
        yield (
            replace(channel, rate=apply("min", channel.rate, fastest))
            if can_be_infinite
            else channel
        )
    else:
        debt = lower(flow.quota)
        if flow.cap is None:
            yield replace(channel, rate=lower(flow.weight), debt=debt, quota=ONE, bound=None)
        else:
            possible = lower.total(flow.block, channel.rate)
            weight = channel.rate if flow.cap.needs & LOCAL else lower(flow.weight)
            chance = apply("per_head", possible, debt) * (1 + 1e-9)
            yield replace(channel, rate=weight, debt=debt, quota=chance, bound=None)


def _unmet(flow: Removal, timing: str, lower: Lowering) -> Channel:
    """The part of a quota by age that finds nobody, or is beyond the cap on effort."""
    assert flow.quota is not None
    shared_out = next(
        x for x in walk([flow.rate]) if x.op == "per_head" and x.args[0] is flow.quota
    )
    present, cap = shared_out.args[1], flow.cap
    if timing == "pulse":
        cap = ONE if cap is None else apply("min", cap, 1)
    if cap is None:
        unmet = apply("select", apply("eq", present, 0), flow.quota)
    else:
        unmet = apply("max", flow.quota - present * cap, 0)
    rate = in_row(lower(unmet), present.data[1][0])
    return Channel(flow, timing, k.MISS, rate, per="age", draw=k.BY_AGE)


def _births(flow: Births, base: Channel, lower: Lowering) -> Iterator[Channel]:
    outcomes = tuple((lower(share), row) for row, share in flow.newborn)
    channel = replace(base, outcomes=outcomes, draw=k.CHANCE if flow.binomial else k.POISSON)
    if flow.recruits is None:
        yield channel
        if flow.at_ages:
            yield _together(channel, lower)
        return
    parents = channel.rate
    if flow.at_ages:
        parents = _together(channel, lower).rate
    eggs = lower.total(flow.block, parents)
    feeds = tuple(
        (
            stock,
            apply("per_head", lower.total(flow.block, parents * x), eggs) if x.needs & LOCAL else x,
        )
        for stock, x in channel.feeds
    )
    is_quota = not any(x.op in ("eggs", "heads") for x in walk([flow.recruits]))
    draw = k.WHOLE if is_quota or not flow.newborn else k.WHOLE_POISSON
    litters = flow.recruits / flow.litter_mean
    channel = replace(channel, per="world", draw=draw, feeds=feeds, bound=None)
    if not flow.at_ages:
        yield replace(channel, rate=lower(litters))
        return
    if flow.block in spread_blocks(lower.system):
        yield replace(channel, timing="steady", rate=lower(litters))
    now = {x: reading("pulsed", x.data, STATE) for x in walk([litters]) if x.op == "heads"}
    rate = lower(substitute(litters, now | {flow.eggs: eggs * flow.litter_mean}))
    anybody = apply("lt", 0, lower.total(flow.block, lower.due(flow)))
    yield replace(channel, timing="pulse", rate=apply("select", anybody, rate))


def _arrivals(flow: Arrival, base: Channel) -> Channel:
    def newcomer(expr: Expr) -> Expr:
        expr = in_row(expr, flow.row)
        return expr if flow.age is None else at_age(expr, flow.block, number(flow.age))

    feeds = tuple((stock, newcomer(amount)) for stock, amount in base.feeds)
    channel = replace(base, rate=newcomer(base.rate), feeds=feeds, outcomes=((ONE, flow.row),))
    if flow.age is None:
        return replace(channel, action=k.ENTER, per="age", draw=k.BY_AGE)
    return replace(channel, per="world", draw=k.WHOLE)
