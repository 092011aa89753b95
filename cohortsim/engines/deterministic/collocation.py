"""One time step of the whole system by Gauss collocation, all stages in one array.

The stage equations Y = y + step * A F(Y) are iterated, with ageing and stiff hazards solved for
exactly. The step's end is y plus the flows at the last iterate, and the ledger books those same
flows, so it balances to rounding however early the iteration stops.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.deterministic.branches import frame_class
from cohortsim.engines.deterministic.pieces import Pieces
from cohortsim.engines.deterministic.quotas import Quotas
from cohortsim.engines.deterministic.sources import Sources
from cohortsim.engines.deterministic.state import State, by_row
from cohortsim.engines.deterministic.transport import STIFF, Transport
from cohortsim.formula.expr import Expr, walk
from cohortsim.quadrature import Gauss, gauss
from cohortsim.system.frame import Frame
from cohortsim.system.structure import System

_MOST_ITERATIONS = 40


@dataclass
class Step:
    """`starts` and `slopes` are given for each block, then the stocks, then the ledger.

    `error` is in units of the tolerance; it is infinite if the iteration did not settle, and NaN
    if it met an undefined value.
    """

    length: float
    times: Gauss
    starts: list[Array]
    slopes: list[Array]
    frame: Frame
    error: float
    iterations: int

    def after(self, shares: Array | float) -> list[Array]:
        """The values when so much of the step has passed."""
        whole = isinstance(shares, float) and shares == 1
        weights = self.length * (self.times.weights if whole else self.times.integrals(shares))
        return [
            start
            + (weights @ slope.reshape(len(slope), -1)).reshape(*weights.shape[:-1], *start.shape)
            for start, slope in zip(self.starts, self.slopes, strict=True)
        ]

    def is_gentle(self) -> bool:
        """Whether the counts and stocks barely change, so that a poor step does little harm."""
        for start, slope in zip(self.starts[:-1], self.slopes, strict=False):
            change = np.abs(slope).sum(axis=(-2, -1)).max(axis=0) * self.length
            size = np.abs(start).sum(axis=(-2, -1))
            if not (change <= np.where(size > 0, 0.02 * size, 1e300)).all():
                return False
        return True


class Collocation:
    def __init__(self, system: System, nodes: int, width: float, tolerance: float) -> None:
        self.system, self.tolerance = system, tolerance
        self.times = gauss(max(nodes + 2, min(round(-math.log10(tolerance)) + 1, 12), 4))
        self.sources = Sources(system)
        self.quotas = Quotas(system, width, tolerance)
        self.frame_class = frame_class(system)
        self.reads_ledger = any(x.op in ("taken", "python") for x in walk(system.rates(False)))
        self.peaks: dict[int, Array] = {}
        self.expected = 4
        self.work = 0.0

    def step(
        self, state: State, length: float, parameters: Mapping[str, Any], branches: dict[Expr, Any]
    ) -> Step:
        times, sources, count = self.times, self.sources, self.times.size
        transports = [Transport(mesh, times, length) for mesh in state.meshes]
        starts = [*(transport.start for transport in transports), state.stocks, state.ledger]
        stages = [transport.guess() for transport in transports]
        stages += [np.broadcast_to(x, (count, *x.shape)) for x in starts[-2:]]
        unknowns = len(transports) + (2 if self.reads_ledger else state.stocks.size > 0)
        instants = state.time + length * times.points.reshape(-1, 1, 1, 1)
        fixed: dict[Any, Any] = {"branches": branches}
        self.quotas.restart()
        previous = change = math.inf
        for iteration in range(1, _MOST_ITERATIONS + 1):
            groups = [Pieces(t.geometry, y) for t, y in zip(transports, stages, strict=False)]
            frame = self.frame_class(
                self.system, instants, parameters, groups, *map(by_row, stages[-2:]), fixed=fixed
            )
            slopes = self._slopes(frame, transports, stages, unknowns)
            if iteration == 1:
                self._find_stiffness(frame, transports)
            better = [t.solve(*x) for t, *x in zip(transports, slopes, stages, strict=False)]
            for start, slope in zip(starts[len(better) :], slopes[len(better) :], strict=False):
                gained = (times.running @ slope.reshape(count, -1)).reshape(slope.shape)
                better.append(start + length * gained)
            # Looking costs a third of an iteration, so wait until it is likely to be worth it.
            if iteration >= self.expected - 1 or iteration % 8 == 0:
                sizes = [self._size(i, new, starts[i]) for i, new in enumerate(better)]
                gaps = [
                    _relative(new - old, x)
                    for new, old, x in zip(better, stages, sizes, strict=False)
                ]
                previous, change = change, float(np.max(gaps, initial=0.0))
                if not change > self._settled(change, previous) or (
                    iteration > 12 and change > previous
                ):
                    break
            stages[:unknowns] = better
        self.work += iteration * (2000 + sum(y.size for y in stages))
        slopes += [np.zeros(stages[-2].shape)] if len(slopes) == len(transports) else []
        slopes[len(transports) + 1 :] = [sources.of_ledger(frame, stages[-1].shape)]
        for index, transport in enumerate(transports):
            transport.with_ageing(slopes[index], stages[index])
        if change <= self._settled(change, previous):
            self.expected = iteration
            error = self._error(slopes, sizes, length)
        else:
            error = math.nan if math.isnan(change) else math.inf
        return Step(length, times, starts, slopes, frame, error, iteration)

    def _slopes(
        self, frame: Frame, transports: list[Transport], stages: list[Array], unknowns: int
    ) -> list[Array]:
        sources = self.sources
        self.quotas.recall(frame)
        slopes = [sources.of_block(i, frame, t, self.quotas) for i, t in enumerate(transports)]
        if len(slopes) < unknowns:
            slopes.append(sources.of_stocks(frame, stages[-2].shape))
        if len(slopes) < unknowns:
            slopes.append(sources.of_ledger(frame, stages[-1].shape))
        return slopes

    def _settled(self, change: float, previous: float) -> float:
        """The change that ends the iteration: well below the tolerance, or down to rounding."""
        return max(0.05 * self.tolerance, 2e-12 if change > 0.7 * previous else 1e-15)

    def _find_stiffness(self, frame: Frame, transports: list[Transport]) -> None:
        for index, transport in enumerate(transports):
            hazard = self.sources.hazard(index, frame)
            if transport.start.size and np.max(hazard) * transport.step > STIFF:
                hazard = np.broadcast_to(hazard, frame.groups[index].count.shape)
                transport.take_implicitly(np.nan_to_num(hazard.mean(axis=1)))

    def _size(self, index: int, stages: Array, start: Array) -> Array:
        """What errors in each (replicate, row) are measured against.

        That is the row's own size, however small it has become, since it may come back. Only a
        row that has yet to grow from nothing is measured against the others.
        """
        size = np.maximum(np.abs(stages).sum(axis=-1).max(axis=0), np.abs(start).sum(axis=-1))
        peak = self.peaks.get(index)
        peak = size if peak is None or peak.shape != size.shape else np.maximum(peak, size)
        others = 1e-7 * size.max(axis=-1, keepdims=True, initial=0.0)
        return np.maximum(size, np.where(peak < others, others, 1e-100 * peak + 1e-300))

    def accept(self, step: Step) -> None:
        for index, start in enumerate(step.starts):
            size, peak = np.abs(start).sum(axis=-1), self.peaks.get(index)
            self.peaks[index] = size if peak is None else np.maximum(peak, size)

    def _error(self, slopes: list[Array], sizes: list[Array], length: float) -> float:
        """From the slopes' last two Legendre terms: the error anywhere inside the step."""
        count = self.times.size
        last = self.times.modes[-2:] * np.array([[0.05], [1.0]])
        errors = [
            _relative((last @ slope.reshape(count, -1)).reshape(2, *slope.shape[1:]), size)
            for slope, size in zip(slopes, sizes, strict=False)
        ]
        return float(np.max(errors, initial=0.0)) * length / (8 * count) / self.tolerance


def _relative(values: Array, size: Array) -> float:
    return (np.abs(values).sum(axis=-1) / size).max(initial=0.0)
