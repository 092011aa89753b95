from math import exp, inf, log

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

from cohortsim import Cull, InputError, ModelWarning, Population, Release, Scenario, compare

STRATEGIES = {
    "once": [Cull(fraction=0.8, when=[1], cost=1)],
    "steady": [Cull(0.5, cost=2)],
    "dear": [Cull(fraction=0.5, when=[1], fixed_cost=5000)],
    "harsh": {"set": {"k": 0.2}},
}


def deer(strategies=STRATEGIES, total=1000, k=0.1, **keys):
    herd = Population("deer", initial={"total": total, "age": 0}, mortality="k")
    return Scenario([herd], parameters={"k": k}, strategies=strategies, until=5, every=5, **keys)


def rows(result):
    return result.strategies.set_index("strategy")


@pytest.fixture(scope="module")
def culls():
    return compare(deer(goal={"minimize": "deer", "target": "deer < 300"}))


def test_each_strategy_has_its_numbers_its_yield_its_cost_and_its_time(culls):
    table, shot = rows(culls), 1000 * 0.5 / 0.6 * (1 - exp(-3))
    assert list(table.index) == ["baseline", *STRATEGIES]
    final = [1000 * exp(-0.5), 200 * exp(-0.5), 1000 * exp(-3), 500 * exp(-0.5), 1000 * exp(-1)]
    assert list(table["deer"]) == list(table["deer_lowest"]) == approx(final)
    assert list(table["deer_diff"]) == approx(np.array(final) - final[0])
    assert list(table["deer_yield"]) == approx([0, 800 * exp(-0.1), shot, 500 * exp(-0.1), 0])
    assert list(table["cost"]) == approx([0, 800 * exp(-0.1), 2 * shot, 5000, 0])
    assert list(table["target_time"]) == approx([inf, 1, log(10 / 3) / 0.6, inf, inf])


def test_a_strategy_is_marked_only_if_another_is_better_on_cost_and_outcome(culls):
    assert culls.summary["best"] == "steady"
    beaten = {"baseline": "harsh", "once": "", "steady": "", "dear": "steady", "harsh": ""}
    assert rows(culls)["beaten_by"].to_dict() == beaten


def test_a_constraint_rules_a_strategy_out():
    result = compare(deer(), minimize="deer", subject_to="lowest(deer) > 100 and cost < 1000")
    assert result.summary["best"] == "once"
    assert list(rows(result)["feasible"]) == [True, True, False, False, True]


def test_the_lowest_number_is_found_just_before_a_release():
    table = rows(compare(deer({"restock": Release(number=900, when=[2.7])})))
    assert table["deer_lowest"]["restock"] == approx(1000 * exp(-0.27))


def test_a_quota_that_cannot_be_met_is_reported_as_asked_for_and_done():
    with pytest.warns(ModelWarning):
        result = compare(deer({"all": Cull(number=600, when=[0, 1])}, k=0))
    assert list(result.actions.iloc[0][["requested", "amount"]]) == approx([1200, 1000])
    assert rows(result)["deer_extinction_time"]["all"] == approx(1)


@pytest.mark.parametrize("engine", ["cohort", "stochastic"])
def test_a_strategy_that_stops_the_run_says_so(engine):
    scenario = deer(stop_if="deer < 300", engine=engine, replicates=5, seed=1)
    with pytest.warns(ModelWarning, match="under 'steady' the run stops early"):
        assert rows(compare(scenario, "steady"))["deer"]["steady"] == approx(300, rel=0.05)


@pytest.mark.parametrize("engine", ["stochastic", "individual"])
def test_the_chance_of_eradication_is_that_of_every_animal_dying(engine):
    scenario = deer({"cull": Cull(fraction=0.8, when=[1])}, total=5, engine=engine)
    table = rows(compare(scenario, replicates=400, seed=3))
    chances = (1 - np.array([1, 0.2]) * exp(-0.5)) ** 5
    assert (table["deer_extinction_low"] < chances).all()
    assert (table["deer_extinction_high"] > chances).all()
    low, high = table.loc["cull", ["deer_extinction_diff_low", "deer_extinction_diff_high"]]
    assert low < chances[1] - chances[0] < high < low + 0.12


@pytest.mark.parametrize(("engine", "share"), [("stochastic", 1 / 3), ("individual", 0.7)])
def test_shared_random_numbers_pin_down_a_small_difference(engine, share):
    """Unpaired, the share would be 1.41. Runs that are alike only up to the cull give 0.49."""
    scenario = deer({"one": Cull(number=1, when=[4.5])}, total=200, engine=engine)
    one = rows(compare(scenario, replicates=100, seed=1)).loc["one"]
    assert one["deer_diff_low"] < -exp(-0.05) < one["deer_diff_high"]
    assert one["deer_diff_high"] - one["deer_diff_low"] < share * (
        one["deer_high"] - one["deer_low"]
    )


def test_a_strategy_that_does_nothing_differs_by_nothing():
    scenario = deer({"nothing": Cull(fraction=0, when=[2.345])}, total=200, engine="stochastic")
    nothing = rows(compare(scenario, replicates=20, seed=1)).loc["nothing"]
    assert list(nothing[["deer_diff_low", "deer_diff_high"]]) == [0, 0]


def test_strategies_meet_the_same_weather():
    weather = {"value": 0.1, "noise": {"cv": 0.5}}
    result = compare(deer({"half": Cull(fraction=0.5, when=[1])}, k=weather), replicates=20, seed=1)
    half = rows(result).loc["half"]
    assert half["deer_low"] < half["deer"]
    assert -half["deer_diff_low"] == approx(half["deer_high"])


def test_the_seed_that_was_drawn_repeats_the_comparison():
    scenario = deer(total=20, engine="stochastic", replicates=20)
    first = compare(scenario, "once")
    again = compare(scenario, "once", seed=first.summary["seed"])
    assert_frame_equal(first.strategies, again.strategies)


def test_runs_that_cannot_tell_two_strategies_apart_say_so():
    strategies = {"early": Cull(fraction=0.5, when=[1]), "late": Cull(fraction=0.5, when=[3])}
    result = compare(deer(strategies, engine="stochastic"), minimize="deer", replicates=50, seed=1)
    assert {result.summary["best"], *result.summary["tied_with_best"]} == {"early", "late"}


def test_a_measure_keeps_its_name_when_a_figure_would_take_it():
    table = rows(compare(deer(measures={"deer_lowest": "7"}), "once"))
    assert list(table["deer_lowest"]) == [7, 7]
    assert list(table["deer_lowest_"]) == approx(list(table["deer"]))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"strategies": "onse"}, "Did you mean 'once'"),
        ({"maximize": "deer", "minimize": "cost"}, "not both"),
        ({"target": "deer"}, "is no condition"),
        ({"subject_to": "deer"}, "is no constraint"),
        ({"minimize": "cots"}, "Did you mean 'cost'"),
    ],
)
def test_a_mistake_in_the_goal_is_explained(given, message):
    with pytest.raises(InputError, match=message):
        compare(deer(), **given)


def test_no_strategy_is_best_if_none_ever_reaches_its_goal():
    result = compare(deer(goal={"minimize": "time_to(deer < 1)"}))
    assert result.summary["best"] is None and "no finite value" in result.summary["answer"][0]
