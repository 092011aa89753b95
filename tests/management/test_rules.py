"""Rules that respond to the population, and the money that they cost and bring."""

from math import exp, log

import numpy as np
import pytest
from pytest import approx

from cohortsim import Cull, Population, Scenario

YEARLY = {"first": 1, "every": 1}


def herd(*policies, mortality=0.0, until=4, **keys):
    deer = Population("deer", initial={"total": 1000, "age": 1}, mortality=mortality)
    return Scenario([deer], policies=policies, until=until, every=1, **keys)


def left_by_capped_quota(quota, cap=0.5, start=1000, time=4):
    """The quota is met until that would take more than the cap; then numbers decay at the cap."""
    capped_from = np.clip(start / quota - 1 / cap, 0, time)
    return (start - quota * capped_from) * exp(-cap * (time - capped_from))


@pytest.mark.filterwarnings("ignore::cohortsim.ModelWarning")
@pytest.mark.parametrize("meeting", [1000 / 6, 300, 500], ids=["end", "middle", "start"])
def test_results_change_continuously_where_a_quota_meets_a_cap_on_effort(meeting):
    scenario = herd(Cull(0.5, number="quota"), parameters={"quota": 0})
    quotas = meeting * np.array([0.999, 1 - 1e-7, 1, 1 + 1e-7, 1.001])
    ends = [scenario.run(quota=quota).totals["deer"].iloc[-1] for quota in quotas]
    assert ends == approx([left_by_capped_quota(quota) for quota in quotas], rel=1e-6)


def test_a_control_rule_acts_on_a_survey_that_is_out_of_date():
    rule = Cull(fraction="interp(count, 200, 0, 1000, 0.4)", when=YEARLY)
    surveys = {"count": {"of": "deer", "when": YEARLY, "delay": 0.5}}
    totals = herd(rule, mortality=0.1, surveys=surveys).run().totals
    expected = [1000.0]
    for _ in range(4):
        seen = expected[-1] * exp(-0.05)
        expected.append(expected[-1] * exp(-0.1) * (1 - 0.4 * (seen - 200) / 800))
    assert list(totals["deer"]) == approx(expected, rel=1e-6)


def test_errors_of_the_survey_and_of_the_cull_both_spread_the_catch():
    rule = Cull(number="0.1 * count", error=0.15, when=[1])
    surveys = {"count": {"of": "deer", "when": YEARLY, "error": 0.2}}
    totals = herd(rule, surveys=surveys, until=1).run(replicates=1000, seed=1).totals
    catch = 1000 - totals.query("time == 1")["deer"]
    spread = 100 * np.sqrt((1 + 0.15**2) * (1 + 0.2**2) - 1)
    assert catch.mean() == approx(100, abs=4 * spread / np.sqrt(1000))
    assert catch.std() == approx(spread, rel=0.1)


def test_campaigns_cost_by_the_head_and_by_the_visit_and_are_discounted():
    cull = Cull(fraction=0.5, when=YEARLY, cost=3, fixed_cost=100)
    cost = herd(cull, discount=0.05).run().totals["cost"].iloc[-1]
    assert cost == approx(sum((3000 * 0.5**year + 100) / 1.05**year for year in (1, 2, 3, 4)))


def test_the_last_animals_cost_the_most():
    end = herd(Cull(number=200, cost="5000 / deer")).run().totals.iloc[-1]
    assert end["cost"] == approx(5000 * log(1000 / 200), rel=1e-6)


def test_an_animal_is_worth_what_its_age_says():
    revenue = herd(Cull(number=100, value="2 * a")).run().totals["revenue"].iloc[-1]
    assert revenue == approx(100 * (5**2 - 1), rel=1e-6)
