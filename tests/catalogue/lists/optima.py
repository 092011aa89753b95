"""Best policies, and the growth that a harvest leaves."""

import math
from functools import partial

import pytest

from cohortsim import ModelWarning
from cohortsim.analysis.growth import growth
from cohortsim.management.optimize import optimize
from tests.catalogue.check import Check


def searched(vary, **goal):
    return partial(optimize, vary=vary, **goal)


def best(name):
    return lambda optimum: optimum.best[name]


def objective(optimum):
    return optimum.objective


def whales_alone(scenario):
    """The search itself must find that whales yield most when no krill is fished."""
    with pytest.warns(ModelWarning, match="the best D is on its lower bound"):
        return optimize(scenario, {"D": (0, 0.5), "F": (0, 0.9)}, maximize="whale_yield")


def two_ages(scenario):
    """The policy, and the births that keep a herd of 1 under it."""
    optimum = optimize(scenario, ["a1", "a2", "theta"])
    years_lived = scenario.run(set=optimum.best).totals["years_lived"].iloc[-1]
    return optimum.best | {"yield": optimum.objective, "B*": 1 / years_lived}


def linear_growth(scenario):
    (figures,) = growth(scenario).summary["populations"].values()
    return figures


def keys(**names):
    return {name: (lambda found, key=key: found[key]) for key, name in names.items()}


#: Long enough for the start to be forgotten: whales recover at only a tenth of the krill's rate.
SETTLED = {"until": 600, "every": 600, "tolerance": 1e-8}

CHECKS = [
    Check(
        "constant-effort-harvest",
        searched("E", maximize="yield"),
        {"optimal E": best("E"), "maximum yield": objective},
        {"until": 30, "every": 30},
    ),
    Check(
        "rorres-fair-optimal-harvest",
        two_ages,
        keys(**{name: name for name in ("a1", "a2", "theta", "B*", "yield")}),
        {"tolerance": 1e-10},
        file="rorres-fair-per-recruit",
    ),
    Check("sanchez-age-window", linear_growth, keys(R0="R0", r="r")),
    Check("sanchez-age-window", linear_growth, keys(r="r, no upper age"), {"d": math.inf}),
    Check(
        "sanchez-age-window",
        searched("delta", minimize="delta", subject_to="B <= lag(B, 1)"),
        {"critical delta": best("delta")},
        {"until": 16, "every": 16},
    ),
    Check("sanchez-seasonal-harvest", linear_growth, keys(r="growth rate, c=0"), {"c": 0}),
    Check("sanchez-seasonal-harvest", linear_growth, keys(r="growth rate, c=1"), {"c": 1}),
    Check("steering-to-target", searched("u", minimize="(animals - 1.5)^2"), {"u": best("u")}),
    Check("whale-krill", whales_alone, {"largest whale yield (D=0)": objective}, SETTLED),
    Check(
        "whale-krill",
        searched({"D": (0, 0.9), "F": (0, 0.9)}, maximize="joint_yield"),
        {"best F at w=2": best("F"), "best joint yield at w=2": objective},
        SETTLED,
    ),
]

UNCHECKED = []
