"""Branches, points of change and cycles, against closed forms and an ODE solver."""

import json
import math

import numpy as np
import pytest
from click.testing import CliRunner
from pytest import approx
from scipy.integrate import solve_ivp

import cohortsim
from cohortsim import Harvest, InputError, Population, Scenario, Stock
from cohortsim.analysis.bifurcate import bifurcate
from cohortsim.cli import main
from cohortsim.report.store import read


def stocks(**changes):
    parts = [Stock(name, initial=1, change=change) for name, change in changes.items()]
    return Scenario(parts, parameters={"p": 1}, until=50)


def follow(scenario, low, high, name="p", **options):
    return bifurcate(scenario, {name: (low, high)}, cycles=False, **options)


def points(result):
    return [(x["kind"], approx(x["value"], rel=1e-7, abs=1e-9)) for x in result.summary["points"]]


def spiral(growth, cubic):
    """Round (3, 3), the radius obeys r' = growth r + cubic r^3, and a turn takes pi."""
    gain = f"({growth} + {cubic} * ((u - 3)^2 + (v - 3)^2))"
    return stocks(u=f"{gain} * (u - 3) - 2 * (v - 3)", v=f"{gain} * (v - 3) + 2 * (u - 3)")


def test_a_branch_is_followed_round_its_fold_to_extinction():
    herd = Population("herd", initial="exp(-a)", fertility="p + 2 * N", mortality="2 + N^2")
    result = follow(Scenario([herd], parameters={"p": 1}, until=20), 0, 3)
    assert points(result) == [("fold", 1), ("transcritical", 2)]
    rows = result.branches.query("herd > 1e-3 and abs(herd - 1) > 1e-3")
    assert rows["value"].to_numpy() == approx(1 + (rows["herd"].to_numpy() - 1) ** 2)
    assert ((rows["stability"] == "stable") == (rows["herd"] > 1)).all()


def test_a_closed_loop_of_equilibria_is_followed_once():
    result = follow(stocks(x="1 - (x - 3)^2 - (p - 2)^2"), 0, 5)
    assert points(result) == [("fold", 1), ("fold", 3)]
    assert set(result.branches["branch"]) == {1}


def test_a_species_with_a_narrow_window_is_found_from_its_threshold():
    result = follow(stocks(x="x * (0.0025 - (p - 1.4)^2 - x)"), 0, 10)
    assert points(result) == [("transcritical", 1.35), ("transcritical", 1.45)]
    assert result.branches["x"].max() == approx(0.0025, rel=0.05)


@pytest.mark.parametrize(
    ("cubic", "direction", "side"), [(-4, "supercritical", "above"), (4, "subcritical", "below")]
)
def test_both_directions_of_hopf_bifurcation(cubic, direction, side):
    (point,) = follow(spiral("p - 1", cubic), 0.5, 1.7).summary["points"]
    assert (point["value"], point["period"]) == approx((1, math.pi))
    assert (point["direction"], point["cycle_side"]) == (direction, side)
    assert point["cycle_stable"] == (cubic < 0)
    assert point["amplitude"]["u"] == approx(0.5)


def test_two_hopf_points_within_one_step_are_both_found():
    result = follow(spiral("1e-4 - (p - 1.4)^2", -1), 0, 10)
    assert points(result) == [("hopf", 1.39), ("hopf", 1.41)]


def test_a_small_cycle_of_aged_prey_has_the_size_of_its_exact_reduction():
    scenario = cohortsim.load("indiscriminate-kolmogorov")
    (point,) = follow(scenario, 7.2, 8, "beta0").summary["points"]
    growth = math.sqrt(point["value"] + 0.1) - 2

    def change(_, y):
        eaten = y[0] * y[1] / (1 + y[0])
        return [y[0] * (growth - y[0] / 4) - eaten, eaten - y[1] / 2]

    times = np.arange(980, 1000, 0.1)
    prey = solve_ivp(change, (0, 1000), [1.4, 1.03], t_eval=times, rtol=1e-6).y[0]
    assert np.ptp(prey) / 2 == approx(point["amplitude"]["prey"] * math.sqrt(0.1), rel=0.02)


def test_a_linear_response_has_no_direction():
    (point,) = follow(cohortsim.load("easterlin-cohort-fertility"), 2.2, 2.4, "w").summary["points"]
    assert point["kind"] == "hopf" and point["direction"] is None


def test_breeding_at_one_age_doubles_its_period_once():
    (point,) = follow(cohortsim.load("single-age-reproduction"), 11, 13).summary["points"]
    assert (point["value"], point["period"]) == approx((math.exp(2.5), 2))


def test_short_waves_that_grow_first_are_no_hopf_point():
    summary = follow(cohortsim.load("density-at-single-age"), 5.8, 6.5, "beta0").summary
    assert summary["points"] == []
    assert summary["limits"] == [{"kind": "echo", "value": approx(2.25 * math.e), "branch": 2}]


def test_a_branch_ends_where_its_rule_turns_off():
    cull = Harvest(rate="p", only_if="N > 3")
    herd = Population(
        "herd", initial="exp(-a)", fertility=1, mortality="0.5 + N / 10", policies=[cull]
    )
    summary = follow(Scenario([herd], parameters={"p": 0}, until=20), 0.18, 0.22).summary
    assert [(x["kind"], x["value"]) for x in summary["limits"]] == [("switch", approx(0.2))]


def test_the_diagram_has_the_range_of_the_cycles(tmp_path):
    arguments = ["bifurcate", "holling-enrichment", "--vary", "K=0.5:4", "--json"]
    printed = json.loads(CliRunner().invoke(main, [*arguments, "--out", str(tmp_path)]).stdout)
    found = [(x["kind"], x["value"]) for x in printed["points"]]
    assert found == [("transcritical", approx(1)), ("hopf", approx(3))]
    assert printed["points"][1]["period"] == approx(2 * math.pi * math.sqrt(6))
    assert "Where prey can rest" in (tmp_path / "report.html").read_text(encoding="utf-8")

    def change(_, y):
        eaten = y[0] * y[1] / (1 + y[0])
        return [y[0] * (1 - y[0] / 4) - eaten, eaten - y[1] / 2]

    prey = solve_ivp(change, (0, 300), [2, 1], t_eval=np.arange(280, 300, 0.02), rtol=1e-7).y[0]
    last = read(tmp_path).cycles.query("column == 'prey'").iloc[-1]
    assert (last["value"], last["min"], last["max"]) == approx(
        (4, prey.min(), prey.max()), rel=0.01
    )


def test_a_cycle_that_outlasts_the_instability_shows_as_hysteresis():
    result = bifurcate(cohortsim.load("kolmogorov-conditions"), {"A": (0.29, 0.31)})
    (point,) = result.summary["points"]
    assert point["direction"] == "subcritical"
    assert result.cycles.query("behaviour == 'cycle'")["value"].max() > point["value"]


def test_analyze_prints_the_contracts_keys_and_saves_a_report(tmp_path):
    arguments = ["analyze", "gurtin-maccamy-2", "--json", "--out", str(tmp_path)]
    printed = json.loads(CliRunner().invoke(main, arguments).stdout)
    last = printed["equilibria"][-1]
    assert (last["totals"], last["stable"]) == ({"animals": approx(3)}, True)
    assert last["eigenvalues"][0] == approx([-1.5, 0])
    assert printed["populations"]["animals"]["R0"] == approx(4)
    assert "by age at equilibrium 2" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("model", "vary", "message"),
    [
        ("holling-enrichment", {}, "give one parameter"),
        ("holling-enrichment", {"K": (1, 2), "r": (1, 2)}, "give one parameter"),
        ("holling-enrichment", {"C": (1, 2)}, "unknown parameter 'C'"),
        ("holling-enrichment", {"K": (2, 1)}, "from low to high"),
        ("lagged-total", {"tau": (-1, 1)}, "lag"),
        ("periodic-forcing", "eps", "some rates change with time"),
    ],
)
def test_what_cannot_be_followed_is_refused(model, vary, message):
    with pytest.raises(InputError, match=message):
        bifurcate(cohortsim.load(model), vary)


def test_a_fixed_catch_has_a_fold_with_nothing_beyond_it():
    catch = [Harvest(quota="p")]
    keys = {"initial": "40 * exp(-a)", "fertility": 1, "mortality": "0.2 + 0.01 * N"}
    fish = Population("fish", max_age=80, policies=catch, **keys)
    result = follow(Scenario([fish], parameters={"p": 10}, until=20), 10, 20)
    assert points(result) == [("fold", 0.8**2 / 0.04)]
    assert result.summary["notes"] == []


def test_a_hopf_point_is_found_where_a_speed_rests_at_zero():
    parts = [Stock("u", initial=0.1, change="v"), Stock("v", change="1 - u + p * v - v^3")]
    assert points(follow(Scenario(parts, parameters={"p": 1}, until=30), -1, 1)) == [("hopf", 0)]


def test_a_plainly_stable_branch_is_known_to_be_so_all_along():
    herd = Population("herd", initial="exp(-a)", fertility="p*a*exp(-a)", mortality="0.1 + 0.05*N")
    result = follow(Scenario([herd], parameters={"p": 2}, until=20), 0.5, 3)
    assert set(result.branches.query("herd > 1e-3")["stability"]) == {"stable"}


def test_a_chemostat_washes_out_once_however_its_cells_are_counted():
    growth = "0.8 * S / (0.02 + S) * X"
    parts = [
        Stock("S", change=f"p * (10 - S) - {growth} / 1e9"),
        Stock("X", initial=1000, change=f"{growth} - p * X"),
    ]
    result = follow(Scenario(parts, parameters={"p": 0.2}, until=100), 0, 1)
    assert points(result) == [("transcritical", 8 / 10.02)]
