"""One time step of the whole system by Gauss collocation, all stages in one array.

The stage equations Y = y + step * A F(Y) are iterated, with ageing and stiff hazards solved for
exactly. The step's end is y plus the flows at the last iterate, and the ledger books those same
flows, so it balances to rounding however early the iteration stops.

Lists of arrays hold each block, then the stocks, then the ledger.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.deterministic.branches import frame_class
from cohortsim.engines.deterministic.mixing import Mixer
from cohortsim.engines.deterministic.norms import Norms
from cohortsim.engines.deterministic.pieces import Pieces
from cohortsim.engines.deterministic.sources import Sources
from cohortsim.engines.deterministic.state import State, by_row
from cohortsim.engines.deterministic.step import Step
from cohortsim.engines.deterministic.stocks import StockSolver, size_fits
from cohortsim.engines.deterministic.transport import Transport
from cohortsim.formula.expr import Expr, walk
from cohortsim.quadrature import Gauss, gauss
from cohortsim.system.frame import Frame

_MOST_ITERATIONS = 60
#: A step that needs more iterations than this is cheaper as two; with mixing, twice as many.
_COMFORTABLE = 20
#: Mixing keeps every iterate, so it is for no more unknowns than this.
_MOST_MIXED = 300_000


class Collocation:
    """Hazards are held below `ceiling`. `error` is the largest of any step so far."""

    def __init__(self, sources: Sources, nodes: int, tolerance: float, ceiling: float) -> None:
        self.sources, self.tolerance, self.ceiling = sources, tolerance, ceiling
        system = self.system = sources.system
        self.stages = max(nodes + 1, min(round(-math.log10(tolerance)), 12), 4)
        self.frame_class = frame_class(system)
        self.reads_ledger = any(x.op in ("taken", "python") for x in walk(system.rates(False)))
        self.norms = Norms()
        #: Set for good once plain iteration has been slow.
        self.stiff = False
        self.plain = False
        self.expected = 4
        self.error = 0.02 * tolerance  # for the cohorts that are dropped as negligible
        self.work = 0.0

    def step(
        self, state: State, length: float, parameters: Mapping[str, Any], branches: dict[Expr, Any]
    ) -> Step:
        equations = _Equations(self, state, self._times(state), length, parameters, branches)
        stages, starts, unknowns = equations.stages, equations.starts, equations.unknowns
        size = sum(y.size for y in stages)
        mixing, mixer = self.stiff and not self.plain and size <= _MOST_MIXED, None
        # With stocks alone Newton's method is renewed as it goes, which would mislead the mixer.
        mixing &= not equations.is_newton
        previous = change = math.inf
        for iteration in range(1, _MOST_ITERATIONS + 1):
            better = equations.improved(iteration)
            # Looking costs a third of an iteration, so wait until it is likely to be worth it.
            if iteration >= self.expected - 2 or iteration % 8 == 0:
                if change > 1e-3:
                    sizes = self.norms.sizes(better, starts)
                gaps = [new - old for new, old in zip(better, stages, strict=False)]
                previous, change = change, self.norms.largest(gaps, sizes)
                patience = 6 if equations.is_newton else 14
                runs_away = change > (0.3 if mixing else previous) and iteration > patience
                if runs_away or not change > self._settled(change, previous):
                    break
            if mixing and iteration > 1:
                mixer = mixer or Mixer(better, self.norms.sizes(better, starts), _MOST_ITERATIONS)
                better = mixer.mix(stages[:unknowns], better)
            stages[:unknowns] = better
        self.stiff |= iteration > _COMFORTABLE
        self.work += iteration * (8000 + size)
        slopes = equations.all_slopes()
        if change <= self._settled(change, previous):
            self.expected = iteration
            calm = list(map(Transport.calmed, equations.transports, slopes, better))
            error = self._error([*calm, *slopes[len(calm) :]], sizes, length)
        else:
            error = math.nan if math.isnan(change) else math.inf
        effort = iteration / _COMFORTABLE / (1 + mixing)
        return Step(length, equations.times, starts, slopes, equations.frame, error, effort)

    def accept(self, step: Step) -> None:
        self.error = max(self.error, min(step.error, 1) * self.tolerance)
        self.norms.remember(step.starts)

    def _times(self, state: State) -> Gauss:
        """More stages allow longer steps, and cost next to nothing while the arrays are small."""
        small = all(len(mesh.borders) < 3 and mesh.values.size < 400 for mesh in state.meshes)
        return gauss(min(self.stages + 6, 16) if small else self.stages)

    def _settled(self, change: float, previous: float) -> float:
        """The change that ends the iteration: well below the tolerance, or down to rounding."""
        # The step's end is one iteration better still, by about the factor that the last gained.
        gain = min(max(3 * change / previous, 0.1), 1) if 0 < previous < math.inf else 1
        return max(0.05 * self.tolerance / gain, 2e-12 if change > 0.7 * previous else 1e-15)

    def _error(self, slopes: list[Array], sizes: list[Array], length: float) -> float:
        """From the slopes' last two Legendre terms: the error anywhere inside the step."""
        count = len(slopes[-1])
        last = gauss(count).modes[-2:] * np.array([[0.05], [1.0]])
        terms = [
            (last @ x.reshape(count, -1)).reshape(2, *x.shape[1:]) for x in slopes[: len(sizes)]
        ]
        return self.norms.largest(terms, sizes) * length / (8 * count) / self.tolerance


class _Equations:
    """The stage equations of one step. The first `unknowns` of `stages` are iterated on."""

    def __init__(
        self,
        method: Collocation,
        state: State,
        times: Gauss,
        length: float,
        parameters: Mapping[str, Any],
        branches: dict[Expr, Any],
    ) -> None:
        self.method, self.sources, self.times, self.parameters = (
            method,
            method.sources,
            times,
            parameters,
        )
        self.running = length * times.running
        self.transports = [Transport(mesh, times, length) for mesh in state.meshes]
        self.starts = [*(x.start for x in self.transports), state.stocks, state.ledger]
        self.stages = [transport.guess() for transport in self.transports]
        self.stages += [x[None].repeat(times.size, axis=0) for x in self.starts[-2:]]
        self.blocks = len(self.transports)
        self.unknowns = self.blocks + (2 if method.reads_ledger else state.stocks.size > 0)
        self.instants = state.time + length * times.points.reshape(-1, 1, 1, 1)
        self.fixed: dict[Any, Any] = {"branches": branches}
        self.newton = (
            StockSolver() if method.stiff and not method.plain and state.stocks.size else None
        )
        self.is_newton = bool(self.newton) and self.unknowns == 1 and size_fits(self.stages[-2])
        self.too_fast: list[int] = []

    def improved(self, iteration: int) -> list[Array]:
        """Work out `frame` and `slopes` at the stages, and return better stages."""
        sources, stages, blocks = self.sources, self.stages, self.blocks
        frame = self.frame = self._frame(iteration)
        self.slopes, better = [], []
        for index, transport in enumerate(self.transports):
            self.slopes.append(sources.of_block(index, frame, transport))
            better.append(transport.solve(self.slopes[index], stages[index]))
        for index in range(blocks, self.unknowns):
            shape = stages[index].shape
            slope = (sources.of_stocks if index == blocks else sources.of_ledger)(frame, shape)
            self.slopes.append(slope)
            gained = self.running @ slope.reshape(len(slope), -1)
            better.append(self.starts[index] + gained.reshape(shape))
        if self.newton is not None:
            if iteration <= 2 or (self.is_newton and iteration % 2):
                self.newton.linearise(sources, frame, stages[-2], self.slopes[blocks], self.running)
            better[blocks] = self.newton.solve(stages[-2], better[blocks])
        return better

    def _frame(self, iteration: int) -> Frame:
        method, stages = self.method, self.stages
        groups = [Pieces(t.geometry, y) for t, y in zip(self.transports, stages, strict=False)]
        if iteration == 1 or self.unknowns > self.blocks:
            self.rows = by_row(stages[-2]), by_row(stages[-1])
        frame = method.frame_class(
            method.system, self.instants, self.parameters, groups, *self.rows, None, self.fixed
        )
        self.sources.recall(frame)
        if iteration == 1:
            self._find_stiffness(frame)
        for index in self.too_fast:
            self.sources.hold_down(index, frame, method.ceiling)
        return frame

    def _find_stiffness(self, frame: Frame) -> None:
        ceiling = self.method.ceiling
        for index, transport in enumerate(self.transports):
            hazard = np.asarray(self.sources.hazard(index, frame))
            if (
                transport.start.size
                and (highest := hazard.max()) * transport.step > transport.stiff_from
            ):
                self.too_fast += [index] * bool(highest > ceiling and hazard.min() < math.inf)
                hazard = np.minimum(hazard, ceiling)
                hazard = np.broadcast_to(hazard, frame.groups[index].count.shape)
                transport.take_implicitly(np.nan_to_num(hazard.mean(axis=1)))

    def all_slopes(self) -> list[Array]:
        """The whole rates of change at the last stages that were looked at."""
        slopes = self.slopes[: self.blocks + 1]
        for transport, slope, stages in zip(self.transports, slopes, self.stages, strict=False):
            transport.add_ageing(slope, stages)
        slopes += [np.zeros(self.stages[-2].shape)] if len(slopes) == self.blocks else []
        return [*slopes, self.sources.of_ledger(self.frame, self.stages[-1].shape)]
