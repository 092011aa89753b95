"""Outcomes for many sets of parameters: side by side where the engine allows it, else in turn."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.blueprint import Blueprint
from cohortsim.engines.grid import spread_blocks
from cohortsim.errors import InputError, RunError
from cohortsim.management import intervals
from cohortsim.management.outcomes import Outcome
from cohortsim.management.ranges import Span
from cohortsim.management.trials import ROWS, recording, run_batch, run_each, settled
from cohortsim.scenario.ensemble import is_random, on_common_grid
from cohortsim.scenario.refinement import Progress
from cohortsim.scenario.workers import parallel_map

#: Sets in a batch of a large system, and of a small one. Larger arrays are no faster for each set.
_BATCH, _LIGHT_BATCH = 50, 250


@dataclass
class Scores:
    """Values and 95% intervals by (set, outcome). A set that could not be run has NaN."""

    value: Array
    low: Array
    high: Array
    failures: list[InputError | RunError] = field(default_factory=list)
    facts: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def joined(cls, parts: Sequence[Scores]) -> Scores:
        return cls(
            value=np.concatenate([part.value for part in parts]),
            low=np.concatenate([part.low for part in parts]),
            high=np.concatenate([part.high for part in parts]),
            failures=[failure for part in parts for failure in part.failures],
            facts=[facts for part in parts for facts in part.facts],
            warnings=list(dict.fromkeys(text for part in parts for text in part.warnings)),
        )

    def notes(self) -> list[str]:
        """What the user should hear of. If no set could be run at all, that is an error."""
        if len(self.failures) == len(self.value):
            raise self.failures[0]
        lost = f"{len(self.failures)} of {len(self.value)} sets of parameters could not be run"
        return self.warnings[:3] + [f"{lost}. The first, {x}" for x in self.failures[:1]]


class Scorer:
    """Scores points, whose coordinates are the parameters of `ranges`. All share random numbers."""

    def __init__(
        self,
        blueprint: Blueprint,
        outcomes: Sequence[Outcome],
        ranges: Mapping[str, Span],
        rows: int = ROWS,
    ) -> None:
        self.names, self.outcomes, self.rows = list(ranges), list(outcomes), rows
        self.blueprint = settled(recording(blueprint, outcomes))
        self.random = is_random(self.blueprint)
        low, high = np.array(list(ranges.values())).T
        examples = []
        for point in ((low + high) / 2, low, high):
            with suppress(InputError):
                examples += [x for x in [self._at(point)] if x.system]
        if self.random:
            self.blueprint = on_common_grid([self.blueprint, *examples])[0]
        system = (examples or [self.blueprint])[0].system
        #: Whether a set adds only a few numbers to a batch.
        self._light = not spread_blocks(system) and all(x.classes <= 2 for x in system.blocks)
        own = self.blueprint.description.strategies.get(self.blueprint.options.strategy or "")
        #: The coordinates that matter, and those of them that may differ within a batch.
        self._used = [i for i, name in enumerate(self.names) if not own or name not in own.set]
        alone = self.random or system.switches or system.stop is not None
        self._free = [i for i in self._used if not alone and self.names[i] not in system.structural]

    @property
    def cheap(self) -> bool:
        """Whether many points cost little more than one."""
        return self._light and self._free == self._used

    def score(self, points: Array, progress: Progress | None = None) -> Scores:
        held = [i for i in self._used if i not in self._free]
        groups: dict[tuple[float, ...], list[int]] = {}
        for row, point in enumerate(points):
            groups.setdefault(tuple(point[held]) if self._free else (row,), []).append(row)
        size = _LIGHT_BATCH if self._light else _BATCH
        batches = [x[i : i + size] for x in groups.values() for i in range(0, len(x), size)]
        options, parts, done = self.blueprint.options, [], 0
        jobs = [points[rows] for rows in batches]
        for part in parallel_map(partial(_score, self), jobs, options.workers, options.scheduler):
            parts.append(part)
            done += len(part.value)
            if progress is not None:
                progress(done / len(points))
        scores, order = Scores.joined(parts), np.argsort(np.concatenate(batches))
        scores.value, scores.low, scores.high = (
            x[order] for x in (scores.value, scores.low, scores.high)
        )
        return scores

    def _at(self, point: Array) -> Blueprint:
        return self.blueprint.changed(set=dict(zip(self.names, map(float, point), strict=True)))

    def _run(self, points: Array) -> Scores:
        if self.random:
            (trial,) = run_each([self._at(points[0])], self.outcomes)
            found = np.array([intervals.estimate(x, trial.terms) for x in self.outcomes]).T[:, None]
        else:
            # Values in a batch bypass the compiler, so it is shown the extreme ones.
            for row in {*points.argmin(axis=0), *points.argmax(axis=0)}:
                _ = self._at(points[row]).system
            values = {self.names[i]: points[:, i] for i in self._free} if len(points) > 1 else None
            trial = run_batch(self._at(points[0]), self.outcomes, values, self.rows)
            terms = {term: each[:, None] for term, each in trial.terms.items()}
            found = np.full((3, len(points), len(self.outcomes)), np.nan)
            found[0] = np.array([outcome.value(terms) for outcome in self.outcomes]).T
        return Scores(found[0], found[1], found[2], [], [trial.facts], trial.records.warnings)


def _score(scorer: Scorer, points: Array) -> Scores:
    """One set that fails stops its whole batch, so the batch is halved until it stands alone."""
    try:
        return scorer._run(points)
    except (InputError, RunError) as error:
        if len(points) > 1:
            return Scores.joined([_score(scorer, half) for half in np.array_split(points, 2)])
        where = ", ".join(f"{k} = {v:g}" for k, v in zip(scorer.names, points[0], strict=True))
        nothing = np.full((1, len(scorer.outcomes)), np.nan)
        kind = InputError if isinstance(error, InputError) else RunError
        return Scores(nothing, nothing, nothing, [kind(f"with {where}: {error}")])
