import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

import cohortsim
from cohortsim import InputError, ModelWarning, Population, RunError, Scenario, Stock
from cohortsim.analysis.convergence import converge


def humped(**measures):
    rates = {"fertility": "2 * a * exp(-a)", "mortality": 0.3}
    animals = Population("animals", max_age=40, initial="100 * exp(-a)", **rates)
    return Scenario([animals], measures=measures, until=4, every=1)


@pytest.mark.parametrize(("b", "mu"), [(2, 0.3), (1.2, 0), (4, 1)])
def test_the_first_lessons_exact_solution_solves_its_three_moment_equations(b, mu):
    totals = cohortsim.load("first-lesson").run(b=b, mu=mu, until=4, every=1).totals
    rates = np.array([[-mu, b, 0], [0, -mu - 1, 1], [0, b, -mu - 1]])
    exact = [(expm(rates * t) @ [100, 25, 50])[0] for t in range(5)]
    assert totals["exact_animals"].to_numpy() == approx(exact, rel=1e-12)


def test_the_first_lesson_shows_orders_two_four_and_six():
    summary = converge(cohortsim.load("first-lesson"), until=8).summary
    assert summary["reference"] == "exact solution"
    assert summary["orders"] == approx({"1": 2, "2": 4, "3": 6}, abs=0.15)


def test_a_finer_run_gives_the_same_errors_as_the_exact_solution():
    grid = {"width": 1, "levels": 3, "nodes": [1, 2], "until": 4, "every": 1}
    exact = converge(cohortsim.load("first-lesson"), **grid).convergence
    finer = converge(humped(), **grid)
    assert finer.summary["reference"] == "much finer run"
    assert finer.convergence["width"].tolist() == [1, 0.5, 0.25] * 2
    assert finer.convergence["error"].to_numpy() == approx(exact["error"], rel=1e-3)


def test_a_wrong_exact_solution_shows_as_an_error_that_does_not_fall():
    result = converge(humped(exact_animals="100"), levels=2, nodes=3, width=0.5)
    assert result.summary["orders"]["3"] == approx(0, abs=0.01)


def test_a_misspelt_exact_solution_is_pointed_out():
    with pytest.warns(ModelWarning, match="exact_animal is not used"):
        converge(humped(exact_animal="100"), levels=2, nodes=1, width=1)


def test_no_order_is_read_from_rounding():
    result = converge(Scenario([Stock("x", change=0.1)], until=1), levels=2, nodes=2)
    assert result.summary["orders"] == {"2": None}


def test_no_order_is_read_from_totals_that_do_not_depend_on_age():
    animals = Population("animals", initial="exp(-a)", fertility=1, mortality="0.1 * N")
    assert converge(Scenario([animals], until=4), levels=3, nodes=1).summary["orders"] == {
        "1": None
    }


def test_widths_fit_a_short_season():
    births = cohortsim.Birth("3 * a * exp(-a)", season=[0.5, 0.55])
    animals = Population("animals", initial="exp(-a)", mortality="0.1 * a", policies=[births])
    summary = converge(Scenario([animals], until=4, every=1), levels=3, nodes=1).summary
    assert summary["orders"]["1"] == approx(2, abs=0.1)


def test_a_run_that_blows_up_has_nothing_to_converge_to():
    with pytest.raises(RunError, match="End the run before then") as caught:
        converge(Scenario([Stock("x", initial=1, change="x^2")], until=2), levels=2, nodes=3)
    assert caught.value.time == approx(1, abs=0.02)


@pytest.mark.parametrize("options", [{"levels": 1}, {"nodes": 0}, {"width": 1e-5, "levels": 20}])
def test_absurd_grids_are_refused_before_any_is_run(options):
    with pytest.raises(InputError, match=r"levels|nodes|limit"):
        converge(humped(), **options)
