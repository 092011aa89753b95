"""Events per second in the `individual` engine, beside a plain Python loop and GillesPy2.

GillesPy2's C++ solver needs `pip install gillespy2` and a C++ compiler.
"""

import math
import os
import random
import sys
from pathlib import Path

import cohortsim
from benchmarks.timing import row, side_by_side

HEADS = 10_000


def per_million(*works):
    """Each work is seeded, and returns its number of events."""
    events = [work() for work in works]
    return [1e6 * time / count for time, count in zip(side_by_side(*works), events, strict=True)]


def ours(until, **rates):
    initial = {"total": HEADS, "shape": "exp(-a)"}
    animals = cohortsim.Population("animals", initial=initial, **rates)
    scenario = cohortsim.Scenario([animals], until=until, every=until, engine="individual", seed=1)
    return lambda: float(scenario.run(ages=False).ledger["amount"].sum())


def python_loop(until=30):
    """Thinning for the fertility 2 a exp(-a) and the mortality 0.1 + 0.3 N / HEADS."""
    draw, exp = random.Random(1).random, math.exp
    born = [math.log(1 - draw()) for _ in range(HEADS)]
    now, events, most_fertile = 0.0, 0, 2 / math.e
    while now < until:
        heads = len(born)
        mortality = 0.1 + 0.3 * heads / HEADS
        now -= math.log(1 - draw()) / (heads * (most_fertile + mortality))
        who, left = int(draw() * heads), draw() * (most_fertile + mortality) - mortality
        if left < 0:
            born[who] = born[-1]
            born.pop()
            events += 1
        elif left < 2 * (age := now - born[who]) * exp(-age):
            born.append(now)
            events += 1
    return events


def gillespy2_solver(until):
    import gillespy2

    # It looks for its build tool, which is installed beside this Python, on the path.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    model = gillespy2.Model("ageless")
    for name, start in (("N", HEADS), ("births", 0)):
        model.add_species(gillespy2.Species(name=name, initial_value=start, mode="discrete"))
    for name, products, law in (
        ("birth", {"N": 2, "births": 1}, "N"),
        ("death", {}, f"N * (0.5 + {0.5 / HEADS:.12f} * N)"),
    ):
        model.add_reaction(
            gillespy2.Reaction(name, reactants={"N": 1}, products=products, propensity_function=law)
        )
    model.timespan(gillespy2.TimeSpan([0, until]))
    solver = gillespy2.SSACSolver(model)

    def work():
        run = solver.run(seed=1)
        return float(2 * run["births"][-1] + HEADS - run["N"][-1])

    return work


def rows():
    work = f"A million events among {HEADS:,} individuals"
    by_age = ours(200, fertility="2 * a * exp(-a)", mortality=f"0.1 + 0.3 * N / {HEADS}")
    times = per_million(by_age, python_loop)
    yield row(f"{work}, fertility by age", "a plain Python event loop", *times, least=10)
    try:
        theirs = gillespy2_solver(200)
    except ImportError:
        print("GillesPy2 is not installed, so its row is left out.", file=sys.stderr)
        return
    times = per_million(ours(200, fertility=1, mortality=f"0.5 + 0.5 * N / {HEADS}"), theirs)
    yield row(f"{work}, ageless", "GillesPy2's C++ solver", *times, most=3)
