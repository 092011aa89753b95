"""Pulses and exact ages that coincide, against a clock that counts whole tenths."""

import numpy as np
import pytest
from pytest import approx

from cohortsim import Birth, Death, Harvest, Immigration, Population, Scenario
from tests.scenarios import final, herd

ENGINES = ["cohort", "stochastic", "individual"]
LAST_AGE, TICKS = 9, 25


def drawn(random, start):
    """A policy that acts on all or none, and a function that applies it at one tick."""
    kind = random.choice(["birth", "birth", "death", "release"])
    first, last = sorted(random.choice(np.arange(1, 10), 2, replace=False).tolist())
    age, times = int(random.integers(1, LAST_AGE)), range(start + first, start + TICKS, last)
    keys, limit = {}, random.choice(["season", "during"])
    keys[limit] = [(x + start * (limit == "during")) / 10 for x in (first, last)]

    def apply(counts, tick):
        if not first <= (tick % 10 if limit == "season" else tick - start) < last:
            return
        if kind == "birth":
            counts[0] += counts[age]
        elif kind == "death":
            counts[age] = 0
        elif tick in times:
            counts[age] += 3

    if kind == "release":
        return Immigration(quota=3, age=age / 10, when=[x / 10 for x in times], **keys), apply
    return (Birth if kind == "birth" else Death)(fraction=1, at_ages=[age / 10], **keys), apply


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("start", [0, 20203])
def test_the_edges_of_seasons_and_the_order_of_pulses(engine, start):
    random = np.random.default_rng(1)
    founders = [{"total": 2**age, "age": age / 10} for age in range(LAST_AGE)]
    for _ in range(12):
        policies, actions = zip(*(drawn(random, start) for _ in range(4)), strict=True)
        counts, expected = np.append(2 ** np.arange(LAST_AGE), 0), []
        for tick in range(start, start + TICKS + 1):
            for act in actions:
                act(counts, tick)
            counts = np.append(0, counts[:LAST_AGE])
            expected.append(counts.sum())
        run = {"start": start / 10, "until": (start + TICKS) / 10, "every": 0.1, "width": 0.5}
        scenario = herd(*policies, initial=founders, max_age=LAST_AGE / 10)
        totals = scenario.run(engine=engine, seed=1, **run).totals["p"]
        assert list(totals) == approx(expected), policies


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("residents", [0, 1])
def test_those_released_at_an_exact_age_meet_the_later_policies_only(engine, residents):
    release, births = Immigration(quota=100, age=1, when=[1]), Birth(fraction=1, at_ages=[1])
    keys = {"initial": {"total": residents, "age": 0}, "until": 1.5}
    assert final(herd(release, births, **keys), engine=engine) == approx(200 + 2 * residents)
    assert final(herd(births, release, **keys), engine=engine) == approx(100 + 2 * residents)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("rule", ["older < 700", "x > 2.5"])
def test_a_target_counts_those_within_a_limit_in_rank_or_size(engine, rule):
    size = {"birth": 0, "growth": 1, "initial": "a"}
    rams = Population("p", initial={"total": 1000, "ages": [0, 5]}, size=size)
    scenario = Scenario([rams], policies=[Harvest(target=300, only_if=rule, when=[1])], until=2)
    grid = {} if engine == "cohort" else {"seed": 1, "width": 0.4}
    # The founders' ages are rounded to whole heads.
    assert scenario.run(engine=engine, **grid).totals["p"].iloc[-1] == approx(
        600, abs=2 * bool(grid) + 1e-4
    )


@pytest.mark.filterwarnings("ignore:.*not always met")
def test_a_quota_beyond_those_within_a_size_limit_takes_just_them():
    size = {"birth": 0, "growth": 1, "initial": "a"}
    scenario = herd(Harvest(quota=9, only_if="x > 2.345", when=[1]), size=size)
    assert final(scenario) == approx(1 - np.exp(-1.345), rel=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_territories_divide_a_cohort_of_one_exact_age(engine):
    owls = Population("p", initial={"total": 3000, "age": 1})
    scenario = Scenario([owls], policies=[Harvest(fraction="older < 1000", when=[0.5])], until=1)
    left = scenario.run(engine=engine, seed=1).totals["p"].iloc[-1]
    binomial = (3000 * 2 / 9) ** 0.5 * (engine == "stochastic")
    assert left == approx(2000, abs=4 * binomial + 1e-3)
