"""The `stochastic` engine and its ensembles, beside NumPy, plain Mesa and Starsim.

Starsim's row needs `pip install starsim`.
"""

import math
import subprocess
import sys
import time

import mesa
import numpy as np

import cohortsim
from benchmarks.timing import brief_beside, row, seconds, side_by_side
from cohortsim.model import CohortModel

PEOPLE, YEARS, STEP = 100_000, 20, 0.25
RANDOM = {"engine": "stochastic", "seed": 1, "ages": False}


def replicates():
    """NumPy draws one binomial for each occupied cohort and step. The engine draws four."""
    possum = cohortsim.load("possum").with_options(**RANDOM)
    ours = seconds(lambda: possum.run(replicates=10_000), rounds=1)
    sample = CohortModel._batch(possum._blueprint, range(100))
    sample.run_model()
    state = sample._engine.state
    counts = state.herds[0].count[state.herds[0].count > 0].astype(int)
    batches = round(100 * state.chance.binomials / 4 / len(counts))
    generator, chance = np.random.default_rng(1), 0.3 * sample.width
    theirs = seconds(lambda: [generator.binomial(counts, chance).size for _ in range(batches)], 1)
    beside = f"NumPy drawing {batches * len(counts):.2g} binomials, one for each cohort and step"
    yield row("10,000 stochastic replicates of `possum`", beside, ours, theirs, most=2)


def size():
    for count, runs in (("one run", 1), ("200 replicates", 200)):

        def run(scale, runs=runs):
            cohortsim.load("possum").run(scale=scale, replicates=runs, **RANDOM)

        run(1)
        billion, thousand = side_by_side(lambda: run(1e6), lambda: run(1))
        work = f"`possum` with a billion individuals, {count}"
        yield row(work, "itself with a thousand", billion, thousand, most=4)


def mortality(age, exp=math.exp):
    return 0.001 + 5e-5 * exp(0.09 * age)


def fertility(age, exp=math.exp):
    return 0.07 * exp(-(((age - 28) / 8) ** 2))


class Person(mesa.Agent):
    def __init__(self, model, age):
        super().__init__(model)
        self.age = age

    def step(self):
        if self.random.random() < 1 - math.exp(-mortality(self.age) * STEP):
            self.remove()
            return
        if self.random.random() < fertility(self.age) * STEP:
            Person(self.model, 0.0)
        self.age += STEP


def with_mesa():
    model = mesa.Model(rng=1)
    for age in np.linspace(0, 80, PEOPLE).tolist():
        Person(model, age)
    for _ in range(round(YEARS / STEP)):
        model.agents.shuffle_do("step")
    return len(model.agents)


def with_starsim():
    import starsim as ss

    class Vital(ss.Demographics):
        def __init__(self):
            super().__init__()
            self.dies, self.bears = ss.bernoulli(p=0), ss.bernoulli(p=0)

        def step(self):
            people = self.sim.people
            alive = people.auids
            if self.ti == 0:
                people.age[alive] = np.linspace(0, 80, PEOPLE)
            ages = people.age[alive]
            self.dies.set(p=1 - np.exp(-mortality(ages, np.exp) * STEP))
            self.bears.set(p=fertility(ages, np.exp) * STEP)
            dead, births = self.dies.filter(alive), len(self.bears.filter(alive))
            people.request_death(dead)
            newborns = people.grow(births)
            people.age[newborns] = 0

    sim = ss.Sim(n_agents=PEOPLE, dur=YEARS - STEP, dt=STEP, demographics=Vital(), verbose=0)
    return len(sim.run().people)


def with_cohorts():
    people = cohortsim.Population(
        "people",
        initial={"total": PEOPLE, "ages": [0, 80]},
        mortality="0.001 + 5e-5 * exp(0.09 * a)",
        fertility="0.07 * exp(-((a - 28) / 8)^2)",
    )
    scenario = cohortsim.Scenario([people], until=YEARS, every=YEARS, width=STEP, **RANDOM)
    return scenario.run().summary["final"]["people"]


def agents():
    """Each builds its model and runs it, and must end with as many people."""
    work = f"Births and deaths by age among {PEOPLE:,} individuals, {YEARS / STEP:.0f} steps"
    final = with_cohorts()

    def checked(other):
        assert abs(other() / final - 1) < 0.02

    times = brief_beside(with_cohorts, lambda: checked(with_mesa))
    yield row(work, "a plain Mesa model with an agent each", *times, least=1000)
    try:
        checked(with_starsim)
    except ImportError:
        print("Starsim is not installed, so its row is left out.", file=sys.stderr)
    else:
        yield row(work, "Starsim", *brief_beside(with_cohorts, with_starsim, 5), least=30)


def workers():
    """By the clock on the wall, so it needs two idle cores."""
    possum = cohortsim.load("possum").with_options(replicates=100_000, **RANDOM)
    two, one = (seconds(lambda n=n: possum.run(workers=n), 1, time.perf_counter) for n in (2, 1))
    yield row("100,000 replicates of `possum` on two workers", "one worker", two, one, least=1.7)


def memory():
    """In a process of its own, with the table of totals made. The step has no bearing on it."""
    code = (
        "import cohortsim, resource, time;"
        "possum = cohortsim.load('possum').with_options(engine='stochastic', width=1, seed=1);"
        "possum.run(replicates=100_000).totals;"
        "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time())"
    )
    peak, ours = map(float, subprocess.check_output([sys.executable, "-c", code]).split())
    gigabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    yield {
        "work": f"100,000 replicates of `possum`, width 1: {gigabytes:.2f} GB at the peak",
        "beside": "1 GB",
        "target": "fits in 1 GB",
        "ours_seconds": ours,
        "theirs_seconds": None,
        "ratio": gigabytes,
        "met": gigabytes <= 1,
    }


def rows():
    for part in (replicates, size, agents, workers, memory):
        yield from part()
