"""Whether an equilibrium lasts: its eigenvalues, and what can be concluded from them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cohortsim.analysis.steady.deathless import survivors, with_deathless_growth
from cohortsim.analysis.steady.echo import echo_rate
from cohortsim.analysis.steady.equation import NOTHING, Equation, State
from cohortsim.analysis.steady.linear import Linear
from cohortsim.analysis.steady.mesh import Mesh
from cohortsim.analysis.steady.newton import SIZE, Rest, resolved
from cohortsim.analysis.steady.spectrum import Modes, modes, ordered, polished
from cohortsim.analysis.steady.waves import with_waves
from cohortsim.arrays import Array

#: A real part below this share of the eigenvalue's size, or of its loop's pace, is taken as zero.
_NEUTRAL = 1e-9
#: A `max_age` that fewer than this share reach only cuts off a tail.
_TAIL = 1e-5
#: Real parts that differ by less than this share are the same, as far as they are known.
_LEVEL = 1e-6
_MOST_POLISHED = 8


@dataclass(frozen=True)
class Stability:
    """`own` are the modes of those present, and `invading` those of what is absent.

    `echo` is the limit of the own real parts at high frequency. Without `smooth`, the rates have no
    derivative at the equilibrium, and there are no modes.
    """

    own: tuple[Modes, ...] = ()
    invading: tuple[Modes, ...] = ()
    echo: float | None = None
    smooth: bool = True

    @cached_property
    def eigenvalues(self) -> Array:
        return _levelled(joined([loop.values for loop in (*self.own, *self.invading)]))

    @cached_property
    def verdict(self) -> str:
        """One of stable, unstable, neutral and unknown."""
        rightmost = self.eigenvalues.real.max(initial=-math.inf)
        if self.echo is not None:
            rightmost = max(rightmost, self.echo)
        if rightmost > 0:
            return "unstable"
        if not self.smooth or any(loop.doubt for loop in (*self.own, *self.invading)):
            return "unknown"
        return "neutral" if rightmost == 0 else "stable"

    @property
    def stable(self) -> bool | None:
        return None if self.verdict == "unknown" else self.verdict == "stable"

    @property
    def pace(self) -> float:
        return max((loop.pace for loop in (*self.own, *self.invading)), default=0.0)


def joined(values: list[Array]) -> Array:
    return ordered(np.concatenate([np.zeros(0, complex), *values]))


def _levelled(values: Array) -> Array:
    """Harmonics share the real part of the slowest, which their own errors must not outrank."""
    if not len(values):
        return values
    level = np.abs(values.real[:, None] - values.real) <= _LEVEL * np.abs(values.real)
    slowest = np.where(level, np.abs(values.imag), np.inf).argmin(axis=1)
    return ordered(values.real[slowest] + 1j * values.imag)


def judge(rest: Rest, thorough: bool = True) -> Stability:
    """Without `thorough`, one mesh has to do: enough for the eigenvalues near the axis."""
    if not _is_smooth(rest):
        return Stability(smooth=False)
    exact = _unpinned(rest)
    endless = (_without_last_age(rest) if thorough else None) or rest
    meshes = (exact.linear, _finer(rest) if thorough else None)
    sources = meshes if endless is rest else (_unpinned(endless).linear, _finer(endless))
    floor = _cut_shows_below(rest) if thorough else -math.inf
    found = [_sharpened(loop, *meshes, floor) for loop in modes(*sources, rest.slowest / 100)]
    found = [with_deathless_growth(exact, loop) for loop in found]
    echo, slow = echo_rate(rest, rest.scalars != 0), _NEUTRAL * max([0, *(x.pace for x in found)])
    for index, loop in enumerate(found):
        if rest.scalars[loop.loop].any():
            # To the left of the axis lie the roots of a last age that is being ignored.
            deep = thorough and endless is rest
            found[index] = with_waves(exact, loop, thorough, deep, echo)
    found = [_rounded(loop) for loop in found]
    if rest.equation.pins is not None:
        found = _within_family(found, len(rest.equation.pins.levels))
    own = tuple(loop for loop in found if rest.scalars[loop.loop].any())
    invading = tuple(loop for loop in found if not rest.scalars[loop.loop].any())
    return Stability(own, invading, echo and echo * (abs(echo) > slow))


def _unpinned(rest: Rest) -> Rest:
    """With the model's own equation."""
    if (pinned := rest.equation).pins is None:
        return rest
    equation = Equation(pinned.feedback, pinned.meshes, pinned.parameters)
    return Rest(equation, rest.state, equation.linearised(rest.state))


def _finer(rest: Rest) -> Linear | None:
    finer = rest.moved_to(rest.equation.with_size(SIZE + 3)) if rest.linear.parts else None
    return _unpinned(finer).linear if finer else None


def _sharpened(loop: Modes, linear: Linear, finer: Linear | None, floor: float) -> Modes:
    """With the leading roots to full precision, but for those with a real part below `floor`.

    Far to the left the determinant on a mesh is that mesh's own, and then improves nothing.
    """
    upper = loop.values[loop.values.imag >= 0]
    for index, value in enumerate(upper[: _MOST_POLISHED if linear.parts else 0]):
        reach = 1e-4 * (abs(value) + loop.pace)
        if value.real < floor or (finer is None and abs(value.real) > 100 * reach):
            continue
        one = polished(linear, loop.loop, value, reach)
        two = one if one is None or finer is None else polished(finer, loop.loop, value, reach)
        if one is not None and two is not None and abs(two - one) <= 0.01 * abs(two - value):
            upper[index] = two
    return replace(loop, values=joined([upper, upper[upper.imag > 0].conj()]))


def _rounded(loop: Modes) -> Modes:
    """With real parts that are only rounding at 0."""
    neutral = np.abs(loop.values.real) <= _NEUTRAL * (np.abs(loop.values) + loop.pace)
    return replace(loop, values=ordered(loop.values - neutral * loop.values.real))


def _within_family(found: list[Modes], pins: int) -> list[Modes]:
    """Without the zero that each conserved total brings: it only leads to a neighbour."""
    found = list(found)
    for _ in range(pins):
        nearest = [np.abs(loop.values).min(initial=math.inf) for loop in found]
        loop = found[index := int(np.argmin(nearest))]
        if nearest[index] <= 1e-6 * loop.pace:
            found[index] = replace(
                loop, values=np.delete(loop.values, np.abs(loop.values).argmin())
            )
    return found


def _is_smooth(rest: Rest) -> bool:
    """Whether the derivatives are the same however the absent are mixed, as for x/(x+y) they
    are not."""
    equation, state = rest.equation, rest.state
    if equation.feedback.growth_jumps and state.scalars.any():
        return False
    sizes = [np.abs(x).max(axis=1) for x in (state.scalars[:, None], *state.fields.values())]
    if all((size >= NOTHING).all() for size in sizes):
        return True

    def mixed(values: Array, sizes: Array) -> Array:
        traces = 1e-55 * (1 + np.sqrt(2 + np.arange(values.shape[-1])) % 1 * 9)
        return np.where(sizes < NOTHING, traces, values)

    fields = {b: mixed(u, np.abs(u).max(axis=1, keepdims=True)) for b, u in state.fields.items()}
    other = State(mixed(state.scalars, np.abs(state.scalars)), fields)
    ours, theirs = (x.whole()[1] for x in (rest.linear, equation.linearised(other)))
    return bool((abs(ours - theirs) - 1e-6 * abs(ours)).max() <= 1e-15) if ours.shape[0] else True


def _without_last_age(rest: Rest) -> Rest | None:
    """The equilibrium with no `max_age`, where that only cuts off a tail.

    The cut brings a row of eigenvalues of its own, which move with it and hide the others.
    """
    meshes = dict(rest.equation.meshes)
    for index, mesh in meshes.items():
        block = rest.equation.blocks[index]
        if block.source is None and mesh.end == block.top and 1e-17 < _last(rest, index) < _TAIL:
            beyond = mesh.end * np.array([1.25, 1.5, 2, 3, 4])
            meshes[index] = Mesh(mesh.borders, 6 * mesh.end, np.append(mesh.free, beyond), SIZE)
    longer = [index for index, mesh in meshes.items() if mesh is not rest.equation.meshes[index]]
    found = rest.moved_to(rest.equation.on(meshes)) if longer else None
    if found is None or not np.allclose(found.scalars, rest.scalars, rtol=30 * _TAIL, atol=0):
        return None
    return resolved(found) if all(_last(found, index) < 1e-17 for index in longer) else None


def _cut_shows_below(rest: Rest) -> float:
    """The real part beyond which a mode magnifies a tail enough to feel where it is cut off."""
    floors = [
        -max(5, math.log(1e-12 / max(last, 1e-20))) / mesh.end
        for index, mesh in rest.equation.meshes.items()
        if mesh.end == rest.equation.blocks[index].top
        and rest.equation.blocks[index].source is None
        and (last := _last(rest, index)) < _TAIL
    ]
    return max(floors, default=-math.inf)


def _last(rest: Rest, index: int) -> float:
    """The share of the newborn who reach the end of a block's mesh."""
    return float(np.abs(survivors(rest, index)[-1]).max())
