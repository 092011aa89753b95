"""Finding all equilibria: Newton's method from many starts, for each set of those present.

The starts are spread over orders of magnitude, on a coarse mesh, and solved as one batch. A second
round starts near and between the equilibria of the first, which finds close neighbours.
"""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from cohortsim.analysis.steady.equation import NOTHING, Equation, Pins, State
from cohortsim.analysis.steady.feedback import BeyondAnalysis, Feedback
from cohortsim.analysis.steady.mesh import Mesh, first_mesh
from cohortsim.analysis.steady.newton import (
    SIZE,
    Rest,
    converge,
    least_step,
    resolved,
    settle_profiles,
)
from cohortsim.arrays import Array
from cohortsim.formula.expr import CLASS, Expr
from cohortsim.system.breaks import Probe
from cohortsim.system.structure import Births

_COARSE, _MOST_FACES = 5, 256


def starting_sizes(feedback: Feedback) -> Array:
    """For each scalar, the starting value of its stock or population."""
    system, sizes = feedback.system, []
    for node in feedback.scalars:
        block = feedback.block_of(node)
        if block is None:
            sizes.append(float(Probe(system.parameters).value(system.stocks[node.data].initial)))
        else:
            sizes.append(_founders(feedback, block) if system.blocks[block].source is None else 0)
    return np.nan_to_num(np.array(sizes, float), posinf=0, neginf=0) - feedback.origins


def typical_sizes(feedback: Feedback) -> Array:
    """The starting sizes; for what starts at 0, the largest of them."""
    found = starting_sizes(feedback)
    return np.where(found == 0, np.abs(found).max(initial=0) or 1.0, found)


def _founders(feedback: Feedback, index: int) -> float:
    block = feedback.system.blocks[index]
    reach = max(block.reach, 1e-9)
    mesh = Mesh(block.founding_breaks, reach, reach * np.geomspace(1e-4, 1, 40), SIZE)
    probe = Probe(feedback.system.parameters, feedback.system.start, mesh.ages)
    totals = [probe.value(part.total) for part in block.founders if part.total]
    spread = [part.density for part in block.founders if part.density and not part.total]
    return float(sum(totals) + sum(np.sum(probe.value(x) * mesh.spans) for x in spread))


class Search:
    """`effort` scales the number of starts. `unresolved` counts the roots that were dropped."""

    def __init__(self, feedback: Feedback, pins: Pins | None = None, effort: float = 1.0) -> None:
        typical, self.unresolved = typical_sizes(feedback), 0
        meshes = {index: first_mesh(feedback, index, _COARSE) for index in feedback.blocks}
        self.equation, self.typical = Equation(feedback, meshes, pins=pins), typical
        self.is_stock, self.random = feedback.is_stock, np.random.default_rng(0)
        self._products: dict[bytes, Array] = {}
        self._families: set[bytes] = set()
        cost = sum(
            mesh.cells * width * (width + len(typical) + 4)
            for mesh, width in zip(meshes.values(), self.equation.widths.values(), strict=True)
        )
        self.starts = effort * np.clip(20_000 / (cost + 60), 12, 40 if meshes else 200)

    def equilibria(self) -> list[Rest]:
        """Those that are admissible, with the emptiest first."""
        faces = self._faces()
        each = math.ceil(self.starts / max(1, len(faces) / 4) ** 0.5)
        roots = self._solve(np.concatenate([self._scattered(face, each) for face in faces]))
        roots = self._distinct([*roots, *self._solve(self._around(roots))])
        fine, found = self.equation.with_size(SIZE), list[Rest]()
        for root in roots:
            if any(_in_family(root, other) for other in found):
                continue
            rest = self._refined(converge(fine, fine.carried_over(root, self.equation)))
            if rest and not any(alike(rest, x) or _in_family(rest.state, x) for x in found):
                found.append(rest)
        return sorted(found, key=lambda r: (np.count_nonzero(r.scalars), np.abs(r.scalars).sum()))

    def _refined(self, rest: Rest | None) -> Rest | None:
        if rest is None or not rest.admissible():
            return None
        sizes, pins = np.abs(rest.scalars / self.typical), self.equation.pins
        # Extinct, or without one of its members, but for rounding.
        if sizes.any() and (sizes.max() < 1e-12 or sizes[sizes > 0].min() < 1e-20):
            return None
        if pins is not None and np.abs(pins.gaps(rest.scalars)).max() > 1e-6:
            return None
        rest = resolved(rest)
        self.unresolved += rest is None
        return rest if rest and rest.admissible() else None

    def _faces(self) -> list[Array]:
        """The sets of scalars that can be present while all others stay at 0."""
        feedback, count = self.equation.feedback, len(self.typical)
        owners = np.array([feedback.block_of(node) for node in feedback.scalars])
        seeds = [*np.eye(count, dtype=bool), *(owners == block for block in feedback.blocks)]
        nurseries = [flow for flow in feedback.system.flows if isinstance(flow, Births)]
        seeds += [_with_newborns(feedback, flow) for flow in nurseries]
        faces: dict[bytes, Array] = {}
        trials = np.array([np.zeros(count, bool), np.ones(count, bool), *seeds])
        while len(trials):
            closed = {face.tobytes(): face for face in self._closed(np.unique(trials, axis=0))}
            new = [face for key, face in closed.items() if key not in faces]
            faces |= closed
            if len(faces) > _MOST_FACES:
                raise BeyondAnalysis(
                    f"more than {_MOST_FACES} combinations of species could be present, "
                    "which is too many to search."
                )
            grown = [face | other for face in new for other in (*faces.values(), *seeds)]
            trials = np.array([face for face in grown if face.tobytes() not in faces])
        return list(faces.values())

    def _closed(self, faces: Array) -> Array:
        """Each set with all that it gives rise to, and then without what nothing keeps up."""
        while (self._produced(faces) & ~faces).any():
            faces = faces | self._produced(faces)
        while ((kept := faces & (self._produced(faces) | self.is_stock)) != faces).any():
            faces = kept
        return faces

    def _produced(self, faces: Array) -> Array:
        known = self._products
        new = np.array([face for face in faces if face.tobytes() not in known])
        if len(new):
            levels = np.array([1e-4, 1, 300])[:, None] * np.linspace(0.7, 1.3, len(self.typical))
            scalars = (new[:, None] * levels * self.typical).reshape(3 * len(new), -1)
            state = settle_profiles(self.equation, self.equation.empty(scalars), 2)
            made = self.equation.linearised(state, by_scalars=False).residual
            made = np.abs(made + scalars * ~self.is_stock) > NOTHING + 1e-14 * np.abs(scalars)
            made = made.reshape(len(new), 3, -1).any(axis=1)
            known |= {face.tobytes(): row for face, row in zip(new, made, strict=True)}
        return np.array([known[face.tobytes()] for face in faces])

    def _scattered(self, face: Array, count: int) -> Array:
        if not face.any():
            return np.zeros((1, len(face)))
        even = np.linspace(-1, 1, count)[:, None]
        powers = 2 * even + 3 * even**5 + self.random.normal(0, 0.6, (count, len(face)))
        signed = self.is_stock & ~self.equation.feedback.positive
        signs = np.where(signed & (self.random.random(powers.shape) < 0.5), -1, 1)
        starts = self.typical * np.vstack([np.ones(len(face)), signs * 10**powers])
        # An inoculum says nothing of the level to come, so some starts are all of one size.
        largest = np.abs(self.typical[face]).max()
        starts[3::4] *= np.where(self.is_stock, largest / np.abs(self.typical), 1)
        return face * starts

    def _around(self, roots: list[State]) -> Array:
        points = [root.scalars[0] for root in roots[:12] if root.scalars.any()]
        factors = np.array([0.05, 0.2, 0.45, 0.75, 1.35, 2.2, 5, 20])[:, None]
        starts = [point * factors for point in points]
        shares = np.array([0.1, 0.3, 0.5, 0.7, 0.9])[:, None]
        pairs = sorted(combinations(points, 2), key=lambda xy: ((xy[0] == 0) ^ (xy[1] == 0)).sum())
        starts += [x + shares * (y - x) for x, y in pairs[: math.ceil(self.starts / 8)]]
        return np.concatenate([np.zeros((0, len(self.typical))), *starts])

    def _solve(self, starts: Array) -> list[State]:
        """The roots that Newton's method reaches from `starts`, whose zeros are held."""
        state, present = self.equation.empty(starts), starts != 0
        by_logs, roots = np.arange(len(starts)) % 2 == 1, list[State]()
        for turn in range(30):
            if not len(present):
                break
            state = settle_profiles(self.equation, state, 4 if turn else 50)
            residual, jacobian = self.equation.linearised(state).reduced
            old = state.scalars
            new, balanced, flat = self._step(old, present, residual, jacobian, by_logs, turn)
            still = (np.abs(new - old) <= 1e-5 * np.abs(old)).all(axis=1)
            done = balanced & still
            # Of a family of roots, one is enough: the first, which started at typical sizes.
            for index in np.flatnonzero(done & flat):
                done[index] = present[index].tobytes() not in self._families
                self._families.add(present[index].tobytes())
            state = State(new, state.fields)
            roots = self._distinct([*roots, *(state[i : i + 1] for i in np.flatnonzero(done))])
            size = np.abs(np.where(new == 0, 1, new / self.typical))
            going = ~still & ((size > 1e-11) & (size < 1e13)).all(axis=1)
            for root in roots:
                going &= (np.abs(new - root.scalars) > 2e-3 * np.abs(new)).any(axis=1)
            state, present, by_logs = state[going], present[going], by_logs[going]
        return roots

    def _step(
        self,
        old: Array,
        present: Array,
        residual: Array,
        jacobian: Array,
        by_logs: Array,
        turn: int,
    ) -> tuple[Array, Array, Array]:
        """The next scalars, whether the old ones balance, and whether their neighbours do too.

        Residuals are taken per head, or as the logarithm of (value implied) / (value assumed), so
        that extinction does not attract every start.
        """
        implied = residual + old
        idle = present & ~self.is_stock & (np.abs(implied) <= NOTHING + 1e-15 * np.abs(old))
        free, eye = present & (old != 0) & ~idle, np.eye(old.shape[1])
        each = np.where(free, residual / old, 0)
        slopes = jacobian * old[:, None, :] / old[:, :, None] - each[:, :, None] * eye
        # A stock that decays implies the level at which its decay would match its gains.
        decay = np.where(self.is_stock, -np.diagonal(jacobian, axis1=1, axis2=2), 1)
        decays = (decay > 0) & (each > -decay) & by_logs[:, None] & self.equation.feedback.positive
        logged = free & np.where(self.is_stock, decays, each > -1)
        slopes = slopes / np.where(logged, decay + each, 1)[:, :, None]
        each = np.where(logged, np.log1p(each / decay), each)
        slopes = np.where(free[:, :, None] & free[:, None, :], slopes, eye)
        sound = np.asarray(np.isfinite(slopes).all(axis=(1, 2)) & np.isfinite(residual).all(axis=1))
        slopes[~sound], each[~sound] = eye, 0
        # Where nothing responds to the numbers, rounding must not be taken for a slope.
        slopes[np.abs(slopes) < 1e-13 * ~self.is_stock[:, None]] = 0
        step = least_step(slopes, each, np.ones_like(old))
        scale = np.where(self.is_stock, np.abs(slopes).sum(axis=2), 1)
        balanced = (np.abs(each) <= 1e-4 * scale + NOTHING).all(axis=1)
        weights = np.linalg.svd(slopes / (scale[..., None] + NOTHING), compute_uv=False)
        longest = np.abs(step).max(axis=1, keepdims=True, initial=2.5)
        signed = free & ~self.equation.feedback.positive & (implied * old < 0) & (turn > 3)
        linear = np.clip(1 + step, np.where(signed, -2, 0.1), 10)
        new = old * np.where(by_logs[:, None], np.exp(2.5 * step / longest), linear)
        # Births that are cut off at 0 give no slope: first try with fewer of everything.
        new = np.where(idle.any(axis=1, keepdims=True) & (turn < 4), old / 5, new)
        new = np.where(idle & (turn >= 4), 0, np.where(present & ~free & ~idle, implied, new))
        new = np.where(sound[:, None], new, old / 10 if turn < 4 else np.nan)
        return new, balanced & sound, weights.min(axis=1, initial=1) < 1e-10

    @staticmethod
    def _distinct(roots: list[State]) -> list[State]:
        points, kept = np.array([root.scalars[0] for root in roots]), list[int]()
        for index, point in enumerate(points):
            if not (np.abs(points[kept] - point) <= 1e-4 * np.abs(point)).all(axis=1).any():
                kept.append(index)
        return [roots[index] for index in kept]


def _with_newborns(feedback: Feedback, flow: Births) -> Array:
    """Births and the totals that count them. Without these, I / N would seem to be infection."""
    rows = {row for row, _ in flow.newborn}

    def counts(node: Expr) -> bool:
        if node.op != "total" or node.data[0] != flow.nursery or node.args[0].needs & CLASS:
            return node is flow.eggs
        return bool(rows & set(node.data[1]))

    return np.array([counts(node) for node in feedback.scalars], bool)


def _in_family(state: State, member: Rest) -> bool:
    return not member.isolated and ((state.scalars[0] == 0) == (member.scalars == 0)).all()


def alike(one: Rest, other: Rest) -> bool:
    """Whether two equilibria are the same but for rounding."""
    floor = 1e-11 * np.abs(one.scalars).max(initial=0)
    return np.allclose(one.scalars, other.scalars, rtol=1e-6, atol=floor)
