"""Managers' actions, against the exact maps from one year to the next."""

from math import exp

import numpy as np
import pytest
from pytest import approx

from cohortsim import (
    Birth,
    Contracept,
    Cull,
    InputError,
    Move,
    Population,
    Release,
    Scenario,
    Sterilise,
    Vaccinate,
)

YEARLY = {"first": 1, "every": 1}
ENGINES = ["cohort", "stochastic", "individual"]


def adults(total=1000, **keys):
    return Population("deer", **{"initial": {"total": total, "age": 2}} | keys)


def run(population, *policies, until=5, **options):
    populations = population if isinstance(population, list) else [population]
    return Scenario(populations, policies=policies, until=until, every=1, **options).run()


def booked(result, policy):
    return result.ledger.query("policy == @policy").iloc[-1]


def iterated(step, state, years=5):
    states = [state]
    for _ in range(years):
        states.append(step(states[-1]))
    return np.array(states)


def logistic_year(count, r=0.4, capacity=1000):
    return capacity / (1 + (capacity / count - 1) * exp(-r))


@pytest.mark.filterwarnings("ignore:.*cull:cohortsim.ModelWarning")
@pytest.mark.parametrize(
    ("amount", "left"),
    [
        ({"fraction": 0.2}, lambda n: 0.8 * n),
        ({"number": 70}, lambda n: n - 70),
        ({"target": 550}, lambda n: min(n, 550)),
        ({"number": 62, "fraction": 0.1}, lambda n: n - min(62, 0.1 * n)),
        ({"fraction": 0.3, "only_if": "deer > 600"}, lambda n: 0.7 * n if n > 600 else n),
    ],
    ids=["fraction", "number", "target", "capped", "threshold"],
)
def test_a_yearly_cull_of_a_logistic_population_follows_its_exact_map(amount, left):
    deer = Population("deer", initial="500 * exp(-a)", fertility=1, mortality="0.6 + N / 2500")
    totals = run(deer, Cull(when=YEARLY, **amount)).totals
    expected = iterated(lambda n: left(logistic_year(n)), 500)
    assert totals["deer"].to_numpy() == approx(expected, rel=1e-6)


def test_a_cull_takes_only_the_ages_and_the_sex_that_it_names():
    initial = {"female": "100 * (a < 4)", "male": "100 * (a < 4)"}
    deer = Population("deer", states=["female", "male"], initial=initial)
    end = run(deer, Cull(fraction=0.5, state="male", ages=[2, 3.5], when=[1])).totals.iloc[-1]
    assert (end["deer.female"], end["deer.male"]) == approx((400, 325))


def test_yearly_vaccination_with_waning_follows_its_exact_map():
    turnover, waning, coverage, efficacy = 0.3, 0.25, 0.6, 0.9
    herd = Population(
        "herd", states=["S", "V"], initial="30 * exp(-0.3 * a)", fertility=0.3, mortality=0.3
    )
    result = run(herd, Vaccinate(coverage=coverage, efficacy=efficacy, waning=waning, when=YEARLY))

    def year(state):
        immune, doses = state[0] * exp(-turnover - waning), state[1]
        return immune + coverage * efficacy * (100 - immune), doses + coverage * (100 - immune)

    immune, doses = iterated(year, (0, 0)).T
    assert result.totals["herd.V"].to_numpy() == approx(immune, rel=1e-6)
    assert booked(result, "vaccinate")["amount"] == approx(doses[-1], rel=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_doses_that_go_to_everyone_are_paid_for_but_protect_only_the_susceptible(engine):
    initial = {state: {"total": 100, "age": 1} for state in "SR"}
    deer = adults(states=["S", "R", "V"], initial=initial)
    campaign = Vaccinate(coverage=1, state=["S", "R"], when=[1], cost=2, fixed_cost=50)
    end = run(deer, campaign, engine=engine, seed=1).totals.iloc[-1]
    assert list(end[["deer.S", "deer.R", "deer.V", "cost"]]) == approx([0, 100, 100, 450])


def test_vaccination_at_birth_protects_the_herd_as_it_turns_over():
    herd = Population(
        "herd", states=["S", "V"], initial="30 * exp(-0.3 * a)", fertility=0.3, mortality=0.3
    )
    totals = run(herd, Vaccinate(at_birth=True, coverage=0.8, efficacy=0.5, cost=3)).totals
    time = totals["time"].to_numpy()
    assert totals["herd.V"].to_numpy() == approx(40 * -np.expm1(-0.3 * time), rel=1e-6)
    assert totals["cost"].to_numpy() == approx(3 * 0.8 * 30 * time, rel=1e-6)


def test_the_sterilised_stop_breeding_without_being_told_to():
    deer = adults(states=["fertile", "sterile"])
    births = Birth(0.5, when={"first": 1.5, "every": 1}, ages=[2, 100])
    totals = run(deer, births, Sterilise(coverage=0.4, when=[1]), until=2).totals
    assert list(totals["deer"]) == approx([1000, 1000, 1300])


def test_contraception_wears_off():
    deer = adults(states=["fertile", "treated"])
    births = Birth(1, when=[4], ages=[2, 100])
    totals = run(deer, births, Contracept(coverage=0.5, lasts=2, when=[1])).totals
    assert totals["deer"].iloc[-1] == approx(2000 - 500 * exp(-3 / 2))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("when", [[5, 6], {"first": 5, "every": 1}], ids=["listed", "repeated"])
def test_two_are_released_in_year_five_and_three_in_year_six(engine, when):
    release = Release(number=[2, 3], when=when, age=1, cost=10)
    totals = run(adults(1), release, until=7, engine=engine, seed=1).totals
    assert list(totals["deer"]) == approx([1, 1, 1, 1, 1, 3, 6, 6])
    assert totals["cost"].iloc[-1] == approx(50)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_move_reports_what_was_asked_for_and_what_was_done(engine):
    move = Move(population="deer", to="island", number=4, when=YEARLY)
    with pytest.warns(UserWarning, match="move"):
        result = run([adults(10), Population("island")], move, until=3, engine=engine, seed=1)
    assert list(result.totals["island"]) == approx([0, 4, 8, 10])
    assert list(booked(result, "move")[["requested", "amount"]]) == approx([12, 10])


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: Vaccinate(coverage=80, when=[1]), "For 80%, write 0.8"),
        (lambda: Vaccinate(coverage=0.5, waning=1, lasts=2), "not both"),
        (lambda: Vaccinate(coverage=0.5, at_birth=True, when=[1]), "at_birth says when"),
        (lambda: Vaccinate(coverage=0.5, when=[1], works_on="s"), "works_on"),
        (lambda: Vaccinate(coverage=0.5, fraction=0.5, when=[1]), "mean the same"),
        (lambda: Vaccinate(when=[1]), "coverage"),
        (lambda: Vaccinate(coverage=0.5), "coverage"),
        (lambda: Sterilise(coverage=0.5, when=[1]), "needs a state for the treated"),
        (lambda: Contracept(coverage=0.5, when=[1], to="V"), "how long it lasts"),
        (lambda: Release(number=[2, 3], when=[5]), "2 amounts for 1 times"),
        (lambda: Release(number=[2, 3]), "needs their times"),
        (lambda: Release(number=[2, -3], when=[1, 2]), "below 0"),
        (lambda: Cull(fraction=[0.5, 2], when=[1, 2]), "above 1"),
        (lambda: Move(number=2, when=[1]), "say where they go"),
    ],
)
def test_a_mistake_in_an_action_is_explained(action, message):
    with pytest.raises(InputError, match=message):
        run(adults(states=["S", "V"]), action())
