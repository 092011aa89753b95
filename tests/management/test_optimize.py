from math import exp, log

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar
from scipy.stats import binom

import cohortsim
from cohortsim import Cull, InputError, ModelWarning, Population, Release, Scenario, Stock, optimize
from tests.tables.samples import published


def formulas(**parameters):
    """A scenario in which the objective is only a formula of the parameters."""
    return Scenario([Stock("s")], parameters=parameters, until=1, every=1)


def cohort(*policies, total=100, until=5, **parameters):
    deer = Population("deer", initial={"total": total, "age": 0}, mortality=0.2)
    return Scenario([deer], policies=policies, parameters=parameters, until=until, every=until)


def test_the_best_time_to_harvest_a_growing_cohort_is_found():
    scenario = cohort(Cull(fraction=1, when=["time_"], value="a^2"), until=20, time_=1)
    optimum = optimize(scenario, {"time_": (0.5, 19)}, maximize="revenue")
    assert optimum.best["time_"] == approx(10, rel=1e-5)
    assert optimum.objective == approx(1e4 * exp(-2), rel=1e-9)
    assert optimum.summary["tolerance_met"] and not optimum.summary["on_bound"]


def test_a_schedule_year_by_year_spreads_a_catch_whose_price_falls():
    years = ["year1", "year2", "year3"]
    scenario = cohort(Cull(number=years, when=[1, 2, 3]), until=3, **dict.fromkeys(years, 5))
    worth = " + ".join(f"sqrt({year})" for year in years)
    optimum = optimize(scenario, {"year*": (1, 20)}, maximize=worth, subject_to="deer >= 25")
    # By Lagrange, each catch is in proportion to the inverse square of its cost in survivors.
    costs = np.exp(-0.2 * np.array([2, 1, 0]))
    catches = (100 * exp(-0.6) - 25) / costs**2 / (1 / costs).sum()
    assert list(optimum.best.values()) == approx(catches, rel=1e-4)
    assert optimum.objective == approx(np.sqrt(catches).sum(), rel=1e-6)


def test_the_least_effort_that_meets_a_target_is_on_the_safe_side_of_it():
    scenario = cohort(Cull("effort"), effort=0)
    optimum = optimize(scenario, {"effort": (0, 2)}, minimize="effort", subject_to="deer < 5")
    assert optimum.objective == approx(log(20) / 5 - 0.2, rel=1e-6)
    assert optimum.constraints["value"][0] <= 5


@pytest.mark.parametrize(
    ("formula", "best", "most"),
    [
        ("exp(-(x - 2)^2) + 1.5 * exp(-4 * (x - 8.3)^2)", {"x": 8.3}, 1.5),
        ("1 - abs(x - 3.21)", {"x": 3.21}, 1),
        ("x * (x < 6.5)", {"x": 6.5}, 6.5),
        ("1 - abs(x - 3.21) - 2 * abs(y - x - 1)", {"x": 3.21, "y": 4.21}, 1),
        ("1 - (x - 1)^2 - 10 * (y - x^2)^2", {"x": 1, "y": 1}, 1),
    ],
    ids=["two peaks", "kink", "cliff", "ridge", "valley"],
)
def test_awkward_ground_does_not_stop_the_search(formula, best, most):
    optimum = optimize(formulas(x=2, y=2), dict.fromkeys(best, (0, 10)), maximize=formula)
    assert optimum.objective == approx(most, rel=1e-6)
    assert optimum.best == approx(best, rel=1e-3)


def test_whole_numbers_stay_whole():
    vary = {"x": (0, 10), "y": (0, 10)}
    goal = {"maximize": "5 * x + 8 * y", "subject_to": ["x + y <= 7", "5 * x + 9 * y <= 48"]}
    allowed = [(x, y) for x in range(8) for y in range(8 - x) if 5 * x + 9 * y <= 48]
    optimum = optimize(formulas(x=0, y=0), vary, whole=["x", "y"], **goal)
    assert tuple(optimum.best.values()) == max(allowed, key=lambda p: 5 * p[0] + 8 * p[1])


def test_an_optimum_on_a_bound_says_so():
    with pytest.warns(ModelWarning, match="upper bound"):
        optimum = optimize(formulas(x=1), {"x": (0, 3)}, maximize="x")
    assert (optimum.best, optimum.summary["on_bound"]) == ({"x": 3}, {"x": "upper"})


def test_when_nothing_is_feasible_there_is_no_best_but_a_nearest():
    with pytest.warns(ModelWarning, match="nothing that was tried meets"):
        optimum = optimize(formulas(x=1), {"x": (0, 3)}, minimize="x", subject_to="x > 4")
    assert (optimum.best, optimum.objective, optimum.summary["closest"]) == (None, None, {"x": 3})


def test_a_target_that_is_never_reached_has_no_best_time():
    with pytest.warns(ModelWarning, match="no finite value"):
        assert optimize(formulas(x=1), {"x": (0, 3)}, minimize="time_to(s > x)").best is None


def test_a_parameter_that_changes_nothing_is_noticed():
    with pytest.warns(ModelWarning, match="--strategy"):
        optimize(formulas(x=1, y=2), {"x": (0, 3)}, minimize="y")


def test_a_risk_is_held_down_and_the_figures_come_from_fresh_random_numbers():
    scenario = cohort(Release(number="released", when=[0], cost=1), total=0, released=1)
    optimum = optimize(
        scenario.with_options(engine="stochastic", replicates=500, seed=1),
        {"released": (50, 300)},
        minimize="cost",
        subject_to="chance(deer < 50) < 5%",
        whole="released",
    )
    released, risk = optimum.best["released"], optimum.constraints.iloc[0]
    assert 0.005 < binom.cdf(49, released, exp(-1)) < 0.05
    assert optimum.objective == released
    again = cohortsim.sweep(
        optimum.scenario,
        {"released": [released]},
        "chance(deer < 50)",
        seed=optimum.summary["fresh_seed"],
    )
    assert optimum.summary["fresh_seed"] != optimum.summary["seed"]
    assert risk["value"] == again.sweep.iloc[0, 1]


@pytest.mark.parametrize(
    ("vary", "goal", "message"),
    [
        ({}, {"maximize": "x"}, "which parameter"),
        ({"z": (0, 1)}, {"maximize": "x"}, "unknown parameter 'z'"),
        ("x", {"maximize": "x"}, "give a range"),
        ({"x": (1, 0)}, {"maximize": "x"}, "from low to high"),
        ({"x": (0, 1)}, {}, "what to maximize"),
        ({"x": (0.1, 0.9)}, {"maximize": "x", "whole": "x"}, "two whole numbers"),
    ],
)
def test_a_mistake_in_the_question_is_explained(vary, goal, message):
    with pytest.raises(InputError, match=message):
        optimize(formulas(x=1), vary, **goal)


def baranov_yield(table, effort):
    """Landings per recruit, by the catch equation; the last age is open."""
    total = table["m"] + effort * (table["landings_sel"] + table["discards_sel"])
    alive = np.exp(total - total.cumsum())
    dying = np.append(-np.expm1(-total[:-1]), 1)
    return (alive * dying * effort * table["landings_sel"] / total * table["landings_wt_kg"]).sum()


def test_plaice_have_their_published_reference_points():
    path = published("series/plaice_per_recruit.csv")
    columns = ("m", "landings_sel", "discards_sel", "landings_wt_kg")
    by_age = {name: {"table": str(path), "columns": {"value": name}} for name in columns}
    plaice = Population("plaice", initial={"total": 1, "age": 1}, mortality="m")
    nets = [Cull("F * landings_sel", value="landings_wt_kg"), Cull("F * discards_sel")]
    scenario = Scenario(
        [plaice], parameters={"F": 0.1, **by_age}, policies=nets, until=160, every=160
    )
    most = optimize(scenario, {"F": (0, 0.3)}, maximize="revenue")
    slope = scenario.run(F=1e-8).totals["revenue"].iloc[-1] / 1e-8
    tenth = optimize(scenario, {"F": (0, 0.3)}, maximize=f"revenue - 0.1 * {slope} * F")
    table, search = pd.read_csv(path), {"bounds": (0.05, 0.3), "options": {"xatol": 1e-9}}
    exact_slope = baranov_yield(table, 1e-9) / 1e-9
    for found, share, printed, digit in ((most, 0, 0.135, 1e-3), (tenth, 0.1, 0.0876, 1e-4)):
        price = share * exact_slope
        exact = minimize_scalar(lambda f, p=price: p * f - baranov_yield(table, f), **search)
        assert (found.best["F"], found.objective) == approx((exact.x, -exact.fun), rel=1e-5)
        # The catch equation itself gives an F0.1 of 0.08752, so the last digit is not exact.
        assert found.best["F"] == approx(printed, abs=digit)


@pytest.mark.filterwarnings("error::cohortsim.ModelWarning")
def test_a_shortfall_at_other_points_is_no_warning_about_the_best():
    scenario = cohort(Cull(number="taken", when=[5]), taken=1)
    found = optimize(scenario, {"taken": (0, 200)}, maximize="taken", subject_to="deer > 10")
    assert found.best["taken"] == approx(100 * exp(-1) - 10, rel=1e-5)


def test_a_constraint_that_only_the_search_thought_met_is_not_called_met():
    """The dip is far briefer than the search's rows, and lies on a row of the finer runs."""
    dip = f"x - 0.5 * exp(-((t - {(1 - 15e-10) * 401 / 800}) / 1e-4)^2)"
    found = optimize(formulas(x=1), {"x": (0, 4)}, minimize="x", subject_to=f"lowest({dip}) > 1")
    assert found.best["x"] == approx(1.5, rel=1e-3)
