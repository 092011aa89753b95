"""How far predictions are from the data, under normal, lognormal or Poisson errors."""

from __future__ import annotations

import numpy as np
from scipy.special import xlogy

from cohortsim.analysis.fit.observations import Observations
from cohortsim.arrays import Array
from cohortsim.errors import InputError, suggest

ERRORS = ("normal", "lognormal", "poisson")


class Misfit:
    """Residuals whose sum of squares is least at the greatest likelihood.

    `spread` is each observation's standard deviation, of its logarithm for lognormal errors. A
    `sample` says nothing of the total, so predictions are scaled to it.
    """

    def __init__(self, seen: Observations, errors: str | None, sample: bool) -> None:
        self.seen, self.sample = seen, sample
        self.errors = errors or _usual(seen)
        _check(self.errors, seen)
        self.spread = np.ones(len(seen.values))
        for name in seen.columns if self.errors == "normal" else ():
            own = seen.names == name
            self.spread[own] = np.sqrt(np.mean(seen.values[own] ** 2)) or 1.0

    def expected(self, predicted: Array) -> Array:
        if not self.sample:
            return predicted
        values, shape = self.seen.values, np.maximum(predicted, 1e-300)
        if self.errors == "lognormal":
            return shape * np.exp(np.log(values / shape).mean(axis=-1, keepdims=True))
        weights = shape if self.errors == "normal" else np.ones_like(shape)
        return shape * (weights @ values / (weights * shape).sum(axis=-1))[..., None]

    def residuals(self, predicted: Array) -> Array:
        """For Poisson errors, the signed roots of the deviances."""
        values = self.seen.values
        with np.errstate(all="ignore"):
            expected = self.expected(predicted)
            if self.errors == "normal":
                return (values - expected) / self.spread
            expected = np.maximum(expected, 1e-30 * values.max())
            if self.errors == "lognormal":
                return np.log(values / expected) / self.spread
            excess = values / expected - 1
            # Near a perfect fit the two terms cancel, and the series keeps the digits.
            series = expected * excess**2 * (1 - excess / 3 + excess**2 / 6)
            deviance = 2 * (xlogy(values, values / expected) - values + expected)
            return np.sign(excess) * np.sqrt(np.where(np.abs(excess) < 1e-3, series, deviance))

    def reweigh(self, predicted: Array, fitted: int) -> bool:
        """Give each column its own spread, if all are long enough. Says whether that changed."""
        seen, residuals = self.seen, self.residuals(predicted)
        owns = [seen.names == name for name in seen.columns]
        pooled = np.sqrt(np.mean(residuals**2))
        if self.errors == "poisson" or min(map(np.sum, owns)) < fitted + 3 or pooled < 1e-6:
            return False
        factors = [max(np.sqrt(np.mean(residuals[own] ** 2)) / pooled, 0.03) for own in owns]
        if np.ptp(factors) < 0.01:
            return False
        for own, factor in zip(owns, factors, strict=True):
            self.spread[own] *= factor
        return True


def _usual(seen: Observations) -> str:
    """Totals usually err by a factor, but that leaves no room for a zero. Ages are tallied."""
    values = seen.values
    whole = values.min() >= 0 and (values == np.round(values)).all()
    if values.min() > 0 and not (whole and seen.edges is not None):
        return "lognormal"
    return "poisson" if whole else "normal"


def _check(errors: str, seen: Observations) -> None:
    if errors not in ERRORS:
        raise InputError(f"there are no '{errors}' errors. {suggest(errors, ERRORS, 'Kinds')}")
    wrong = seen.values <= 0 if errors == "lognormal" else seen.values < 0
    for index in np.flatnonzero(wrong & (errors != "normal")):
        where = f"{'time' if seen.edges is None else 'age'} {seen.places[index]:g}"
        raise InputError(
            f"{seen.names[index]} is {seen.values[index]:g} at {where}, which {errors} errors "
            "cannot give. Choose other errors, or leave that value out."
        )
