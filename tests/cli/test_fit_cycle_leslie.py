"""The commands fit, cycle and leslie."""

import json
import math

import pytest
from click.testing import CliRunner
from pytest import approx

import cohortsim
from cohortsim.cli import main
from cohortsim.report import fit_page


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        result = CliRunner().invoke(main, line.split())
        assert result.exit_code == status, result.output
        return result

    return run


def test_fit_saves_a_scenario_with_the_best_values(run, tmp_path):
    rows = [f"{2000 + t};{3 * math.exp(0.1 * t):.8f}".replace(".", ",") for t in range(8)]
    (tmp_path / "counts.csv").write_text("\n".join(["Year;Animals", *rows]))
    vary = "--vary beta=0.2:1 --vary initial_animals=1:10"
    result = run(f"fit malthus-constant counts.csv {vary} --json --out fitted")
    assert json.loads(result.stdout)["best"] == approx({"beta": 0.4, "initial_animals": 3}, 1e-5)
    assert "time 2000 is the run's start" in result.stderr
    saved = cohortsim.read("fitted")
    assert saved.scenario.run(until=7).totals["animals"].iloc[-1] == approx(3 * math.exp(0.7), 1e-5)
    assert fit_page.residuals(saved).lines[-1].get_xdata()[0] == 2000
    assert 'alt="Residuals"' in (tmp_path / "fitted" / "report.html").read_text()


def test_fit_without_its_data_is_bad_input(run):
    assert "no such file" in run("fit malthus-constant none.csv --vary beta=0:1", 2).stderr


def test_cycle_prints_and_saves_the_period(run, tmp_path):
    assert "lasts 18.4363" in run("cycle holling-enrichment --set K=4 --out turn").stdout
    assert cohortsim.read("turn").cycle["prey"].max() == approx(3.15655154, rel=1e-4)
    assert "One turn of prey" in (tmp_path / "turn" / "report.html").read_text()


def test_cycle_says_when_there_is_none(run):
    assert "comes to rest" in run("cycle holling-enrichment --set K=2").stdout


@pytest.mark.parametrize("census", ["before", "after"])
def test_matrix_reads_what_leslie_prints(run, tmp_path, census):
    (tmp_path / "voles.csv").write_text(run(f"leslie vole-life-table --census {census}").stdout)
    for line in ("matrix voles.csv --json", f"leslie vole-life-table --census {census} --json"):
        assert json.loads(run(line).stdout)["lambda"] == approx(math.exp(8 * 0.08741906272))
