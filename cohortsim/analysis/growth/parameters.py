"""How the growth rate answers to each parameter."""

from __future__ import annotations

from dataclasses import replace

from cohortsim.analysis.growth.sparse import Sparse
from cohortsim.blueprint import Blueprint
from cohortsim.errors import InputError
from cohortsim.formula.expr import walk
from cohortsim.system.renewal.solution import Beyond, Renewal
from cohortsim.system.renewal.trace import Trace

_MOST_ROUNDS = 60


def sensitivities(blueprint: Blueprint, name: str, renewal: Renewal) -> dict[str, float | None]:
    """dr/dp, by differences of second order; None for a parameter that cannot change a little."""
    system = blueprint.system
    roots = [*system.rates(), *(stock.initial for stock in system.stocks)]
    read = {node.data for node in walk(roots) if node.op == "parameter"} | system.placing
    found: dict[str, float | None] = {}
    for parameter, value in system.parameters.items():
        if parameter in blueprint.description.parameters and parameter in read:
            size = 1e-3 if parameter in system.placing else 1e-4
            # Steps go toward 0, so that a share of 1 stays a share.
            step = -size * value if value else size / 10
            try:
                near, far = (
                    _growth_rate(blueprint, name, renewal, parameter, value + count * step)
                    for count in (1, 2)
                )
            except (InputError, Beyond):
                near = far = None
            found[parameter] = _slope(renewal.r, near, far, step)
    return found


def _slope(r: float | None, near: float | None, far: float | None, step: float) -> float | None:
    if r is None or near is None or far is None:
        return None
    if abs(far - r) <= 1e-13 * abs(r):
        return 0.0
    # Where r jumps, as when an age limit passes a pulse, two steps do no more than one.
    if abs(far - 2 * near + r) > 0.3 * abs(far - r) > 1e-6 * abs(r):
        return None
    return (4 * near - far - 3 * r) / (2 * step)


def _growth_rate(
    blueprint: Blueprint, name: str, renewal: Renewal, parameter: str, value: float
) -> float | None:
    """On the same meshes if the parameter moves no age or time, which is quick and smooth."""
    system, trace = blueprint.system, renewal.trace
    if parameter in system.placing:
        nearby = Sparse(blueprint.changed(set={parameter: value}).system)
    else:
        nearby = Sparse(replace(system, parameters={**system.parameters, parameter: value}))
        if system.parameters[parameter] and nearby.calendar.period == trace.calendar.period:
            calendar = trace.calendar.alike(nearby.system, trace.calendar.cuts)
            shape, last = trace.shape, renewal
            # Where rates depend on the make-up, that moves with the parameter too.
            for _ in range(_MOST_ROUNDS):
                kernel = renewal.remade(Trace(calendar, nearby.stocks, shape))
                now = Renewal(kernel, kernel.growth_rate(last.r or 0.0))
                if now.r is None or not renewal.reads_ratios:
                    return now.r
                if abs(kernel.generation(last.r or 0.0)[0] - 1) < 1e-11 and last is not renewal:
                    return now.r
                shape, last = now.shape(), now
    return nearby.solve(nearby.system.populations[name]).r
