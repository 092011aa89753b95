"""The command matrix."""

import json

import pytest
from click.testing import CliRunner
from pytest import approx

from cohortsim.cli.matrix import command

SALMON = ",young,old\nyoung,0,8\nold,0.5,0\n"


@pytest.fixture
def run(tmp_path):
    def run(text, *arguments):
        (tmp_path / "table.csv").write_text(text)
        arguments = [str(tmp_path / "table.csv"), *arguments]
        return CliRunner().invoke(command, arguments, catch_exceptions=False)

    return run


def test_json_has_the_growth_and_the_structure(run):
    result = run(SALMON, "--json")
    summary = json.loads(result.stdout)
    assert summary["lambda"] == approx(2) and summary["stages"] == ["young", "old"]
    assert summary["stable_stage"] == approx([0.8, 0.2])
    assert summary["reproductive_value"] == approx([1, 4])
    assert summary["elasticity"] == [[0, approx(0.5)], [approx(0.5), 0]]
    assert "Columns are 'from'" in result.stderr


def test_the_text_warns_of_a_structure_that_never_settles(run):
    text = run(SALMON).stdout
    assert "lambda = 2 " in text and "repeats every 2 steps" in text


@pytest.mark.parametrize("census", ["before", "after"])
def test_a_life_table_becomes_a_leslie_matrix(run, census):
    result = run("age,lx,mx\n0,1,0\n1,0.8,0\n2,0.4,10", "--census", census, "--json")
    assert json.loads(result.stdout)["lambda"] == approx(2)
