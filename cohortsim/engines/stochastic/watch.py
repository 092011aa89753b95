"""Noticing what a user should hear about: extinction, shortfalls, and a step that is too long."""

from __future__ import annotations

from cohortsim.arrays import Array
from cohortsim.engines.base import Engine
from cohortsim.engines.stochastic import kernels
from cohortsim.engines.stochastic.leaving import rows_at_risk
from cohortsim.engines.stochastic.state import State
from cohortsim.system.structure import Births, Flow, Removal

#: A step is too long if a policy moves this many per head in it, and the heads are enough to tell.
_TOO_MANY, _ENOUGH = 2.0, 30
_STEPS_BETWEEN_LOOKS = 8
#: A density that adds up to fewer was hardly meant as a number of individuals.
_FEW = 3


class Watch:
    """Fills in the engine's `warnings`, `extinct` and `shortfalls`."""

    def __init__(self, engine: Engine, state: State, founders: dict[str, float]) -> None:
        self.engine, self.state, self.steps = engine, state, 0
        self._at_risk: dict[Flow, list[int]] = {}
        self._before: tuple[Array, list[Array]] | None = None
        for name, heads in founders.items():
            members = state.system.populations[name]
            parts = state.system.blocks[members.block].founders
            by_density = any(part.total is None for part in parts if part.row in members.rows)
            if 0 < heads < (_FEW if by_density else 1 - 1e-6):
                engine.warnings[f"few {name}"] = (
                    f"population.{name}.initial: counted in individuals, this is only {heads:.3g}. "
                    "If it is in other units, give a scale such as 1000."
                )

    def before_step(self) -> None:
        looks = self.steps % _STEPS_BETWEEN_LOOKS == 0
        self._before = self._sums() if looks else None
        self.steps += 1

    def after_step(self, middle: float) -> None:
        """What happened within the step is put at its middle."""
        self.look(middle)
        if self._before is not None:
            self._check_pace(self._before, self._sums())

    def look(self, time: float) -> None:
        engine, state = self.engine, self.state
        for name, members in state.system.populations.items():
            sums, rows = state.herds[members.block].sums, members.rows
            kernels.note_absence(engine.extinct[name], sums, rows[0], rows[-1], state.live, time)
        for flow in state.system.flows:
            is_new = isinstance(flow, Removal) and flow.quota and flow.name not in engine.shortfalls
            if is_new and state.shortfall[flow.index, state.live].any():
                engine.shortfalls[flow.name] = time
                engine.warnings[f"shortfall {flow.place}"] = (
                    f"{flow.place}: the quota of '{flow.name}' is not always met. "
                    "The ledger shows the shortfall, as requested less amount."
                )

    def _sums(self) -> tuple[Array, list[Array]]:
        return self.state.amount.sum(axis=1), [herd.sums.sum(axis=0) for herd in self.state.herds]

    def _check_pace(self, old: tuple[Array, list[Array]], new: tuple[Array, list[Array]]) -> None:
        system = self.state.system
        for flow in system.flows:
            moved = new[0][flow.index] - old[0][flow.index]
            if moved < _ENOUGH or not flow.continuous:
                continue
            if isinstance(flow, Removal) and flow.quota is None:
                if flow not in self._at_risk:
                    self._at_risk[flow] = sorted(rows_at_risk(system, flow))
                rows = self._at_risk[flow]
            elif isinstance(flow, Births) and flow.recruits is None:
                rows = list(range(system.blocks[flow.block].classes))
            else:
                continue
            heads = max(sums[flow.block][rows].sum() for _, sums in (old, new))
            if moved > _TOO_MANY * heads:
                self.engine.warnings.setdefault(
                    "pace",
                    f"{flow.place}: '{flow.name}' acts too fast for steps of "
                    f"{self.engine.options.time_step:.3g}, so the results may be well off. "
                    "Give a smaller time_step, or no width and no time_step.",
                )
