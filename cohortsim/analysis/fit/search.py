"""Least squares from several starts, on grids fine enough not to matter."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

from cohortsim.analysis.fit.misfit import Misfit
from cohortsim.analysis.fit.predictions import ROUGH, ByRun, Predictions
from cohortsim.arrays import Array
from cohortsim.errors import RunError
from cohortsim.options import DEFAULT_TOLERANCE

_MOST_STARTS, _MOST_LEVELS = 8, 4


@dataclass(frozen=True)
class Found:
    """A place in the unit cube and its sum of squares."""

    place: Array
    cost: float
    converged: bool = True


class Search:
    """Explores on a rough grid, and then polishes the best place."""

    def __init__(self, model: Predictions, misfit: Misfit) -> None:
        self.model, self.misfit = model, misfit
        self.size = len(model.unknowns.names)
        #: How many descents ended at the best place, and how many there were.
        self.agreeing = self.descents = 0
        self.error: float | None = None
        #: Sums of squares this close cannot be ranked on the rough grid.
        heads = model.seen.values if misfit.errors == "poisson" else np.ones(len(model.seen.values))
        self._unresolved = 1e-7 * heads.sum()

    def best(self, guess: Array, progress: Callable[[float], object]) -> Found:
        """Descend from `guess` and from the most promising other places, until two agree."""
        found: list[Found] = []
        for place, horizons in self._starts(guess):
            for horizon in horizons:
                place = self.descend(place, 3e-3, horizon).place
            found.append(self.descend(place, 1e-4))
            least = min(x.cost for x in found)
            self.agreeing = sum(x.cost <= 1.01 * least + self._unresolved for x in found)
            self.descents = len(found)
            progress(0.9 * len(found) / _MOST_STARTS)
            if least < self._unresolved:  # a perfect fit needs no second opinion
                self.descents = self.agreeing
                break
            if least < math.inf and self.agreeing >= 2 and self._is_convincing(found):
                break
        best = min(found, key=lambda x: x.cost, default=None)
        if best is None or best.cost == math.inf:
            raise RunError(f"the model fails everywhere in the ranges given: {self.model.fault}")
        return self._polished(best)

    def _is_convincing(self, found: list[Found]) -> bool:
        """Where descents end in different places, a better one may well be left."""
        return len(found) == self.agreeing or len(found) >= 6

    def _starts(self, guess: Array) -> list[tuple[Array, list[float]]]:
        """Places, each with the times up to which it is to be fitted first.

        A cycle that is out of step has many local minima. Early data alone have few.
        """
        count = (16 if self.model.together else 5) * min(self.size, 8)
        random = np.random.default_rng(0)
        strata = random.permuted(np.tile(np.arange(count), (self.size, 1)), axis=1).T
        places = np.vstack([guess, (strata + random.random(strata.shape)) / count])
        seen = self.model.seen
        times = np.sort(seen.places)[2 * self.size :]
        early = list(times[[len(times) // 8, len(times) // 2]]) if len(times) > 3 else []
        early = early[: 1 + self.model.together] if seen.edges is None else []
        first = self.misfit.residuals(self.model(places[:1]))
        squares = np.vstack([first, self.misfit.residuals(self.model(places[1:]))]) ** 2
        usable = np.isfinite(squares).all(axis=1)
        whole, part = (
            [index for index in np.argsort(x.sum(axis=1)) if usable[index] and index]
            for x in (squares, squares[:, seen.places <= min(early, default=math.inf)])
        )
        starts: list[tuple[Array, list[float]]] = [(guess, [])] if usable[0] else []
        for one, other in zip(part, whole, strict=True):
            starts += [(places[one], early), (places[other], [])] if early else [(places[one], [])]
        return starts[:_MOST_STARTS]

    def descend(self, start: Array, tolerance: float, horizon: float = math.inf) -> Found:
        used = self.model.seen.places <= horizon

        @lru_cache(maxsize=2)
        def both(place: tuple[float, ...]) -> tuple[Array, Array]:
            return self.linearised(np.array(place), horizon, central=tolerance < 1e-6)

        def residuals(place: Array) -> Array:
            if self.model.together:  # the slopes come with the same run, for next to nothing
                return both(tuple(place))[0][used]
            return self.misfit.residuals(self.model(place[None], horizon))[0, used]

        def slopes(place: Array) -> Array:
            """None at all once the fit is as close as the grid can tell, which ends the descent."""
            values, found = both(tuple(place))
            floor = self._unresolved * (1 if self.model.level == ROUGH else 1e-10)
            return found[used] * (values[used] @ values[used] >= floor)

        start = np.clip(start, 1e-9, 1 - 1e-9)
        if not np.isfinite(residuals(start)).all():
            return Found(start, math.inf)
        # The first trust region is as wide as the start is far from 0, so 0 is put far away.
        with np.errstate(all="ignore"):
            solution = least_squares(
                lambda x: residuals(x - 1),
                start + 1,
                lambda x: slopes(x - 1),
                bounds=(1, 2),
                ftol=tolerance,
                xtol=tolerance,
                gtol=1e-14,
                max_nfev=(10 + 3 * self.size) * (4 if horizon == math.inf else 1),
            )
        return Found(solution.x - 1, 2 * solution.cost, solution.status > 0)

    def linearised(
        self, place: Array, horizon: float = math.inf, central: bool = True
    ) -> tuple[Array, Array]:
        """The residuals, and their slopes (observation, parameter)."""
        # Runs apart take other time steps, so their difference must stand clear of their errors.
        step = 1e-5 if self.model.together else 1e-3 if self.model.level == ROUGH else 1e-4
        steps = step * np.where(place > 0.5, -1, 1)
        # At an end of the range, both neighbours lie on one side.
        back = np.where(np.minimum(place, 1 - place) < step, 2.0, -1.0)
        places = [place[None], place + np.diag(steps)] + [place + np.diag(back * steps)] * central
        rows = self.misfit.residuals(self.model(np.vstack(places), horizon))
        with np.errstate(all="ignore"):
            slopes = (rows[1 : self.size + 1] - rows[0]).T / steps
            if central:
                other = (rows[self.size + 1 :] - rows[0]).T / (back * steps)
                both = (back * slopes - other) / (back - 1)
                slopes = np.where(
                    np.isfinite(both), both, np.where(np.isnan(slopes), other, slopes)
                )
        return rows[0], np.nan_to_num(slopes, posinf=0, neginf=0)

    def _polished(self, found: Found) -> Found:
        """Refine the grid until it meets the tolerance, and weigh the columns by their scatter."""
        model, options = self.model, self.model.blueprint.options
        model.level = 0
        coarse = model(found.place[None])[0]
        while isinstance(model, ByRun) and options.width is None and model.level < _MOST_LEVELS:
            model.level += 1
            fine = model(found.place[None])[0]
            owns = [model.seen.names == name for name in model.seen.columns]
            gaps = [np.abs(fine - coarse)[x].max() / (np.abs(fine[x]).max() or 1) for x in owns]
            coarse, self.error = fine, float(np.max(gaps))
            if not self.error > (options.tolerance or DEFAULT_TOLERANCE):
                model.level -= 1
                break
        for _ in range(6):
            found = self.descend(found.place, 1e-8)
            if found.cost == math.inf:
                raise RunError(f"the model fails at the best fit: {model.fault}")
            if not self.misfit.reweigh(model(found.place[None])[0], self.size):
                break
        return found
