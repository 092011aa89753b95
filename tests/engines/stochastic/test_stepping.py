"""Random cohorts as a Mesa model."""

import pickle
from math import exp

import pytest

import cohortsim
from cohortsim import Death, Harvest, Immigration
from cohortsim.engines.stochastic import grid
from tests.scenarios import herd

RANDOM = {"engine": "stochastic", "seed": 3, "width": 0.25}


def test_a_model_is_one_replicate_of_the_ensemble():
    scenario = cohortsim.load("possum").with_options(until=3, strategy="cull", **RANDOM)
    model = scenario.model(replicate=7)
    model.run_model()
    expected = scenario.run(replicates=9).totals.query("replicate == 7")
    assert model.result().totals.equals(expected.reset_index(drop=True))


def test_cohorts_are_agents_that_hold_whole_numbers_and_age():
    model = herd(fertility=1, mortality="0.5 * (a > 0.6)").model(scale=200, **RANDOM)
    ages = {cohort: cohort.age for cohort in model.agents}
    model.step()
    counts = [cohort.count for cohort in model.agents]
    assert all(count >= 1 and count % 1 == 0 for count in counts)
    assert sum(counts) == pytest.approx(model.total("p"))
    gained = [cohort.age - ages[cohort] for cohort in model.agents if cohort in ages]
    assert len(gained) > 10 and gained == pytest.approx([0.25] * len(gained))


def test_a_pickled_model_goes_on_as_it_would_have():
    scenario = herd(Harvest(quota=0.1), fertility=1, mortality="0.5 * lag(N, 0.3)")
    model = scenario.model(scale=100, **RANDOM)
    model.step()
    twin = pickle.loads(pickle.dumps(model))
    model.run_model()
    twin.run_model()
    assert twin.result().totals.equals(model.result().totals)
    assert twin.result().ages.equals(model.result().ages)


def test_policies_and_parameters_can_change_between_steps():
    scenario = herd(initial={"total": 1, "age": 0}, mortality="k", parameters={"k": 0.2})
    model = scenario.model(scale=1e10, **RANDOM)
    for _ in range(4):
        model.step()
    model.parameters["k"] = 0.0
    model.policies += [Harvest(1.0, ages=(1.3, 1.9), name="cull"), Immigration(quota=0.5, age=3)]
    model.run_model()
    assert model.total("p") / 1e10 == pytest.approx(exp(-0.2 - 0.6) + 0.5, rel=1e-4)
    ledger = model.result().ledger.groupby("policy")["amount"].last() / 1e10
    assert ledger["mortality"] == pytest.approx(1 - exp(-0.2), rel=1e-4)
    assert ledger["cull"] == pytest.approx(exp(-0.2) - exp(-0.8), rel=1e-4)


def test_the_trials_for_the_grid_are_run_once_for_a_model_and_again_for_any_other(monkeypatch):
    searches, search = [], grid._Search.run
    monkeypatch.setattr(grid._Search, "run", lambda self: searches.append(1) or search(self))

    def is_searched(*policies, k=0.5171, fertility=1, scale=100):
        keys = {"initial": {"total": 1}, "max_age": 3, "mortality": "k", "fertility": fertility}
        known = len(searches)
        herd(*policies, parameters={"k": k}, **keys).model(engine="stochastic", scale=scale)
        return len(searches) > known

    assert is_searched() and not is_searched()
    assert is_searched(k=0.6171) and is_searched(fertility=2) and is_searched(scale=200)
    in_python = Death(lambda age: 0.1 * age)
    assert is_searched(in_python) and is_searched(in_python)
