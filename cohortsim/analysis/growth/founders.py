"""The population at the start, by the offspring that it has yet to bear."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cohortsim.analysis.growth.sparse import Sparse
from cohortsim.analysis.growth.transform import resolving
from cohortsim.arrays import Array
from cohortsim.engines.deterministic.founding import found
from cohortsim.engines.grid import first_grid
from cohortsim.formula.expr import STATE
from cohortsim.options import Options
from cohortsim.system.renewal.kernel import Kernel
from cohortsim.system.renewal.life import Life
from cohortsim.system.renewal.solution import Renewal, last_age


@dataclass(frozen=True, eq=False)
class Founders:
    """`held` has, by block, ages and the heads (class, age) of each. They live by `kernel`."""

    renewal: Renewal
    held: dict[int, tuple[Array, Array]]
    kernel: Kernel

    @classmethod
    def at_start(cls, sparse: Sparse, renewal: Renewal, options: Options) -> Founders | None:
        """None if there are none, or if their sizes are not those that newborns grow to."""
        system, held = sparse.system, {}
        width, _ = first_grid(system, options.model_copy(update={"nodes": None}))
        with np.errstate(all="ignore"):
            frame = found(system, system.parameters, 1, width / 2, 10).frame(system.parameters)
        for life in renewal.kernel.lives:
            if life.block >= len(system.blocks):
                level = sparse.initial_stocks[life.block - len(system.blocks)]
                held[life.block] = np.zeros(1), np.full((1, 1), level)
                continue
            group = frame.groups[life.block]
            ages, heads = group.age.ravel(), group.count[0]
            held[life.block] = ages, heads
            if not _like_the_newborn(life, ages, heads, group.traits):
                return None
        founders = cls(renewal, held, renewal.kernel)
        return founders.resolving(0.0) if founders.total > 0 else None

    @classmethod
    def stable(cls, renewal: Renewal) -> Founders:
        """A population at the stable age distribution."""
        held = {
            block: (mesh.points, density * mesh.weights)
            for block, (mesh, density) in renewal.shape().items()
        }
        return cls(renewal, held, renewal.kernel)

    @property
    def total(self) -> float:
        """The individuals; what is in a delay line or a stock is none."""
        blocks = self.renewal.trace.blocks
        return float(sum(x.sum() for i, (_, x) in self.held.items() if blocks[i].source is None))

    def resolving(self, frequency: float) -> Founders:
        """On meshes that hold waves of `frequency`, and leave the oldest a whole life ahead."""
        renewal = self.renewal

        def edges(life: Life) -> Array:
            breeding = last_age(life, renewal.offspring(life, renewal.r or 0.0), 1e-12)
            fine, top = resolving(life, frequency, breeding), life.trace.blocks[life.block].top
            end = min(self.held[life.block][0].max(initial=0.0) + breeding, top)
            return np.append(fine, np.linspace(fine[-1], end, 33)[1:]) if end > fine[-1] else fine

        wanted = {life: edges(life) for life in renewal.kernel.lives}
        if all(map(np.array_equal, wanted.values(), (x.mesh.edges for x in self.kernel.lives))):
            return self
        return replace(self, kernel=renewal.remade(renewal.trace, wanted.__getitem__))

    @cached_property
    def _rewards(self) -> list[tuple[int, Life, Array]]:
        kernel = self.kernel
        units = enumerate(np.eye(len(kernel.types)))
        rewards = [(i, x, kernel.rewards(x, unit)) for i, unit in units for x in kernel.lives]
        return [part for part in rewards if part[2].any()]

    def offspring(self, s: complex) -> Array:
        """G(s): by type, the founders' own offspring, discounted to the start."""
        total = np.zeros(len(self.kernel.types), complex)
        for index, life, rewards in self._rewards:
            ages, heads = self.held[life.block]
            ahead = life.ageing.backward(rewards, complex(s))
            total[index] += (life.mesh.interpolate(ahead, ages, "left") * heads).sum()
        return total

    def momentum(self, net_reproduction: float) -> float:
        """Final over present size, if births were scaled at once so as just to replace deaths."""
        kernel = self.kernel
        _, values, shares = kernel.generation(0.0)
        values = np.where(kernel.born, values / net_reproduction, values)
        births = values @ self.offspring(0.0).real / (values @ kernel.matrix(0.0, True) @ shares)
        level = Renewal(kernel, None)
        lives = [x for x in kernel.lives if x.trace.blocks[x.block].source is None]
        lived = sum(x.mesh.spanned(level.survivors(x, 0.0, shares)).sum() for x in lives)
        return float(births * lived / self.total)


def bordered(matrix: Array, offspring: Array, weights: Array) -> complex:
    """det(I - M) times the weighted sum of (I - M)^-1 G, which stays finite at a root."""
    top = np.column_stack([np.eye(len(matrix)) - matrix, offspring])
    return complex(np.linalg.det(np.vstack([top, np.append(-weights, 0)])))


def _like_the_newborn(life: Life, ages: Array, heads: Array, traits: Array) -> bool:
    """Whether founders have, at each age, the sizes and traits that one born now would have."""
    carried = life.trace.blocks[life.block].traits
    # A memory of the state at one's birth vanishes with the density, whatever it was.
    rows = [index for index, x in enumerate(carried) if not x.birth.needs & STATE]
    some = heads.sum(axis=0) > 1e-9 * heads.sum()
    if not rows or not some.any():
        return True
    grown = life.trace.grown(life.block)(ages[some])[rows]
    return bool(np.allclose(traits[0][rows][:, some], grown, rtol=1e-6, atol=1e-8 * grown.max()))
