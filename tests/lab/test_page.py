"""The page in Chromium. Every test also fails on a console error or a request to elsewhere."""

import math
import re
import shlex
import tomllib
import zipfile

import pytest
from click.testing import CliRunner
from pytest import approx

pytest.importorskip("bokeh")
pytest.importorskip("playwright")

from cohortsim.cli import main
from tests.lab.browser import CHROMIUM, Visitor, chromium, served

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")

# Births and deaths do not depend on age, so the total is 100 exp((b - d) t).
DEER = """
title = "Deer"
[run]
until = 4
unit = "year"
[parameters]
b = { value = 0.5, min = 0, max = 1.5, label = "Birth rate", unit = "per year" }
oldest = 40
[population.deer]
max_age = "oldest"
initial = "50 * (a < 2)"
fertility = "b"
mortality = 0.25
[[strategy.hunt]]
name = "hunters"
kind = "harvest"
rate = 0.75
"""
# Lambda is the golden ratio.
BIRDS = "age,lx,fecundity\n0,1,0\n1,0.5,2\n2,0.25,4\n"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    (folder / "deer.toml").write_text(DEER)
    (folder / "private.csv").write_text(BIRDS)
    with served("deer.toml", folder=folder) as address, chromium() as browser:
        yield browser, address


@pytest.fixture
def visit(lab):
    visitors = []

    def arrive():
        visitors.append(Visitor(*lab))
        return visitors[-1]

    yield arrive
    for visitor in visitors:
        visitor.page.close()
        assert visitor.complaints == []


def error(visitor, source):
    heading = visitor.page.get_by_text(f"Error from {source}:").text_content()
    return float(re.search(r"([\d.]+)%", heading)[1])


def repeated(archive, folder, monkeypatch):
    """The folder of saved results, after the command that came with them has been run in it."""
    zipfile.ZipFile(archive).extractall(folder)
    monkeypatch.chdir(folder)
    command = shlex.split((folder / "command.txt").read_text())[1:]
    assert CliRunner().invoke(main, [*command, "--no-report"]).exit_code == 0
    return folder


def test_individuals_and_cohorts_come_to_the_equation(visit, tmp_path, monkeypatch):
    visitor = visit()
    visitor.sees("The same lives")
    visitor.sees("Error from width:")
    assert visitor.line("individuals")[0] == 30
    assert error(visitor, "chance") > 3

    saved = repeated(visitor.download("Save results", tmp_path), tmp_path / "saved", monkeypatch)
    assert (saved / "totals.csv").read_bytes() == (saved / "again/totals.csv").read_bytes()
    last_row = (saved / "totals.csv").read_text().split()[-1]
    assert float(last_row.split(",")[-1]) == visitor.line("individuals")[-1]
    assert b"<svg" in (saved / "figure-1.svg").read_bytes()

    visitor.slider("More individuals").press("End")
    visitor.sees_line_end_at("one-age cohorts", 1e6 * math.e, within=0.05)
    assert visitor.line("individuals")[-1] == approx(1e6 * math.e, rel=0.005)
    assert error(visitor, "chance") < 0.5


def test_a_slider_moves_one_visitors_plot_and_a_mistake_leaves_it(visit, tmp_path):
    visitor = visit()
    visitor.press("Through time")
    visitor.sees_line_end_at("deer", 100 * math.e, within=1e-3)
    visitor.slider("Birth rate (per year)").press("ArrowRight")
    visitor.sees_line_end_at("deer", 100 * math.exp(4 * 0.26), within=1e-3)
    visitor.type("b", "much")
    visitor.sees("'much' is not a number")
    visitor.type("oldest", "-1")
    visitor.sees("population.deer.max_age")
    assert visitor.line("deer")[-1] == approx(100 * math.exp(4 * 0.26), rel=1e-3)

    saved = tomllib.loads(visitor.download("Save scenario", tmp_path).read_text())
    assert (saved["parameters"]["b"]["value"], saved["parameters"]["oldest"]) == (0.51, 40)
    other = visit()
    assert other.line("equation")[-1] == approx(30 * math.e, rel=1e-3)


def test_time_plays_a_cohort_is_followed_and_strategies_are_compared(visit, tmp_path, monkeypatch):
    visitor = visit()
    visitor.press("Through time")
    visitor.choose("Strategy in force", "hunt")
    visitor.sees("hunters took")
    visitor.page.locator(".card", has_text="Age pyramid").locator(".bk-events").click()
    visitor.sees("What became of those aged")
    visitor.choose("Follow those", "aged 0 to 0.5 years at the start")
    visitor.sees(f"hunters took {25 * 0.75 * (1 - math.exp(-4)):.3g}")
    visitor.press("Step")
    visitor.sees("Year 0.01")
    visitor.press("Play")
    visitor.sees(re.compile(r"Year (0\.0[3-9]|0\.[1-9]|[1-4])"))
    visitor.press("Pause")
    visitor.sees("Play")

    visitor.press("Strategies and risk")
    visitor.type("Target or threshold to watch", "elk < 50")
    visitor.sees("unknown name 'elk'")
    visitor.type("Target or threshold to watch", "deer < 50")
    visitor.sees("is 0% under the baseline and 100% under “hunt”")
    assert visitor.line("hunt")[-1] == approx(100 * math.exp(-2), rel=0.2)
    saved = repeated(visitor.download("Save results", tmp_path), tmp_path / "saved", monkeypatch)
    assert (saved / "strategies.csv").read_bytes() == (saved / "again/strategies.csv").read_bytes()


def test_uploads_are_read_shown_as_text_and_kept_from_the_servers_files(visit, tmp_path):
    visitor = visit()
    visitor.upload({"deer.csv": "age,px,mx\n0,0.5,0\n1+,0.8,1"})
    visitor.sees("breed only once")
    visitor.upload({"birds.csv": BIRDS})
    visitor.sees("How birds.csv was read")
    visitor.sees("λ: 1.618")
    visitor.type("Column roles", "lx=alive")
    visitor.sees("'alive'")
    visitor.press("Run this population")
    visitor.sees("Age pyramid")
    assert visitor.line("individuals")[0] == approx(1000)
    archive = zipfile.ZipFile(visitor.download("Save scenario", tmp_path))
    assert archive.read("birds.csv").decode() == BIRDS

    label = "$$x$$ <b>bold</b>"
    nosy = f"""question = '{label}'
        run.until = 2
        parameters.k = {{ value = 1, label = '{label}' }}
        stock.food = {{ initial = 1, label = '{label}' }}
        population.birds = {{ life_table = 'private.csv', initial.total = 7, label = '{label}' }}"""
    visitor.upload({"nosy.toml": nosy})
    visitor.sees("the table 'private.csv' was not supplied")
    visitor.upload({"private.csv": BIRDS})
    visitor.sees("Phase plane")
    assert visitor.line(label)[0] == approx(7)
    assert visitor.page.locator("b", has_text="bold").count() == 0

    visitor.press("Scenario file")
    visitor.type("Scenario file", "run.until = 1\nstock.food.change = 'rain'")
    visitor.press("Apply changes")
    visitor.sees("unknown name 'rain'")
    visitor.choose("Scenario", "Egg eaters")
    visitor.press("Life table")  # perhaps before it has opened
    visitor.sees("b: death rate of predators")
