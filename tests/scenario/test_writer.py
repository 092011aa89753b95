import math
import tomllib

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import cohortsim
from cohortsim import Birth, Death, Harvest, InputError, Population, Scenario, Stock
from cohortsim.files import Files
from cohortsim.scenario.loader import parse
from cohortsim.scenario.writer import to_files, to_toml

TEXT = """\
# My own comment
[run]
until = 2.0      # two years
tolerance = 1e-8

[parameters]
k = 1e-1         # deaths
c = { value = 0.0, label = "Extra" }

[stock.x]
initial = 1
change = "-(k + c) * x"
"""


def opened(text):
    return parse(text, "my.toml", Files())


def written(scenario, folder):
    files = to_files(scenario)
    folder.mkdir(exist_ok=True)
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return cohortsim.load(folder / next(iter(files)))


def test_an_unchanged_scenario_is_its_own_text():
    assert to_toml(opened(TEXT)) == TEXT


def test_only_what_changed_is_rewritten_and_comments_stay():
    text = to_toml(opened(TEXT).with_options(k=0.1 + 0.2, c="2 * k", until=3, width=0.5, workers=2))
    assert "# My own comment" in text and "# deaths" in text and "# two years" in text
    document = tomllib.loads(text)
    assert document["run"] == {"until": 3, "width": 0.5}
    assert document["parameters"] == {"k": 0.1 + 0.2, "c": {"value": "2 * k", "label": "Extra"}}


@pytest.mark.parametrize(
    "head",
    [
        "run = { until = 2 }\nparameters = { k = 9 }\n",
        "run.until = 2\nparameters.k.value = 9\nparameters.k.unit = 'x'\n",
        "run.until = 2\nrun.every = 2\nrun.tolerance = 1e-3\nparameters.k = 9\n",
        "[run]\r\nuntil = 2\r\nset = { k = 5 }\r\n[parameters.k]\r\nvalue = 9\r\n",
        "[run.set]\nk = 5\n[parameters]\nk = 9\n[run]\nuntil = 2\n",
    ],
)
def test_any_way_of_writing_toml_takes_the_changes(head):
    scenario = opened(head + '[stock.x]\ninitial = 1\nchange = "-k * x"')
    again = opened(to_toml(scenario.with_options(k=0.5, every=1, width=0.25, nodes=4)))
    assert again.run().totals["x"].to_numpy() == approx(np.exp([0, -0.5, -1]))


def test_a_strategys_own_value_still_goes_on_top():
    scenario = opened(TEXT + "[[strategy.more]]\nset = { k = 1 }\n")
    again = opened(to_toml(scenario.with_options(k=0.5, strategy="more")))
    assert again.run().totals["x"].iloc[-1] == approx(math.exp(-2))
    assert again.run(strategy="baseline").totals["x"].iloc[-1] == approx(math.exp(-1))


def test_tables_from_other_folders_come_along_and_stay_apart(tmp_path):
    for folder, count in (("north", 3), ("south", 40)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "census.csv").write_text(f"age,count\n0,{count}\n1,{count}\n")
    (tmp_path / "north" / "my.toml").write_text(
        "[run]\nuntil = 1\n[population.north]\ninitial.table = '../south/../north/census.csv'\n"
        f"[population.south]\ninitial = [{{ table = '{tmp_path / 'south' / 'census.csv'}' }}]\n"
    )
    again = written(cohortsim.load(tmp_path / "north" / "my.toml"), tmp_path / "copy")
    assert "/" not in to_toml(again)
    assert again.run().totals[["north", "south"]].iloc[0].tolist() == approx([6, 80])


def test_a_scenario_built_in_python_becomes_a_file_that_gives_the_same_run(tmp_path):
    class Winter(Death):
        rate = 0.3
        season = (0, 0.25)

    deer = Population(
        "deer",
        max_age=np.float64(6),
        states={"sex": ["female", "male"]},
        initial={"female": "exp(-a)", "male": {"total": 2, "age": 1}},
        size={"birth": 1, "growth": "2 - x", "initial": 1},
        policies=[Birth("b", state="female", to={"female": 0.5, "male": 0.5}), Winter()],
    )
    scenario = Scenario(
        [deer, Stock("grass", initial=1, change="-deer * grass")],
        parameters={"b": {"value": 1, "max": 2}},
        measures={"mass": "total(deer, x)"},
        strategies={
            "a cull": {"policies": [Harvest(fraction=0.5, when=np.arange(1, 3))]},
            "no": [],
        },
        title='"Deer"\n',
        until=2,
    ).with_options(b=0.7, strategy="a cull", width=0.5, nodes=2)
    again = written(scenario, tmp_path)
    assert (again.title, again.strategies) == (scenario.title, ["a cull", "no"])
    first, second = scenario.run(), again.run()
    assert_frame_equal(second.totals, first.totals)
    assert_frame_equal(second.ledger, first.ledger)


def test_a_python_function_is_refused_by_name():
    def crowding(cohorts, world):
        return 0.1

    with pytest.raises(InputError, match=r"cannot hold the Python object .*crowding"):
        to_toml(Scenario([Population("deer", max_age=1, mortality=crowding)], until=1))


def test_a_value_that_was_set_is_saved_without_its_uncertainty():
    text = TEXT.replace('label = "Extra"', "uncertainty = { low = 0, high = 1 }")
    saved = to_toml(parse(text, "mine.toml", Files()).with_options(c=0.2))
    final = parse(saved, "mine.toml", Files()).run().summary["final"]["x"]
    assert final == approx(math.exp(-0.6), rel=1e-7)
