"""The names and meanings that are promised for good: one scenario file and its use from Python."""

from pathlib import Path

import mesa
import pytest
from pytest import approx

import cohortsim
from tests.references.classics import REFERENCE_AT_20
from tests.scenarios import booked, imbalance

DEER = """
format = 1
title = "Deer and wolves"

[run]
until = 20
every = 1
tolerance = 1e-6

[parameters]
k = 0.005

[population.deer]
max_age = 30
initial = "100 * exp(-a)"
fertility = "2 * a * exp(-a)"
mortality = "0.1 + k * N"

[stock.wolf]
initial = 1
change = "-0.5 * wolf"

[measure]
adults = "total(deer, a >= 2)"

[[policy]]
kind = "predation"
population = "deer"
rate = "0.2 * wolf * (a < 2)"
feeds = { wolf = 0.1 }

[[strategy.cull]]
kind = "harvest"
population = "deer"
ages = [2, 30]
fraction = 0.3
when = { first = 1, every = 1 }
"""


@pytest.fixture(autouse=True)
def deer_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("deer.toml").write_text(DEER)


def test_a_file_gives_a_mesa_model():
    model = cohortsim.load("deer.toml").model(width=0.25, nodes=3)
    model.step()
    heads = sum(cohort.count for cohort in model.agents)

    assert isinstance(model, mesa.Model)
    assert min(cohort.age for cohort in model.agents) == 0.125
    assert heads == approx(cohortsim.load("deer.toml").run(until=0.25).summary["final"]["deer"])


def test_a_file_gives_tables():
    result = cohortsim.load("deer.toml").run(tolerance=1e-8)

    assert list(result.totals) == ["time", "deer", "wolf", "adults"]
    assert list(result.totals["time"]) == list(range(21))
    assert list(result.ages) == ["time", "population", "state", "age_from", "age_to", "count"]
    assert list(result.ledger) == ["time", "population", "policy", "kind", "requested", "amount"]
    assert result.ages.groupby("time")["count"].sum().to_numpy() == approx(result.totals["deer"])
    assert result.summary["error_estimate"] <= 1e-8 and imbalance(result, "deer") < 1e-12


def test_a_strategy_is_in_force_only_when_chosen_and_a_row_follows_its_pulse():
    baseline, cull = (cohortsim.load("deer.toml").run(strategy=x, until=1) for x in (None, "cull"))
    adults = baseline.summary["final"]["adults"]

    assert "harvest" not in set(baseline.ledger["kind"])
    assert cull.summary["final"]["adults"] == approx(0.7 * adults)
    assert booked(cull, "harvest") == approx([0, 0.3 * adults])


def test_a_policy_of_ones_own_is_a_small_subclass():
    class Crowding(cohortsim.Death):
        def rate(self, cohorts, world):
            return 0.1 + 0.05 * world.total("deer")

    deer = cohortsim.Population(
        "deer",
        max_age=30,
        initial="exp(-a)",
        policies=[cohortsim.Birth("2 * a * exp(-a)"), Crowding()],
    )
    totals = cohortsim.Scenario([deer], until=20).run().totals

    assert totals["deer"].iloc[-1] == approx(REFERENCE_AT_20, rel=1e-6)
    assert len(totals) == 101


def test_every_public_name_exists():
    assert {"Harvest", "Predation", "Transition", "Immigration", "read"} <= set(cohortsim.__all__)
    for name in cohortsim.__all__:
        assert getattr(cohortsim, name) is not None
