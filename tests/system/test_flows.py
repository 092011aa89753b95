"""Who a policy reaches and when, on founders simple enough to count."""

import math

import pytest
from pytest import approx

from cohortsim import (
    Birth,
    Death,
    Harvest,
    Immigration,
    ModelWarning,
    Population,
    Scenario,
    Transition,
)
from tests.scenarios import booked, final, herd

AXES = {"sex": ["female", "male"], "health": ["S", "E", "I"]}
#: Powers of two, so that a sum tells which classes were taken.
CLASSES = {
    f"{sex}.{health}": 2 ** (3 * i + j)
    for i, sex in enumerate(AXES["sex"])
    for j, health in enumerate(AXES["health"])
}


def classes(*policies, **keys):
    founders = {name: {"total": heads, "age": 1} for name, heads in CLASSES.items()}
    return herd(*policies, states=AXES, initial=founders, **keys)


def cohort(*policies, **keys):
    return herd(*policies, initial={"total": 100, "age": 1}, **keys)


@pytest.mark.parametrize(
    ("who", "heads"),
    [
        ({"state": "I"}, 4 + 32),
        ({"state": "male.E"}, 16),
        ({"state": ["female", "S", "E"]}, 1 + 2),
        ({"state": ["female.I", "male.S"]}, 4 + 8),
        ({"only_if": "is(male, E, I)"}, 16 + 32),
        ({"only_if": "health == 2"}, 2 + 16),
        ({"only_if": "p.male.I > 32"}, 0),
        ({"ages": (2, 3)}, 63),
        ({"ages": (1, 2)}, 0),
    ],
)
def test_a_pulse_reaches_those_named(who, heads):
    assert final(classes(Death(fraction=1, when=1, **who))) == approx(63 - heads)


@pytest.mark.parametrize(
    ("when", "pulses"),
    [
        ({"when": [0, 2, 3]}, 2),
        ({"when": {"every": 0.5}}, 4),
        ({"when": {"first": 0.1, "every": 0.1, "last": 0.7}}, 7),
        ({"when": {"first": -5.25, "every": 1}}, 2),
        ({"when": {"every": 0.1}, "during": (0.3, 0.7)}, 4),
        ({"when": {"every": "1 / 12"}, "season": ("4 / 12", "6 / 12")}, 4),
        ({"when": {"every": 0.25}, "season": (0.75, 0.25)}, 4),
        ({"when": {"every": 0.25}, "only_if": "p > 97.5"}, 3),
    ],
)
def test_pulses_come_at_their_times(when, pulses):
    assert final(cohort(Harvest(quota=1, **when))) == approx(100 - pulses)


def test_pulses_at_one_instant_act_in_the_order_written():
    half, ten = Harvest(fraction=0.5, when=1), Harvest(quota=10, when=1)
    assert (final(cohort(half, ten)), final(cohort(ten, half))) == approx((40, 45))
    births = Birth(1, when=1)
    assert (final(cohort(births, ten)), final(cohort(ten, births))) == approx((190, 180))


def test_steady_policies_compete_as_hazards():
    result = cohort(Death(0.1), Harvest(0.3)).run(every=2)
    dead = 100 * (1 - math.exp(-0.8))
    assert (booked(result, "death")[-1], booked(result, "harvest")[-1]) == approx(
        (dead / 4, 3 * dead / 4)
    )


def test_a_transition_keeps_the_other_axes():
    shares = {"S": {"E": 1}, "E": {"I": 0.75, "S": 0.25}}
    moves = Transition(fraction=1, when=1, state=["S", "E"], to=shares)
    end = classes(moves).run().summary["final"]
    assert [end[f"p.{x}"] for x in ("female", "S", "E", "I")] == approx([7, 4.5, 9, 49.5])


def test_litters_multiply_births_and_newborns_go_where_they_are_sent():
    births = Birth(fraction=0.5, litter=(0.5, 0, 0.5), when=1, state="female", to="male.E")
    end = classes(births).run().summary["final"]
    assert (end["p.male"], end["p.E"]) == approx((56 + 7, 18 + 7))


def test_the_barren_do_not_breed():
    sterilise = Transition(fraction=0.4, when=0, to="sterile", barren="sterile")
    assert final(cohort(sterilise, Birth(1, when=1), states=["fertile", "sterile"])) == approx(160)


def test_immigrants_join_the_state_named():
    assert final(classes(Immigration(quota=5, state="male")), "p.male") == approx(56 + 10)


def test_money_is_discounted_to_the_start():
    cull = Harvest(quota=10, when=[1, 2], cost=2, fixed_cost=5, value="a")
    end = cohort(cull).run(discount=0.25).summary["final"]
    assert (end["cost"], end["revenue"]) == approx((25 * (0.8 + 0.64), 20 * 0.8 + 30 * 0.64))


def test_flows_and_densities_can_be_read():
    measures = {"dying": "flow(death)", "born": "births(p)", "aged_three": "density(p, 3)"}
    end = herd(fertility=0.5, mortality=0.5, measures=measures).run().summary["final"]
    assert [end[name] for name in measures] == approx([0.5, 0.5, math.exp(-2)])


def test_a_run_stops_when_its_condition_first_holds():
    result = cohort(Death(1)).run(stop_if="p <= 50", every=0.5)
    assert result.totals["time"].to_numpy() == approx([0, 0.5, math.log(2)])
    assert result.summary["stopped_at"] == approx(math.log(2))


def test_scale_multiplies_heads_and_keeps_crowding():
    scenario = herd(mortality="N", measures={"old": "total(p, a >= 2)", "age": "mean(p, a)"})
    end = scenario.run(scale=300).summary["final"]
    assert (end["p"], end["old"], end["age"]) == approx((100, 100, 3))


def test_more_output_times_can_be_asked_for():
    times = cohort().run(start=0.1, until=0.5, every=0.1, times=[0.25, 0.3]).totals["time"]
    assert list(times) == [0.1, 0.2, 0.25, 0.3, 0.4, 0.5]


def test_for_a_cohort_of_one_exact_age_its_density_is_its_heads():
    assert final(cohort(Death("n / 100"))) == approx(100 / 3)


@pytest.mark.parametrize("engine", ["cohort", "stochastic", "individual"])
@pytest.mark.parametrize("how", [{"fraction": 1, "when": [1]}, {"fraction": 1, "at_ages": [2, 7]}])
def test_those_too_old_for_another_population_stay_where_they_are(engine, how):
    here = Population("p", initial=[{"total": 100, "age": 6}, {"total": 30, "age": 1}])
    move = Transition(population="p", to="q", **how)
    scenario = Scenario([here, Population("q", max_age=5)], policies=[move], until=6, every=2)
    with pytest.warns(ModelWarning, match="nobody in 'q' is older than 5"):
        totals = scenario.run(engine=engine, seed=1).totals
    assert list(totals["p"]) == approx([130, 100, 100, 100])
    assert list(totals["q"].iloc[[0, 1, 3]]) == approx([0, 30, 0])
