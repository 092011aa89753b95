"""Remembering stable age distributions, since strategies and searches keep asking for the same."""

from __future__ import annotations

from collections.abc import Hashable

from cohortsim.formula.expr import Expr
from cohortsim.system.breaks import values_in
from cohortsim.system.classes import Members
from cohortsim.system.stable import stable_profile
from cohortsim.system.structure import Births, Flow, System

_KNOWN: dict[Hashable, Expr] = {}


def shaping_values(system: System) -> tuple[tuple[str, float], ...]:
    """The parameters that a profile may depend on."""
    return values_in(_shaping(system), system.parameters)


def remembered_profile(system: System, members: Members) -> Expr:
    flows = tuple((x.kind, x.block, x.times, x.at_ages, _whereto(x)) for x in system.flows)
    ages = tuple((block.top, block.borders) for block in system.blocks)
    who = members.block, members.rows
    key = (_shaping(system), shaping_values(system), flows, ages, system.start, who)
    if key not in _KNOWN:
        if len(_KNOWN) >= 32:
            _KNOWN.clear()
        _KNOWN[key] = stable_profile(system, system.populations[members.name], members.block)
    return _KNOWN[key]


def _shaping(system: System) -> tuple[Expr, ...]:
    return (*system.rates(), *(stock.initial for stock in system.stocks))


def _whereto(flow: Flow) -> Hashable:
    if isinstance(flow, Births):
        return flow.nursery, flow.newborn, flow.litter
    fed = tuple(stock for stock, _ in flow.feeds)
    return fed, *(getattr(flow, key, None) for key in ("routes", "row", "age"))
