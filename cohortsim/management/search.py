"""Finding the lowest feasible point in a box, when each look is a simulation.

A survey of the whole box comes first, so that a lesser optimum is not taken for the best. Then
SciPy's optimisers start from the survey's best dips: Brent's methods in one dimension, SLSQP on
smooth ground, Nelder–Mead at kinks and cliffs, and differential evolution for whole numbers and
for the rough ground of random runs.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from itertools import combinations, product

import numpy as np
import scipy

from cohortsim.arrays import Array

#: For points (n, d): the loss (n) and each constraint's slack (n, m), which is below 0 if unmet.
Look = Callable[[Array], tuple[Array, Array]]

_STARTS = 3
#: Steps for slopes and for curvature, as shares of the box.
_SLOPE_STEP, _CURVE_STEP = 2e-5, 3e-4
#: The merit of every feasible point is below this, and that of every other point above it.
_INFEASIBLE = 2.0
#: A descent that comes this near to the end of an earlier one would end there too.
_NEAR = 0.03


class _KnownDip(Exception):
    pass


class Search:
    """Works in the unit cube. `steps` is a whole number's length on each axis, or 0 if it is real.

    `noise` is the relative error of a look; None stands for a random one. If looks are `cheap`
    side by side, the survey is finer.
    """

    def __init__(self, look: Look, steps: Array, noise: float | None, cheap: bool) -> None:
        self._look, self.steps, self.noise, self.cheap = look, steps, noise, cheap
        self.size = len(steps)
        self.seen: dict[tuple[float, ...], Array] = {}
        self._middle, self._scales = 0.0, np.ones(1)
        self._ends: list[Array] = []

    def best(self, guess: Array) -> Array:
        """The best point found; if none is feasible, the nearest to it."""
        survey = self._survey(guess)
        values = self.values(survey)
        finite = np.where(np.isfinite(values), values, np.nan)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a column without any value has no spread
            self._middle = float(np.nan_to_num(np.nanmedian(finite[:, 0])))
            spread = np.nanmedian(np.abs(finite - np.nanmedian(finite, axis=0)), axis=0)
            spread = np.where(spread > 0, spread, np.nanstd(finite, axis=0))
            self._scales = np.where(spread > 0, spread, 1.0)
            if np.isfinite(finite[:, 0]).any():
                self._descend(survey)
        return self._polished(self._by_whole_steps())

    def values(self, points: Array) -> Array:
        """[point, (loss, slacks...)]. No point is looked at twice."""
        keys = [tuple(point) for point in self._snapped(np.atleast_2d(points)).tolist()]
        if new := [key for key in dict.fromkeys(keys) if key not in self.seen]:
            self.seen |= zip(new, np.column_stack(self._look(np.array(new))), strict=True)
        return np.array([self.seen[key] for key in keys])

    def merit(self, points: Array) -> Array:
        """One number that orders points: by their loss if feasible, else by how far they miss."""
        scaled = self._scaled(points)
        missed = np.maximum(-scaled[:, 1:], 0).sum(axis=1)
        merit = np.where(missed > 0, _INFEASIBLE + np.arctan(missed), np.arctan(scaled[:, 0]))
        return np.where(np.isnan(scaled).any(axis=1), 2 * _INFEASIBLE, merit)

    def _scaled(self, points: Array) -> Array:
        values = self.values(points)
        values[:, 0] -= self._middle
        return values / self._scales

    def _snapped(self, points: Array) -> Array:
        whole = self.steps > 0
        steps = np.where(whole, self.steps, 1)
        return np.clip(np.where(whole, np.round(points / steps) * steps, points), 0, 1)

    def _leader(self) -> Array:
        points = np.array(list(self.seen))
        return points[np.lexsort((self.values(points)[:, 0], self.merit(points)))[0]]

    def _survey(self, guess: Array) -> Array:
        if self.size == 1:
            points = np.linspace(0, 1, 33 if self.cheap else 17 if self.noise else 9)[:, None]
        else:
            from scipy.stats import qmc

            power = int(np.ceil(np.log2(self.size * (32 if self.cheap else 8))))
            corners = [np.zeros(self.size), np.ones(self.size), guess]
            points = np.vstack([*corners, qmc.Sobol(self.size, rng=0).random_base2(power)])
        return np.unique(self._snapped(points), axis=0)

    def _descend(self, survey: Array) -> None:
        merits = self.merit(survey)
        order = np.argsort(merits, kind="stable")
        if self.size > 1 and (self.noise is None or self.steps.any()):
            self._evolve(survey[order])
            return
        distances = np.linalg.norm(survey[:, None] - survey, axis=-1)
        near = np.argsort(distances, axis=1)[:, : 3 if self.size == 1 else 4 * self.size + 1]
        dips = [row for row in order if merits[row] <= merits[near[row]].min()]
        dips = [row for i, row in enumerate(dips) if not i or merits[row] > merits[dips[i - 1]]]
        for row in dips[: _STARTS if self.noise else 1]:
            if self.size == 1:
                self._bracketed(*survey[np.clip([row - 1, row, row + 1], 0, len(survey) - 1), 0])
            else:
                self._downhill(survey[row])
        if self.size > 1 and not self._is_smooth_optimum(self._leader()):
            self._simplex(self._leader())

    def _bracketed(self, low: float, middle: float, high: float) -> None:
        precision = max(
            min(self.noise / 1000, 1e-6) if self.noise else 2e-3, 1e-12, self.steps[0] / 4
        )

        def merit(x: float) -> float:
            return float(self.merit(np.array([x]))[0])

        def slack(x: float) -> float:
            least = np.nan_to_num(self._scaled(np.array([x]))[0, 1:].min(initial=1), nan=-1)
            return max(least, 1e-12) if merit(x) < _INFEASIBLE else -abs(least)

        def edge(end: float) -> float:
            """The last feasible point on the way from the middle to `end`."""
            if not slack(end) < 0 < slack(middle):
                return end
            root = scipy.optimize.brentq(slack, end, middle, xtol=precision / 4, disp=False)
            inside = (root + k * precision * np.sign(middle - end) for k in (0, 1, 4))
            return next((x for x in inside if slack(x) > 0), middle)

        low, high = edge(low), edge(high)
        for end, other in ((low, high), (high, low)):
            inward = end + np.sign(other - end) * max(precision, 1e-3 * (high - low))
            if merit(end) <= min(merit(middle), merit(other)) and merit(end) < merit(inward):
                return
        if low < high:
            scipy.optimize.minimize_scalar(
                merit, bounds=(low, high), method="bounded", options={"xatol": precision}
            )

    def _slopes(self, point: Array, central: bool = True) -> Array:
        """[(loss, slacks...), axis], by differences that stay inside the box."""
        shifts = _SLOPE_STEP * np.eye(self.size)
        ahead = np.minimum(point + shifts, 1)
        behind = np.maximum(point - shifts * (central | (point > 1 - _SLOPE_STEP)), 0)
        values = self._tamed(np.vstack([ahead, behind]))
        return (values[: self.size] - values[self.size :]).T / np.diag(ahead - behind)

    def _tamed(self, points: Array) -> Array:
        """Scaled values, with a run that failed taken as very bad."""
        scaled = self._scaled(points)
        worst = np.array([1e6, *[-1e6] * (scaled.shape[1] - 1)])
        return np.clip(np.where(np.isnan(scaled), worst, scaled), -1e12, 1e12)

    def _downhill(self, start: Array) -> None:
        # SLSQP ends a hair's breadth to either side of a constraint, so it aims just inside.
        margin = (self.noise or 0) / 100
        visited = [np.full(self.size, np.inf)]

        def slopes(point: Array) -> Array:
            if any(np.abs(point - end).max() < _NEAR for end in self._ends):
                raise _KnownDip
            if (point != visited[-1]).any():
                visited.append(point.copy())
            # One-sided differences take half the runs, and serve until the steps are short.
            return self._slopes(point, np.abs(point - visited[-2]).max() < _NEAR / 10)

        slacks = {
            "type": "ineq",
            "fun": lambda x: self._tamed(x)[0, 1:] - margin,
            "jac": lambda x: slopes(x)[1:],
        }
        with suppress(_KnownDip):
            found = scipy.optimize.minimize(
                lambda x: self._tamed(x)[0, 0],
                start,
                jac=lambda x: np.ascontiguousarray(slopes(x)[0]),
                method="SLSQP",
                bounds=[(0, 1)] * self.size,
                constraints=[slacks] if len(self._scales) > 1 else [],
                options={"ftol": margin / 10, "maxiter": 40 + 10 * self.size},
            )
            self._ends += [found.x] if found.success else []

    def _is_smooth_optimum(self, point: Array) -> bool:
        """Whether the slope of the loss is balanced by the constraints and bounds that bind."""
        slopes, slacks, axes = self._slopes(point), self._tamed(point)[0, 1:], np.eye(self.size)
        walls = np.vstack(
            [0 * point, slopes[1:][slacks < 1e-4], axes[point < 1e-9], -axes[point > 1 - 1e-9]]
        )
        return bool((slacks >= 0).all() and scipy.optimize.nnls(walls.T, slopes[0])[1] < 1e-3)

    def _simplex(self, start: Array) -> None:
        for reach in (0.1, 0.01):
            steps = np.diag(np.where(start < 0.5, reach, -reach))
            options = {"xatol": 1e-7, "fatol": self.noise, "maxfev": 100 * self.size}
            start = scipy.optimize.minimize(
                lambda x: self.merit(x)[0],
                start,
                method="Nelder-Mead",
                bounds=[(0, 1)] * self.size,
                options=options | {"initial_simplex": np.vstack([start, start + steps])},
            ).x

    def _evolve(self, ranked: Array) -> None:
        founders = ranked[: 4 * self.size + 4]
        scipy.optimize.differential_evolution(
            lambda x: self.merit(x.T),
            [(0, 1)] * self.size,
            init=np.resize(founders, (max(len(founders), 5), self.size)),
            maxiter=40 if self.noise else 10,
            tol=0,
            atol=self.noise or 1e-3,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=0,
        )

    def _by_whole_steps(self) -> Array:
        """Step by one in each whole number, or pass one from one to another, while that helps."""
        units = np.diag(self.steps)[self.steps > 0]
        moves = [*units, *(one - other for one, other in combinations(units, 2))]
        point = None
        while point is None or (point != self._leader()).any():
            point = self._leader()
            if moves:
                self.values(np.vstack([point + moves, point - moves]))
        return point

    def _polished(self, point: Array) -> Array:
        """An optimum is flat, so values alone place it poorly. One Newton step does better."""
        free = np.flatnonzero((point > _CURVE_STEP) & (point < 1 - _CURVE_STEP))
        if self.noise is None or self.steps.any() or not 0 < len(free) <= 2:
            return point
        offsets = np.array(list(product((-1, 0, 1), repeat=len(free))), float)
        around = point + _CURVE_STEP * offsets @ np.eye(self.size)[free]
        losses = self.values(around)[:, 0]
        if (self.merit(around) >= _INFEASIBLE).any() or not np.isfinite(losses).all():
            return point
        squares = (offsets[:, :, None] * offsets[:, None, :]).reshape(len(offsets), -1) / 2
        design = np.column_stack([np.ones(len(offsets)), offsets, squares])
        fit = np.linalg.lstsq(design, losses - losses.mean())[0]
        slope, curvature = fit[1 : len(free) + 1], fit[len(free) + 1 :].reshape(len(free), -1)
        step = -np.linalg.pinv(curvature) @ slope
        better = point + _CURVE_STEP * np.clip(step, -1, 1) @ np.eye(self.size)[free]
        old, new = self.values(np.array([point, better]))[:, 0]
        is_level = new <= old + self.noise / 100 * abs(old)
        return better if is_level and self.merit(better)[0] < _INFEASIBLE else point
