"""Individuals beside random cohorts, and beside the equation as their number grows."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import cohortsim
from tests.references.classics import REFERENCE_AT_20
from tests.references.combinations import COMBINATIONS
from tests.references.mechanisms import MECHANISMS
from tests.scenarios import REFERENCE_PROBLEM, from_text

MODELS = {
    "crowding": """
        run = { until = 6, every = 6 }
        [population.p]
        initial = "12 * exp(-a)"
        fertility = "3 * a * exp(-a)"
        mortality = "0.1 + 0.02 * N"
    """,
    "predators": """
        run = { until = 4, every = 4 }
        population.prey = { initial = "40 * exp(-a)", fertility = "a >= 0.5", max_age = 5 }
        population.wolves = { initial = "6 * exp(-a)", mortality = "0.3 + 0.1 * a" }
        [[policy]]
        kind = "predation"
        population = "prey"
        rate = "0.1 * wolves * (a < 2)"
        feeds = { wolves = 0.2 }
    """,
    "epidemic": """
        run = { until = 5, every = 5 }
        [population.p]
        states = ["S", "I", "R"]
        initial = { S = "60 * exp(-a)", I = { total = 2, age = 1 } }
        fertility = 0.1
        mortality = "0.1 + 0.3 * is(I)"
        [[policy]]
        kind = "transition"
        state = "S"
        to = "I"
        rate = "0.04 * p.I * (1 + (a < 2)) / 2"
        [[policy]]
        kind = "transition"
        state = "I"
        to = "R"
        rate = 0.6
    """,
}
SOLVED = MECHANISMS | COMBINATIONS
#: These hang on numbers far below one individual in a million.
TOO_FEW = {"recovery_from_next_to_nothing", "a_few_survivors_lay_vast_numbers_of_eggs"}
CATALOGUE = sorted(path.stem for path in (Path(__file__).parents[3] / "scenarios").glob("*/*.toml"))
REPLICATES = 8


def final_rows(scenario, **options):
    return scenario.run(**options).totals.groupby("replicate").last().drop(columns="time")


@pytest.mark.parametrize("name", MODELS)
def test_the_random_engines_agree_in_distribution(name):
    scenario = from_text(MODELS[name])
    exact = final_rows(scenario, engine="individual", replicates=1500, seed=1)
    cohorts = final_rows(scenario, engine="stochastic", replicates=4000, seed=2)
    for column in exact:
        ours, theirs = exact[column], cohorts[column]
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-3
        for x, y in ((ours, theirs), ((ours - ours.mean()) ** 2, (theirs - theirs.mean()) ** 2)):
            assert abs(x.mean() - y.mean()) < 4 * np.hypot(x.sem(), y.sem())


def test_the_gap_to_the_equation_shrinks_as_one_over_the_root_of_the_size():
    scenario, scales, replicates = from_text(REFERENCE_PROBLEM), np.array([10, 100, 1000]), 100
    options = {"engine": "individual", "every": 20, "replicates": replicates, "seed": 1}
    finals = [final_rows(scenario, scale=scale, **options)["animals"] / scale for scale in scales]
    gaps = [np.sqrt(np.mean((final - REFERENCE_AT_20) ** 2)) for final in finals]
    slope = np.polyfit(np.log(scales), np.log(gaps), 1)[0]
    error = np.sqrt(1 / replicates) / np.log(scales[-1] / scales[0])
    assert abs(slope + 0.5) < 4 * error


def assert_follows(scenario, expected, heads):
    """Means lie within five standard errors of `expected` (replicate, time), plus 2% of the
    column's largest value for the bias of so few individuals."""
    system = scenario._blueprint.system
    most = sum(np.max(expected.get(name, 0)) for name in system.populations)
    scale = heads / (most or 1)
    totals = scenario.run(engine="individual", scale=scale, replicates=REPLICATES, seed=1).totals
    for column in system.columns:
        if column.name in expected:
            exact = expected[column.name]
            values = totals[column.name].to_numpy().reshape(REPLICATES, -1)
            gaps = values / (scale if column.heads else 1) - exact
            known = np.isfinite(exact).all(axis=0)
            allowed = 5 * stats.sem(gaps[:, known]) + 0.02 * np.abs(exact[:, known]).max()
            assert (np.abs(gaps[:, known].mean(axis=0)) <= allowed + 1e-9).all(), column.name


@pytest.fixture(autouse=True)
def _quotas_may_fall_short():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cohortsim.ModelWarning)
        yield


@pytest.mark.parametrize("name", sorted(SOLVED.keys() - TOO_FEW))
def test_each_mechanism_follows_its_exact_solution(name):
    case = SOLVED[name]
    scenario = from_text(case.text, case.tables)
    rows = [case.exact(time) for time in scenario._blueprint.options.output_times()]
    expected = {column: np.array([[row[column] for row in rows]], float) for column in rows[0]}
    assert_follows(scenario, expected, heads=1000)


def equation(scenario, **options):
    """Each column as (replicate, time): one replicate, unless the environment varies."""
    random = scenario._blueprint.system.random
    models = [
        scenario.model(replicate, engine="cohort", tolerance=1e-3, seed=1, **options)
        for replicate in range(REPLICATES if random else 1)
    ]
    for model in models:
        model.run_model()
    tables = [model.result().totals for model in models]
    return {name: np.array([table[name] for table in tables]) for name in tables[0]}


LIFE_TABLE = {"t.csv": "age,lx,mx\n0,1,0\n1,0.6,1\n2,0.4,2\n3,0.1,1\n"}
CROWDED_EGGS = 'life_table = "t.csv"\nrecruitment = "2 * E / (1 + E)"\n'
GROWING = 'initial = "exp(-a)"\nfertility = 0.6\n[[policy]]\nkind = "harvest"\n'


@pytest.mark.parametrize(
    "keys",
    [
        CROWDED_EGGS + "initial = { total = 1, age = 1 }",
        CROWDED_EGGS + "initial = 1",
        GROWING + 'quota = 0.7\nrate = "0.5 * a"\n[measure]\ncatch = "flow(harvest)"',
        GROWING + 'quota = "0.1 * (a < 2)"\nwhen = [1, 2.5]',
        GROWING + "target = 0.5\nages = [1, 9]\nwhen = { every = 1 }\ncost = 2\nerror = 0.2",
        'initial = "exp(-a)"\nfertility = "3 * a / (1 + a * B)"\nmortality = 1',
    ],
)
def test_rules_that_tie_individuals_together_follow_the_equation(keys):
    scenario = from_text("run = { until = 3, every = 0.5 }\n[population.p]\n" + keys, LIFE_TABLE)
    assert_follows(scenario, equation(scenario), heads=500)


@pytest.mark.parametrize("name", CATALOGUE)
def test_each_bundled_scenario_follows_its_equation(name):
    """Over the first twentieth of its run, which keeps the number of events within reason."""
    scenario = cohortsim.load(name)
    options = scenario._blueprint.options
    span = (options.until - options.start) / 20
    scenario = scenario.with_options(until=options.start + span, every=span * 0.37)
    assert_follows(scenario, equation(scenario), heads=1000)
