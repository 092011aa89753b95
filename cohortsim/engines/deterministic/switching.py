"""Steps that end where the state passes a threshold, as in `only_if = "deer > 500"`.

Each switch is held on one branch for a whole step, which keeps the rates smooth. The step is then
cut short where that branch stops being the right one. If both branches push the state back to the
threshold, it slides along it, with the policy on for just the share of time that holds it there.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.deterministic.mixing import Mixer
from cohortsim.engines.deterministic.step import Step
from cohortsim.formula.expr import Expr
from cohortsim.formula.operations import BRANCH
from cohortsim.system.frame import Frame

Solve = Callable[[dict[Expr, Any]], Step]
_MOST_ROUNDS = 16
_SAMPLES = np.linspace(0, 1, 65)


class Switching:
    def __init__(self, switches: tuple[Expr, ...], tolerance: float) -> None:
        self.switches, self.tolerance = switches, tolerance
        self.forget()

    def forget(self) -> None:
        """After a jump in the state or the rates, nothing is known of the branches."""
        self.branches: dict[Expr, Any] = {}
        self.sliding: set[Expr] = set()
        self.turned: set[Expr] = set()

    def step(self, solve: Solve, now: Callable[[], Frame]) -> tuple[Step, float]:
        """A step from the state `now`, and the share of it that holds."""
        if not self.switches:
            return solve({}), 1.0
        if not self.branches:
            frame = now()
            sides = {x: BRANCH[x.op](*map(frame.value, x.args)) for x in self.switches}
            self.branches = {x: np.float64(np.ravel(side)[0]) for x, side in sides.items()}
        for _ in range(2 * len(self.switches) + 2):
            step = self._slide(solve, now()) if self.sliding else solve(self.branches)
            if np.isnan(step.error):  # a branch need not be defined beyond its threshold
                break
            if step.error > 1:
                return step, 1.0
            ends = {switch: self._end(switch, step) for switch in self.switches}
            share = min((end for end, _ in ends.values()), default=1.0)
            if share > 0:
                self.turned = set()
            for switch, (end, branch) in ends.items():
                if end <= share + 1e-9 and end < 1:
                    self._turn(switch, branch)
            if share > 0:
                return step, share
        # Without branches the rates jump inside the step, which then has to be a short one.
        self.forget()
        return solve({}), 1.0

    def _turn(self, switch: Expr, branch: float) -> None:
        if switch in self.sliding:
            self.sliding.remove(switch)
        elif switch in self.turned and switch.op in ("lt", "le"):
            self.sliding.add(switch)
            branch = 0.5
        self.turned.add(switch)
        self.branches[switch] = np.float64(branch)

    def _gap(self, switch: Expr, step: Step) -> tuple[Array, float]:
        """At each stage, how far the switch is on the side of branch 1; and what is mere noise."""
        sides = [np.ravel(step.frame.value(x)) * np.ones(step.times.size) for x in switch.args]
        gap = sides[0] if switch.op == "floor" else sides[1] - sides[0]
        size = max(np.abs(side[np.isfinite(side)]).max(initial=0) for side in sides)
        return gap, max(self.tolerance, 1e-13) * size

    def _end(self, switch: Expr, step: Step) -> tuple[float, float]:
        """The share of the step for which the branch is the right one, and the next branch."""
        branch = self.branches[switch]
        gap, noise = self._gap(switch, step)
        if switch in self.sliding:
            share = np.ravel(branch) * np.ones(step.times.size)
            limits = [(share, 0.0, 1e-6), (1 - share, 1.0, 1e-6)]
        elif switch.op == "floor":
            limits = [(gap - branch, branch - 1, noise), (branch + 1 - gap, branch + 1, noise)]
        else:
            limits = [(gap if branch else -gap, 1 - branch, noise)]
        return min((_first_negative(room, noise, step), to) for room, to, noise in limits)

    def _slide(self, solve: Solve, start: Frame) -> Step:
        """Find, at each stage, the share of time on branch 1 that keeps the gap from growing."""
        sliding = [x for x in self.switches if x in self.sliding]
        last = np.array([np.ravel(self.branches[x])[-1] for x in sliding])
        at_start = [np.ravel(start.value(x.args[1]) - start.value(x.args[0]))[0] for x in sliding]
        room = max(1.0, 1e-10 / self.tolerance)  # taking a slope magnifies rounding

        def attempt(shares: Array) -> tuple[Step, Array, bool]:
            """The step, how fast each gap drifts at each stage, and whether all are held."""
            self.branches |= {
                x: shares[..., [i]].reshape(-1, 1, 1, 1) for i, x in enumerate(sliding)
            }
            step = solve(self.branches)
            gaps, noise = zip(*(self._gap(x, step) for x in sliding), strict=True)
            # Asking for no gap at all would make Gauss's method overshoot at every step.
            off = np.transpose(gaps) - np.outer(1 - step.times.points / 2, at_start)
            drift = np.linalg.solve(step.times.running, off)
            return step, drift, bool((np.abs(drift) <= np.array(noise) * room).all())

        _, pushed, _ = attempt(last + 0.1)
        step, drift, held = attempt(last)
        effects, shares = (pushed - drift)[0] / 0.1, last + 0 * drift
        mixer = Mixer([shares[:, None, :, None]], [np.ones((1, len(sliding)))], _MOST_ROUNDS)
        for _ in range(_MOST_ROUNDS):
            if held:
                return step
            if not np.isfinite(step.error):
                break
            old, new = (x[:, None, :, None] for x in (shares, shares - drift / effects))
            shares = mixer.mix([old], [new])[0][:, 0, :, 0]
            step, drift, held = attempt(shares)
        self.branches |= dict(zip(sliding, last, strict=True))
        step.error = np.inf
        return step


def _first_negative(room: Array, noise: float, step: Step) -> float:
    """Where the polynomial through `room` turns negative, if it does so by more than `noise`."""
    if not np.isfinite(room).all():
        return 1.0 if (room >= 0).all() else 0.0
    values = step.times.values(_SAMPLES) @ room
    # The start is left out: after a turn it lies on the threshold, on either side by rounding.
    beyond = np.flatnonzero(values[1:] < -noise)
    if not len(beyond):
        return 1.0
    inside = np.flatnonzero(values[: beyond[0] + 1] > 0)
    if not len(inside) or values[: beyond[0] + 1].max() <= noise:
        return 0.0
    low, high = _SAMPLES[inside[-1] : inside[-1] + 2]
    for _ in range(3):
        points = np.linspace(low, high, 65)
        values = step.times.values(points) @ room
        last = min(int(np.flatnonzero(values > 0).max(initial=0)), 63)
        low, high = points[last : last + 2]
    return min(
        float(low + (high - low) * values[last] / (values[last] - values[last + 1])), 1 - 1e-12
    )
