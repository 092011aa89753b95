"""Rates written in Python: read as formulas where they can be, else called, and always checked."""

import math

import numpy as np
import pytest
from scipy import stats

from cohortsim import Birth, Death, Harvest, InputError, Population, RunError, Scenario, Stock


def scenario(*policies, heads=1000, until=30, stocks=(), **keys):
    population = Population("p", initial={"total": heads, "age": 0}, **keys)
    return Scenario([population], stocks=stocks, policies=policies, until=until, seed=1)


def is_exponential(values):
    return stats.kstest(values, "expon").pvalue > 1e-3


class Crowding(Death):
    def rate(self, cohorts, world):
        young = (cohorts.age < 1) | (cohorts.age > 4)
        return 0.1 + 0.001 * world.total("p") * np.where(young, 2, np.exp(-cohorts.age))


def test_numpy_arithmetic_gives_the_same_lives_as_its_formula():
    formula = "0.1 + 0.001 * N * where(a < 1 or a > 4, 2, exp(-a))"
    ours, theirs = (scenario(x, fertility=0.3).lives() for x in (Crowding(), Death(formula)))
    np.testing.assert_allclose(ours["left"], theirs["left"])


def test_a_sum_of_numpy_tests_is_their_or():
    ages = scenario(Death(lambda a: (a > 0) + (a > 0.5))).lives()["left"]
    assert is_exponential(ages)


def test_a_rate_that_is_no_formula_needs_no_bound():
    hazard = np.vectorize(lambda a: 0.05 * math.exp(a))
    ages = scenario(Death(lambda a: hazard(a)), heads=600).lives()["left"]
    assert is_exponential(0.05 * np.expm1(ages))


def test_a_rate_may_read_more_of_the_world_in_a_later_branch():
    def hazard(cohorts, world):
        return 0.2 if world.time < 1 else world.value("wolves") * cohorts.age

    wolves = Stock("wolves", initial=2, change=0)
    ages = scenario(Death(hazard), heads=600, until=6, stocks=[wolves]).lives()["left"]
    assert is_exponential(np.where(ages < 1, 0.2 * ages, ages**2 - 0.8))


def test_a_rate_may_test_each_age_in_turn():
    policy = Death(lambda cohorts, world: 2 if cohorts.age > 1 else 0.1)
    ages = scenario(policy, heads=300, states=["A", "B"]).lives()["left"]
    assert is_exponential(np.where(ages < 1, 0.1 * ages, 2 * ages - 1.9))


def test_a_pulse_and_a_measure_may_be_python_too():
    def share(cohorts, world):
        return 1.0 if world.total("p") > 5 else 0.0

    population = Population("p", initial={"total": 8, "age": 0})
    policies = [Birth(fraction=1, when=[1]), Harvest(fraction=share, when=[2, 3], ages=(1.5, 9))]
    measures = {"half": lambda world: int(world.total("p")) // 2}
    run = Scenario([population], policies=policies, measures=measures, until=3, every=1).run
    assert run(engine="individual").totals["half"].tolist() == [4, 8, 4, 0]


def test_a_rate_that_changes_behind_the_models_back_is_read_again():
    effort = {"now": 0.0}
    model = scenario(Death(lambda a: effort["now"] + 0 * a)).model(engine="individual", width=1)
    model.step()
    effort["now"] = 1.0
    model.step()
    assert stats.binomtest(int(model.total("p")), 1000, math.exp(-1)).pvalue > 1e-3


@pytest.mark.parametrize("rate", [lambda a: 0.1 * a, lambda a: np.array(a) / 10])
@pytest.mark.parametrize("bound", [0.2, 1e-9])
def test_a_declared_bound_that_is_broken_is_an_error(rate, bound):
    with pytest.raises(RunError, match=r"'old age' has a rate of .* above its bound"):
        scenario(Death(rate, bound=bound, name="old age"), heads=100).lives()


def test_an_estimated_bound_that_is_broken_is_an_error_and_a_declared_one_mends_it():
    """The rate soars on facts of its own, which no sample of ages and totals can foresee."""

    def outcome(**keys):
        outbreak = []
        policy = Death(lambda a: np.array(a) * 0 + (30 if outbreak else 0.1), **keys)
        model = scenario(policy, heads=300, until=1).model(engine="individual", width=0.02)
        model.step()
        outbreak.append(True)
        before = model.total("p")
        model.step()
        return int(model.total("p")), int(before)

    with pytest.raises(RunError, match="above the bound that was estimated"):
        outcome()
    assert stats.binomtest(*outcome(bound=30), math.exp(-0.6)).pvalue > 1e-3


def test_the_users_own_exception_comes_through():
    def hazard(cohorts, world):
        if world.time > 2:
            raise KeyError("winter")
        return 0.1

    with pytest.raises(KeyError, match="winter"):
        scenario(Death(hazard), heads=10).lives()


def test_a_mistyped_name_is_explained():
    with pytest.raises(InputError, match="unknown name 'dear'"):
        scenario(Death(lambda cohorts, world: world.total("dear"))).lives()
