"""Which strategy is best, and which are beaten on both cost and outcome.

One strategy is ahead of another only by more than numerical error or, in random runs, than the
interval of their paired difference.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from cohortsim.management import intervals
from cohortsim.management.goal import Aim
from cohortsim.management.outcomes import Outcome, Terms

_COST = Outcome.of("cost")


class Ranking(NamedTuple):
    """`tied` cannot be told from the `best`; `unmet` lists each strategy's broken constraints."""

    best: str | None
    tied: list[str]
    beaten_by: dict[str, str]
    unmet: dict[str, list[str]]


def rank(aim: Aim, terms: Mapping[str, Terms], has_cost: bool, error: float) -> Ranking:
    """`error` is the relative numerical error of the runs."""
    unmet = {
        name: [x.text for x in aim.constraints if not x.holds(each)] for name, each in terms.items()
    }
    objective = aim.objective
    if objective is None:
        return Ranking(None, [], {}, unmet)

    def lead(outcome: Outcome, sign: int, one: str, other: str) -> tuple[float, float]:
        """The least and the most by which `one` may be better than `other`."""
        values = [float(outcome.value(terms[name])) for name in (one, other)]
        if values[0] == values[1]:
            return 0.0, 0.0
        value, low, high = intervals.difference(outcome, terms[one], terms[other])
        if math.isnan(low):
            margin = max(error, 1e-12) * max(map(abs, values)) if math.isfinite(value) else 0
            low = high = 0.0 if abs(value) <= margin else value
        return (low, high) if sign > 0 else (-high, -low)

    def beats(one: str, other: str) -> bool:
        leads = lead(objective, aim.sign, one, other)[0], lead(_COST, -1, one, other)[0]
        return all(x >= 0 for x in leads) and max(leads) > 0

    scores = {name: aim.sign * float(objective.value(each)) for name, each in terms.items()}
    allowed = [name for name in terms if not unmet[name] and scores[name] > -math.inf]
    costs = {name: float(_COST.value(terms[name])) if has_cost else 0.0 for name in allowed}
    order = sorted(allowed, key=lambda name: (-scores[name], costs[name]))
    tied = [name for name in order[1:] if not lead(objective, aim.sign, order[0], name)[0] > 0]
    winners = {name: next((x for x in order if has_cost and beats(x, name)), "") for name in terms}
    return Ranking(next(iter(order), None), tied, {k: v for k, v in winners.items() if v}, unmet)
