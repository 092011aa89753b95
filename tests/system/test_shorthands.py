"""A population made from a life table or a matrix does what the table says."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from pytest import approx
from scipy.optimize import brentq

from cohortsim import ModelWarning, Population, Scenario
from cohortsim.cli import main

SURVIVORS, FECUNDITY = np.array([1, 0.5, 0.35, 0.2, 0.05]), np.array([0, 0.4, 2, 3, 1.5])
PULSES = "age,lx,fecundity\n" + "".join(
    f"{age},{lx},{mx}\n" for age, (lx, mx) in enumerate(zip(SURVIVORS, FECUNDITY, strict=True))
)
FLOWS = "age,death_rate,ASFR\n0,0.4,0\n1-4,0.05,0.3\n5-9,0.1,0.5\n10+,0.5,0\n"
STAGES = np.array([[0, 1.5, 4], [0.3, 0.2, 0], [0, 0.4, 0.7]])


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text)
        return str(tmp_path / "table.csv")

    return write


def totals(until, **keys):
    return Scenario([Population("p", **keys)], until=until, every=1).run().totals


@pytest.mark.parametrize("table", [PULSES, FLOWS], ids=["pulses", "flows"])
def test_a_simulated_table_grows_at_the_rate_that_lifetable_prints(file, table):
    printed = json.loads(CliRunner().invoke(main, ["lifetable", file(table), "--json"]).stdout)
    grown = totals(10, life_table=file(table), initial={"total": 100})
    assert grown["p"].to_numpy() == approx(100 * np.exp(printed["r"] * grown["time"]), rel=1e-6)


def test_with_birth_pulses_a_table_is_its_leslie_matrix(file):
    # Counted just after breeding.
    survival = SURVIVORS[1:] / SURVIVORS[:-1]
    leslie = np.diag(survival, -1)
    leslie[0, :-1] = survival * FECUNDITY[1:]
    founders = [{"total": 10, "age": 0}]
    expected = [np.linalg.matrix_power(leslie, t)[:, 0].sum() * 10 for t in range(31)]
    grown = totals(30, life_table=file(PULSES), initial=founders)
    assert grown["p"].to_numpy() == approx(expected, rel=1e-12)


def test_mortality_adds_to_a_table_and_a_total_starts_at_the_stable_ages(file):
    r = brentq(lambda r: SURVIVORS * FECUNDITY @ np.exp(-r * np.arange(5)) - 1, -1, 1)
    grown = totals(6, life_table=file(PULSES), mortality=0.3, initial={"total": 100})
    assert grown["p"].to_numpy() == approx(100 * np.exp((r - 0.3) * grown["time"]), rel=1e-6)


def test_a_stage_matrix_is_applied_once_in_each_time_unit(file):
    names = ["seed", "small", "large"]
    rows = [",".join(map(str, [name, *row])) for name, row in zip(names, STAGES, strict=True)]
    matrix = file("\n".join([",".join(["", *names]), *rows]))
    grown = totals(8, matrix=matrix, initial={"small": 10, "large": 2})
    expected = np.array([np.linalg.matrix_power(STAGES, t) @ [0, 10, 2] for t in range(9)])
    assert grown[[f"p.{name}" for name in names]].to_numpy() == approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("age,lx,output\n0,1,0\n1,0.5,2\n2,0.2,4\n", "has no births.*output"),
        ("age,px,mx\n0,0.5,0\n1,0.8,0.3\n2+,0.85,0.8\n", "breed only once"),
    ],
)
def test_a_run_warns_of_a_doubtful_table(tmp_path, text, warning):
    (tmp_path / "table.csv").write_text(text)
    animals = Population("p", life_table=tmp_path / "table.csv", initial="a < 1")
    with pytest.warns(ModelWarning, match=warning):
        Scenario([animals], until=1).run()
