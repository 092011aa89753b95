"""Sweeps beside single runs, and the first command that a user meets beside importing Mesa."""

import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np

import cohortsim

SETS = 1000
#: Single runs cost the same however many there are, so one in this many is timed.
SAMPLED = 10


def reference_problem():
    animals = cohortsim.Population(
        "animals", initial="exp(-a)", fertility="b * a * exp(-a)", mortality="0.1 + k * N"
    )
    return cohortsim.Scenario([animals], parameters={"b": 2, "k": 0.05}, until=20, every=20)


def sweep_row():
    scenario = reference_problem()
    vary = {"b": np.linspace(1.5, 2.5, 40), "k": np.linspace(0.02, 0.1, SETS // 40)}
    cohortsim.sweep(scenario, {"b": [1.9, 2.1]})
    begin = time.process_time()
    table = cohortsim.sweep(scenario, vary).sweep
    ours = time.process_time() - begin
    sample = table.sample(SETS // SAMPLED, random_state=0)
    begin = time.process_time()
    singles = [scenario.run(b=b, k=k).summary["final"] for b, k in sample[["b", "k"]].to_numpy()]
    theirs = SAMPLED * (time.process_time() - begin)
    np.testing.assert_allclose(sample["animals"], [x["animals"] for x in singles], rtol=2e-6)
    return {
        "work": f"A sweep of {SETS:,} parameter sets of the reference problem",
        "beside": f"{SETS:,} single runs",
        "target": "5 times faster",
        "ours_seconds": ours,
        "theirs_seconds": theirs,
        "ratio": theirs / ours,
        "met": theirs >= 5 * ours,
    }


def processor_seconds(arguments, folder):
    """Of a new Python process, with compiled modules cached as they are after an install."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, *arguments]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def start_row():
    commands = (["-m", "cohortsim", "compare", "possum"], ["-c", "import mesa"])
    with tempfile.TemporaryDirectory() as folder:
        rounds = [[processor_seconds(command, folder) for command in commands] for _ in range(4)]
    ours, theirs = np.min(rounds, axis=0).tolist()
    return {
        "work": "`cohortsim compare possum`, report included",
        "beside": "`import mesa`",
        "target": "at most 4 times its time",
        "ours_seconds": ours,
        "theirs_seconds": theirs,
        "ratio": ours / theirs,
        "met": ours <= 4 * theirs,
    }


def rows():
    yield sweep_row()
    yield start_row()
