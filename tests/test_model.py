"""The model is a Mesa model: its agents, collectors, batches and pickles work as Mesa's do."""

import gc
import math
import pickle
import weakref

import mesa
import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

from cohortsim import Birth, Cohort, CohortModel, Death, Harvest, Immigration, InputError, RunError
from tests.scenarios import booked, herd, imbalance

ENGINES = ["cohort", "stochastic", "individual"]


class Ranger(mesa.Agent):
    """Hunts in each step that begins with more than `limit` adults."""

    def __init__(self, model, limit):
        super().__init__(model)
        self.limit, self.hunt = limit, Harvest(0, name="hunt")
        model.policies.append(self.hunt)

    def step(self):
        adults = self.model.agents_by_type[Cohort].select(lambda cohort: cohort.age > 1)
        self.hunt.rate = 1 if adults.agg("count", sum) > self.limit else 0


def stepped(model, steps=1):
    for _ in range(steps):
        model.step()
    return model


def finished(model):
    model.run_model()
    return model


def growing(**keys):
    return herd(fertility=0.5, initial="100 * exp(-a)", max_age=40, **keys)


def test_each_step_takes_one_width_until_the_end():
    model = growing().model(width=0.75)
    assert isinstance(model, mesa.Model)
    seen = [(stepped(model).now, model.running) for _ in range(3)]
    assert seen == [(0.75, True), (1.5, True), (2, False)] and model.steps == 3


def test_a_model_can_be_stepped_past_its_end():
    model = stepped(herd(Harvest(fraction=0.5, when={"every": 1})).model(width=1), 5)
    assert (model.now, model.total("p")) == approx((5, 1 / 32))


@pytest.mark.parametrize("engine", ENGINES)
def test_the_cohorts_add_up_to_the_population(engine):
    model = stepped(growing().model(width=0.5, engine=engine, seed=1), 2)
    assert all(isinstance(cohort, Cohort) and cohort.count > 0 for cohort in model.agents)
    assert sum(cohort.count for cohort in model.agents) == approx(model.total("p"), rel=1e-12)
    assert len({cohort.unique_id for cohort in model.agents}) == len(model.agents)


def test_a_cohort_stays_one_agent_from_its_birth_to_its_last_age():
    model = stepped(herd(Birth(quota=4), mortality=0.1, max_age=1, initial=0).model(width=0.5))
    (cohort,) = model.agents
    born = 40 * (1 - math.exp(-0.05))
    assert (cohort.age_from, cohort.age, cohort.age_to, cohort.count) == approx(
        (0, 0.25, 0.5, born)
    )
    assert cohort in stepped(model).agents
    assert (cohort.age, cohort.count) == approx((0.75, born * math.exp(-0.05)))
    assert cohort not in stepped(model).agents and cohort.count == 0 and len(model.agents) == 2


def test_a_cohort_knows_its_states_and_its_size():
    founders = {"S": {"total": 3, "age": 1}, "I": {"total": 2, "age": 1}}
    size = {"birth": 0, "growth": 2, "initial": "2 * a"}
    (cohort,) = stepped(herd(states=["S", "I"], initial=founders, size=size).model(width=1)).agents
    assert cohort.counts == approx({"S": 3, "I": 2}) and cohort.size == approx(4)
    assert cohort.population == "p"


def test_agent_sets_select_sort_group_and_step():
    agents = stepped(herd().model(width=0.5), 2).agents
    assert agents.select(lambda cohort: cohort.age > 2).agg("count", sum) == approx(math.exp(-1))
    assert agents.sort("count")[0].age == approx(1.25)
    assert agents.groupby("population").count() == {"p": len(agents)}
    agents.shuffle_do("step")


def test_data_collectors_see_totals_and_cohorts():
    model = growing().model(width=0.5)
    own = mesa.DataCollector({"p": lambda m: m.total("p")}, {"count": "count"})
    while model.running:
        own.collect(stepped(model))
    built_in = model.datacollector.get_model_vars_dataframe()
    assert list(built_in["time"]) == [0.5, 1, 1.5, 2]
    assert built_in["p"].to_numpy() == approx(100 * np.exp(built_in["time"] / 2))
    by_step = own.get_agent_vars_dataframe().groupby("Step")["count"].sum()
    assert by_step.to_numpy() == approx(own.get_model_vars_dataframe()["p"].to_numpy())


def test_batch_run_sweeps_parameters():
    scenario = herd(mortality="k", parameters={"k": 0})
    swept = {"source": scenario, "k": [0.1, 0.5], "width": 0.5}
    rows = mesa.batch_run(CohortModel, swept, display_progress=False)
    assert [(row["k"], row["time"]) for row in rows] == [(0.1, 2), (0.5, 2)]
    assert [row["p"] for row in rows] == approx([math.exp(-0.2), math.exp(-1)])


def test_batch_run_over_replicates_gives_the_runs_of_an_ensemble():
    options = {"engine": "stochastic", "seed": 3, "width": 0.5}
    swept = {"source": growing(), "replicate": range(4), **options}
    ends = [row["p"] for row in mesa.batch_run(CohortModel, swept, display_progress=False)]
    assert len(set(ends)) > 1
    assert ends == list(growing().run(replicates=4, **options).totals.query("time == 2")["p"])


@pytest.mark.parametrize("engine", ENGINES)
def test_a_model_pickled_in_mid_run_goes_on_identically(engine):
    pulses = Harvest(fraction=0.2, when={"every": 0.7})
    scenario = herd(pulses, initial="100 * exp(-a)", fertility=1, mortality="N / 500", until=3)
    model = scenario.model(width=0.5, engine=engine, seed=1)
    Ranger(model, 50)
    twin = pickle.loads(pickle.dumps(stepped(model, 2)))
    for table in ("totals", "ledger", "ages"):
        ours, theirs = (finished(m).result().tables[table] for m in (model, twin))
        assert_frame_equal(ours, theirs, check_exact=True)
    assert model.agents.get("unique_id") == twin.agents.get("unique_id")
    assert model.datacollector.model_vars == twin.datacollector.model_vars


def test_a_model_that_is_no_longer_used_is_freed():
    model = stepped(growing().model(width=0.5))
    Ranger(model, 50)
    assert len(model.agents) > 1
    watched = weakref.ref(model)
    del model
    gc.collect()
    assert watched() is None


def test_a_ranger_watches_the_cohorts_and_changes_a_policy():
    scenario = herd(initial={"total": 100, "age": 0.2}, until=4)
    model = scenario.model(width=0.5, every=0.5)
    Ranger(model, 50)
    result = finished(model).result()
    left = 100 * np.exp([0, 0, 0, -0.5, -1, -1, -1, -1, -1])
    assert result.totals["p"].to_numpy() == approx(left)
    assert booked(result, "hunt") == approx(100 - left)
    assert scenario.run().summary["final"]["p"] == approx(100)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_pulse_added_for_the_present_instant_acts(engine):
    model = stepped(herd(initial={"total": 100, "age": 1}).model(width=0.5, engine=engine, seed=1))
    model.policies.append(Harvest(quota=30, when=model.now))
    assert finished(model).total("p") == approx(70)


def test_policies_added_in_mid_run_may_bring_new_ages():
    model = stepped(herd().model(width=0.25))
    model.policies.append(Harvest(fraction=0.5, when=0.3, ages=(1.1, 2.2)))
    model.policies.append(Immigration(quota=1, age=50, when=1))
    assert finished(model).total("p") == approx(2 - (math.exp(-0.8) - math.exp(-1.9)) / 2)
    assert imbalance(model.result(), "p") < 1e-12


def test_a_removed_policy_keeps_its_account():
    model = stepped(herd(Harvest(1), Harvest(2)).model(width=1, every=1))
    del model.policies[0]
    first = (1 - math.exp(-3)) / 3
    assert booked(finished(model).result(), "harvest") == approx([0, first, first])
    assert model.total("p") == approx(math.exp(-5))


def test_parameters_can_be_changed_and_changed_back():
    model = herd(mortality="k", parameters={"k": 0.1}, until=3).model(width=1)
    for model.parameters["k"] in (0.1, 1, 0.1):
        model.step()
    assert model.total("p") == approx(math.exp(-1.2))


@pytest.mark.parametrize("keys", [{"mortality": "lag(N, k)"}, {"max_age": "k"}])
def test_a_change_that_the_cohorts_cannot_follow_is_refused(keys):
    model = stepped(herd(parameters={"k": 5}, **keys).model(width=0.5))
    model.parameters["k"] = 2
    with pytest.raises(InputError, match="mid-run"):
        model.step()


def test_a_wrong_policy_or_name_is_refused_with_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'wolves'"):
        herd(measures={"wolves": 1}).model().total("wolfes")
    model = herd().model()
    model.policies.append(Death("wolves"))
    with pytest.raises(InputError, match=r"policy\[1\]: rate: unknown name 'wolves'"):
        model.step()


def test_a_failed_model_stops_and_keeps_its_rows():
    model = herd(fertility="N").model(width=0.3, every=0.25)
    with pytest.raises(RunError, match="without bound"):
        model.run_model()
    assert not model.running
    assert model.result().totals["p"].to_numpy()[:4] == approx([1, 4 / 3, 2, 4])


def test_a_cohort_cannot_be_removed_and_live_on_unseen():
    model = herd().model(width=0.5)
    with pytest.raises(InputError, match="cannot be removed"):
        next(iter(model.agents)).remove()
    assert sum(cohort.count for cohort in model.agents) == approx(model.total("p"))


@pytest.mark.parametrize(
    ("place", "expected"), [(slice(0, 0), 364.5), (slice(1, 1), 364.5), (slice(0, 1), 450)]
)
def test_a_new_pulse_acts_once_wherever_it_is_put(place, expected):
    yearly = Harvest(fraction=0.1, when={"first": 1, "every": 1})
    model = herd(yearly, initial={"total": 1000, "age": 0}, until=3).model(width=1)
    model.step()
    model.policies[place] = [Harvest(fraction=0.5, when=model.now)]
    model.run_model()
    assert model.total("p") == approx(expected)
