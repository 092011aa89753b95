"""The command lifetable."""

import json
import subprocess
import sys

import pytest
from click.testing import CliRunner
from pytest import approx

from cohortsim.cli.lifetable import command
from cohortsim.errors import InputError
from tests.tables.samples import SHREW, SHREW_E0, SHREW_R0


@pytest.fixture
def run(tmp_path):
    def run(text, *arguments):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        arguments = [str(tmp_path / "table.csv"), *arguments]
        return CliRunner().invoke(command, arguments, catch_exceptions=False)

    return run


def test_json_is_alone_on_standard_output(run):
    result = run(SHREW, "--json", "--rows")
    summary = json.loads(result.stdout)
    assert (summary["R0"], summary["life_expectancy"]) == approx((SHREW_R0, SHREW_E0))
    assert [row["lx"] for row in summary["rows"]] == approx([1, 0.5, 0.2, 0.05])
    assert summary["notes"] and all(note in result.stderr for note in summary["notes"])


def test_what_the_table_cannot_say_is_null(run):
    summary = json.loads(run("age,death_rate\n0+,0.5", "--json", "--rows").stdout)
    assert [summary[key] for key in ("R0", "r", "lambda", "generation_time")] == [None] * 4


def test_a_column_that_may_hold_births_comes_with_the_option_to_say_so(run):
    assert "--column fecundity=output" in run(SHREW.replace("mx", "output")).stdout
    assert "--column" not in run("age,lx,tagged\n0,1,40\n1,.5,18\n2,.1,9").stdout


def test_a_doubtful_reading_is_a_warning(run):
    result = run("age,px,mx\n0,.5,0\n1+,.8,1", "--json")
    assert json.loads(result.stdout)["R0"] == approx(0.5) and "--last-class open" in result.stderr


def test_the_text_says_how_the_file_was_read(run):
    text = run(SHREW).stdout
    assert "'mx' is fecundity" in text and "straight line" in text and "1.65" in text


def test_options_settle_what_the_file_leaves_open(run):
    text = "sex,k,u\nf,0,8\nf,1,4\nf,2,0\nm,0,8\nm,1,2\nm,2,0"
    result = run(text, "--select", "sex=m", "--column", "age=k", "--column", "lx=u", "--json")
    assert json.loads(result.stdout)["life_expectancy"] == approx(0.75)
    with pytest.raises(InputError, match="--select sex=f"):
        run(text, "--column", "age=k", "--column", "lx=u")


def test_a_fit_gives_a_formula_for_a_scenario(run):
    text = "age,lx\n0,1\n1,0.5\n2,0.25\n3,0.125"
    assert 'mortality = "0.693147"' in run(text, "--fit", "exponential").stdout
    fit = json.loads(run(text, "--fit", "weibull", "--json").stdout)["fit"]
    assert fit["parameters"]["shape"] == approx(1, rel=1e-5)


def test_reading_a_table_does_not_import_mesa(tmp_path):
    (tmp_path / "table.csv").write_text(SHREW)
    code = (
        "import sys; from cohortsim.cli import lifetable, matrix;"
        "lifetable.command(['table.csv'], standalone_mode=False); sys.exit('mesa' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path, timeout=120).returncode == 0
