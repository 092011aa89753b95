from math import pi

import pytest
from pytest import approx

from cohortsim import InputError, Scenario, Stock, sensitivity


def formula(change, **keys):
    return Scenario([Stock("s", change=change)], until=1, every=1, **keys)


def test_the_indices_of_the_ishigami_function_are_the_known_ones():
    scenario = formula(
        "sin(u) + 7 * sin(v)^2 + 0.1 * w^4 * sin(u)", parameters=dict.fromkeys("uvw", 0)
    )
    indices = sensitivity(scenario, dict.fromkeys("uvw", (-pi, pi)), samples=1024).indices
    assert list(indices["parameter"]) == ["u", "v", "w"]
    assert list(indices["total"]) == approx([0.5576, 0.4424, 0.2437], abs=0.03)
    assert list(indices["alone"]) == approx([0.3139, 0.4424, 0], abs=0.03)


def test_parameters_are_drawn_from_their_uncertainty():
    parameters = {
        "u": {"value": 5, "uncertainty": {"distribution": "normal", "sd": 1}},
        "v": {"value": 5, "uncertainty": {"distribution": "normal", "sd": 2}},
        "lever": {"value": 1, "min": 0, "max": 100},
    }
    result = sensitivity(formula("u + v + lever", parameters=parameters))
    assert result.summary["ranking"] == ["v", "u"]
    assert list(result.indices["total"]) == approx([0.8, 0.2], abs=0.03)


def test_the_best_strategy_stays_best_as_often_as_its_premise_holds():
    scenario = formula(
        "gamble * luck + (1 - gamble) * 0.3 + noise",
        parameters={"luck": 0.5, "noise": 0, "gamble": 0},
        strategies={"bold": {"set": {"gamble": 1}}},
        goal={"maximize": "s"},
    )
    result = sensitivity(scenario, {"luck": (0, 1), "noise": (0, 0.1)})
    assert result.summary["best"] == "bold"
    assert result.summary["share_best"] == approx({"baseline": 0.3, "bold": 0.7}, abs=0.01)
    luck = result.indices.iloc[0]
    assert (luck["stays_best_if_low"], luck["stays_best_if_high"]) == approx((0.4, 1), abs=0.02)


def test_a_scenario_without_ranges_is_asked_for_some():
    with pytest.raises(InputError, match="--vary"):
        sensitivity(formula("u", parameters={"u": 1}))


def test_an_outcome_that_is_not_finite_is_refused():
    with pytest.raises(InputError, match="must be finite"):
        sensitivity(formula("u", parameters={"u": 1}), {"u": (0, 2)}, output="time_to(s > 1)")
