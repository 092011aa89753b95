"""Formulas about a whole run."""

from math import asin, exp, inf, log, pi

import pytest
from pytest import approx

from cohortsim import Birth, Cull, InputError, ModelWarning, Population, Scenario, Stock, sweep


def outcome(scenario, formula, **options):
    return sweep(scenario, {"k": [scenario.parameters["k"]]}, formula, **options).sweep[formula][0]


def decay(*policies):
    deer = Population("deer", initial={"total": 100, "age": 0}, mortality="k")
    return Scenario([deer], policies=policies, parameters={"k": 0.2}, until=5, every=5)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("lowest(wave)", 1),
        ("highest(wave)", 3),
        ("average(wave)", 2 + 2 / (3 * pi)),
        ("time_to(wave < 1.5)", pi + asin(0.5)),
        ("time_to(wave < 0)", inf),
        ("ever(wave > 2.99 and t < 2)", 1),
        ("highest(wave) - lowest(wave) + wave", 4),
    ],
)
def test_what_happens_between_the_rows_is_seen(formula, expected):
    wave = Stock("wave", initial=2, change="k * cos(t)")
    scenario = Scenario([wave], parameters={"k": 1}, until=3 * pi, every=3 * pi)
    assert outcome(scenario, formula) == approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("lowest(deer * exp(k * t))", 25),
        ("lowest(-deer * (t > 4))", -50 * exp(-0.8)),
        ("average(deer * (t > 4))", 50 * (exp(-0.8) - exp(-1))),
        ("time_to(deer < 50)", 2.3),
        ("time_to(deer < 25)", log(2) / 0.2),
        ("harvested(deer)", 50 * exp(-0.46) + 25 * exp(-1)),
        ("harvest_rate(deer)", 25 * exp(-1)),
        ("average(deer)", (100 - 50 * exp(-0.46) - 50 * exp(-1)) / 0.2 / 5),
        ("total(deer, a >= 2)", 25 * exp(-1)),
        ("extinction_time(deer)", inf),
    ],
)
def test_pulses_count_from_the_instant_that_they_act(formula, expected):
    scenario = decay(Cull(fraction=0.5, when=[2.3, 5]))
    assert outcome(scenario, formula) == approx(expected, rel=1e-6)


@pytest.mark.filterwarnings("error::cohortsim.ModelWarning")
def test_a_ratio_that_has_no_value_at_the_start_is_read_at_the_end_without_complaint():
    assert outcome(decay(Cull(0.1, cost=3)), "cost / taken(cull)") == approx(3)


def test_a_run_that_stops_early_is_read_where_it_stopped():
    assert outcome(decay(), "lowest(deer) + t", stop_if="deer < 50") == approx(50 + log(2) / 0.2)


def test_chances_and_quantiles_are_those_of_the_binomial():
    from scipy.stats import binom

    survivors = binom(100, exp(-1))
    formulas = ["chance(lowest(deer) < 35)", "quantile(deer, 10%)"]
    options = {"engine": "stochastic", "replicates": 2000, "seed": 1}
    row = sweep(decay(), {"k": [0.2]}, formulas, **options).sweep.iloc[0]
    for formula, expected in zip(formulas, (survivors.cdf(34), survivors.ppf(0.1)), strict=True):
        assert row[f"{formula}_low"] <= expected <= row[f"{formula}_high"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("lowest(dear)", "Did you mean 'deer'"),
        ("lowst(deer)", "Did you mean 'lowest'"),
        ("lowest(deer, 2)", "takes one argument"),
        ("lowest(chance(deer < 1))", "cannot stand inside"),
        ("quantile(deer, 2)", "share from 0 to 1"),
        ("harvested(k)", "is no population"),
        ("a", "total.deer, a >= 2"),
    ],
)
def test_a_mistake_in_a_formula_is_explained(formula, message):
    with pytest.raises(InputError, match=message):
        outcome(decay(), formula)


def breeders(initial, at_age, until):
    deer = Population("deer", initial={"total": 100, **initial}, mortality="k")
    births = Birth(3, at_ages=[at_age])
    return Scenario([deer], policies=[births], parameters={"k": 0.5}, until=until, every=until)


@pytest.mark.parametrize("until", [5, 23, 50])
def test_the_low_before_a_cohort_of_one_age_breeds_is_seen(until):
    scenario = breeders({"age": 0.27}, 1, until)
    assert outcome(scenario, "lowest(deer)") == approx(100 * exp(-0.365), rel=1e-6)
    assert outcome(scenario, "time_to(deer < 72)") == approx(2 * log(100 / 72), rel=1e-6)


@pytest.mark.parametrize("engine", ["stochastic", "individual"])
def test_the_low_before_breeding_is_seen_among_whole_individuals(engine):
    scenario = breeders({"age": 0.27}, 1, 3).with_options(engine=engine, seed=1, replicates=400)
    alive = exp(-0.365)
    error = (100 * alive * (1 - alive) / 400) ** 0.5
    assert outcome(scenario, "lowest(deer)") == approx(100 * alive, abs=4 * error)


def test_the_corner_where_the_oldest_founders_begin_to_breed_is_seen():
    scenario = breeders({"ages": [0.2, 0.83]}, 1.5, 37)
    assert outcome(scenario, "lowest(deer)") == approx(100 * exp(-0.335), rel=1e-6)


def test_the_corner_where_a_rule_switches_is_seen():
    clock = Stock("clock", change="k")
    level = Stock("level", initial=2, change="where(clock < 1.234, -1, 3)")
    scenario = Scenario([clock, level], parameters={"k": 1}, until=37, every=37)
    assert outcome(scenario, "lowest(level)") == approx(2 - 1.234, rel=1e-6)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [("revenue - cost", 1000), ("revenue > cost + 1100", 0), ("(deer - 100)^2", 400**2)],
)
def test_an_outcome_reads_the_scaled_system_throughout(formula, expected):
    scenario = decay(Cull(fraction=0.5, when=[0], value=3, cost=1))
    assert outcome(scenario, formula, scale=10, until=1e-9) == approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [("time_to(deer < 20)", log(5) / 0.7), ("ever(deer < 20)", 1), ("harvest_rate(deer)", 0)],
)
def test_a_run_that_stops_has_met_its_condition_and_takes_no_more(formula, expected):
    found = outcome(decay(Cull(0.5)), formula, stop_if="deer < 20")
    assert found == approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "formula", "expected"),
    [
        ("k * 4 * pi * cos(4 * pi * t)", "lowest(u)", -1),
        ("k * 4 * pi * cos(4 * pi * t)", "average(u^2)", 0.5),
        ("k * 4 * pi * cos(4 * pi * t)", "time_to(u < -0.5)", 7 / 24),
        ("k * 20 * exp(-20 * t) - 15 * u", "highest(u)", 4 * (0.75**3 - 0.75**4)),
    ],
)
def test_paths_that_are_too_quick_for_the_first_rows_are_followed(change, formula, expected):
    scenario = Scenario([Stock("u", change=change)], parameters={"k": 1}, until=200)
    assert outcome(scenario, formula) == approx(expected, rel=1e-6)


def test_a_path_that_no_rows_can_follow_is_warned_about():
    with pytest.warns(ModelWarning, match="changes too fast"):
        outcome(decay(), "average(deer * sin(1e5 * t))")


@pytest.mark.parametrize(
    ("formula", "expected"),
    [("ever(deer < 30)", 0), ("lowest(deer) >= 30", 1), ("time_to(deer <= 30)", 1)],
)
@pytest.mark.parametrize("k", [0.21, 0.37, 0.53])
def test_a_herd_that_is_culled_to_a_limit_is_not_below_it(formula, expected, k):
    deer = Population("deer", initial={"total": 100, "age": 1}, fertility="k", mortality=0.1)
    cull = Cull(target=30, when={"first": 1, "every": 1})
    scenario = Scenario([deer], policies=[cull], parameters={"k": k}, until=6)
    assert outcome(scenario, formula) == approx(expected)
