"""A scenario file together with its exact totals."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np


@dataclass
class Solved:
    """`solve()` gives a function from a time to some columns."""

    text: str
    solve: Callable
    tables: dict = field(default_factory=dict)

    @cached_property
    def exact(self):
        return self.solve()

    def error(self, totals):
        """The largest error, relative to its column's largest value."""
        rows = [self.exact(time) for time in totals["time"]]
        columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        gaps = [
            np.abs(totals[name].to_numpy() - exact).max() / (np.abs(exact).max() or 1)
            for name, exact in columns.items()
        ]
        return float(np.max(gaps))


class Collection(dict):
    """Solved scenarios by the name of the function that solves each."""

    def solves(self, text, **details):
        def register(solve):
            self[solve.__name__] = Solved(text, solve, **details)
            return solve

        return register
