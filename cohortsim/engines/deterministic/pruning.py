"""Dropping the oldest cohorts once they are negligible, so that work does not grow with time."""

from __future__ import annotations

import numpy as np

from cohortsim.arrays import Array
from cohortsim.engines.deterministic.mesh import Mesh


def prune(mesh: Mesh, keep: float, tolerance: float, doomed_from: float) -> Array | None:
    """Drop negligible pieces off the old end, and return the heads (replicate, class) they held.

    The young may outnumber their parents a millionfold, so a piece is compared only with those
    past a quarter of its age; and until it has passed the last border, it may yet come to matter.
    From the age `doomed_from`, the hazard is so high that a piece is as good as dead.
    """
    if len(mesh.low) < 2 or mesh.low[-1] < keep:
        return None
    held = np.abs(mesh.counts).sum(axis=-1)
    older = np.cumsum(held[..., ::-1], axis=-1)[..., ::-1]
    inner = mesh.borders[mesh.borders < mesh.block.top]
    share = np.where(mesh.low >= inner.max(initial=0.0), 0.01 * tolerance, 1e-30)
    negligible = older <= share * older[..., mesh.high.searchsorted(mesh.low / 4)]
    if doomed_from < np.inf:
        negligible |= (mesh.low >= doomed_from) & (older <= 30 * tolerance * older[..., :1])
    needed = ~negligible.all(axis=(0, 1)) | (mesh.low < keep)
    needed[0] |= not mesh.exact[0]
    count = int(np.flatnonzero(needed).max(initial=-1)) + 1
    if count == len(mesh.low):
        return None
    dropped = mesh.counts[:, :, count:].sum(axis=(2, 3))
    mesh.keep(slice(count))
    return dropped
