"""compare, optimize, sweep and sensitivity, as a user calls them."""

import json
import shlex
from html import escape
from math import exp, log
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from pytest import approx

import cohortsim
import cohortsim.plot
from cohortsim.cli import main

DEER = """
title = "Deer <b>and</b> $money$"
[run]
until = 5
every = 5
unit = "year"
[goal]
minimize = "deer"
target = "deer < 30"
[parameters]
k = { value = 0.1, min = 0.05, max = 0.15 }
effort = 0.5
[population.deer]
initial = { total = 100, age = 0 }
mortality = "k"
[[strategy.shoot]]
label = "Shoot <i>them</i>"
kind = "cull"
rate = "effort"
cost = 2
[[strategy.poison]]
kind = "cull"
fraction = 0.5
when = [1]
fixed_cost = 900
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("deer.toml").write_text(DEER)


def call(line, status=0):
    done = CliRunner().invoke(main, shlex.split(line))
    assert done.exit_code == status, done.stderr
    return done


def said(done):
    return " ".join(done.stdout.split())


def report(folder):
    """The page, which a result that is read back must give again."""
    page = Path(folder, "report.html").read_text("utf-8")
    assert "<b>" not in page and "<i>" not in page
    cohortsim.save(cohortsim.read(folder), "again")
    answer = page[page.index('class="answer"') : page.index("</div>")]
    assert answer in Path("again/report.html").read_text("utf-8")
    return page


def test_compare_gives_the_answer_first_and_leaves_a_report():
    printed = said(call("compare deer.toml"))
    answer = f"“Shoot <i>them</i>” gives the fewest deer at year 5: {100 * exp(-3):.3g}"
    assert answer in printed and "“poison” is beaten by “Shoot" in printed
    assert f"first reached after {log(100 / 30) / 0.6:.3g} years" in printed
    table = pd.read_csv("deer-comparison/strategies.csv")
    assert list(table.iloc[:, 0]) == ["baseline", "shoot", "poison"]
    assert list(table["deer"]) == approx([100 * exp(-0.5), 100 * exp(-3), 50 * exp(-0.5)])
    page = report("deer-comparison")
    assert page.index(escape(answer)) < page.index("<table") < page.index("Assumptions")


def test_a_random_comparison_prints_intervals_and_its_seed():
    done = call("compare deer.toml --engine stochastic --replicates 30 --seed 4 --out o")
    table = pd.read_csv("o/strategies.csv")
    assert f"({table['deer_low'][0]:.3g} to {table['deer_high'][0]:.3g})" in done.stdout
    assert "The chance of reaching the target" in said(done) and "seed 4" in said(done)
    page = report("o")
    assert "compared in pairs" in page and page.count('<tr class="continued">') == 5


def test_json_is_all_that_is_printed_and_nothing_is_saved_unasked():
    summary = json.loads(call("compare deer.toml --strategy poison --json").stdout)
    assert [row["strategy"] for row in summary["strategies"]] == ["baseline", "poison"]
    assert [path.name for path in Path().iterdir()] == ["deer.toml"]


def test_a_goal_of_least_cost_is_said_once_and_drawn_against_the_population():
    printed = said(call('compare deer.toml --minimize cost --subject-to "deer < 40"'))
    assert "lowest cost at year 5 of those that meet the conditions" in printed
    assert "It costs" not in printed and printed.count("Cost") == 1
    drawn = cohortsim.plot.trade_off(cohortsim.read("deer-comparison"), ax=Figure().add_subplot())
    assert (drawn.get_xlabel(), drawn.get_ylabel()) == ("Total cost", "Deer at year 5")


def test_a_table_too_wide_for_the_terminal_goes_on_below(monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    printed = call("compare deer.toml --no-report").stdout
    assert max(map(len, printed.splitlines())) <= 60 and printed.count("Strategy") == 2


def test_without_a_goal_and_with_no_clear_aim_nothing_is_called_best():
    text = DEER.replace('minimize = "deer"', "") + "[strategy.feed]\nset = { k = 0 }"
    Path("deer.toml").write_text(text)
    assert "none is called best" in said(call("compare deer.toml --no-report"))


def test_optimize_prints_the_best_and_its_objective():
    goal = '--minimize effort --subject-to "deer < 10"'
    done = call(f"optimize deer.toml --strategy shoot --vary effort=0:2 {goal} --json --out o")
    summary = json.loads(done.stdout)
    assert summary["best"] == approx({"effort": log(10) / 5 - 0.1})
    assert summary["objective"] == summary["best"]["effort"]
    assert "The best is effort = 0.360517." in report("o")


def test_optimize_says_when_nothing_is_feasible():
    done = call('optimize deer.toml --vary k --subject-to "deer > 99" --out o')
    assert "Nothing that was tried meets deer > 99. The nearest is at k = 0.05." in said(done)
    assert "Nearest" in report("o")


@pytest.mark.parametrize(
    ("more", "rows"), [("", 3), ("--vary effort=0,1", 6), ("--vary effort=0:1:6", 18)]
)
def test_sweep_saves_a_tidy_table_and_a_curve_or_a_map(more, rows):
    call(f"sweep deer.toml --strategy shoot --vary k=0:0.2:3 {more} --out o")
    table = pd.read_csv("o/sweep.csv")
    rates = table["k"] + table.get("effort", 0.5)
    assert len(table) == rows and list(table["deer"]) == approx([100 * exp(-5 * x) for x in rates])
    assert "<img" in Path("o/report.html").read_text("utf-8")


def test_a_sweep_names_a_parameter_whose_strategy_is_not_in_force():
    warned = call("sweep deer.toml --vary k=0.1,0.2 --vary effort=0,1").stderr
    assert "effort changes no result" in warned and "k changes" not in warned


def test_a_random_sweep_gives_intervals_and_assumes_no_value_for_what_it_varies():
    options = "--engine stochastic --replicates 10 --seed 1 --width 1 --out o"
    done = call(f"sweep deer.toml --strategy shoot --vary effort=0,0.2 {options}")
    assert "95% interval" in said(done) and "no result" not in done.stderr
    page = Path("o/report.html").read_text("utf-8")
    assert ">varied<" in page and "0.5 (effort)" not in page


def test_sensitivity_says_whether_the_best_strategy_stays_best():
    done = call("sensitivity deer.toml --vary k --vary effort=0:0.6 --out o")
    # Shooting wins while its effort is above log(2) / 5.
    assert f"stays best in {1 - log(2) / 3:.0%}" in said(done)
    assert "The choice hangs most on effort" in report("o")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare deer.toml --strategy shot", "Did you mean 'shoot'"),
        ("optimize deer.toml", "--vary"),
        ("optimize deer.toml --vary k --maximize dear", "Did you mean 'deer'"),
        ("sweep deer.toml --vary efort=0:1", "Did you mean 'effort'"),
        ("sensitivity deer.toml --samples 1", "at least 4"),
    ],
)
def test_bad_input_gets_one_message_and_status_two(line, message):
    done = call(line, status=2)
    assert message in done.stderr and not done.stdout
