from math import exp

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import cohortsim
from cohortsim import Cull, InputError, ModelWarning, Population, Scenario, Stock, sweep


def culled():
    deer = Population("deer", initial={"total": 100, "age": 0}, mortality="k")
    return Scenario(
        [deer],
        parameters={"k": 0.1, "share": {"value": 0.5, "min": 0, "max": 1}, "first": 1},
        policies=[Cull(fraction="share", when=["first"])],
        strategies={"harsh": {"set": {"k": 0.3}}},
        until=5,
    )


def test_the_yield_curve_of_a_logistic_stock_is_a_parabola():
    scenario = cohortsim.load("constant-effort-harvest")
    table = sweep(scenario, {"E": np.linspace(0, 0.6, 4)}, until=25).sweep
    assert list(table["fish_yield_rate"]) == approx(2 * table["E"] * (1.5 - table["E"]), rel=1e-6)


def test_every_combination_has_a_row_whether_a_parameter_is_a_rate_or_a_time():
    table = sweep(culled(), {"k": [0.3, 0.1, 0.2], "first": [1, 2.5]}).sweep
    assert table[["k", "first"]].to_numpy().tolist()[:3] == [[0.3, 1], [0.3, 2.5], [0.1, 1]]
    assert list(table["deer"]) == approx(50 * np.exp(-5 * table["k"]))
    assert list(table["deer_yield"]) == approx(50 * np.exp(-table["k"] * table["first"]))


def test_a_name_alone_takes_the_range_in_the_scenario():
    table = sweep(culled(), "share", strategy="harsh").sweep
    assert list(table["deer"]) == approx(100 * exp(-1.5) * np.linspace(1, 0, 21))


def test_a_swept_parameter_overrules_the_strategy_that_sets_it():
    table = sweep(culled(), {"k": [0, 0.1]}, strategy="harsh").sweep
    assert list(table["deer"]) == approx([50, 50 * exp(-0.5)])


def test_values_that_cannot_be_run_leave_gaps_and_the_rest_stand():
    scenario = Scenario([Stock("s", initial=1, change="k * s^2")], parameters={"k": 0}, until=1)
    with pytest.warns(ModelWarning, match="1 of 3 sets .* k = 2"):
        table = sweep(scenario, {"k": [0.5, 2, 0.2]}).sweep
    assert list(table["s"]) == approx([2, np.nan, 1.25], nan_ok=True)


def test_an_impossible_value_is_refused_in_a_batch_as_it_is_alone():
    with pytest.warns(ModelWarning, match="above 1"):
        table = sweep(culled(), {"share": [0.5, 1.5, 1]}).sweep
    assert list(table["deer"].isna()) == [False, True, False]


def test_workers_change_nothing():
    tables = [sweep(culled(), {"first": [1, 2, 3]}, workers=n).sweep for n in (1, 2)]
    assert_frame_equal(*tables)


@pytest.mark.parametrize("values", [[], "0:1", (0, 1, 2), [0.1, "many"]])
def test_values_that_are_no_numbers_are_refused(values):
    with pytest.raises(InputError, match="vary: k"):
        sweep(culled(), {"k": values})
