"""The growth of the few, where only crowding kills and so they would live for ever.

They all reach the end of the mesh, whose cut then brings eigenvalues of its own and hides theirs.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from cohortsim.analysis.steady.equation import NOTHING
from cohortsim.analysis.steady.newton import Rest
from cohortsim.analysis.steady.spectrum import Modes
from cohortsim.arrays import Array


def survivors(rest: Rest, index: int) -> Array:
    """[slot, class]: those who are left of one newborn in each class of a block."""
    mesh, part = rest.equation.meshes[index], rest.linear.parts[index]
    width, classes = rest.equation.widths[index], rest.equation.blocks[index].classes
    born = np.outer(mesh.lift.toarray()[:, -1], np.arange(width) < classes)
    return part.solver()(born.ravel()).reshape(born.shape)[:, :classes]


def is_deathless(rest: Rest, loop: Array) -> bool:
    """Whether a loop of absent scalars runs through an endless range of ages that nobody leaves."""
    if rest.scalars[loop].any():
        return False
    for index, block in rest.equation.blocks.items():
        mesh, part = rest.equation.meshes[index], rest.linear.parts[index]
        is_met = all(
            np.abs(x).max() > NOTHING for x in (part.inputs[0][:, loop], part.outputs[0][loop])
        )
        if is_met and mesh.end < block.top and not rest.state.fields[index][0, -1, 0] > NOTHING:
            alive = survivors(rest, index)
            # A death rate below 0 shows on a mesh as more survivors than were born.
            if not (np.abs(alive[-1]).max() < 1e-5 and alive.max() < 1.5 * block.classes):
                return True
    return False


def with_deathless_growth(rest: Rest, loop: Modes) -> Modes:
    """For such a loop, only its largest real root: a rate that is far too fast to feel the cut."""
    if not is_deathless(rest, loop.loop):
        return loop

    def determinant(rate: float) -> float:
        return float(np.linalg.det(rest.linear.characteristic(rate, loop.loop)))

    rates = rest.slowest * 2.0 ** np.arange(30, 2, -1)
    sign = np.sign(determinant(rates[0]))
    for rate in rates[1:]:
        if determinant(rate) * sign < 0:
            root = brentq(determinant, rate, 2 * rate, xtol=1e-13 * rate)
            return Modes(loop.loop, np.array([complex(root)]), root)
    return loop
