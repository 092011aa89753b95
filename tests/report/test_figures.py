import io
import math
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

from cohortsim import Harvest, InputError, Population, Scenario, Stock, plot

HOSTILE = r"_$\nosuch{$ & <b>"


@pytest.fixture(scope="module")
def result():
    """Nobody is born or dies; 20 males and 30 females age, and a quota finds only the males."""
    deer = Population(
        "deer",
        label=HOSTILE,
        max_age=12,
        states=["female", "male"],
        initial={"female": {"total": 30, "ages": [0, 1]}, "male": {"total": 20, "ages": [2, 3]}},
        policies=[Harvest(name=HOSTILE, state="male", quota=50, when=[3])],
    )
    grass = Stock("grass", initial=1, change="-grass")
    with pytest.warns(match="quota"):
        return Scenario([deer, grass], until=4, every=1, unit="year", age_step=1).run()


@pytest.fixture(scope="module")
def ensemble():
    deer = Population("deer", initial={"total": 2, "age": 0}, mortality=1, max_age=9)
    scenario = Scenario([deer], until=2, every=0.5, engine="stochastic")
    return scenario.run(replicates=400, seed=1, threshold=2)


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.mark.parametrize("name", ["totals", "pyramid", "lexis", "ledger", "phase"])
def test_a_figure_labels_the_axes_it_is_given_and_keeps_users_text_as_text(result, ax, name):
    assert getattr(plot, name)(result, ax=ax) is ax
    assert ax.get_xlabel() and ax.get_ylabel() and ax.get_title("left")
    ax.figure.savefig(io.BytesIO(), format="svg")  # mathtext would refuse the label


def test_totals_show_the_population_and_its_states_with_the_unit_of_time(result, ax):
    plot.totals(result, ax=ax)
    assert [line.get_ydata()[-1] for line in ax.lines] == approx([30, 30, 0])
    assert len(ax.get_legend().get_texts()) == 3
    assert ax.get_xlabel() == "Time (years)"


def test_a_pyramid_has_males_on_the_left_at_the_age_they_have_reached(result, ax):
    females, males = (p.get_data().values for p in plot.pyramid(result, time=2, ax=ax).patches[:2])
    assert (females[2], males[4]) == approx((30, -20))
    assert np.abs([females, males]).sum() == approx(50)


def test_a_cohort_is_a_diagonal_of_the_lexis_surface(result, ax):
    surface = plot.lexis(result, state="female", ax=ax).collections[0].get_array()
    assert np.asarray(surface[:5]) == approx(30 * np.eye(5), abs=1e-9)


def test_the_ledger_shows_what_a_quota_asked_for_beside_what_it_got(result, ax):
    assert [bar.get_width() for bar in plot.ledger(result, ax=ax).patches] == approx([20, 50])


def test_a_phase_plane_takes_the_first_two_actors(result, ax):
    path = plot.phase(result, ax=ax).lines[0]
    assert (path.get_xdata()[-1], path.get_ydata()[-1]) == approx((30, math.exp(-4)), rel=1e-4)


def test_an_ensemble_is_a_median_in_two_bands(ensemble, ax):
    plot.totals(ensemble, ax=ax)
    assert ax.lines[0].get_ydata()[[0, 1, 4]] == approx([2, 1, 0])
    assert len(ax.collections) == 2


def test_the_risk_to_two_animals_follows_their_lifetimes(ensemble, ax):
    both_dead, one_dead = (line.get_ydata() for line in plot.risk(ensemble, ax=ax).lines)
    alive = np.exp(-np.arange(5) / 2)
    four_standard_errors = 4 * 50 / math.sqrt(400)
    assert both_dead == approx(100 * (1 - alive) ** 2, abs=four_standard_errors)
    assert one_dead == approx(100 * (1 - alive**2), abs=four_standard_errors)


def test_what_cannot_be_drawn_is_refused_with_the_way_to_get_it(result, ensemble, ax):
    with pytest.raises(InputError, match="Did you mean 'deer'"):
        plot.totals(result, "dear", ax=ax)
    with pytest.raises(InputError, match="needs an ensemble"):
        plot.risk(result, ax=ax)
    with pytest.raises(InputError, match="ages=True"):
        plot.pyramid(ensemble, ax=ax)


def test_a_report_needs_no_pyplot_and_a_figure_without_axes_makes_its_own(tmp_path):
    script = (
        "import sys, cohortsim, cohortsim.plot;"
        "result = cohortsim.load('first-lesson').run(until=1);"
        "cohortsim.save(result, '.');"
        "assert 'matplotlib.pyplot' not in sys.modules;"
        "assert cohortsim.plot.totals(result).figure.number == 1"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=120)
