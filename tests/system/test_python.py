"""A rate written in Python gives what the same formula gives."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx

from cohortsim import Birth, Death, Harvest, Immigration, InputError, Scenario, Stock
from tests.scenarios import booked, final, herd


def halved_in_place(cohorts, world):
    total = world.total("p")
    total /= 2
    return total


ALIKE = {
    "age": (Birth(lambda age: np.exp(-age)), Birth("exp(-a)")),
    "time": (Death(lambda c, w: w.value("k") * w.time * c.age), Death("k * t * a")),
    "a sum": (Death(lambda c, w: w.total("p", "exp(-a)")), Death("total(p, exp(-a))")),
    "a lag": (Death(lambda c, w: w.value("lag(p, 1)")), Death("lag(p, 1)")),
    "rank": (Death(lambda c, w: c.value("older")), Death("older")),
    "a list": (Birth(lambda c, w: [math.exp(-age) for age in c.age]), Birth("exp(-a)")),
    "plain numbers": (Birth(lambda age: math.exp(-age)), Birth("exp(-a)")),
    "builtin max": (Death(lambda c, w: max(w.total("p"), 0.1)), Death("max(N, 0.1)")),
    "numpy sum": (Death(lambda c, w: np.sum([w.total("p"), w.total("p")])), Death("2 * N")),
    "in place": (Death(halved_in_place), Death("N / 2")),
    "a declared jump": (
        Birth(lambda age: age > 3**0.5, break_ages=3**0.5),
        Birth("a > sqrt(3)"),
    ),
    "a jump in age": (Birth(lambda c, w: np.where(c.age < 1.3, 0, 1)), Birth("a >= 1.3")),
    "bends in age": (
        Birth(lambda age: np.interp(age, [0, 1.1, 3], [0, 2, 0])),
        Birth("interp(a, 0, 0, 1.1, 2, 3, 0)"),
    ),
    "a brief spell": (
        Death(lambda c, w: 10 if 1.37 < w.time < 1.39 else 0),
        Death(10, during=(1.37, 1.39)),
    ),
    "a threshold that holds": (
        Harvest(lambda c, w: np.where(w.total("p") > 2, 3, 0)),
        Harvest(3, only_if="p > 2"),
    ),
    "a quota": (Harvest(quota=lambda c, w: 0.2 * w.total("p")), Harvest(0.2)),
    "a fraction": (
        Harvest(fraction=lambda c, w: np.exp(-c.age), when=1),
        Harvest(fraction="exp(-a)", when=1),
    ),
    "arrivals": (Immigration(lambda age: np.exp(-age)), Immigration("exp(-a)")),
}


@pytest.mark.parametrize(("python", "formula"), ALIKE.values(), ids=ALIKE)
def test_a_function_gives_what_its_formula_does(python, formula):
    keys = {"fertility": "3 * a * exp(-a)", "mortality": "0.1 * N", "parameters": {"k": 0.3}}
    ours = herd(python, **keys).run().totals["p"].to_numpy()
    exact = herd(formula, **keys).run(tolerance=1e-8).totals["p"].to_numpy()
    assert ours == approx(exact, abs=1e-6 * exact.max())


def test_founders_may_be_a_function_with_a_jump():
    assert final(herd(initial=lambda age: 1.0 * (age < 1.3), max_age=9)) == approx(1.3)


def test_stocks_and_measures_may_be_functions_of_the_world():
    stock = Stock("food", initial=1, change=lambda world: -world.total("food"))
    scenario = Scenario([stock], measures={"twice": lambda world: 2 * world.total("food")}, until=1)
    assert final(scenario, "twice") == approx(2 / math.e)


def test_a_policy_may_have_fields_of_its_own_and_is_booked_under_its_name():
    @dataclass
    class Winter(Death):
        severity: float
        season = (0.75, 1)

        def rate(self, cohorts, world):
            return self.severity

    assert booked(herd(Winter(2)).run(every=2), "Winter") == approx([0, 1 - 1 / math.e])


def test_a_policy_may_stand_for_several():
    class Turnover(Death):
        def parts(self):
            return [Death(self.rate, name="out"), Birth(self.rate, name="in")]

    result = herd(Turnover(0.5)).run(every=2)
    assert booked(result, "out") == approx([0, 1]) and booked(result, "in") == approx([0, 1])


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (lambda cohorts, world: None, "return"),
        (lambda cohorts, world: world.total("q"), "unknown name 'q'"),
        (lambda cohorts, world: np.ones(7), "lambda"),
        (lambda one, two, three: 1, r"takes \(age\), or \(cohorts, world\)"),
    ],
)
def test_a_mistake_in_a_function_is_explained(rate, message):
    with pytest.raises(InputError, match=message):
        herd(Death(rate)).run()
