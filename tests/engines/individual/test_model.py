"""Individuals in the Mesa model: agents, lives, changes in mid-run, and runs that cannot go on."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cohortsim
from cohortsim import Harvest, InputError, RunError
from tests.scenarios import from_text, herd, imbalance

FOREST = from_text("""
    run = { until = 6, every = 1, engine = "individual", seed = 5 }
    parameters = { k = 0.004, luck = { value = 1, noise = { cv = 0.2 } } }
    stock.food = { initial = 1, change = "1 - food * (1 + total(deer, x) / 200)" }
    [population.deer]
    max_age = 4
    states = ["S", "I"]
    initial = "100 * exp(-a)"
    size = { birth = 0.1, growth = "food * (1 - x)", initial = "1 - 0.9 * exp(-a)" }
    fertility = "2 * x * luck"
    mortality = "0.1 + k * lag(N, 0.5)"
    [[policy]]
    name = "infection"
    kind = "transition"
    state = "S"
    to = "I"
    rate = 0.3
    [[policy]]
    name = "release"
    kind = "immigration"
    quota = 3
    age = 1
    when = { every = 2 }
""")


def stepped(steps, scenario=FOREST, **options):
    model = scenario.model(**options)
    for _ in range(steps):
        model.step()
    return model


def test_each_individual_is_an_agent_for_life():
    model = stepped(1, lives=True)
    before = {agent: agent.age for agent in model.agents}
    model.step()
    alive = model.lives().query("left.isna()")
    assert len(model.agents) == model.total("deer") == len(alive)
    assert sum(agent.counts["I"] for agent in model.agents) == model.total("deer.I")
    np.testing.assert_allclose(sorted(model.agents.get("age")), np.sort(2 - alive["born"]))
    survivors = [agent for agent in model.agents if agent in before]
    assert survivors
    assert all(agent.age == pytest.approx(before[agent] + 1) for agent in survivors)
    assert all(0.1 <= agent.size < 1 for agent in model.agents)


def test_lives_tell_the_same_story_as_the_totals_and_the_ledger():
    lives, result = FOREST.lives(), FOREST.run()
    for time, heads in result.totals[["time", "deer"]].to_numpy():
        assert ((lives["entered"] <= time) & ~(lives["left"] <= time)).sum() == heads
    ledger = result.ledger.query("time == 6").set_index("policy")["amount"]
    counted = pd.concat([lives["origin"], lives["cause"]]).value_counts()
    assert counted.drop(["initial", ""]).to_dict() == ledger.drop("infection").to_dict()
    assert (lives["state"] == "I").sum() == ledger["infection"]
    np.testing.assert_allclose(lives.query("cause == 'max_age'").eval("left - born"), 4)
    np.testing.assert_allclose(lives.query("origin == 'release'").eval("entered - born"), 1)
    assert imbalance(result, "deer") == 0


def test_lives_are_kept_only_on_request():
    with pytest.raises(InputError, match="lives=True"):
        stepped(1).lives()


@pytest.mark.parametrize("scale", [1, 50])
def test_the_table_of_ages_counts_each_individual(scale):
    options = {"until": 1, "scale": scale, "age_step": 0.3}
    alive = FOREST.lives(**options).query("left.isna() and state == 'I'")
    ages = FOREST.run(**options).ages.query("time == 1 and state == 'I'")
    edges = [*ages["age_from"], math.inf]
    np.testing.assert_allclose(ages["count"], np.histogram(1 - alive["born"], edges)[0])


def test_a_pickled_model_goes_on_as_the_original_does():
    model = stepped(2, lives=True)
    twin = pickle.loads(pickle.dumps(model))
    model.run_model()
    twin.run_model()
    assert twin.lives().equals(model.lives())
    assert twin.total("food") == model.total("food")


def test_a_replicate_is_the_same_alone_and_in_a_batch():
    batch = FOREST.run(replicates=4).totals.query("replicate == 3")
    alone = stepped(6, replicate=3).result().totals
    np.testing.assert_array_equal(batch, alone)
    assert not np.array_equal(stepped(6, replicate=2).result().totals["deer"], alone["deer"])


def test_a_change_in_mid_run_keeps_everybody_and_takes_effect():
    model = stepped(2, scale=20, width=0.001, lives=True)
    before = {agent: (agent.size, agent.counts) for agent in model.agents}
    food = model.total("food")
    model.policies.append(Harvest(500, state="S", ages=(0.37, 9), name="hunt"))
    exposed = sum(agent.age >= 0.37 and agent.counts["S"] for agent in model.agents)
    model.step()
    survivors = [agent for agent in model.agents if agent in before]
    assert all(agent.size == pytest.approx(before[agent][0], abs=1e-3) for agent in survivors)
    assert model.total("food") == pytest.approx(food, abs=2e-3)
    hunted = (model.lives()["cause"] == "hunt").sum()
    assert stats.binomtest(hunted, int(exposed), -math.expm1(-0.5)).pvalue > 1e-3
    model.step()
    assert len(model.agents) == model.lives()["left"].isna().sum()


def test_a_survey_is_held_until_the_next():
    result = from_text("""
        run = { until = 4, every = 1, engine = "individual", seed = 1 }
        population.p = { initial = { total = 500, age = 0 }, mortality = 0.3 }
        survey.counted = { of = "p", when = { every = 2 }, delay = 1 }
    """).run()
    assert result.totals["counted"].tolist() == result.totals["p"][[0, 0, 1, 1, 3]].tolist()


def test_a_model_can_be_stepped_far_past_its_end():
    scenario = herd(until=1, initial={"total": 2000, "age": 0}, mortality="0.02 * a")
    model = stepped(10, scenario, engine="individual", width=1, seed=1)
    assert stats.binomtest(int(model.total("p")), 2000, math.exp(-1)).pvalue > 1e-3


def test_a_run_stops_at_the_event_that_meets_its_condition():
    scenario = herd(until=50, initial={"total": 30, "age": 0}, mortality=1)
    options = {"engine": "individual", "seed": 1}
    deaths = np.sort(scenario.lives(**options)["left"])
    model = scenario.model(stop_if="p <= 10", **options)
    model.run_model()
    assert (model.now, model.total("p")) == (pytest.approx(deaths[19]), 10)
    assert scenario.run(**options).summary["extinction_time"]["p"] == pytest.approx(deaths[-1])


def test_a_run_stops_when_a_stock_crosses_a_level():
    scenario = cohortsim.Scenario([cohortsim.Stock("s", initial=1, change="s")], until=3)
    model = scenario.model(engine="individual", stop_if="s >= 2")
    model.run_model()
    assert model.now == pytest.approx(math.log(2), rel=1e-5)


def test_an_infinite_death_rate_kills_at_once():
    lives = from_text("""
        run = { until = 9 }
        population.prey = { initial = { total = 1, age = 0 }, max_age = 2 }
        population.wolves = { initial = { total = 5, age = 0 }, mortality = "1e-6 / prey" }
    """).lives(seed=1)
    np.testing.assert_allclose(lives["left"], 2, atol=1e-7)


TRAIT = {"birth": 1, "growth": 0}


@pytest.mark.parametrize(
    ("error", "message", "policies", "keys"),
    [
        (InputError, r"mortality.*negative rate \(-.* at age", [], {"mortality": "1 - a"}),
        (InputError, "fraction of 1.5", [Harvest(fraction="t", when=[1.5])], {}),
        (RunError, "fertility.*not a number", [], {"fertility": "sqrt(1 - t)"}),
        (RunError, "fertility.*no upper bound", [], {"fertility": "1 / (N - 1)"}),
        (RunError, "too many individuals.*COHORTSIM_MAX_INDIVIDUALS", [], {"fertility": 9}),
        (InputError, "too many at the start", [], {"initial": "1e9 * exp(-a)"}),
        (InputError, r"cannot follow older\(w\)", [], {"mortality": "older(1 / (a + N))"}),
        (InputError, "cannot follow a spread", [], {"mortality": "lag(N, exp(-a * (1 + t)))"}),
        (
            InputError,
            "heads by age cannot depend on a size",
            [cohortsim.Immigration("x * exp(-a)")],
            {"size": TRAIT, "max_age": 9},
        ),
    ],
)
def test_what_cannot_be_run_is_named(error, message, policies, keys, monkeypatch):
    monkeypatch.setenv("COHORTSIM_MAX_INDIVIDUALS", "1e4")
    with pytest.raises(error, match=message):
        herd(*policies, **keys).run(engine="individual", scale=200, seed=1)


def test_a_stock_that_blows_up_is_named():
    scenario = cohortsim.Scenario([cohortsim.Stock("s", initial=1, change="s^2")], until=3)
    with pytest.raises(RunError, match="'s' grows without bound") as caught:
        scenario.run(engine="individual")
    assert caught.value.time == pytest.approx(1, rel=1e-4)
