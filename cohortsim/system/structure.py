"""What a scenario compiles to: blocks of counts, flows between them, and stocks.

Every rate is an expression for `Frame.value`. It already holds the policy's selection (states,
ages) and its conditions (during, season, only_if), so it is zero wherever the policy is not.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.formula.expr import STATE, Expr, reading, rewrite, walk
from cohortsim.limits import check_limit
from cohortsim.variation import Noise, Uncertainty

if TYPE_CHECKING:
    from cohortsim.system.classes import Members

_RISKY = ("div", "log", "pow", "python")


@dataclass(frozen=True)
class Times:
    """Instants: those `listed`, and `first`, `first + every`, ... up to `last`."""

    listed: tuple[float, ...] = ()
    first: float = math.inf
    every: float = math.inf
    last: float = math.inf

    def between(self, begin: float, end: float) -> Array:
        """The instants from `begin` to `end`, both included, to within rounding."""
        slack = 1e-12 * max(abs(begin), abs(end), end - begin)
        times = np.array(self.listed, float)
        if self.first < math.inf:
            low = max(math.floor((begin - self.first) / self.every), 0)
            high = (min(end, self.last) - self.first) / self.every + 2
            check_limit("steps", high - low, f"pulses every {self.every:g}")
            repeated = self.first + self.every * np.arange(low, max(math.floor(high), low))
            times = np.union1d(times, repeated)
        return times[(times >= begin - slack) & (times <= min(end, self.last) + slack)]


@dataclass(frozen=True)
class Founding:
    """Part of the initial population, all in class `row`.

    Either `total` heads of one `age`; or a `density` by age, which is scaled to `total` if given.
    """

    row: int
    density: Expr | None = None
    total: Expr | None = None
    age: float | None = None


@dataclass(frozen=True)
class Carried:
    """A trait that all classes of a cohort share: value at birth, growth, value by age at start.

    Arrivals take the value of the residents of their age; where there are none, `initial`.
    """

    name: str
    birth: Expr
    growth: Expr
    initial: Expr


@dataclass(frozen=True)
class Block:
    """Counts by class and age that are held in one array.

    A block is one population, or several between which individuals move. Or it is a delay line,
    which remembers a `source`: its density at age `a` is the source's value `a` time units ago,
    so a lag is a `density` reading and a gestation kernel a `total`. A line has one class, real
    values in any engine, and no flows.

    `borders` are the ages, above 0 and up to `top`, at which some rate jumps, bends or acts.
    `founding_breaks` are those where the initial density does. No founder, immigrant or quota by
    age matters beyond `reach`.
    """

    name: str
    classes: int
    top: float
    reach: float
    borders: tuple[float, ...]
    founding_breaks: tuple[float, ...]
    founders: tuple[Founding, ...]
    traits: tuple[Carried, ...] = ()
    source: Expr | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Flow:
    """One policy, and one entry of the ledger.

    It acts all the time; or as pulses at `times`; or on each individual as it reaches one of
    `at_ages`. Pulses at one instant, and flows at one age, act in the order of `System.flows`.
    Each head moved adds an amount to a stock for each of `feeds`, and the policy itself adds
    `overheads`, per time or per pulse. `bound` is the user's upper bound on a Python rate.
    """

    index: int
    name: str
    kind: str
    population: str
    place: str
    block: int
    rate: Expr
    times: Times | None = None
    at_ages: tuple[float, ...] | None = None
    feeds: tuple[tuple[int, Expr], ...] = ()
    overheads: tuple[tuple[int, Expr], ...] = ()
    bound: Expr | None = None
    strategic: bool = False
    #: Conditions on the time, each with the one that is true a moment sooner.
    gates: tuple[tuple[Expr, Expr], ...] = ()

    @property
    def continuous(self) -> bool:
        return self.times is None and self.at_ages is None

    @cached_property
    def as_pulse(self) -> Flow:
        """For an instant, whose time may be on the wrong side of a season's edge by rounding."""
        if not self.gates:
            return self
        sooner = partial(rewrite, change=dict(self.gates).get)
        changes: dict[str, Any] = {"rate": sooner(self.rate)}
        if isinstance(self, Births):
            changes["newborn"] = tuple((row, sooner(share)) for row, share in self.newborn)
            changes["recruits"] = self.recruits and sooner(self.recruits)
        return replace(self, **changes)

    @cached_property
    def divides(self) -> bool:
        """Whether the rate may be undefined when nobody is left, as I / N is. It is moot then."""
        risky = (x.args[-1] if x.op == "div" else x for x in walk([self.rate]) if x.op in _RISKY)
        return any(x.needs & STATE for x in risky)

    @cached_property
    def heads(self) -> Expr:
        """Heads moved per time. At a pulse, engines put the heads just moved in `Frame.known`."""
        return reading("heads", self.index, STATE)


@dataclass(frozen=True)
class Route:
    """A `share` of those who leave class c go to class `targets[c]`."""

    targets: tuple[int, ...]
    share: Expr

    @cached_property
    def matrix(self) -> Array:
        """[to, from]"""
        return np.eye(len(self.targets))[:, list(self.targets)]


@dataclass(frozen=True, kw_only=True, eq=False)
class Removal(Flow):
    """Individuals leave their class, along `routes` (shares sum to 1) or, with none, for good.

    `rate` is a hazard, or a fraction for pulses and ages. With a `quota` (heads per time or per
    pulse, shared in proportion to `weight`, at most `cap` per head) `rate` is the equivalent
    hazard or fraction, and is huge when nobody is left and there is no cap. A quota `by_age` is
    per unit of age as well. `destination` names the population entered, if that is another one.
    """

    routes: tuple[Route, ...] = ()
    weight: Expr
    quota: Expr | None = None
    cap: Expr | None = None
    by_age: bool = False
    destination: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Births(Flow):
    """Newborns enter block `nursery`, each class in `newborn` with its share.

    `rate` is litters per head of `block`, per time or per pulse; with `binomial` it is each
    parent's chance of one litter. `litter[i]` is the chance of i + 1 young. The reading `eggs` is
    the young expected from all parents. Without `recruits` these are the newborns. With it, that
    expression (of `eggs`, or of other flows' heads, or of anything) gives their number instead.
    With no `newborn` at all the flow adds nobody, and only books its `recruits`.
    """

    nursery: int
    newborn: tuple[tuple[int, Expr], ...]
    litter: tuple[float, ...] = (1.0,)
    binomial: bool = False
    recruits: Expr | None = None

    @cached_property
    def eggs(self) -> Expr:
        return reading("eggs", self.index, STATE)

    @cached_property
    def litter_mean(self) -> float:
        return sum((size + 1) * chance for size, chance in enumerate(self.litter))


@dataclass(frozen=True, kw_only=True, eq=False)
class Arrival(Flow):
    """Newcomers enter class `row`: `rate` heads of one `age`, or else `rate` per unit of age."""

    row: int
    age: float | None = None


@dataclass(frozen=True)
class Update:
    """At `times`, before any pulse, a stock is set to `value`. This is how surveys are held."""

    stock: int
    times: Times
    value: Expr


@dataclass(frozen=True)
class Level:
    """A stock. Its rate of change is `change` plus what flows feed it."""

    name: str
    initial: Expr
    change: Expr


@dataclass(frozen=True)
class Column:
    """A column of the totals. `heads` says that it grows with the scale of the system."""

    name: str
    role: str  # population, state, stock or measure
    value: Expr
    heads: bool


@dataclass(frozen=True)
class Varying:
    """A parameter that is drawn anew at the start and at each of `times`, around `mean`."""

    name: str
    noise: Noise
    mean: Expr
    times: Times


@dataclass(frozen=True, eq=False)
class System:
    """A scenario under one strategy, ready to run.

    `exits` gives, by population, the flow that books those who leave at the last age or as
    negligible. `placing` parameters set ages or times. `structural` ones are those, and those that
    shape a stable initial profile: they cannot differ within a batch of exact solutions.
    `switches` are the nodes in continuous rates that jump or bend with the state, and `implicit`
    the `births` readings that depend on themselves.
    """

    start: float
    until: float
    parameters: Mapping[str, float]
    populations: Mapping[str, Members]
    blocks: tuple[Block, ...]
    flows: tuple[Flow, ...]
    exits: Mapping[str, int]
    stocks: tuple[Level, ...]
    updates: tuple[Update, ...]
    columns: tuple[Column, ...]
    stop: Expr | None
    varying: tuple[Varying, ...]
    uncertain: Mapping[str, Uncertainty]
    declared_times: tuple[float, ...]
    structural: frozenset[str]
    placing: frozenset[str]
    switches: tuple[Expr, ...]
    implicit: frozenset[Expr]
    notes: tuple[str, ...]

    @property
    def random(self) -> bool:
        """Whether the environment differs between replicates."""
        return bool(self.varying or self.uncertain)

    def rates(self, pulsed: bool = True) -> list[Expr]:
        """Every expression that drives the system; without those of pulses if not `pulsed`."""
        found = [stock.change for stock in self.stocks]
        for block in self.blocks:
            found += [x for trait in block.traits for x in (trait.birth, trait.growth)]
            found += [] if block.source is None else [block.source]
        for flow in self.flows:
            found += expressions(flow) if pulsed or flow.times is None else []
        return found + ([update.value for update in self.updates] if pulsed else [])


def expressions(flow: Flow) -> list[Expr]:
    """Every expression in a flow."""
    found = [flow.rate, *(amount for _, amount in flow.feeds + flow.overheads)]
    if isinstance(flow, Removal):
        found += [route.share for route in flow.routes]
    if isinstance(flow, Births):
        found += [share for _, share in flow.newborn] + ([flow.recruits] if flow.recruits else [])
    return found
