"""The discretised equation and its derivatives at a batch of states.

With u the fields of a block and y the scalars, small departures from a state obey

    mass du/dt = residual + local u + inputs y           (for each block)
    is_stock dy/dt = residual + direct y + sum of outputs u.

Every array has a first axis for the batch.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cohortsim.arrays import Array


@dataclass
class Part:
    """One block. `local` is block diagonal over the batch.

    `entries` [batch, scalar, field, site] is the part of `inputs` that enters at exact ages.
    """

    mass: Array
    residual: Array
    local: sparse.csc_array
    inputs: Array
    outputs: Array
    entries: Array

    def solver(self, rate: complex = 0.0) -> Callable[..., Array]:
        """Solves (rate * mass - local) x = b. Give trans="T" for the transpose."""
        matrix = copy(self.local)  # which shares the pattern; a new matrix costs more than its LU
        matrix.data = -self.local.data.astype(np.result_type(rate, float))
        if rate:
            matrix.data[self._diagonal] += np.tile(rate * self.mass, len(self.residual))
        try:
            # With few fields the order of ages is the best one; with many it fills whole cells.
            order = "NATURAL" if self.entries.shape[2] <= 3 else "COLAMD"
            # Swapping rows would spill rounding errors into classes that are empty.
            return splu(matrix, order, diag_pivot_thresh=1e-5, relax=1, panel_size=1).solve
        except RuntimeError:  # singular
            return lambda b, trans="N": np.full(b.shape, np.nan)

    @cached_property
    def _diagonal(self) -> Array:
        """Its places in `local.data`. Transport fills them all."""
        columns = np.repeat(np.arange(self.local.shape[0]), np.diff(self.local.indptr))
        return np.flatnonzero(self.local.indices == columns)

    def transfer(self, rate: complex, loop: Array) -> Array:
        """How the scalars `loop` act on each other through this block; for the first state."""
        inputs, outputs = self.inputs[0][:, loop], self.outputs[0][loop]
        if not outputs.any():
            return np.zeros((len(loop), len(loop)))
        return outputs @ self.solver(rate)(inputs.astype(np.result_type(rate, float)))

    @cached_property
    def response(self) -> Array:
        """[batch, unknown, 1 + scalar]: the Newton step at fixed y, then du/dy at rest."""
        right = np.concatenate([self.residual[..., None], self.inputs], axis=-1)
        return self.solver()(right.reshape(-1, right.shape[-1])).reshape(right.shape)


@dataclass
class Linear:
    """The whole model. A state at which some rate is undefined has a `residual` of NaN."""

    parts: dict[int, Part]
    residual: Array
    direct: Array
    is_stock: Array

    @cached_property
    def reduced(self) -> tuple[Array, Array]:
        """The scalars' residual and its Jacobian, once the profiles have come to rest."""
        both = np.concatenate([self.residual[..., None], self.direct], axis=-1)
        for part in self.parts.values():
            both = both + part.outputs @ part.response
        return both[..., 0], both[..., 1:]

    def characteristic(self, rate: complex, loop: Array) -> Array:
        """The matrix that is singular where `rate` is an eigenvalue of the scalars `loop`."""
        matrix = (rate * np.diag(self.is_stock) - self.direct[0])[np.ix_(loop, loop)]
        return matrix - sum(part.transfer(rate, loop) for part in self.parts.values())

    def whole(self) -> tuple[Array, sparse.csc_array]:
        """The mass and the Jacobian of all unknowns, blocks first, for the first state."""
        parts = list(self.parts.values())
        grid = [
            [*(other.local if other is part else None for other in parts), part.inputs[0]]
            for part in parts
        ]
        grid.append([*(part.outputs[0] for part in parts), sparse.coo_array(self.direct[0])])
        mass = np.concatenate([*(part.mass for part in parts), self.is_stock])
        return mass, sparse.block_array(grid, format="csc")
