"""The eigenvalues of fast waves, which a narrow breeding age or a long lag lets through.

A root to the right of a vertical line needs a loop gain of 1 somewhere on that line. So the gain is
followed up the line, an octave at a time on meshes that carry the waves, until it has fallen off.
Where it is high, dips of the determinant lead to the roots.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cohortsim.analysis.steady.linear import Linear
from cohortsim.analysis.steady.newton import SIZE, Rest
from cohortsim.analysis.steady.spectrum import Modes, ordered, with_confirmed
from cohortsim.arrays import Array

#: The most radians of a wave in a cell, and within the loop's memory.
_PER_CELL, _FASTEST = 7.0, 800.0
_LOW_GAIN, _MOST_DIPS, _UNFELT = 0.4, 4, 1e-6
_PROBES = 1 + np.arange(1, 5) * (math.sqrt(5) - 1) / 2 % 1


def with_waves(rest: Rest, found: Modes, thorough: bool, deep: bool, echo: float | None) -> Modes:
    """Without `thorough`, only what could upset a stable loop; with `deep`, damped waves too.

    With an `echo` rate the gain never falls off, and the first harmonics have to do.
    """
    top = found.values.real.max(initial=-math.inf)
    if not found.delays or (not thorough and top > 1e-3 * found.pace):
        return found
    felt = {index: _felt_borders(rest, found, index) for index in found.delays}
    # A wave must be followed up to these ages. The smooth tail beyond needs none.
    memories = {index: max([1.5 * delay, *felt[index]]) for index, delay in found.delays.items()}
    memory = max(memories.values())
    borders = np.unique([0, *(age for ages in felt.values() for age in ages)])
    edge = max(top, -(6 if deep and len(borders) > 1 else 0.3) / memory)
    edge = edge if echo is None else max(edge, echo)
    fastest = min(
        8 / np.diff(borders).min() if echo is not None and len(borders) > 1 else math.inf,
        _FASTEST / memory,
    )
    low, quiet, gain = 3 / memory, 0, 0.0
    while low < fastest and quiet < 1 + thorough:
        linear = carrying(rest, 2 * low, memories).linear
        quiet += 1
        gain = _scan(linear, found.loop, edge + 1j * low * _PROBES)[1].max()
        if gain > _LOW_GAIN:
            line = edge + 1j * np.arange(low - 1 / memory, 2 * low + 2 / memory, 1 / memory)
            dips = _dips(linear, found.loop, line)
            finer = (
                carrying(rest, 2 * low, memories, SIZE + 3).linear
                if len(dips) and thorough
                else linear
            )
            values = with_confirmed(found, dips, (linear, finer), 6 / memory)
            found, quiet = replace(found, values=ordered(values)), 0
        low *= 2
    # Waves too fast to follow may still come back stronger than they left.
    unseen = echo is None and gain * math.exp(min(edge, 0) * memory) > 1
    return replace(found, doubt=found.pace) if unseen else found


def _felt_borders(rest: Rest, found: Modes, index: int) -> list[float]:
    """A block's borders, but for those at ages that pass on next to nothing round the loop."""
    part, equation = rest.linear.parts[index], rest.equation
    ages = equation.meshes[index].slot_ages.repeat(equation.widths[index])
    response = np.abs(part.solver(1e-3 * found.pace)(part.inputs[0][:, found.loop]))
    outputs = np.abs(part.outputs[0][found.loop])
    least = _UNFELT * outputs @ response
    return [
        age
        for age in equation.blocks[index].borders
        if ((outputs * (ages >= 0.8 * age)) @ response > least).any()
    ]


def carrying(rest: Rest, frequency: float, ages: dict[int, float], size: int = SIZE) -> Rest:
    """The same state, on meshes that carry a wave up to these `ages`."""
    meshes = dict(rest.equation.meshes)
    for index, age in ages.items():
        meshes[index] = meshes[index].narrowed(_PER_CELL / frequency, age, size)
    if all(mesh is rest.equation.meshes[index] for index, mesh in meshes.items()):
        return rest
    equation = rest.equation.on(meshes)
    state = equation.carried_over(rest.state, rest.equation)
    return Rest(equation, state, equation.linearised(state))


def _scan(linear: Linear, loop: Array, line: Array) -> tuple[Array, Array]:
    """The size of the determinant, and the gain round the loop, at each point."""
    whole = np.array([linear.characteristic(point, loop) for point in line])
    at_once = (
        line[:, None, None] * np.diag(linear.is_stock[loop]) - linear.direct[0][np.ix_(loop, loop)]
    )
    gains = np.linalg.eigvals(np.nan_to_num(np.eye(len(loop)) - np.linalg.pinv(at_once) @ whole))
    return np.abs(1 - gains).prod(axis=1), np.abs(gains).max(axis=1)


def _dips(linear: Linear, loop: Array, line: Array) -> Array:
    sizes, gains = _scan(linear, loop, line)
    dips = 1 + np.flatnonzero((sizes[1:-1] < sizes[:-2]) & (sizes[1:-1] < sizes[2:]))
    dips = dips[gains[dips] > _LOW_GAIN]
    return line[dips[np.argsort(-gains[dips])[:_MOST_DIPS]]]
