"""Comparing what replicates give with a known value, in standard errors."""

import numpy as np

#: Of a hundred honest comparisons, all lie within this many standard errors 99 times in 100.
BOUND = 4


def errors_off(samples, expected):
    samples = np.asarray(samples, float)
    return abs(samples.mean() - expected) / (samples.std(ddof=1) / np.sqrt(len(samples)))


def assert_mean(samples, expected):
    assert errors_off(samples, expected) < BOUND, (np.mean(samples), expected)


def assert_moments(samples, mean, variance):
    assert_mean(samples, mean)
    assert_mean((np.asarray(samples) - mean) ** 2, variance)


def at_end(result, column="p"):
    """A column's last value in each replicate."""
    totals = result.totals
    return totals.loc[totals["time"] == totals["time"].max(), column].to_numpy()


def booked_at_end(result, policy, column="amount"):
    ledger = result.ledger
    last = (ledger["time"] == ledger["time"].max()) & (ledger["policy"] == policy)
    return ledger.loc[last, column].to_numpy()
