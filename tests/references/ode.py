"""Ordinary and delay differential equations with jumps, by SciPy's eighth-order method."""

from bisect import bisect_right
from itertools import pairwise

import numpy as np
from scipy.integrate import quad, solve_ivp


class Path:
    """y' = change(t, *y), restarted at each of `breaks`. `pulses` maps a time to y -> y after it.

    A delay equation calls the path itself for its past, and lists breaks at most one delay apart.
    """

    def __init__(self):
        self.starts, self.pieces = [], []

    def follow(self, change, first, until, start=0.0, breaks=(), pulses=None):
        pulses = pulses or {}
        edges = sorted({start, until, *(t for t in (*breaks, *pulses) if start < t < until)})
        y = first
        for begin, end in pairwise(edges):
            y = pulses[begin](*y) if begin in pulses else y
            # The ends of a span belong to it, whichever side a jump in `change` puts them on.
            low, high = begin + 1e-14 * max(abs(begin), 1), end - 1e-14 * max(abs(end), 1)
            solved = solve_ivp(
                lambda t, y, low=low, high=high: change(min(max(t, low), high), *y),
                (begin, end),
                np.array(y, float),
                "DOP853",
                dense_output=True,
                rtol=3e-14,
                atol=1e-15,
            )
            self.starts.append(begin)
            self.pieces.append(solved.sol)
            y = solved.y[:, -1]
        if until in pulses:
            self.starts.append(until)
            self.pieces.append(lambda t: np.array(pulses[until](*y), float))
        return self

    def __call__(self, time):
        return self.pieces[max(bisect_right(self.starts, time) - 1, 0)](time)

    def columns(self, *names):
        """A function of time that gives the first variables under these names."""
        return lambda time: dict(zip(names, self(time), strict=False))


def follow(change, first, until, **jumps):
    return Path().follow(change, first, until, **jumps)


def integral(function, low, high, breaks=()):
    edges = sorted({low, high, *(x for x in breaks if low < x < high)}) if low < high else []
    return sum(quad(function, *span, epsabs=1e-13, epsrel=1e-12)[0] for span in pairwise(edges))
