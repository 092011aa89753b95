"""How a parameter varies from year to year, and how well it is known."""

from __future__ import annotations

from typing import Literal

from cohortsim.validation import Keys, Number, Positive


class Noise(Keys):
    """A parameter's value is its mean; a new value is drawn `every` so often."""

    distribution: Literal["lognormal", "normal", "beta", "bernoulli"] = "lognormal"
    sd: Number | None = None
    cv: Number | None = None
    every: Positive = 1.0
    autocorrelation: Number = 0.0
    correlation: dict[str, Number] | None = None


class Uncertainty(Keys):
    """A parameter's true value is unknown, and drawn once per replicate."""

    distribution: Literal["uniform", "triangular", "lognormal", "normal", "beta"] | None = None
    low: Number | None = None
    high: Number | None = None
    sd: Number | None = None
    cv: Number | None = None
