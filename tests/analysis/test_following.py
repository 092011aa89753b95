"""One cohort's ledger, against competing risks worked out on paper."""

import numpy as np
import pytest
from pytest import approx

from cohortsim import Death, Harvest, Immigration, Population, Scenario, Transition, load
from cohortsim.analysis.following import follow


def fate(population, span, index, until=6, **keys):
    scenario = Scenario([population], until=until, every=0.5, **keys)
    return follow(scenario._blueprint, population.name, span, index)


def test_two_hazards_share_a_cohort_in_proportion_and_the_last_age_takes_the_rest():
    policies = [
        Immigration(quota=100, age=0),
        Death(0.1, name="disease"),
        Harvest(0.3, name="hunt"),
    ]
    found = fate(Population("deer", max_age=3, initial=5, policies=policies), 0.5, 2)
    survivors = 50 * np.exp(-0.4 * 3)
    assert {name: heads[-1] for name, heads in found.taken.items()} == approx(
        {"disease": (50 - survivors) / 4, "hunt": (50 - survivors) * 3 / 4, "max_age": survivors}
    )
    assert not found.alive[found.times <= 1].any()
    assert found.alive[found.times == 2] == approx(250 * (np.exp(-0.2) - np.exp(-0.4)))


def test_a_cull_takes_only_from_the_cohorts_of_its_ages():
    cull = Harvest(fraction=0.5, ages=(3, 10), when=[1], name="cull")
    deer = Population("deer", max_age=10, initial="10 * (a < 5)", policies=[cull])
    assert fate(deer, 1, -3).taken["cull"][-1] == approx(5)
    assert fate(deer, 1, -2).taken["cull"][-1] == approx(0, abs=1e-9)


def test_a_change_of_state_is_no_loss():
    sick = Transition(0.2, state="S", to="I", name="infection")
    deer = Population("deer", states=["S", "I"], initial={"total": 80, "age": 1}, policies=[sick])
    found = fate(deer, 1, -2, scale=10)
    assert found.changed["infection"][-1] == approx(800 * (1 - np.exp(-1.2)))
    assert found.alive[-1] == approx(800)


@pytest.mark.parametrize(("name", "span"), [("possum", 7), ("vole-life-table", 40)])
def test_all_cohorts_together_make_up_the_ledger(name, span):
    scenario = load(name).with_options(until=span / 2, tolerance=1e-5)
    scenario = scenario.with_options(strategy=next(iter(scenario.strategies), None))
    ledger = scenario.run().ledger.groupby("policy").last()
    fates = [follow(scenario._blueprint, ledger.population.iloc[0], span, i) for i in range(-6, 1)]
    for policy in fates[0].taken:
        taken = sum(each.taken[policy][-1] for each in fates)
        assert taken == approx(ledger.amount[policy], rel=1e-4, abs=1e-3)
