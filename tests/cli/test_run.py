import json
import math
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from pandas.testing import assert_frame_equal
from pytest import approx

import cohortsim
from cohortsim.cli import main

DECAY = """
[run]
until = 2
every = 1
[parameters]
k = 0.5
[population.deer]
max_age = 10
initial = { total = 4, age = 0 }
mortality = "k"
"""
ENSEMBLE = "run deer.toml --engine stochastic --replicates"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("deer.toml").write_text(DECAY)


def call(line, status=0):
    done = CliRunner().invoke(main, line.split())
    assert done.exit_code == status, done.output
    return done


def names(folder="."):
    return {path.name for path in Path(folder).iterdir()}


def test_without_a_folder_the_end_and_the_error_are_printed_and_nothing_is_written():
    printed = call("run deer.toml").stdout
    assert f"{4 * math.exp(-1):.6g}" in printed and "within the tolerance of 1e-06" in printed
    assert names() == {"deer.toml"}


def test_results_can_be_saved_beside_the_scenario_and_saved_again():
    saved = {"totals.csv", "ages.csv", "ledger.csv", "summary.json", "inputs", "deer.toml"}
    call("run deer.toml --out .")
    assert names() == saved | {"report.html"}
    summary = json.loads(call("run deer.toml --out . --set k=1 --no-report --json").stdout)
    assert names() == saved and Path("deer.toml").read_text() == DECAY
    assert summary["final"]["deer"] == approx(4 * math.exp(-2))
    assert pd.read_csv("totals.csv")["deer"].iloc[-1] == approx(4 * math.exp(-2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nothing.toml", "no such file"),
        ("deer.toml --set K=1", "Did you mean 'k'?"),
        ("deer.toml --set k", "expected NAME=VALUE"),
        ("deer.toml --strategy cull", "unknown strategy 'cull'"),
        ("deer.toml --width 1e-12", "COHORTSIM_MAX_STEPS"),
        ("deer.toml --width 1 --tolerance 1e-3", "not both"),
        ("deer.toml --threshold few", "not a valid float"),
    ],
)
def test_bad_input_exits_with_2_and_makes_no_folder(arguments, message):
    done = call(f"run {arguments} --out out --json", status=2)
    assert message in done.stderr and not done.stdout
    assert names() == {"deer.toml"}


@pytest.mark.parametrize("out", ["deer.toml", "deer.toml/out", "mine"])
def test_the_folder_is_checked_before_the_run(out, monkeypatch):
    Path("mine").mkdir()
    Path("mine/ledger.csv").write_text("mine")
    monkeypatch.setattr(cohortsim.Scenario, "run", None)
    assert "hoose another" in call(f"run deer.toml --out {out}", status=2).stderr


def test_a_blow_up_exits_with_1_gives_the_time_and_saves_the_rows_so_far():
    Path("up.toml").write_text(
        '[run]\nuntil = 2\nevery = 0.3\n[stock.x]\ninitial = 1\nchange = "x^2"'
    )
    done = call("run up.toml --out out --json", status=1)
    assert "time 1" in done.stderr or "time 0.99" in done.stderr
    assert json.loads(done.stdout)["failure"]
    totals = cohortsim.read("out").totals
    assert totals["x"].to_numpy()[:4] == approx([1, 1 / 0.7, 1 / 0.4, 1 / 0.1], rel=1e-5)
    assert "The run failed" in Path("out/report.html").read_text("utf-8")


def test_a_warning_is_one_plain_line_on_standard_error():
    done = call("run deer.toml --set k=-0.1 --json")
    assert done.stderr.startswith("Warning: ") and done.stderr.count("\n") == 1
    assert json.loads(done.stdout)["final"]["deer"] == approx(4 * math.exp(0.2))


def test_an_ensemble_prints_its_risks_and_saves_ages_only_on_request():
    printed = call(f"{ENSEMBLE} 20 --threshold 3 --out out").stdout
    assert "chance of extinction" in printed and "chance of falling below 3" in printed
    assert names("out") == {"totals.csv", "ledger.csv", "summary.json", "report.html", "inputs"}
    call(f"{ENSEMBLE} 2 --ages --out out --no-report")
    assert set(pd.read_csv("out/ages.csv")["replicate"]) == {0, 1}


def test_the_saved_scenario_repeats_a_run_that_drew_its_own_seed():
    call(f"{ENSEMBLE} 30 --out one --no-report")
    call("run one/inputs/deer.toml --out two --no-report")
    assert Path("one/totals.csv").read_bytes() == Path("two/totals.csv").read_bytes()


@pytest.fixture
def interrupted(monkeypatch):
    """Calls a command and presses Ctrl-C once some of its replicates have finished."""
    run = cohortsim.Scenario.run

    def stop(share):
        if 0.3 < share < 1:
            raise KeyboardInterrupt

    def interrupt(line):
        with monkeypatch.context() as patch:
            patch.setattr(cohortsim.Scenario, "run", lambda s, _, **kw: run(s, stop, **kw))
            return call(line, status=130)

    return interrupt


def test_an_interrupted_ensemble_keeps_its_replicates_and_resumes_them(interrupted):
    line = f"{ENSEMBLE} 3000 --out out --no-report"
    assert "same command again" in interrupted(line).stderr
    part = cohortsim.read("out")
    assert 0 < len(part.totals) < 9000 and part.summary["interrupted"]
    assert "Resuming" in call(line).stderr
    whole = cohortsim.read("out")
    assert_frame_equal(whole.totals.head(len(part.totals)), part.totals)
    assert_frame_equal(whole.totals, whole.scenario.run().totals)
    assert names("out") == {"totals.csv", "ledger.csv", "summary.json", "inputs"}


def test_an_interrupt_leaves_earlier_results_whole_and_another_run_does_not_resume_it(interrupted):
    call("run deer.toml --out out --no-report")
    before = Path("out/totals.csv").read_bytes()
    interrupted(f"{ENSEMBLE} 3000 --out out --no-report")
    assert Path("out/totals.csv").read_bytes() == before
    assert "Resuming" not in call(f"{ENSEMBLE} 5 --out out --no-report").stderr
    assert not any(name.startswith(".") for name in names("out"))


def test_converge_prints_errors_and_orders_and_saves_its_plots():
    printed = call("converge first-lesson --until 4 --width 0.25 --levels 2 --nodes 2 --out out")
    assert float(printed.stdout.splitlines()[4].split()[-1]) == approx(4, abs=0.15)
    assert Path("out/report.html").read_text("utf-8").count("<img") == 2
    assert cohortsim.read("out").convergence["width"].tolist() == [0.25, 0.125]
