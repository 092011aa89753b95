"""The eigenvalues of the equation at an equilibrium, free of those of the mesh.

They are the roots s of det(s is_stock - direct - G(s)), where G(s) is the Laplace transform of the
blocks' response to the scalars. G is expanded in z = (p - s) / (p + s), and the Hankel matrix of
the coefficients gives the rational function of least degree that matches them (Kung's realisation).
That function continues G to the left of where its integrals converge, and it holds none of the
mesh's own modes, as they carry nothing from input to output. A root counts only if two
realisations, with different p and if possible on different meshes, agree on it.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from cohortsim.analysis.steady.equation import NOTHING
from cohortsim.analysis.steady.linear import Linear, Part
from cohortsim.arrays import Array

_AGREEMENT, _RANK = 3e-6, 2e-13


@dataclass(frozen=True)
class Modes:
    """The eigenvalues, rightmost first, of one `loop` of scalars that all act on each other.

    `pace` is a rate that is typical of the loop. `doubt` is the real part of a growing mode of
    which there are signs, but which could not be pinned down; 0 if there is none.
    """

    loop: Array
    values: Array
    pace: float
    doubt: float = 0.0
    #: By block, the mean time that it takes to pass on a change.
    delays: dict[int, float] = field(default_factory=dict)


def modes(linear: Linear, other: Linear | None, slow: float) -> list[Modes]:
    """`other` is the same equilibrium on another mesh; `slow` a rate too small to matter."""
    delays, pattern = {}, np.abs(linear.direct[0]) > NOTHING
    for index, part in linear.parts.items():
        solve, outputs = part.solver(slow), np.abs(part.outputs[0])
        response = solve(part.inputs[0])
        gain = outputs @ np.abs(response)
        later = outputs @ np.abs(solve(part.mass[:, None] * response))
        pattern |= gain > NOTHING
        delays[index] = np.where((gain > NOTHING) & (later > 1e-9 * gain), later / gain, np.nan)
    count, labels = connected_components(pattern, connection="strong")
    found = []
    for loop in (np.flatnonzero(labels == label) for label in range(count)):
        own = {index: delay[np.ix_(loop, loop)] for index, delay in delays.items()}
        rates = {b: np.exp(-np.nanmean(np.log(x))) for b, x in own.items() if np.isfinite(x).any()}
        agreed = _agreed(linear, other or linear, loop, rates)
        found.append(replace(agreed, pace=max(agreed.pace, slow)))
    return found


def ordered(values: Array) -> Array:
    """Rightmost first; of those level with each other the slowest, and of a pair the upper."""
    values = values[np.argsort(-values.real)]
    apart = -np.diff(values.real, prepend=values.real[:1]) > 1e-9 * np.abs(values)
    return values[np.lexsort((-values.imag, np.abs(values.imag), np.cumsum(apart)))]


def polished(linear: Linear, loop: Array, guess: complex, reach: float) -> complex | None:
    """The root of the determinant within `reach` of `guess`, by secants."""
    points = [guess if guess.imag else guess.real]
    points.insert(0, points[0] + max(1e-3 * reach, 1e-7 * abs(guess)))
    values = [np.linalg.det(linear.characteristic(point, loop)) for point in points]
    for _ in range(10):
        step = -values[-1] * (points[-1] - points[-2]) / (values[-1] - values[-2])
        points.append(points[-1] + step)
        if not abs(points[-1] - guess) <= reach:
            break
        if abs(step) <= 1e-9 * max(reach, abs(guess)):
            return complex(points[-1])
        values.append(np.linalg.det(linear.characteristic(points[-1], loop)))
    return None


def _agreed(linear: Linear, other: Linear, loop: Array, rates: dict[int, float]) -> Modes:
    if not rates:
        values = _roots(linear, loop, {}, 0)
        return Modes(loop, ordered(values), 1e-3 * np.abs(values).max(initial=0))
    typical = float(np.exp(np.mean(np.log(list(rates.values())))))
    kept, factor = np.zeros(0, complex), 1.0
    for terms in (32, 48, 64):
        one = _roots(linear, loop, {b: 2.5 * factor * p for b, p in rates.items()}, terms)
        two = _roots(other, loop, {b: 3.5 * factor * p for b, p in rates.items()}, terms + 4)
        sure = one[_among(one, two, typical, _AGREEMENT)]
        kept = np.concatenate([kept, sure[~_among(sure, kept, typical, 1e-4)]])
        # Infinite roots, which algebraic scalars leave, come out huge and of either sign.
        loose = [
            x[(x.real > 0) & (np.abs(x) < 1e6 * typical) & ~_among(x, kept, typical, 1e-4)]
            for x in (one, two)
        ]
        suspects = loose[0][_among(loose[0], loose[1], typical, 0.05)]
        kept = with_confirmed(Modes(loop, kept, typical), suspects, (linear, other))
        suspects = suspects[~_among(suspects, kept, typical, 0.05)]
        if not len(suspects):
            break
        factor = np.clip(np.abs(suspects).min() / typical / 3, 1e-3, 1e3)
    doubt = suspects.real.max(initial=0) if len(kept) or _is_weak(linear, loop) else typical
    return Modes(loop, ordered(kept), typical, doubt, {b: 1 / p for b, p in rates.items()})


def _is_weak(linear: Linear, loop: Array) -> bool:
    """Whether a loop returns less than it is given, so that its roots lie far to the left."""
    gain = np.nan_to_num(np.abs(np.eye(len(loop)) - linear.characteristic(0.0, loop)), nan=1.0)
    return bool(np.abs(np.linalg.eigvals(gain)).max() < 1)


def with_confirmed(
    found: Modes, suspects: Array, meshes: tuple[Linear, Linear], reach: float = 0.0
) -> Array:
    """The values found, and the roots near `suspects` on which both meshes agree."""
    kept, loop, pace = found.values, found.loop, found.pace
    for suspect in suspects[suspects.imag >= 0]:
        one = polished(meshes[0], loop, suspect, reach or 0.05 * (abs(suspect) + pace))
        two = None if one is None else polished(meshes[1], loop, one, _AGREEMENT * abs(one))
        if two is not None:
            two = two if abs(two.imag) > 1e-7 * abs(two) else complex(two.real)
            pair = np.unique([two, two.conjugate()])
            kept = np.concatenate([kept, pair[~_among(pair, kept, pace, 1e-4)]])
    return kept


def _among(values: Array, others: Array, typical: float, tolerance: float) -> Array:
    gaps = np.abs(values[:, None] - others).min(axis=1, initial=np.inf)
    return gaps <= tolerance * np.maximum(np.abs(values), 0.03 * typical)


def _roots(linear: Linear, loop: Array, shifts: dict[int, float], terms: int) -> Array:
    """The eigenvalues of the loop, with the blocks in `shifts` replaced by their realisations."""
    direct = linear.direct[0][np.ix_(loop, loop)]
    pieces = [(p, _realised(linear.parts[b], loop, p, terms)) for b, p in shifts.items()]
    first = size = len(loop)
    total = size + sum(len(piece[1]) for _, piece in pieces)
    left, right = np.zeros((2, total, total))
    left[:size, :size], right[:size, :size] = direct, np.diag(linear.is_stock[loop])
    for shift, (at_once, inner, inputs, outputs) in pieces:
        own, eye = slice(first, first + len(inner)), np.eye(len(inner))
        left[:size, :size] += at_once
        left[:size, own] = outputs
        left[own, own], left[own, :size] = shift * (inner - eye), shift * inputs
        right[own, own], right[own, :size] = inner + eye, inputs
        first = own.stop
    if not np.isfinite(left).all():
        return np.zeros(0, complex)
    # The scalars have units of their own, which the QZ method does not see past.
    scale = linalg.matrix_balance(np.abs(left) + np.abs(right), permute=False, separate=True)[1][0]
    left, right = (x * scale / scale[:, None] for x in (left, right))
    values = linalg.eigvals(left, right, check_finite=False)
    values = values[np.isfinite(values)]
    upper = values[values.imag > 0]
    return np.concatenate([values[values.imag == 0], upper, upper.conj()])


def _realised(part: Part, loop: Array, shift: float, terms: int) -> tuple[Array, ...]:
    """D, A, B and C such that the block's G is D + z C (1 - z A)^-1 B."""
    solve, outputs, mass = part.solver(shift), part.outputs[0][loop], part.mass[:, None]
    response = solve(part.inputs[0][:, loop])
    at_once, gain = outputs @ response, np.abs(outputs) @ np.abs(response)
    rows, columns = (np.flatnonzero((gain > NOTHING).any(axis=axis)) for axis in (1, 0))
    gain = gain[np.ix_(rows, columns)]
    by_row = gain.max(axis=1, initial=0)[:, None]
    by_column = (gain / by_row).max(axis=0, initial=0)
    wave, mass = response[:, columns] / by_column, 2 * shift * mass
    waves = [solve(mass * wave)]
    for _ in range(2 * terms - 1):
        waves.append(solve(mass * waves[-1]) - waves[-1])
    series = outputs[rows] / by_row @ np.array(waves)
    inputs, seen = np.zeros((0, len(loop))), np.zeros((len(loop), 0))
    if not series.size or not np.isfinite(series).all():
        return at_once, np.zeros((0, 0)), inputs, seen
    places = np.add.outer(np.arange(terms), np.arange(terms))
    hankel, following = (
        series[places + i].transpose(0, 2, 1, 3).reshape(terms * len(rows), -1) for i in (0, 1)
    )
    left, weights, right = linalg.svd(hankel, full_matrices=False, lapack_driver="gesvd")
    rank = np.count_nonzero(weights > _RANK * max(weights[0], 1))
    left, root, right = left[:, :rank], np.sqrt(weights[:rank]), right[:rank]
    inputs, seen = np.zeros((rank, len(loop))), np.zeros((len(loop), rank))
    inputs[:, columns] = root[:, None] * right[:, : len(columns)] * by_column
    seen[rows] = by_row * left[: len(rows)] * root
    return at_once, left.T @ following @ right.T / np.outer(root, root), inputs, seen
