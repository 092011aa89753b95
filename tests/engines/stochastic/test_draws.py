import numpy as np
import pytest
from scipy import stats

from cohortsim.engines.stochastic import draws

QUANTILES = (np.arange(4000) + 0.5) / 4000


def assert_same_quantiles(ours, distribution, exactly):
    theirs = distribution.ppf(QUANTILES)
    assert np.abs(ours - theirs).max() <= (0 if exactly else 1 + 1e-4 * distribution.std())
    assert abs(np.mean(ours - theirs)) <= 1e-4 * distribution.std()


@pytest.mark.parametrize(
    ("n", "p"),
    [(1, 0.3), (7, 0.9), (100, 0.5), (125, 0.5), (320, 0.1), (1e4, 0.996), (1e9, 1e-8), (1e9, 0.2)],
)
def test_binomial_draws_are_the_distributions_quantiles(n, p):
    ours = np.array([draws.binomial(u, float(n), p, False) for u in QUANTILES])
    assert_same_quantiles(ours, stats.binom(int(n), p), exactly=n * p * (1 - p) <= 30)


@pytest.mark.parametrize("mean", [0.01, 2.5, 30, 31, 400, 1e6])
def test_poisson_draws_are_the_distributions_quantiles(mean):
    ours = np.array([draws.poisson(u, float(mean), False) for u in QUANTILES])
    assert_same_quantiles(ours, stats.poisson(mean), exactly=mean <= 30)


def test_the_far_tails_are_normal():
    tails = np.geomspace(1e-15, 0.01, 30)
    assert [draws.normal(u) for u in tails] == pytest.approx(stats.norm.ppf(tails), abs=1e-4)
