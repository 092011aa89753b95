"""Random cohorts against processes whose distributions are known."""

from math import exp

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from cohortsim import Birth, Death, Harvest, Immigration, InputError, ModelWarning, Transition
from tests.sampling import assert_mean, assert_moments, at_end, booked_at_end
from tests.scenarios import herd


def run(*policies, founders=1, until=2, replicates=20_000, options=None, **keys):
    keys = {"initial": {"total": founders, "age": 0}} | keys
    scenario = herd(*policies, until=until, **keys)
    options = {"engine": "stochastic", "seed": 1, "every": until} | (options or {})
    return scenario.run(replicates=replicates, **options)


@pytest.mark.parametrize(("birth", "death"), [(1.0, 0.6), (0.5, 0.9)])
def test_the_linear_birth_and_death_process_at_the_default_step(birth, death):
    result = run(founders=3, fertility=birth, mortality=death)
    growth = exp(2 * (birth - death))
    variance = 3 * (birth + death) / (birth - death) * growth * (growth - 1)
    assert_moments(at_end(result), 3 * growth, variance)
    assert_mean(at_end(result) == 0, (death * (growth - 1) / (birth * growth - death)) ** 3)


def test_extinction_in_a_branching_process_that_depends_on_age():
    # Whoever lives to age 1 has a Poisson number of young, with mean 3, before dying at 2.
    survival = exp(-0.7)
    chance = brentq(lambda q: 1 - survival + survival * exp(3 * (q - 1)) - q, 0, 0.99)
    breeding = Birth(3, ages=(1, 2))
    result = run(breeding, mortality="0.7 * (a < 1)", max_age=2, until=30, options={"width": 0.25})
    assert_mean(at_end(result) == 0, chance)


@pytest.mark.parametrize("step", [1 / 365, 1 / 12])
def test_nothing_is_rounded_down_whether_a_step_is_a_day_or_a_month(step):
    result = run(fertility=0.99, until=1, replicates=4000, options={"width": step})
    assert_moments(at_end(result), exp(0.99), exp(0.99) * (exp(0.99) - 1))


def test_competing_risks_are_multinomial_even_in_one_long_step():
    policies = Death(0.5, name="one"), Harvest(1.0, name="other")
    result = run(*policies, founders=20, until=1, options={"width": 1})
    first, second = (hazard / 1.5 * (1 - exp(-1.5)) for hazard in (0.5, 1.0))
    one, other = (booked_at_end(result, name) for name in ("one", "other"))
    assert_moments(one, 20 * first, 20 * first * (1 - first))
    assert_mean((one - 20 * first) * (other - 20 * second), -20 * first * second)
    assert (one + other + at_end(result) == 20).all()


@pytest.mark.parametrize(
    ("keys", "mean", "variance"),
    [
        ({"rate": 0.6}, 0.6, 0.6),
        ({"fraction": 0.6}, 0.6, 0.24),
        ({"fraction": 0.5, "litter": (0, 0.5, 0.5)}, 1.25, 3.25 - 1.25**2),
    ],
)
@pytest.mark.parametrize("timing", [{"when": [1.5]}, {"at_ages": [1.5]}])
def test_births_are_poisson_or_binomial_or_come_in_litters(keys, mean, variance, timing):
    spread = {"total": 10, "ages": [0, 1]}
    result = run(Birth(**keys, **timing), initial=spread, until=1.75, options={"width": 0.25})
    assert_moments(at_end(result) - 10, 10 * mean, 10 * variance)


def test_steady_immigration_with_deaths_gives_a_poisson_number():
    policies = Immigration(quota=2, age=1.3), Immigration("3 * exp(-a)"), Immigration(quota=1)
    result = run(*policies, founders=0, mortality=0.5, replicates=2000)
    mean = 6 / 0.5 * (1 - exp(-1))
    assert_moments(at_end(result), mean, mean)


def test_a_quota_takes_just_that_many_without_replacement():
    initial = {"A": {"total": 8, "age": 0}, "B": {"total": 12, "ages": [0, 3]}}
    result = run(Harvest(quota=9, when=[1]), states=["A", "B"], initial=initial)
    assert (at_end(result) == 11).all()
    assert_moments(8 - at_end(result, "p.A"), *stats.hypergeom(20, 8, 9).stats())


def test_a_steady_quota_is_regular_and_books_what_it_cannot_get():
    with pytest.warns(ModelWarning, match="not always met"):
        result = run(
            Harvest(quota=4, name="catch"), founders=6, replicates=50, options={"every": 1}
        )
    assert result.totals["p"].tolist() == [6, 2, 0] * 50
    assert set(booked_at_end(result, "catch", "requested")) == {8}
    assert set(booked_at_end(result, "catch")) == {6}


def test_part_of_an_individual_is_rounded_at_random():
    assert_moments(at_end(run(founders=2.3, until=1)), 2.3, 0.21)


def test_the_time_to_extinction_is_that_of_the_last_of_the_founders():
    risk = run(founders=3, mortality=1, until=20).summary["risk"]["p"]
    mean = risk["mean_time_to_extinction"]
    assert abs(mean["value"] - (1 + 1 / 2 + 1 / 3)) < mean["high"] - mean["low"]


def test_numbers_are_whole_and_the_ledger_balances_exactly_at_any_scale():
    policies = Transition("2 * p.I", state="S", to="I"), Harvest(fraction=0.3, when=[0.7])
    keys = {"fertility": 1, "mortality": "a", "states": ["S", "I"], "max_age": 2.1}
    options = {"scale": 70, "ages": True, "every": 0.5, "width": 0.3}
    result = run(*policies, initial={"S": 1, "I": 0.3}, replicates=20, options=options, **keys)
    counts = [
        result.totals[["p", "p.S", "p.I"]],
        result.ledger["amount"],
        result.ages["count"].round(9),
    ]
    assert all((x.to_numpy() >= 0).all() and (x.to_numpy() % 1 == 0).all() for x in counts)
    signs = result.ledger["kind"].map({"birth": 1, "transition": 0}).fillna(-1)
    gains = (result.ledger["amount"] * signs).groupby(
        [result.ledger["replicate"], result.ledger["time"]]
    )
    founders = (result.totals["p"].to_numpy() - gains.sum().to_numpy()).reshape(20, -1)
    assert not np.ptp(founders, axis=1).any()
    by_age = result.ages.groupby(["replicate", "time"])["count"].sum()
    assert by_age.to_numpy() == pytest.approx(result.totals["p"].to_numpy())


def test_the_order_of_policies_changes_nothing():
    policies = [Death("0.01 * N", name="crowding"), Harvest(0.2), Birth(1.0)]
    one, other = (
        run(*x, founders=30, replicates=20, options={"width": 0.25})
        for x in (policies, policies[::-1])
    )
    assert one.totals.equals(other.totals)


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        (Death("1 - t", name="odd"), "'odd' has a negative rate .* at age 1.* and time 1"),
        (Birth(fraction="1 + t", when=[1], name="odd"), "'odd' has a fraction of 2"),
    ],
)
def test_what_cannot_be_a_chance_is_refused_by_name(policy, words):
    with pytest.raises(InputError, match=words):
        run(policy, founders=100, replicates=1, options={"width": 0.25})


def test_a_rate_may_be_undefined_where_nobody_is():
    result = run(Death("1 / N"), Birth("0.1 / N"), until=30, replicates=20, options={"width": 0.5})
    assert not at_end(result).any()


def test_a_step_that_is_too_long_is_pointed_out():
    with pytest.warns(ModelWarning, match="too fast for steps of 1"):
        run(founders=100, fertility=8, mortality=8, replicates=1, options={"width": 1})


def test_a_density_that_holds_next_to_nobody_is_pointed_out():
    with pytest.warns(ModelWarning, match=r"only 1\. If it is in other units, give a scale"):
        run(initial="exp(-a)", replicates=1, options={"width": 0.5})


@pytest.mark.parametrize("rank", ["older", "younger"])
def test_nobody_is_older_or_younger_than_itself(rank):
    pair = [{"total": 1, "age": 5}, {"total": 1, "age": 1}]
    left = at_end(run(initial=pair, mortality=f"0.5 * {rank}", replicates=4000))
    assert left.min() == 1
    assert_mean(left == 2, exp(-1))
