"""How the bias falls with the step, and the gap to the equation with the size."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import cohortsim
from cohortsim import Harvest, Population, Scenario, Stock, Transition
from tests.references.combinations import COMBINATIONS
from tests.references.mechanisms import MECHANISMS
from tests.sampling import assert_mean, assert_moments, at_end
from tests.scenarios import REFERENCE_PROBLEM, from_text, herd

HUGE = 1e12
RANDOM = {"engine": "stochastic", "seed": 1}


def master_equation(states, first, events, until):
    """The chance of each state, where `events(state)` gives pairs of a next state and its rate."""
    place = {state: index for index, state in enumerate(states)}
    rates = sparse.lil_matrix((len(states), len(states)))
    for state in states:
        for following, rate in events(state):
            if following in place:
                rates[place[following], place[state]] += rate
                rates[place[state], place[state]] -= rate
    return expm_multiply(rates.tocsc() * until, np.eye(len(states))[place[first]])


def crowded():
    numbers = np.arange(120)
    chances = master_equation(
        numbers, 4, lambda n: [(n + 1, 2 * n), (n - 1, 0.5 * n + 0.1 * n * n)], 2
    )
    scenario = herd(initial={"total": 4, "age": 0}, fertility=2, mortality="0.5 + 0.1 * N")
    return scenario.with_options(every=2, **RANDOM), numbers, chances


def test_crowding_follows_the_master_equation_at_the_default_step():
    scenario, numbers, chances = crowded()
    final, mean = at_end(scenario.run(replicates=20_000)), chances @ numbers
    assert_moments(final, mean, chances @ (numbers - mean) ** 2)
    assert_mean(final == 0, chances[0])


def test_an_epidemic_follows_the_master_equation_at_the_default_step():
    def events(state):
        well, ill = state
        return [((well - 1, ill + 1), 0.12 * well * ill), ((well, ill - 1), ill)]

    states = [(well, ill) for well in range(21) for ill in range(22 - well)]
    chances, (well, ill) = master_equation(states, (20, 1), events, 3), np.array(states).T
    policies = Transition("0.12 * p.I", state="S", to="I"), Transition(1, state="I", to="R")
    initial = {"S": {"total": 20, "age": 0}, "I": {"total": 1, "age": 0}}
    scenario = herd(*policies, states=["S", "I", "R"], initial=initial, until=3)
    result = scenario.run(replicates=20_000, every=3, **RANDOM)
    mean = chances @ well
    assert_moments(at_end(result, "p.S"), mean, chances @ (well - mean) ** 2)
    assert_mean(at_end(result, "p.I") == 0, chances @ (ill == 0))


def test_the_bias_of_a_small_population_has_order_two():
    scenario, numbers, chances = crowded()
    size, squares = 300_000, chances @ numbers**2
    finals = [at_end(scenario.run(replicates=size, width=step)) ** 2 for step in (2 / 3, 1 / 3)]
    coarse, fine = (abs(x.mean() - squares) for x in finals)
    error = finals[1].std() / np.sqrt(size)
    assert coarse > 30 * error
    assert fine < coarse / 3 + 2 * error


def error(solved, steps):
    scenario = from_text(solved.text, solved.tables)
    options = scenario._blueprint.options
    width = (options.until - options.start) / steps
    totals = scenario.run(width=width, scale=HUGE, ages=False, **RANDOM).totals
    heads = [column.name for column in scenario._blueprint.system.columns if column.heads]
    totals[heads] /= HUGE
    return solved.error(totals)


#: Those with a jump that depends on the state are not here: they have order 1.
SECOND_ORDER = [
    "rates_that_vary_in_time",
    "table_by_period_and_age",
    "predation_on_the_young_feeds_a_stock",
    "predation_feeds_births_of_another_population",
    "implicit_birth_law",
    "same_age_density",
    "weighted_rank",
    "size_of_the_cohort_at_birth",
    "fixed_lag_with_a_history",
    "gestation_kernel",
    "size_that_grows_with_food",
    "two_sexes_that_marry_and_part",
    "fixed_yield_by_age",
    "movement_between_populations",
    "a_lag_that_remembers_pulses",
    "a_quota_set_from_a_late_survey",
    "founders_of_one_age_with_spread_offspring",
    "birth_pulses_with_a_catch_at_the_same_instant",
    "maturing_at_an_exact_age",
    "pulsed_kills_feed_a_stock_and_earn_by_age",
    "three_kinds_of_arrival_in_an_empty_place",
]


@pytest.mark.parametrize("name", SECOND_ORDER)
def test_a_large_population_nears_the_exact_solution_at_order_two(name):
    coarse, fine = (error((MECHANISMS | COMBINATIONS)[name], steps) for steps in (32, 64))
    assert fine < 4e-3
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)


@pytest.mark.filterwarnings("ignore::cohortsim.ModelWarning")
def test_two_quotas_share_what_is_left_whatever_their_names():
    assert error(COMBINATIONS["two_quotas_share_what_is_left"], 64) < 1 / 64


def test_the_gap_to_the_equation_falls_as_one_over_the_root_of_the_size():
    scenario = from_text(REFERENCE_PROBLEM).with_options(until=4, every=4)
    exact, scales, size = scenario.run().totals["animals"].iloc[-1], [1e2, 1e4, 1e6], 200
    runs = [scenario.run(scale=x, replicates=size, width=1 / 16, **RANDOM) for x in scales]
    gaps = [
        np.sqrt(np.mean((at_end(run, "animals") / x - exact) ** 2))
        for run, x in zip(runs, scales, strict=True)
    ]
    # The logarithm of a root mean square has a standard error of 1 / sqrt(2 size).
    bound = 4 / np.sqrt(size) / np.log(100)
    assert np.diff(np.log(gaps)) / np.log(100) == pytest.approx([-0.5, -0.5], abs=bound)


def test_the_default_grid_is_the_same_for_any_large_population_and_has_little_bias():
    scenario = cohortsim.load("possum").with_options(until=6)
    large, larger = (scenario.run(scale=x, ages=False, **RANDOM) for x in (1e6, 1e9))
    assert all(large.summary[key] == larger.summary[key] for key in ("width", "time_step"))
    bias = at_end(larger, "possum")[0] / 1e9 - scenario.run().totals["possum"].iloc[-1]
    spread = at_end(scenario.run(replicates=200, width=0.5, **RANDOM), "possum").std()
    assert abs(bias) < spread / np.sqrt(20_000)


def test_a_size_limit_takes_its_share_of_the_cohort_that_lies_across_it():
    size = {"birth": 0, "growth": 1, "initial": "a"}
    catch = Harvest(fraction=0.8, only_if="x > 1.777", when=[1])
    scenario = herd(catch, initial={"total": 100, "ages": [0, 2]}, size=size)
    left = at_end(scenario.run(replicates=2000, width=0.5, **RANDOM), "p")
    assert_mean(left, 100 - 0.8 * 50 * (2 - 0.777))


@pytest.mark.parametrize(
    ("rule", "taken"), [("older < 13", 13), ("older <= 13", 14), ("younger > 86", 13)]
)
def test_a_limit_in_rank_counts_whole_heads(rule, taken):
    catch = Harvest(fraction=1, only_if=rule, when=[1])
    scenario = herd(catch, initial={"total": 100, "ages": [0, 2]})
    assert_mean(at_end(scenario.run(replicates=500, width=0.2, **RANDOM), "p"), 100 - taken)


def test_the_default_step_sees_a_rule_that_holds_only_briefly():
    animals = Population("p", initial={"total": 100, "age": 1}, mortality="2 * (u > 0.995)")
    scenario = Scenario([animals, Stock("u", change="cos(t)")], until=3, every=3)
    left = at_end(scenario.run(replicates=500, **RANDOM), "p")
    assert_mean(left, 100 * np.exp(-4 * np.arccos(0.995)))
