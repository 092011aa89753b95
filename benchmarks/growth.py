"""How time and memory grow when a model is made ten times larger in one respect."""

import tracemalloc

import cohortsim
from benchmarks.timing import duration, seconds

RATES = {"fertility": "2 * a * exp(-a)", "mortality": "0.1 + 0.05 * N", "initial": "exp(-a)"}


def scenario(until=20, max_age=20, states=1, populations=1, **options):
    """On a fixed grid and with 11 rows of output, so that only the named thing grows."""
    keys = RATES | {"max_age": max_age, "states": states, "initial": "exp(-a) / state"}
    herds = [cohortsim.Population(f"herd{i}", **keys) for i in range(populations)]
    grid = {"width": 0.5, "nodes": 3} if "engine" not in options else {"seed": 1}
    return cohortsim.Scenario(herds, until=until, every=until / 10, ages=False, **grid, **options)


STOCHASTIC = {"engine": "stochastic", "scale": 100}
CASES = [
    ("run length", "until", 40, {}),
    ("ages", "max_age", 15, {}),
    ("states", "states", 3, {}),
    ("populations", "populations", 2, {}),
    ("run length", "until", 40, STOCHASTIC | {"replicates": 50}),
    ("replicates", "replicates", 200, STOCHASTIC),
    ("run length", "until", 40, {"engine": "individual", "scale": 1000}),
    ("individuals", "scale", 2000, {"engine": "individual"}),
]


def cost(model):
    time = seconds(model.run, rounds=2)
    tracemalloc.start()
    model.run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return time, peak / 1e6


def rows():
    for what, key, size, options in CASES:
        (time, memory), (longer, more) = (
            cost(scenario(**options, **{key: x})) for x in (size, 10 * size)
        )
        cells = {
            "Engine": f"`{options.get('engine', 'cohort')}`",
            "Ten times the": f"{what} ({size:,} to {10 * size:,})",
            "Time": f"{duration(time)} to {duration(longer)}",
            "Time ratio": f"{longer / time:.1f}",
            "Peak memory": f"{memory:.2g} to {more:.2g} MB",
            "Memory ratio": f"{more / memory:.1f}",
        }
        yield {"cells": cells}
