"""How a parameter varies from year to year, and how well it is known."""

from __future__ import annotations

from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from cohortsim.arrays import Array
from cohortsim.errors import InputError
from cohortsim.validation import Keys, Number, Positive


class _Spread(Keys):
    """A standard deviation, given as such or as a coefficient of variation."""

    sd: Number | None = None
    cv: Number | None = None

    def _check_spread(self, wanted: bool, distribution: str) -> None:
        given = [x for x in (self.sd, self.cv) if x is not None]
        if len(given) != wanted:
            advice = "needs one of sd and cv" if wanted else "takes no sd or cv"
            raise InputError(f"a {distribution} distribution {advice}.")
        if given and given[0] < 0:
            raise InputError(f"sd and cv must be 0 or more, not {given[0]:g}.")

    def _about(self, distribution: str, mean: Any, score: Array) -> Array:
        """The values with this mean and spread that lie at the standard normal `score`."""
        sd = np.abs(mean) * (self.cv or 0.0) if self.sd is None else self.sd
        if distribution == "normal":
            return mean + sd * score
        return {"lognormal": _lognormal, "beta": _beta}[distribution](mean, sd, score)


class Noise(_Spread):
    """A parameter's value is its mean; a new value is drawn `every` so often.

    `autocorrelation`, from one draw to the next, and `correlation`, with other parameters, are
    those of the normal scores behind the values (a Gaussian copula).
    """

    distribution: Literal["lognormal", "normal", "beta", "bernoulli"] = "lognormal"
    every: Positive = 1.0
    autocorrelation: Number = 0.0
    correlation: dict[str, Number] | None = None

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        self._check_spread(self.distribution != "bernoulli", self.distribution)
        if not -1 < self.autocorrelation < 1:
            raise InputError(
                f"autocorrelation: must lie between -1 and 1, not {self.autocorrelation:g}."
            )
        for name, value in (self.correlation or {}).items():
            if abs(value) > 1:
                raise InputError(f"correlation.{name}: must lie between -1 and 1, not {value:g}.")
        return self

    def value(self, mean: Any, score: Array) -> Array:
        """The parameter at each standard normal `score`."""
        from scipy.special import ndtr

        if self.distribution != "bernoulli":
            return self._about(self.distribution, mean, score)
        _check_probability(mean)
        return (ndtr(-score) < mean) * 1.0


class Uncertainty(_Spread):
    """A parameter's true value is unknown, and drawn once per replicate.

    It is uniform from `low` to `high`, or triangular with its peak at the parameter's value. Or the
    value is its mean, with an `sd` or `cv`; `low` and `high` then cut the tails off.
    """

    distribution: Literal["uniform", "triangular", "lognormal", "normal", "beta"] | None = None
    low: Number | None = None
    high: Number | None = None

    @property
    def _shape(self) -> str:
        spread = self.sd is not None or self.cv is not None
        return self.distribution or ("lognormal" if spread else "uniform")

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        bounded = self._shape in ("uniform", "triangular")
        self._check_spread(not bounded, self._shape)
        if self.low is None or self.high is None:
            if bounded:
                raise InputError("give a range, as in { low = 0.1, high = 0.3 }, or an sd or cv.")
        elif self.low >= self.high:
            raise InputError(f"low ({self.low:g}) must be below high ({self.high:g}).")
        return self

    def quantile(self, chance: Array, value: float) -> Array:
        """What the parameter, whose stated value is `value`, is below with each `chance`."""
        from scipy.special import ndtr, ndtri

        chance = np.asarray(chance, float)
        low = -np.inf if self.low is None else self.low
        high = np.inf if self.high is None else self.high
        if self._shape == "uniform":
            return low + (high - low) * chance
        if not low <= value <= high:
            raise InputError(f"the value {value:g} is not between low and high.")
        if self._shape == "triangular":
            rising = low + np.sqrt(chance * (high - low) * (value - low))
            falling = high - np.sqrt((1 - chance) * (high - low) * (high - value))
            return np.where(chance * (high - low) < value - low, rising, falling)
        scores = np.linspace(-8, 8, 3201)
        values = self._about(self._shape, value, scores)
        first, last = ndtr(np.interp([low, high], values, scores))
        inside = np.clip(first + (last - first) * chance, 1e-15, 1 - 1e-15)
        return np.clip(self._about(self._shape, value, ndtri(inside)), low, high)


def _lognormal(mean: Any, sd: Any, score: Array) -> Array:
    """A mean of 0 stays 0, so that a strategy can switch a noisy rate off."""
    variance = np.log1p((sd / np.where(mean == 0, np.inf, mean)) ** 2)
    return mean * np.exp(np.sqrt(variance) * score - variance / 2)


def _beta(mean: Any, sd: Any, score: Array) -> Array:
    from scipy.special import betaincinv, ndtr

    _check_probability(mean)
    most = np.sqrt(mean * (1 - mean))
    certain = (most == 0) | (sd == 0)
    if np.any((sd >= most) & ~certain):
        raise InputError(
            f"a probability with this mean cannot have an sd of {np.max(sd):.3g}: it must be below "
            f"sqrt(mean * (1 - mean)), which is {np.min(most):.3g}."
        )
    size = np.where(certain, 1.0, (most / np.where(certain, 1.0, sd)) ** 2 - 1)
    return np.where(certain, mean, betaincinv(mean * size, (1 - mean) * size, ndtr(score)))


def _check_probability(mean: Any) -> None:
    if np.any((mean < 0) | (mean > 1)):
        raise InputError("this distribution is for probabilities: the value must be from 0 to 1.")
