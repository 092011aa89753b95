"""What is abrupt in a run: a blow-up, an extinction, a quota unmet, or a jump in the ages."""

from functools import partial
from operator import itemgetter

import numpy as np
import pytest
from scipy.optimize import brentq

from cohortsim import ModelWarning, RunError
from tests.catalogue.check import Check, Unchecked
from tests.catalogue.simulation import TOLERANCE, run


def blow_up(scenario):
    with pytest.raises(RunError) as failure:
        scenario.run(tolerance=TOLERANCE)
    return failure.value.time


def stop(scenario):
    return run(scenario.with_options(tolerance=TOLERANCE)).summary["stopped_at"]


def shortfall(scenario):
    """When the catch first falls short, which the ledger and a warning must show as well."""
    with pytest.warns(ModelWarning, match="catch"):
        result = scenario.run(tolerance=TOLERANCE)
    time = result.summary["shortfall_time"]["catch"]
    catch = result.ledger.query("policy == 'catch'").set_index("time")
    assert catch["requested"].to_numpy() == pytest.approx(scenario.parameters["H"] * catch.index)
    assert catch["amount"][:time].to_numpy() == pytest.approx(catch["requested"][:time])
    assert catch["amount"].iloc[-1] < catch["requested"].iloc[-1] - 1e-4
    assert result.ages["count"].min() >= 0
    return time


def sides_of_jump(age, scenario):
    """The final density just below and just above `age`, from the three age groups on each side."""
    step = 0.002
    ages = run(scenario.with_options(tolerance=TOLERANCE, every=10, age_step=step)).ages
    density = ages.loc[ages["time"] == ages["time"].max(), "count"].to_numpy() / step
    above = round(age / step)
    to_edge = np.array([11, -7, 2]) / 6  # exact for a parabola
    return density[above - 1 :: -1][:3] @ to_edge, density[above:][:3] @ to_edge


def logistic_width(scenario):
    """The width of the founders' block at which each bears beta0 - alpha = 2 from the start."""

    def excess(width):
        first = run(scenario.with_options(a0=width, until=0.01, tolerance=1e-9), ["B / N"])
        return first.totals.iloc[0, -1] - 2

    return brentq(excess, 0.5, 1, xtol=1e-8)


CHECKS = [
    Check("logistic-watershed-blowup", blow_up, {"blow-up time, N0=50": float}, {"N0": 50}),
    Check("box-initial-distribution", logistic_width, {"a0": float}),
    Check(
        "box-initial-distribution",
        partial(sides_of_jump, 1),
        {"n(1-,1)": itemgetter(0), "n(1+,1)": itemgetter(1)},
        {"until": 1},
    ),
    Check("fertility-step", partial(sides_of_jump, 3), {"n(3-,5)/n(3+,5)": lambda n: n[0] / n[1]}),
    Check("constant-yield-linear", shortfall, {"first negative density at t": float}),
    Check(
        "constant-yield-harvest",
        shortfall,
        {"first negative density at t, H=0.3": float},
        {"H": 0.3},
    ),
    Check("predator-quota-harvest", stop, {"extinction time at H=5": float}, {"H": 5}),
    Check(
        "rabies-culling",
        stop,
        {"extinction time (K=1.5, quota 0.2)": float},
        {"K": 1.5, "c": 0, "L": 0.2, "I0": 0, "until": 50},
    ),
]

SIGNED = (
    "It belongs to an equation that lets densities go negative. Here a quota takes only what is "
    "there, so the two part when the shortfall begins, and that time is checked."
)

UNCHECKED = [
    Unchecked("constant-yield-linear", "N = 0 at t", SIGNED),
    Unchecked("constant-yield-harvest", "N = 0 at t, H=0.3", SIGNED),
    Unchecked(
        "steering-to-target",
        "Kalman rank",
        "It is a step of a hand derivation on the moment equations. Its consequence, that births "
        "per head do not depend on the cull, is checked.",
    ),
]
