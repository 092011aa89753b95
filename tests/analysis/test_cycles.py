"""How a run ends. The catalogue's cycles are checked with its other values."""

import math

import numpy as np
import pytest
from pytest import approx

from cohortsim import Birth, Harvest, Population, RunError, Scenario, Stock, load
from cohortsim.analysis import cycles
from cohortsim.analysis.cycles import cycles_along, measure_cycle

pytestmark = pytest.mark.filterwarnings("ignore:stock.* is below zero")


def spiral(growth="p - q", x=0.5, **parameters):
    """In polar coordinates, radius' = radius * growth with q = radius^2; a turn lasts pi."""
    stocks = [
        Stock("x", initial=x, change=f"x * ({growth}) - 2 * y"),
        Stock("y", initial=0, change=f"y * ({growth}) + 2 * x"),
    ]
    return Scenario(stocks, parameters=parameters, measures={"q": "x^2 + y^2"}, until=20)


def ricker(growth):
    """Adults breed once a year and die: N' = N exp(growth (1 - N))."""
    yearly = {"first": 1, "every": 1}
    policies = [
        Birth(f"exp({growth} * (1 - N))", when=yearly),
        Harvest(fraction=1, ages=(0.5, math.inf), when=yearly),
    ]
    return Scenario(
        [Population("moths", initial={"total": 0.3, "age": 0}, policies=policies)], until=8
    )


def test_a_limit_cycle_has_its_period_range_and_multiplier():
    result = measure_cycle(spiral(p=0.04))
    assert result.summary["period"] == approx(math.pi, rel=1e-6)
    assert result.summary["columns"]["x"] == approx({"min": -0.2, "max": 0.2, "mean": 0}, abs=3e-7)
    assert result.summary["multiplier"] == approx(math.exp(-0.08 * math.pi), abs=0.01)
    assert np.hypot(result.cycle["x"], result.cycle["y"]).to_numpy() == approx(0.2, rel=1e-2)


@pytest.mark.parametrize("p", [-0.5, -0.03])
def test_a_damped_oscillation_is_no_cycle(p):
    summary = measure_cycle(spiral(p=p), tolerance=1e-4).summary
    assert (summary["behaviour"], summary["period"]) == ("steady", None)
    assert summary["error_estimate"] < 1e-4


def test_a_rest_has_its_level():
    summary = measure_cycle(load("logistic-total-crowding")).summary
    assert summary["behaviour"] == "steady"
    assert summary["columns"]["animals"]["mean"] == approx(600, rel=1e-6)


def test_a_population_that_dies_out_rests_at_0():
    summary = measure_cycle(load("logistic-watershed-blowup"), N0=30).summary
    assert (summary["behaviour"], summary["columns"]["animals"]["max"]) == ("steady", 0)


@pytest.mark.parametrize(("growth", "years"), [(2.3, 2), (2.6, 4)])
def test_a_cycle_may_last_several_seasons(growth, years):
    counts = [0.3]
    for _ in range(2000):
        counts.append(counts[-1] * math.exp(growth * (1 - counts[-1])))
    summary = measure_cycle(ricker(growth)).summary
    moths = summary["columns"]["moths"]
    assert summary["period"] == years
    assert (moths["min"], moths["max"]) == approx((min(counts[-8:]), max(counts[-8:])), rel=1e-6)


def test_an_alternating_approach_is_no_two_cycle():
    assert measure_cycle(ricker(1.9)).summary["behaviour"] == "steady"


def test_chaos_is_unsettled(monkeypatch):
    monkeypatch.setattr(cycles, "_MOST_WORK", 2e6)
    summary = measure_cycle(ricker(3)).summary
    assert (summary["behaviour"], summary["period"]) == ("unsettled", None)
    assert 1.5 < summary["columns"]["moths"]["max"] <= math.exp(2) / 3


def test_growth_without_bound_fails():
    with pytest.raises(RunError, match="without bound"):
        measure_cycle(load("malthus-constant"), tolerance=1e-3)


def test_a_running_cost_does_not_keep_a_run_from_settling():
    hunt = Harvest(0.4, season=(0, 0.5), cost=2)
    deer = Population("deer", initial="exp(-a)", fertility=1, mortality="0.3 + N", policies=[hunt])
    columns = measure_cycle(Scenario([deer], until=5)).summary["columns"]
    assert list(columns) == ["deer"]
    assert columns["deer"]["mean"] == approx(0.5, rel=1e-6)


def test_a_diagram_follows_a_cycle_to_where_the_start_would_not_reach_it():
    scenario = spiral("p + 2 * q - q^2", x=0.1, p=0.2)
    values = [0.2, -0.5, -1.5, -0.5]
    found = list(cycles_along(scenario._blueprint, "p", values))
    assert [cycle.behaviour for cycle in found] == ["cycle", "cycle", "steady", "steady"]
    assert found[1].high["x"] == approx(math.sqrt(1 + math.sqrt(0.5)), rel=1e-3)
