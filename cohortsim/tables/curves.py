"""Fitting a law of mortality to a life table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from cohortsim.arrays import Array
from cohortsim.errors import InputError, suggest
from cohortsim.tables.life_table import LifeTable

METHODS = ("likelihood", "squares")
_RANGE = 30.0  # how far the logarithm of a parameter may stray from its starting value
_INSEPARABLE = 0.99  # correlation between two estimates


@dataclass(frozen=True)
class Law:
    """A hazard as a formula in `a`, its integral from age 0, and starting values for a lifespan."""

    parameters: tuple[str, ...]
    hazard: str
    integral: Callable[..., Array]
    starts: Callable[[float], Sequence[Sequence[float]]]


def _growing(age: Array, level: float, growth: float) -> Array:
    return level * age * special.exprel(np.minimum(growth * age, 300))


LAWS = {
    "exponential": Law(("rate",), "{rate}", lambda a, rate: rate * a, lambda span: [[1 / span]]),
    "gompertz": Law(
        ("initial", "ageing"),
        "{initial} * exp({ageing} * a)",
        _growing,
        lambda span: [[0.5 / span, 0.5 / span], [0.01 / span, 6 / span]],
    ),
    "weibull": Law(
        ("scale", "shape"),
        "{shape} / {scale} * (a / {scale})^({shape} - 1)",
        lambda a, scale, shape: np.exp(np.minimum(special.xlogy(shape, a / scale), 300)),
        lambda span: [[span, 1.0], [span, 5.0]],
    ),
    "siler": Law(
        ("juvenile", "maturing", "constant", "senescent", "ageing"),
        "{juvenile} * exp(-{maturing} * a) + {constant} + {senescent} * exp({ageing} * a)",
        lambda a, juvenile, maturing, constant, senescent, ageing: (
            _growing(a, juvenile, -maturing) + constant * a + _growing(a, senescent, ageing)
        ),
        lambda span: [
            np.array([2, maturing, 0.1, senescent, ageing]) / span
            for maturing in (5, 60)
            for senescent, ageing in ((0.2, 1), (0.003, 7))
        ],
    ),
}


@dataclass(frozen=True)
class CurveFit:
    """The best parameters of a law, with 95% intervals (None where the table sets no bounds).

    `mortality` is the fitted hazard as a formula for a scenario. `largest_error` is the largest
    difference between fitted and tabulated survivorship.
    """

    law: str
    method: str
    parameters: dict[str, float]
    intervals: dict[str, tuple[float, float] | None]
    mortality: str
    largest_error: float
    notes: list[str]


def fit_survival(table: LifeTable, law: str, method: str = "likelihood") -> CurveFit:
    """Fit "exponential", "gompertz", "siler" or "weibull" to the survival in a table.

    The method "likelihood" fits the deaths in each class, as binomial. "squares" fits survivorship
    by least squares, with a free `amplitude`. Neither uses what happens in the last class.
    """
    for kind, given, known in (("curve", law, LAWS), ("method", method, METHODS)):
        if given not in known:
            raise InputError(
                f"there is no {kind} '{given}'. {suggest(given, known, kind.title() + 's')}"
            )
    frame = table.frame()
    fit = _Problem(LAWS[law], method, frame["age_from"].to_numpy(), frame["lx"].to_numpy())
    if len(frame) - 1 < len(fit.law.parameters) or fit.alive[-1] == 1:
        raise InputError(
            f"the {law} curve has {len(fit.law.parameters)} parameters, and needs deaths "
            "in at least "
            f"as many classes before the last; the table has {np.sum(np.diff(fit.alive) < 0)}. "
            "Choose a simpler curve."
        )
    solution = fit.solve(table.summary()["life_expectancy"] or 1.0, table.first_age)
    values = dict(zip(fit.names, np.exp(solution.x).tolist(), strict=True))
    intervals, notes = _uncertainty(fit, solution, table.radix)
    formula = fit.law.hazard.format(**{name: f"{value:.6g}" for name, value in values.items()})
    error = float(abs(fit.survivorship(solution.x) - fit.alive).max())
    return CurveFit(law, method, values, intervals, formula, error, notes)


@dataclass(frozen=True, eq=False)
class _Problem:
    """Either method as least squares in the logarithms of the parameters."""

    law: Law
    method: str
    ages: Array
    alive: Array

    @property
    def names(self) -> tuple[str, ...]:
        return self.law.parameters + ("amplitude",) * (self.method == "squares")

    def _integral(self, logs: Array) -> Array:
        return self.law.integral(self.ages, *np.exp(logs[: len(self.law.parameters)]))

    def survivorship(self, logs: Array) -> Array:
        total = self._integral(logs)
        return np.exp(total[0] - total + (logs[-1] if self.method == "squares" else 0.0))

    def deviances(self, logs: Array) -> Array:
        """Signed binomial deviances of the deaths in each class, for a cohort of one."""
        hazard = np.clip(np.diff(self._integral(logs)), 1e-200, 600)
        entering, leaving = self.alive[:-1], self.alive[1:]
        deaths, expected = entering - leaving, -entering * np.expm1(-hazard)
        twice = 2 * (
            special.kl_div(deaths, expected) + special.kl_div(leaving, entering * np.exp(-hazard))
        )
        return np.sign(deaths - expected) * np.sqrt(np.clip(twice, 0, 1e6))

    def residuals(self, logs: Array) -> Array:
        return (
            self.survivorship(logs) - self.alive
            if self.method == "squares"
            else self.deviances(logs)
        )

    def solve(self, life_expectancy: float, first_age: float) -> Any:
        solutions = []
        for start in self.law.starts(life_expectancy + first_age):
            logs = np.log(np.r_[start, [1.0] * (self.method == "squares")])
            solutions.append(
                optimize.least_squares(
                    self.residuals,
                    logs,
                    "3-point",
                    (logs - _RANGE, logs + _RANGE),
                    xtol=1e-12,
                    ftol=1e-12,
                    gtol=1e-14,
                    max_nfev=200,
                )
            )
        return min(solutions, key=lambda solution: solution.cost)

    def covariance(self, jacobian: Array) -> Array:
        """Of the logarithms, were the table a cohort of one."""
        left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
        inverse = right.T / np.maximum(singular, 1e-12 * singular[0] + 1e-100) @ left.T
        if self.method == "likelihood":
            return inverse @ inverse.T
        # Survivorships are not independent: whoever is alive at one age was alive at all before.
        shared = np.minimum.outer(self.alive, self.alive) - np.outer(self.alive, self.alive)
        return inverse @ shared @ inverse.T


def _uncertainty(
    fit: _Problem, solution: Any, radix: float | None
) -> tuple[dict[str, tuple[float, float] | None], list[str]]:
    spare = len(fit.ages) - 1 - len(fit.law.parameters)
    deviance = float(np.sum(fit.deviances(solution.x) ** 2))
    if radix:
        factor = stats.norm.ppf(0.975) / np.sqrt(radix)
        notes = [f"Intervals are for a sample of {radix:,.0f} individuals."]
        if spare and stats.chi2.sf(deviance * radix, spare) < 0.01:
            notes.append(
                "The table departs from the curve by more than chance, so they are too narrow."
            )
    elif spare:
        factor = stats.t.ppf(0.975, spare) * np.sqrt(deviance / spare)
        notes = [
            "The table gives no sample size, so intervals come from its scatter about the curve."
        ]
    else:
        return dict.fromkeys(fit.names), [
            "The curve passes through every point, so there are no intervals."
        ]
    covariance = fit.covariance(solution.jac)
    spread = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    intervals = {
        name: (float(np.exp(log - half)), float(np.exp(log + half))) if half < np.log(1e3) else None
        for name, log, half in zip(fit.names, solution.x, factor * spread, strict=True)
    }
    return intervals, notes + _separation(
        fit.names, covariance / np.outer(spread, spread), factor * spread, intervals
    )


def _separation(
    names: tuple[str, ...],
    correlation: Array,
    halves: Array,
    intervals: dict[str, tuple[float, float] | None],
) -> list[str]:
    notes = [
        f"The table cannot separate {names[i]} from {names[j]}: a change in one is made up "
        "for by the other."
        for i, j in zip(*np.nonzero(np.triu(abs(correlation) > _INSEPARABLE, 1)), strict=True)
        if min(halves[i], halves[j]) > 0.2
    ]
    if loose := [name for name in names if intervals[name] is None]:
        notes.append(
            f"The table does not determine {', '.join(loose)}. A simpler curve may do as well."
        )
    return notes
