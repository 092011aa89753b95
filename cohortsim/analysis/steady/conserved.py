"""Totals that a model keeps constant, as when births just replace deaths.

Such a model has an equilibrium for each level of the total, and the one that matters has the level
at which the run starts.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from cohortsim.analysis.steady.equation import NOTHING, Equation, Pins
from cohortsim.analysis.steady.feedback import Feedback
from cohortsim.analysis.steady.mesh import first_mesh
from cohortsim.analysis.steady.newton import SIZE, settle_profiles
from cohortsim.analysis.steady.search import starting_sizes, typical_sizes
from cohortsim.arrays import Array


def pins_of(feedback: Feedback) -> Pins | None:
    """For a feedback that is `counted`. A total of both stocks and individuals is not pinned."""
    typical, start, found = np.abs(typical_sizes(feedback)), starting_sizes(feedback), []
    for law, pace in _laws(feedback, typical):
        owners = {feedback.block_of(feedback.scalars[index]) for index in np.flatnonzero(law)}
        block = owners.pop()
        if owners or (block is not None and feedback.system.blocks[block].source is not None):
            continue
        count = None if block is None else feedback.head_count(block)
        sums = law if count is None else np.array([node is count for node in feedback.scalars])
        sums = sums / (np.abs(sums) @ typical)
        found.append((sums, sums @ start, pace * np.sign(law) * np.sign(law @ sums or law.sum())))
    return Pins(*map(np.array, zip(*found, strict=True))) if found else None


def _laws(feedback: Feedback, typical: Array) -> list[tuple[Array, float]]:
    """The combinations of residuals that are zero at any state, each with a typical rate."""
    meshes = {index: first_mesh(feedback, index, SIZE + 4) for index in feedback.blocks}
    equation, count = Equation(feedback, meshes), len(typical)
    scalars = typical * np.random.default_rng(0).uniform(0.2, 2, (count + 3, count))
    # Beside a large stock, one that starts as a trace would seem to have no effect.
    raised = np.where(feedback.is_stock, typical.max(initial=0) / typical, 1)
    scalars = np.vstack([scalars, scalars * raised]) if (raised > 1e3).any() else scalars
    residual = _residuals(equation, scalars)
    # Where nobody dies, one vast total is in every residual, and would look like a law.
    is_vast = np.abs(residual) > 1e6 * typical * np.where(feedback.is_stock, np.inf, 1)
    if not np.isfinite(residual).all() or is_vast.any():
        return []
    sizes = np.abs(residual).max(axis=0) + np.where(feedback.is_stock, NOTHING, typical)
    _, weights, directions = linalg.svd(residual / sizes)
    laws = directions[weights < 1e-9]
    if not len(laws):
        return []
    # In echelon form, laws that have nothing to do with each other come apart.
    laws = np.linalg.solve(laws[:, linalg.qr(laws, pivoting=True)[2][: len(laws)]], laws)
    laws[np.abs(laws) < 1e-7] = 0
    rates = np.where(feedback.is_stock, np.abs(residual[: count + 3]).max(axis=0) / typical, 1.0)
    # With each stock in turn at 0, its large terms cannot hide the small ones that break a law.
    lacking = scalars[-1] * (1 - np.diag(feedback.is_stock))
    terms = _residuals(equation, lacking)[:, None] * laws / sizes
    broken = np.abs(terms.sum(axis=2)) > 1e-4 * np.abs(terms).sum(axis=2) + 1e-14
    kept = ~broken.any(axis=0) | (laws[:, ~feedback.is_stock] != 0).any(axis=1)
    return [(law / sizes, float(np.median(rates[law != 0]))) for law in laws[kept]]


def _residuals(equation: Equation, scalars: Array) -> Array:
    """For a batch of scalars, with the profiles at rest."""
    state = settle_profiles(equation, equation.empty(scalars), 50)
    return equation.linearised(state, by_scalars=False).reduced[0]
