"""A varying environment, which is the same in every engine."""

from math import exp, log

import numpy as np
import pytest
from scipy import stats

from cohortsim import Death, InputError
from cohortsim.engines.environment import Environment
from tests.sampling import assert_mean, assert_moments, at_end
from tests.scenarios import herd

ENGINES = ["cohort", "stochastic", "individual"]


def years(parameters, count=2, replicates=range(20_000)):
    """Each parameter by (year, replicate)."""
    system = herd(parameters=parameters, until=count)._blueprint.system
    environment = Environment(system, 1, replicates)
    drawn = [environment.at(year) for year in range(count)]
    return {name: np.array([np.ravel(x[name]) for x in drawn]) for name in parameters}


@pytest.mark.parametrize(
    ("distribution", "law"),
    [
        ("lognormal", stats.lognorm(log(1.25) ** 0.5, scale=0.4 / 1.25**0.5)),
        ("normal", stats.norm(0.4, 0.2)),
        ("beta", stats.beta(2, 3)),
    ],
)
def test_noise_has_its_distribution_and_is_new_each_year(distribution, law):
    first, second = years(
        {"k": {"value": 0.4, "noise": {"distribution": distribution, "sd": 0.2}}}
    )["k"]
    assert_moments(second, 0.4, 0.04)
    assert stats.kstest(second, law.cdf).pvalue > 1e-4
    assert_mean((first - 0.4) * (second - 0.4), 0)


def test_noise_is_correlated_in_time_and_between_parameters():
    noise = {"distribution": "normal", "sd": 1, "autocorrelation": 0.7}
    linked = noise | {"correlation": {"x": -0.5}}
    drawn = years({"x": {"value": 0, "noise": noise}, "y": {"value": 0, "noise": linked}}, 3)
    x, y = drawn["x"], drawn["y"]
    assert_moments(x[2], 0, 1)
    assert_mean(x[0] * x[1], 0.7)
    assert_mean(y[0] * y[2], 0.49)
    assert_mean(x[2] * y[2], -0.5)


@pytest.mark.parametrize(
    ("uncertainty", "law"),
    [
        ({"low": 1, "high": 5}, stats.uniform(1, 4)),
        ({"distribution": "triangular", "low": 1, "high": 5}, stats.triang(0.25, 1, 4)),
        ({"distribution": "normal", "sd": 1, "low": 1}, stats.truncnorm(-1, np.inf, 2)),
    ],
)
def test_an_uncertain_parameter_is_drawn_once(uncertainty, law):
    first, second = years({"k": {"value": 2, "uncertainty": uncertainty}})["k"]
    assert (first == second).all()
    assert stats.kstest(first, law.cdf).pvalue > 1e-4


def test_a_replicate_has_the_same_years_in_any_batch():
    parameters = {"k": {"value": 1, "noise": {"cv": 0.3, "autocorrelation": 0.5}}}
    whole, part = (years(parameters, 3, x)["k"] for x in (range(10), range(6, 8)))
    assert (whole[:, 6:8] == part).all()


def test_correlations_that_cannot_hold_together_are_refused():
    def noisy(**correlation):
        return {"value": 1, "noise": {"cv": 0.1, "correlation": correlation}}

    with pytest.raises(InputError, match="no set of parameters can have"):
        years({"x": noisy(y=0.9, z=0.9), "y": noisy(z=-0.9), "z": noisy()})


@pytest.mark.parametrize("engine", ENGINES)
def test_a_seed_brings_the_same_good_and_bad_years_in_every_engine(engine):
    parameters = {"k": {"value": 0.3, "noise": {"cv": 0.5}}}
    scenario = herd(initial={"total": 10_000, "age": 0}, mortality="k", parameters=parameters)
    final = at_end(scenario.run(engine=engine, replicates=6, seed=1, every=2))
    survival = np.exp(-years(parameters, replicates=range(6))["k"].sum(axis=0))
    assert np.ptp(survival) > 0.1
    assert (
        np.abs(final - 10_000 * survival) < 4 * np.sqrt(10_000 * survival * (1 - survival))
    ).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_catastrophes_strike_with_their_chance(engine):
    fire = Death(fraction=0.8, when={"first": 0.5, "every": 1, "chance": 0.3})
    scenario = herd(fire, initial={"total": 50, "age": 0}, mortality=0.1, until=3)
    final = at_end(scenario.run(engine=engine, replicates=400, seed=1, every=3))
    assert_mean(final, 50 * exp(-0.3) * (1 - 0.3 * 0.8) ** 3)
    assert_mean(final > 25, 0.7**3)
