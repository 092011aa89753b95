"""Faults that users of similar tools have met."""

import math

import numpy as np
import pytest
from pytest import approx

import cohortsim
from cohortsim import Birth, Death, Harvest, InputError, RunError, Transition
from tests.scenarios import booked, final, from_text, herd, on_grid

OPEN_TABLE = "age,death_rate\n0-4,0.2\n5-9,0.1\n10+,{}\n"
AGED_TEN = """
run.until = 80
[population.p]
life_table = "life.csv"
initial = { total = 1, age = 10 }
[stock.years]
change = "p"
"""


@pytest.mark.parametrize("width", [0.3, 1, 7, 50])
@pytest.mark.parametrize("order", [1, -1])
def test_equal_birth_and_death_rates_keep_the_total(width, order):
    scenario = herd(*[Birth(0.02), Death(0.02)][::order], until=50, initial="100 * (a < 30)")
    assert on_grid(scenario, width=width, nodes=1).totals["p"].to_numpy() == approx(3000, rel=1e-12)


@pytest.mark.parametrize("grid", [{}, {"width": 0.7}, {"width": 4}])
def test_there_is_a_row_at_the_end_whatever_the_spacing(grid):
    totals = herd(mortality=0.1, until=10).run(every=3, **grid).totals
    assert list(totals["time"]) == [0, 3, 6, 9, 10]
    assert totals["p"].to_numpy() == approx(np.exp(-0.1 * totals["time"]), rel=1e-6)


@pytest.mark.parametrize(
    ("scenario", "end"),
    [
        (lambda: herd(initial={"total": 5, "ages": [0.7, 2]}, max_age=3, until=5), 2.3),
        (lambda: herd(initial={"total": 5, "age": 0.7}, max_age=3, until=5), 2.3),
        (lambda: herd(Harvest(fraction=1, when=1.23), fertility=1, until=5), 1.23),
        (lambda: herd(Harvest(quota=1), fertility=0.5, until=5), 2 * math.log(2)),
    ],
    ids=["of old age", "all at once", "by a pulse", "by a quota"],
)
@pytest.mark.filterwarnings("ignore::cohortsim.ModelWarning")
def test_a_population_that_dies_out_gives_zeros_and_its_extinction_time(scenario, end):
    result = scenario().run()
    after = result.totals["time"] > end + 1e-6
    assert (result.totals["p"][after] == 0).all() and result.totals["time"].iloc[-1] == 5
    assert result.summary["extinction_time"]["p"] == approx(end, rel=1e-6)


def test_a_population_that_only_dwindles_is_neither_extinct_nor_negative():
    assert herd(mortality=5).run().summary["extinction_time"]["p"] is None
    assert herd(mortality=500).run().totals["p"].min() >= 0


def test_a_rate_per_head_may_be_undefined_once_nobody_is_left():
    infection = Transition("p.I / N", state="S", to="I")
    assert final(herd(infection, Harvest(fraction=1, when=1), states=["S", "I"])) == 0


@pytest.mark.parametrize("grid", [{}, {"width": 0.4}])
@pytest.mark.parametrize("initial", [{"total": 10, "age": 0}, {"total": 10, "ages": [0, 3]}])
def test_a_species_that_breeds_once_at_its_last_age_persists(initial, grid):
    breeding = Birth(math.exp(0.6), at_ages=3)
    scenario = herd(breeding, max_age=3, mortality=0.2, initial=initial, until=12)
    assert scenario.run(every=3, **grid).totals["p"].to_numpy() == approx(10, rel=1e-6)


def test_an_open_last_class_with_a_death_rate_of_a_half_leaves_two_years():
    assert final(from_text(AGED_TEN, {"life.csv": OPEN_TABLE.format(0.5)}), "years") == approx(2)


def test_an_open_last_class_in_which_nobody_dies_is_explained():
    with pytest.raises(InputError, match=r"life\.csv.*(for ever|forever|never)"):
        from_text(AGED_TEN, {"life.csv": OPEN_TABLE.format(0)})


@pytest.mark.filterwarnings("ignore:.*the rate is negative")
def test_a_blow_up_stops_with_its_time_and_keeps_the_rows_so_far():
    with pytest.raises(RunError, match=r"without bound.* at time 8\.047") as caught:
        cohortsim.load("logistic-watershed-blowup").run(N0=50, every=1)
    assert caught.value.time == approx(5 * math.log(5), rel=1e-5)
    totals = caught.value.result.totals
    assert list(totals["time"]) == list(range(9))
    exact = 40 / (1 - 0.2 * np.exp(0.2 * totals["time"]))
    assert totals["animals"].to_numpy() == approx(exact, rel=1e-5)


def test_those_who_reach_the_last_age_are_booked_as_deaths():
    result = herd(max_age=3, initial=2).run(every=1)
    assert booked(result, "max_age") == approx([0, 2, 4])
    assert set(result.ledger["kind"]) == {"death"}
