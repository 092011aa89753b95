"""Processes whose law is known. Every bound is four standard errors."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from cohortsim import Birth, Death, Harvest, Immigration, Population, Scenario, Stock, Transition


def runs(*policies, heads=1, until=1, replicates=2000, stocks=(), options=None, **keys):
    population = Population("p", **{"initial": {"total": heads, "age": 0}, **keys})
    scenario = Scenario([population], stocks=stocks, policies=policies, until=until, every=until)
    return scenario.run(engine="individual", seed=7, replicates=replicates, **options or {})


def last(result, column="p"):
    return result.totals.groupby("replicate")[column].last().to_numpy()


def assert_mean(values, mean):
    assert abs(np.mean(values) - mean) < 4 * stats.sem(values)


def lives(*policies, heads=20_000, until=100, **keys):
    population = Population("p", initial={"total": heads, "age": 0}, **keys)
    return Scenario([population], policies=policies, until=until).lives(seed=3)


def test_linear_births_and_deaths_have_kendalls_mean_variance_and_extinction():
    birth, death, heads, time = 1.0, 0.7, 2, 2.0
    final = last(runs(fertility=birth, mortality=death, heads=heads, until=time, replicates=4000))
    growth = math.exp((birth - death) * time)
    variance = heads * (birth + death) / (birth - death) * growth * (growth - 1)
    assert_mean(final, heads * growth)
    assert_mean((final - heads * growth) ** 2, variance)
    assert_mean(final == 0, (death * (growth - 1) / (birth * growth - death)) ** heads)


def test_a_line_dies_out_with_the_chance_that_its_offspring_law_gives():
    """Young come at the rate 2a until death, at the rate 1/2 or at age 2."""
    ages = np.linspace(0, 2, 4001)

    def generating(s):
        dying = np.trapezoid(0.5 * np.exp(-0.5 * ages + (s - 1) * ages**2), ages)
        return dying + math.exp(-1 + (s - 1) * 4)

    chance = brentq(lambda s: generating(s) - s, 0, 0.99)
    result = runs(fertility="2 * a * (N < 40)", mortality=0.5, max_age=2, until=14)
    assert_mean(last(result) == 0, chance)


@pytest.mark.parametrize("width", [1 / 12, 1])
def test_one_individual_with_099_births_a_year_has_099_young(width):
    only_the_founder = Birth("0.99 * (a >= t)")
    assert_mean(last(runs(only_the_founder, options={"width": width})) - 1, 0.99)


def test_a_step_of_a_day_or_a_month_gives_the_very_same_lives():
    herd = Population("p", initial="30 * exp(-a)", fertility="3 * a * exp(-a)", mortality="N / 50")
    daily, monthly = (Scenario([herd], until=3).lives(seed=1, width=x) for x in (1 / 365, 1 / 12))
    assert len(daily) > 60
    np.testing.assert_allclose(daily[["born", "left"]], monthly[["born", "left"]], atol=1e-9)


def test_a_fraction_of_a_founder_is_there_that_often():
    assert_mean(last(runs(heads=0.3, replicates=1000)), 0.3)


@pytest.mark.parametrize(
    ("mortality", "keys", "hazard"),
    [
        ("0.001 * exp(0.5 * a)", {}, lambda a: 0.002 * np.expm1(0.5 * a)),
        ("0.5 / sqrt(a)", {"until": 400}, np.sqrt),
        ("2 / (10 - a)", {"max_age": 10}, lambda a: -2 * np.log1p(-a / 10)),
        ("1 + sin(7 * t)", {}, lambda a: a + (1 - np.cos(7 * a)) / 7),
        ("where(a < 0.3, 2, 0.4)", {}, lambda a: 0.4 * a + 1.6 * np.minimum(a, 0.3)),
        ("x", {"size": {"birth": 0, "growth": "1 - x", "initial": 0}}, lambda a: a + np.expm1(-a)),
    ],
)
def test_ages_at_death_follow_the_hazard(mortality, keys, hazard):
    ages = lives(mortality=mortality, **keys)["left"]
    assert stats.kstest(hazard(ages), "expon").pvalue > 1e-3


def test_a_hazard_that_follows_a_stock_is_integrated_between_events():
    population = Population("p", initial={"total": 5000, "age": 0}, mortality="wolves")
    scenario = Scenario([population, Stock("wolves", initial=0.01, change="wolves")], until=9)
    times = scenario.lives(seed=1)["left"]
    assert stats.kstest(0.01 * np.expm1(times), "expon").pvalue > 1e-3


def test_risks_compete_in_proportion_to_their_rates():
    table = lives(Death(1, name="cold"), Harvest("2 * a", name="hunt"))
    by_cold = math.exp(0.25) * math.sqrt(math.pi) / 2 * math.erfc(0.5)
    assert_mean(table["cause"] == "cold", by_cold)


def test_immigration_and_death_give_poisson_numbers():
    final = last(runs(Immigration(quota=3), heads=0, mortality=1, until=2))
    mean = 3 * -math.expm1(-2)
    assert_mean(final, mean)
    assert_mean((final - mean) ** 2, mean)


def test_a_pulse_gives_binomial_litters():
    birth = Birth(fraction=0.4, litter=[0.5, 0, 0.5], when=[0.5])
    young = last(runs(birth, heads=5, replicates=1500)) - 5
    assert_mean(young, 5 * 0.4 * 2)
    assert_mean((young - 4) ** 2, 5 * (0.4 * 5 - 0.8**2))


def test_quotas_take_just_so_many_and_book_what_they_lack():
    policies = Harvest(quota=4, name="steady"), Harvest(quota=10, when=[2], name="drive")
    with pytest.warns(match="quota of '(drive|steady)'"):
        result = runs(*policies, heads=15, until=3, replicates=20)
    ledger = result.ledger.query("time == 3").groupby("policy")[["requested", "amount"]]
    assert ledger.min().equals(ledger.max())
    assert ledger.min().loc[["steady", "drive"]].to_numpy().tolist() == [[12, 8], [10, 7]]


def test_a_steady_quota_finds_the_few_who_are_eligible():
    small = {"birth": 0, "growth": 0, "initial": "a"}
    founders = [{"total": 3000, "age": 1}, {"total": 2, "age": 1.001}, {"total": 1, "age": 1.002}]
    harvest = Harvest(quota=2, selectivity="(x > 1.0005) * (x < 1.0015)")
    result = runs(harvest, initial=founders, size=small, replicates=1)
    assert result.ledger.query("policy == 'harvest'")["amount"].iloc[-1] == 2


def test_flows_at_an_exact_age_and_pulses_at_that_instant_act_in_the_order_written():
    mark, cull = (
        Transition(fraction=1, to="B", at_ages=[2]),
        Harvest(fraction=1, state="A", when=[2]),
    )
    keys = {"heads": 9, "until": 3, "states": ["A", "B"], "replicates": 1}
    assert last(runs(mark, cull, **keys)) == [9]
    assert last(runs(cull, mark, **keys)) == [0]


def test_a_pulse_that_takes_nobody_changes_nothing():
    keys = {"heads": 200, "until": 5, "fertility": "a", "mortality": "N / 200", "replicates": 5}
    idle = Harvest(fraction=0, when=[2.5])
    assert (last(runs(idle, **keys)) == last(runs(**keys))).all()


def test_a_lag_of_a_lag_repeats_a_jump_on_time():
    summed = Stock("s", change="lag(lag(p, 0.7), 0.6)")
    result = runs(Harvest(quota=50, when=[1]), heads=100, until=6, replicates=1, stocks=[summed])
    assert result.totals["s"].iloc[-1] == pytest.approx(100 * 2.3 + 50 * 3.7, rel=1e-5)
