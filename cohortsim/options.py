"""How a scenario is to be run: the keys of `[run]`, which are also the options of `run()`."""

from __future__ import annotations

import math
import os
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from cohortsim.arrays import Array
from cohortsim.errors import InputError
from cohortsim.limits import check_limit
from cohortsim.validation import Formula, Keys, Number, Positive, as_number

DEFAULT_TOLERANCE = 1e-6
#: In an outcome, numbers that differ by less than this share compare as equal.
SAME = 1e-8

Whole = Annotated[
    int, Field(strict=True), BeforeValidator(lambda x: int(x) if isinstance(x, np.integer) else x)
]


def _path(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _several(value: Any) -> Any:
    return tuple(np.ravel(value).tolist()) if isinstance(value, np.ndarray | float | int) else value


def _threshold(value: Any) -> float | dict[str, float]:
    if isinstance(value, dict):
        return {str(name): as_number(level) for name, level in value.items()}
    return as_number(value)


class Options(Keys):
    """docs/scenario-files.md explains each."""

    start: Number = 0.0
    until: Number
    every: Positive | None = None
    times: Annotated[tuple[Number, ...], BeforeValidator(_several)] | None = None
    unit: str | None = None
    stop_if: str | None = None
    discount: Formula = 0.0
    strategy: str | None = None
    set: dict[str, Formula] = Field(default_factory=dict)
    engine: Literal["cohort", "stochastic", "individual"] = "cohort"
    tolerance: Positive | None = None
    width: Positive | None = None
    nodes: Annotated[Whole, Field(ge=1)] | None = None
    time_step: Positive | None = None
    scale: Positive = 1.0
    ages: bool | None = None
    lives: bool | None = None
    age_step: Positive | None = None
    replicates: Annotated[Whole, Field(ge=1)] | None = None
    seed: Annotated[Whole, Field(ge=0)] | None = None
    workers: Annotated[Whole, Field(ge=1)] = 1
    scheduler: str | None = None
    checkpoint: Annotated[str, BeforeValidator(_path)] | None = None
    threshold: Annotated[float | dict[str, float], PlainValidator(_threshold)] | None = None

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        span = self.until - self.start
        if span <= 0:
            raise InputError(f"until ({self.until:g}) must come after start ({self.start:g}).")
        if span < 1e-12 * max(abs(self.start), 1e-3):
            raise InputError(f"until: a run of {span:g} is too short. Use a smaller unit of time.")
        if self.tolerance is not None and self.width is not None:
            raise InputError("give tolerance, or a fixed width, not both.")
        if self.tolerance is not None and not 1e-13 <= self.tolerance < 1:
            raise InputError(f"tolerance: must lie between 1e-13 and 1, not {self.tolerance:g}.")
        if self.every is not None:
            check_limit(
                "output_times", span / self.every, f"rows every {self.every:g} for {span:g}"
            )
        if self.width is not None:
            if self.width > 1e3 * span:
                raise InputError(
                    f"width: {self.width:g} is far more than the run's length, {span:g}."
                )
            check_limit("steps", span / self.width, f"steps of width {self.width:g} for {span:g}")
        if self.time_step is not None:
            check_limit("steps", span / self.time_step, f"steps of {self.time_step:g} for {span:g}")
        for time in self.times or ():
            if not self.start <= time <= self.until:
                raise InputError(f"times: {time:g} is not between start and until.")
        check_limit("nodes", self.nodes or 1, "too many nodes")
        check_limit("replicates", self.replicates or 1, "too many replicates")
        return self

    def changed(self, **changes: Any) -> Options:
        """These options with others on top. None changes nothing, and `set` adds to `set`."""
        changes = {key: value for key, value in changes.items() if value is not None}
        if not changes:
            return self
        kept = {key: getattr(self, key) for key in self.model_fields_set}
        if "tolerance" in changes:
            kept = {key: value for key, value in kept.items() if key not in ("width", "nodes")}
        if "width" in changes:
            kept.pop("tolerance", None)
        if isinstance(changes.get("set"), dict):
            changes["set"] = self.set | changes["set"]
        return Options.check(kept | changes)

    def output_times(self) -> Array:
        """`start`, then every `every` (without it, about 100 round times), `times`, and `until`."""
        span = self.until - self.start
        every = self.every or round_step(span / 100)
        origin = self.start if self.every else math.floor(self.start / every) * every
        times = origin + every * np.arange(1, math.ceil((self.until - origin) / every) + 1)
        # Three tenths should print as 0.3.
        tidy = np.round(times, 11 - math.floor(math.log10(max(abs(self.start), abs(self.until)))))
        times = np.where(np.abs(tidy - times) <= 1e-15 * np.abs(times), tidy, times)
        slack = 1e-9 * min(every, span)
        if self.times:
            asked = np.unique(self.times)
            apart = asked.searchsorted(times - slack) == asked.searchsorted(times + slack)
            times = np.union1d(times[apart], asked)
        inside = (times > self.start + slack) & (times < self.until - slack)
        return np.array([self.start, *times[inside], self.until])


def round_step(about: float) -> float:
    """The step of 1, 2 or 5 times a power of ten that is nearest to `about`."""
    power = math.floor(math.log10(about))
    steps = [float(f"{digit}e{power}") for digit in (1, 2, 5, 10)]
    return min(steps, key=lambda step: abs(math.log(step / about)))
