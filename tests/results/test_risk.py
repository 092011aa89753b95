from math import exp, inf, log

import numpy as np
import pytest
from scipy import stats

from cohortsim import InputError
from cohortsim.results import risk
from tests.scenarios import herd


@pytest.mark.parametrize("hits", [0, 3, 40])
def test_a_chance_has_wilsons_interval(hits):
    found = risk.proportion(np.arange(40) < hits)
    expected = stats.binomtest(hits, 40).proportion_ci(method="wilson")
    assert found == pytest.approx((hits / 40, *expected))


def test_a_mean_has_students_interval():
    samples = np.array([1.0, 4, 2, 8, 5])
    expected = stats.ttest_1samp(samples, 0).confidence_interval()
    assert risk.mean(samples) == pytest.approx((4, *expected))


def test_a_median_lies_between_order_statistics_and_may_be_never():
    samples = np.arange(1.0, 31)
    assert risk.median(samples)[1:] == stats.quantile_test(samples).confidence_interval()
    assert risk.median(np.array([1.0, *[inf] * 9])).plain()["value"] is None


def assert_near(figure, exact):
    """A 95% interval is 4 standard errors wide."""
    value, low, high = (np.array(figure[key]) for key in ("value", "low", "high"))
    assert (np.abs(value - exact) <= high - low).all()


def test_the_risks_of_five_who_only_die():
    scenario = herd(initial={"total": 5, "age": 0}, mortality=1, until=3)
    result = scenario.run(engine="stochastic", replicates=5000, seed=1, every=1, threshold=3)
    figures, alive = result.summary["risk"]["p"], stats.binom(5, np.exp(-np.arange(4)))
    assert_near(figures["over_time"]["extinction"], alive.cdf(0))
    assert_near(figures["over_time"]["below_threshold"], alive.cdf(2))
    assert_near(figures["expected_minimum"], 5 * exp(-3))
    assert_near(figures["median_time_to_extinction"], -log(1 - 0.5**0.2))


def test_a_threshold_for_an_unknown_column_is_refused_before_the_run():
    with pytest.raises(InputError, match="threshold: unknown column 'q'"):
        herd().run(engine="stochastic", replicates=10, threshold={"q": 1})
