"""The parameters in force for each replicate, at each time, and its random streams."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines import streams
from cohortsim.errors import InputError, located, suggest
from cohortsim.system.breaks import Probe, distinct
from cohortsim.system.structure import System, Varying


class Environment:
    """For the `replicates` numbered so; `values` gives some parameters a value for each.

    A parameter in `values` is not drawn from its uncertainty, though noise still acts on it.
    """

    def __init__(
        self,
        system: System,
        seed: int | None = None,
        replicates: range = range(1),
        values: Mapping[str, Array] | None = None,
    ) -> None:
        self.seed = seed
        self.replicates = replicates
        self.values = {name: np.reshape(x, (-1, 1, 1)) for name, x in (values or {}).items()}
        self.size = max([len(replicates), *map(len, self.values.values())])
        self._series: list[_Series] = []
        self._time = system.start
        self.adopt(system)

    def keys(self, name: str) -> Array:
        """For each replicate, 64 random bits that depend on the seed, its number and `name`."""
        root = streams.label(f"{self.seed} {name}")
        return streams.branch(root, np.broadcast_to(self.replicates, self.size))

    def uniform(self, name: str, index: int = 0) -> Array:
        """For each replicate, number `index` of the stream `name`: between 0 and 1."""
        return streams.uniform(streams.branch(self.keys(name), index))

    def adopt(self, system: System) -> None:
        """Go on under another system. Noise that it shares with the last keeps its course."""
        self.system = system
        self._means = {**system.parameters, **self._uncertain(), **self.values}
        known = {series.noises: series for series in self._series}
        self._series = [
            known.get(_noises(linked)) or _Series(linked, self) for linked in _linked(system)
        ]
        self.parameters: dict[str, Any] = self._means
        self._due = -math.inf
        self.at(self._time)

    def _uncertain(self) -> dict[str, Array]:
        drawn = {}
        for name, uncertainty in self.system.uncertain.items():
            if name not in self.values:
                chance, value = self.uniform(f"true {name}"), self.system.parameters[name]
                with located(f"parameters.{name}.uncertainty"):
                    drawn[name] = uncertainty.quantile(chance, value).reshape(-1, 1, 1)
        return drawn

    def at(self, time: float) -> Mapping[str, Any]:
        """Values from `time` on, each a number or (replicate, 1, 1). Time never runs backward.

        The mapping is a new object whenever a value has changed.
        """
        self._time = time
        if self._series and time >= self._due:
            scores = {k: v for series in self._series for k, v in series.at(time).items()}
            self._due = min(series.due for series in self._series)
            self.parameters = dict(self._means)
            for varying in self.system.varying:
                mean = Probe(self.parameters).value(varying.mean)
                if (score := scores.get(varying.name)) is not None:
                    with located(f"parameters.{varying.name}.noise"):
                        mean = varying.noise.value(mean, score)
                self.parameters[varying.name] = mean
        return self.parameters

    def changes(self, begin: float, end: float) -> Array:
        """The times from `begin` to `end` at which a value is drawn anew."""
        times = [series.times.between(begin, end) for series in self._series]
        return distinct(np.concatenate(times)) if times else np.zeros(0)


class _Series:
    """The standard normal scores of correlated parameters: z' = rho z + innovation."""

    def __init__(self, linked: list[Varying], environment: Environment) -> None:
        self.noises = _noises(linked)
        self.names = [varying.name for varying in linked]
        self.times = linked[0].times
        self.keys = np.array([environment.keys(f"noise {name}") for name in self.names])
        self.memory = np.array([[varying.noise.autocorrelation] for varying in linked])
        correlation = _correlation(linked)
        with located(f"parameters.{self.names[0]}.noise.correlation"):
            self.stationary = _root(correlation)
            self.innovation = _root(correlation * (1 - self.memory * self.memory.T))
        self.scores: Array | None = None
        self.reached = environment.system.start
        self.latest = -math.inf
        self.drawn = 0
        self.due = -math.inf

    def at(self, time: float) -> dict[str, Array]:
        if time >= self.due:
            slack = 1e-11 * max(abs(time), 1e-3)
            for instant in self.times.between(self.reached, time + slack):
                if instant > self.latest + slack:
                    self._draw()
                    self.latest = instant
            self.reached = max(time, self.reached)
            self.due = self._next(time + slack) - slack
        if self.scores is None:
            return {}
        return dict(zip(self.names, self.scores[:, :, None, None], strict=True))

    def _next(self, after: float) -> float:
        times = self.times
        ahead = [instant for instant in times.listed if instant > after]
        if times.first < math.inf:
            count = max(math.floor((after - times.first) / times.every) + 1, 0)
            ahead.append(times.first + count * times.every)
        return min(ahead, default=math.inf)

    def _draw(self) -> None:
        from scipy.special import ndtri

        fresh = ndtri(streams.uniform(streams.branch(self.keys, self.drawn)))
        mixing = self.stationary if self.scores is None else self.innovation
        # Summed term by term: a matrix product would round differently in batches of other sizes.
        mixed: Any = sum(mixing[:, [i]] * row for i, row in enumerate(fresh))
        self.scores = mixed + (0.0 if self.scores is None else self.memory * self.scores)
        self.drawn += 1


def _noises(linked: list[Varying]) -> str:
    return repr([(varying.name, varying.noise, varying.times) for varying in linked])


def _linked(system: System) -> list[list[Varying]]:
    """The varying parameters, in sets that are correlated."""
    by_name = {varying.name: varying for varying in system.varying}
    sets = {name: {name} for name in by_name}
    for name, varying in by_name.items():
        for other in varying.noise.correlation or ():
            with located(f"parameters.{name}.noise.correlation"):
                if other not in by_name or other == name:
                    others = [x for x in by_name if x != name and " " not in x]
                    known = suggest(other, others, "Other parameters with noise")
                    raise InputError(f"'{other}' is not another parameter with noise. {known}")
                if by_name[other].times != varying.times:
                    raise InputError(f"'{other}' is drawn at other times. Give both one `every`.")
            joined = sets[name] | sets[other]
            sets |= dict.fromkeys(joined, joined)
    ordered = dict.fromkeys(tuple(sorted(names)) for names in sets.values())
    return [[by_name[name] for name in names] for names in ordered]


def _correlation(linked: list[Varying]) -> Array:
    names = [varying.name for varying in linked]
    matrix = np.where(np.eye(len(names)), 1.0, np.nan)
    for i, varying in enumerate(linked):
        for other, value in (varying.noise.correlation or {}).items():
            j = names.index(other)
            if not np.isnan(matrix[i, j]) and matrix[i, j] != value:
                raise InputError(
                    f"parameters.{varying.name}.noise.correlation: {value:g} here, but "
                    f"{matrix[i, j]:g} under '{other}'. Give it once."
                )
            matrix[i, j] = matrix[j, i] = value
    return np.nan_to_num(matrix)


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    if values[0] < -1e-9:
        raise InputError(
            "no set of parameters can have all these correlations and autocorrelations at once. "
            "Weaken them, or make the autocorrelations alike."
        )
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
