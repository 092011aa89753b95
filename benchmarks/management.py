"""Sweeps beside single runs, and the first command that a user meets beside importing Mesa."""

import numpy as np

import cohortsim
from benchmarks.timing import python, row, side_by_side

SETS = 1000
#: Single runs cost the same however many there are, so one in this many is timed.
SAMPLED = 10


def reference_problem():
    animals = cohortsim.Population(
        "animals", initial="exp(-a)", fertility="b * a * exp(-a)", mortality="0.1 + k * N"
    )
    return cohortsim.Scenario([animals], parameters={"b": 2, "k": 0.05}, until=20, every=20)


def sweep_row():
    scenario, found = reference_problem(), {}
    vary = {"b": np.linspace(1.5, 2.5, 40), "k": np.linspace(0.02, 0.1, SETS // 40)}

    def swept():
        table = cohortsim.sweep(scenario, vary).sweep
        found["sample"] = table.sample(SETS // SAMPLED, random_state=0)

    def singly():
        sets = found["sample"][["b", "k"]].to_numpy()
        found["singles"] = [scenario.run(b=b, k=k).summary["final"]["animals"] for b, k in sets]

    ours, theirs = side_by_side(swept, singly, rounds=2)
    np.testing.assert_allclose(found["sample"]["animals"], found["singles"], rtol=2e-6)
    work = f"A sweep of {SETS:,} parameter sets of the reference problem"
    return row(work, f"{SETS:,} single runs", ours, SAMPLED * theirs, least=5)


def start_row():
    commands = python("-m", "cohortsim", "compare", "possum"), python("-c", "import mesa")
    ours, theirs = side_by_side(*commands, rounds=5)
    return row("`cohortsim compare possum`, report included", "`import mesa`", ours, theirs, most=4)


def rows():
    yield sweep_row()
    yield start_row()
