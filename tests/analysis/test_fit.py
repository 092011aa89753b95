"""Fitting. Data are made from closed forms, never by the engines."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from cohortsim import InputError, ModelWarning, Population, RunError, Scenario, Stock, load
from cohortsim.analysis.fit import fit
from tests.tables.samples import published

pytestmark = pytest.mark.filterwarnings("ignore::cohortsim.ModelWarning")

TIMES = np.linspace(0, 10, 21)
RANGES = {"r": (0.1, 3), "K": (50, 2000)}


def logistic(r=0.8, capacity=500, start=20, times=TIMES):
    return capacity / (1 + (capacity / start - 1) * np.exp(-r * times))


def deer(**parameters):
    herd = Population(
        "deer", initial="20 * exp(-a)", fertility="r + 0.5", mortality="0.5 + r * N / K"
    )
    return Scenario([herd], parameters={"r": 2, "K": 100} | parameters, until=10)


def stock(change="r * deer * (1 - deer / K)", **parameters):
    herd = Stock("deer", initial=20, change=change)
    return Scenario([herd], parameters={"r": 2, "K": 100} | parameters, until=10)


def counts(values, times=TIMES):
    return pd.DataFrame({"time": times, "deer": values})


def profile(values):
    return pd.DataFrame({"age": np.arange(len(values)), "count": values})


def test_hidden_parameters_and_a_starting_value_are_recovered():
    result = fit(deer(), counts(logistic(start=35)), RANGES | {"initial_deer": (1, 200)})
    assert result.summary["best"] == approx({"r": 0.8, "K": 500, "initial_deer": 35}, rel=1e-5)
    assert result.summary["inseparable"] == result.summary["warnings"] == []
    assert result.scenario.run().totals["deer"].iloc[-1] == approx(logistic(start=35)[-1], 1e-5)


NOISE = {
    "normal": lambda random, mean: random.normal(mean, 8),
    "lognormal": lambda random, mean: mean * random.lognormal(0, 0.15, len(mean)),
    "poisson": lambda random, mean: random.poisson(mean),
}


@pytest.mark.parametrize("errors", NOISE)
def test_intervals_cover_at_their_stated_rate(errors):
    """Intervals of 60% show a wrong width in far fewer fits than those of 95% would."""
    random, truth, hits = np.random.default_rng(1), {"r": 0.8, "K": 500}, []
    scenario = stock(**truth).with_options(tolerance=1e-3)
    for _ in range(20):
        data = counts(NOISE[errors](random, logistic()))
        summary = fit(scenario, data, RANGES, errors=errors, level=0.6).summary
        hits += [low <= truth[name] <= high for name, (low, high) in summary["intervals"].items()]
    low, high = stats.binom.interval(0.98, len(hits), 0.6)
    assert low <= sum(hits) <= high


def test_a_linear_problem_has_the_intervals_of_regression():
    logs = np.log(20) + 0.3 * TIMES + np.random.default_rng(2).normal(0, 0.2, len(TIMES))
    vary = {"r": (-1, 1), "initial_deer": (1, 100)}
    summary = fit(stock("r * deer"), counts(np.exp(logs)), vary).summary
    line, width = stats.linregress(TIMES, logs), stats.t.ppf(0.975, 19) * np.array([-1, 1])
    assert summary["intervals"]["r"] == approx(line.slope + width * line.stderr, rel=1e-5)
    start = np.exp(line.intercept + width * line.intercept_stderr)
    assert summary["intervals"]["initial_deer"] == approx(start, rel=1e-5)


def test_the_lynx_and_the_hare():
    vary = {"a": (0.1, 2), "b": (0.1, 2), "c": (0.001, 0.2), "d": (0.001, 0.2)}
    vary |= {"initial_prey": (1, 100), "initial_predators": (1, 100)}
    data, columns = (
        published("series/hudson_bay_lynx_hare.csv"),
        {"prey": "hare", "predators": "lynx"},
    )
    result = fit(load("lotka-volterra"), data, vary, columns=columns)
    best = [result.summary["best"][name] for name in "acbd"]
    assert best == approx([0.55, 0.028, 0.80, 0.024], rel=0.1)
    assert result.residuals["time"].min() == 1900


def test_a_cycle_is_found_from_far_off():
    times = np.linspace(0, 30, 61)
    stocks = [Stock("x", initial=1, change="w * y"), Stock("y", initial=0, change="-w * x")]
    scenario = Scenario(stocks, parameters={"w": 0.3}, until=30)
    data = pd.DataFrame({"time": times, "x": np.cos(2.2 * times)})
    assert fit(scenario, data, {"w": (0.2, 4)}).summary["best"]["w"] == approx(2.2, rel=1e-6)


def test_an_age_profile_cannot_tell_the_possums_m_from_k():
    heads = -np.diff(7322.262131 * np.exp(-0.14458 * np.arange(15)))
    vary = {"m": (0.05, 0.14), "k": (1e-6, 1e-3), "beta": (0.12, 0.2)}
    with pytest.warns(ModelWarning, match="m and k cannot be told apart"):
        summary = fit(load("possum-logistic"), profile(heads), vary).summary
    best = summary["best"]
    assert summary["inseparable"] == [["m", "k"]]
    assert summary["intervals"]["m"] is summary["intervals"]["k"] is None
    assert best["beta"] == approx(0.14458, rel=1e-6)
    assert (best["beta"] - best["m"]) / (best["m"] * best["k"]) == approx(7322.262131, rel=1e-6)


def test_a_sample_of_ages_at_a_time_fixes_the_shape():
    herd = Population("herd", initial={"total": 5}, fertility="b", mortality=0.1)
    scenario = Scenario([herd], parameters={"b": 0.2}, until=50)
    shares = -np.diff(np.exp(-0.4 * np.array([0, 1, 2, 3, 4, np.inf])))
    data = pd.DataFrame({"age": ["0", "1", "2", "3", "4+"], "count": 300 * shares})
    summary = fit(scenario, data, {"b": (0.15, 1)}, at=2, sample=True).summary
    assert summary["best"]["b"] == approx(0.4, rel=1e-5)


def test_a_product_and_an_idle_parameter_are_reported():
    scenario = stock("r * s * deer * (1 - deer / 500)", s=1)
    data = counts(logistic() * np.random.default_rng(3).lognormal(0, 0.05, len(TIMES)))
    summary = fit(scenario, data, RANGES | {"s": (0.1, 3)}).summary
    assert summary["inseparable"] == [["r", "s"]]
    assert "do not determine K" in " ".join(summary["warnings"])


def test_a_range_that_leaves_out_the_answer_is_reported():
    summary = fit(stock(), counts(logistic()), {"r": (0.1, 3), "K": (50, 300)}).summary
    assert summary["best"]["K"] == approx(300)
    assert "K is at the end of its range" in " ".join(summary["warnings"])
    assert "streaks" in " ".join(summary["warnings"])


def test_gaps_repeats_and_uneven_times():
    times = np.array([7.3, 0.9, 0.9, 2.25, 4, 13])
    values = np.where(times == 4, np.nan, logistic(times=times))
    summary = fit(stock(), counts(values, times), RANGES).summary
    assert summary["observations"] == 5
    assert summary["best"] == approx({"r": 0.8, "K": 500}, rel=1e-5)


def test_values_at_which_the_model_blows_up_are_passed_over():
    data = counts(20 / (1 - 0.004 * 20 * TIMES))
    best = fit(stock("r * deer^2"), data, {"r": (1e-4, 0.02)}, tolerance=1e-5).summary["best"]
    assert best["r"] == approx(0.004, rel=1e-4)
    with pytest.raises(RunError, match="fails everywhere"):
        fit(stock("log(-r)"), data, {"r": (1, 2)})


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (counts(logistic()), {"vary": {"R": (0, 1)}}, "Did you mean 'r'"),
        (counts(logistic()), {"vary": {"deer": (0, 1)}}, "vary initial_deer"),
        (counts(logistic()), {"vary": {}}, "name a parameter"),
        (counts(logistic()), {"errors": "gamma"}, "no 'gamma' errors"),
        (counts(logistic()), {"columns": {"deer": "elk"}}, "no column 'elk'"),
        (counts(logistic()), {"sample": True}, "for an age profile"),
        (counts(logistic() - 20), {"errors": "lognormal"}, "deer is 0 at time 0"),
        (counts(logistic(), TIMES - 3), {}, "--origin"),
        (counts([5, 6], [1, 2]), {"vary": RANGES | {"initial_deer": (1, 9)}}, "too few"),
        (pd.DataFrame({"time": TIMES, "elk": 1, "boar": 2}), {}, "Pair them"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        fit(stock(), data, **{"vary": RANGES} | options)
