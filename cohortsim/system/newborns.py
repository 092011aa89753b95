"""Transitions at age 0, such as vaccination at birth.

Nobody has spent any time in the first state, so such a policy changes the states that births lead
to. What is left of it is a flow that only counts those treated, for the ledger and the costs.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any

from cohortsim.errors import InputError
from cohortsim.formula.expr import CARRIED, ONE, ZERO, Expr, add_all
from cohortsim.system.readings import for_one
from cohortsim.system.structure import Births, Flow, Removal


def treat_newborns(flows: list[Flow], treatment: Flow) -> list[Flow]:
    """`flows` with their newborns passed through `treatment`, then the flows that count them."""
    if not isinstance(treatment, Removal) or not treatment.routes or treatment.destination:
        raise InputError(
            "at_ages: at age 0 only the state can change. For deaths at birth, lower the births."
        )
    if treatment.rate.needs & CARRIED:
        raise InputError("at age 0 the fraction cannot depend on size, density or rank.")
    changed: list[Flow] = []
    doses: dict[Any, list[tuple[int, Expr]]] = defaultdict(list)
    for flow in flows:
        if isinstance(flow, Births) and flow.newborn and flow.population == treatment.population:
            doses[flow.times, flow.at_ages, flow.block] += [
                (row, flow.heads * share * for_one(treatment.rate, row, ZERO))
                for row, share in flow.newborn
            ]
            newborn = _treated(flow.newborn, treatment)
            flow = replace(flow, newborn=newborn, gates=flow.gates + treatment.gates)
        changed.append(flow)
    for count, ((times, at_ages, block), given) in enumerate(doses.items()):
        changed.append(
            Births(
                index=len(changed),
                name=treatment.name,
                kind=treatment.kind,
                population=treatment.population,
                place=treatment.place,
                strategic=treatment.strategic,
                block=block,
                nursery=treatment.block,
                times=times,
                at_ages=at_ages,
                gates=treatment.gates,
                rate=ZERO,
                newborn=(),
                recruits=add_all([heads for _, heads in given]),
                feeds=tuple((i, for_one(x, given[0][0], ZERO)) for i, x in treatment.feeds),
                overheads=() if count else treatment.overheads,
            )
        )
    return changed


def _treated(
    newborn: tuple[tuple[int, Expr], ...], treatment: Removal
) -> tuple[tuple[int, Expr], ...]:
    shares: dict[int, list[Expr]] = defaultdict(list)
    for row, share in newborn:
        reached = for_one(treatment.rate, row, ZERO)
        shares[row].append(share * (ONE - reached))
        for route in treatment.routes if reached is not ZERO else ():
            shares[route.targets[row]].append(share * reached * for_one(route.share, row, ZERO))
    return tuple((row, add_all(parts)) for row, parts in shares.items())
