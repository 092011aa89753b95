import json
from pathlib import Path

import pytest
from click.testing import CliRunner

import cohortsim
from cohortsim.cli import main
from cohortsim.scenario.bundled import bundled


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def call(*arguments):
    return CliRunner().invoke(main, arguments)


def test_every_scenario_is_listed_with_its_question_and_beginners_come_first():
    listed = json.loads(call("scenarios", "--json").stdout)["scenarios"]
    assert sorted(entry["name"] for entry in listed) == sorted(bundled())
    assert all(entry["question"] for entry in listed)
    assert call("scenarios").stdout.startswith("Start\n")


def test_words_narrow_the_list():
    printed = call("scenarios", "POSSUMS", "knock-down").stdout
    assert "Which control keeps possums down" in printed and "first-lesson" not in printed
    assert call("scenarios", "unicorns").exit_code == 2


def test_a_copy_has_its_comments_and_its_tables():
    assert call("new", "possum").exit_code == 0
    assert Path("possum.toml").read_text("utf-8") == bundled()["possum"].read_text("utf-8")
    assert cohortsim.load("possum.toml").strategies == cohortsim.load("possum").strategies


def test_a_second_copy_can_share_a_table_that_is_unchanged():
    for name in ("study/one.toml", "study/two.toml"):
        assert call("new", "possum", name).exit_code == 0
    assert len(list(Path("study").iterdir())) == 3


@pytest.mark.parametrize("name", ["possum.toml", "possum-life-table.csv"])
def test_nothing_is_overwritten_and_no_part_of_a_copy_is_left(name):
    Path(name).write_text("mine")
    done = call("new", "possum")
    assert done.exit_code == 2 and name in done.stderr
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_an_unknown_name_gets_the_nearest():
    done = call("new", "posum")
    assert done.exit_code == 2 and "Did you mean 'possum'?" in done.stderr
