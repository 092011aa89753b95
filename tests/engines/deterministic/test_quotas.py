"""A fixed yield takes what is there, and reports what it could not."""

import math

import numpy as np
import pytest
from pytest import approx

from cohortsim import Harvest, Immigration, ModelWarning, Vaccinate
from tests.scenarios import booked, final, herd


def short(scenario, **options):
    with pytest.warns(ModelWarning, match="quota of 'harvest' is not always met"):
        return scenario.run(**options)


def test_a_steady_quota_takes_the_last_and_books_the_shortfall():
    result = short(herd(Harvest(quota=1), fertility=0.5, until=3), every=0.25)
    time, end = result.totals["time"].to_numpy(), 2 * math.log(2)
    assert result.totals["p"].to_numpy() == approx(np.maximum(2 - np.exp(time / 2), 0), abs=1e-6)
    assert booked(result, "harvest", "requested") == approx(time)
    assert booked(result, "harvest") == approx(np.minimum(time, end))
    assert result.summary["shortfall_time"]["harvest"] == approx(end, rel=1e-5)
    assert result.ages["count"].min() >= 0


def test_a_pulse_takes_only_those_of_its_ages():
    result = short(herd(Harvest(quota=0.5, ages=(2, math.inf), when=1)), every=1)
    assert booked(result, "harvest") == approx([0, math.exp(-1), math.exp(-1)])
    assert booked(result, "harvest", "requested") == approx([0, 0.5, 0.5])
    assert result.summary["shortfall_time"]["harvest"] == 1


def test_a_quota_by_age_falls_short_when_the_first_age_runs_out():
    # The oldest founders in the window have paid the longest: their density is 1 - 0.5 t.
    scenario = herd(Harvest(quota="0.5 * (8 <= a < 12)"), initial=1, max_age=20, until=2.5)
    result = short(scenario, tolerance=1e-4, every=0.5)
    assert result.totals["p"].to_numpy()[:5] == approx([20, 18.5, 17, 15.5, 14], rel=1e-4)
    assert result.summary["shortfall_time"]["harvest"] == approx(2, abs=0.01)
    assert result.ages["count"].min() >= 0


@pytest.mark.filterwarnings("error")
def test_a_quota_that_is_met_gives_no_warning():
    result = herd(Harvest(quota=0.4)).run()
    assert booked(result, "harvest") == approx(booked(result, "harvest", "requested"))
    assert not result.summary["shortfall_time"]


def test_selectivity_shares_out_a_quota():
    harvest = Harvest(quota=0.2, selectivity="exp(-a)", when=0)
    scenario = herd(harvest, measures={"old": "total(p, a >= 3)"})
    assert final(scenario) == approx(0.8)
    assert final(scenario, "old") == approx(math.exp(-1) - 0.2 * math.exp(-2))


def test_a_selective_pulse_turns_to_others_when_the_preferred_run_out():
    harvest = Harvest(quota=0.9, selectivity="1 + 9 * (a < 1)", when=0)
    assert final(herd(harvest)) == approx(0.1)


@pytest.mark.filterwarnings("error:.*not always met")
@pytest.mark.parametrize("policy", [Harvest(quota="-t"), Harvest(-1), Immigration(quota="-t")])
def test_a_flow_that_runs_backward_is_followed_with_a_warning(policy):
    with pytest.warns(ModelWarning, match=r"policy\[1\].*negative"):
        herd(policy).run()


def test_those_whose_dose_fails_are_dosed_again_until_none_is_left():
    doses, first = Vaccinate(number=2, efficacy=0.8), {"S": {"total": 1, "age": 1}}
    scenario = herd(doses, initial=first, states=["S", "V"], fertility=0.3, mortality=0.3)
    with pytest.warns(ModelWarning, match="not always met"):
        result = scenario.run()
    # S' = 0.3 - 0.3 S - 1.6 until it is 0. From then on each newborn takes 1 / 0.8 doses.
    empty = math.log(1.6 / 1.3) / 0.3
    assert result.totals["p.S"].iloc[-1] == approx(0, abs=1e-6)
    given = booked(result, "vaccinate").max()
    assert given == approx(2 * empty + (2 - empty) * 0.3 / 0.8, rel=1e-5)
