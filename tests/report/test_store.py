import errno
import json
import math
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from pytest import approx

import cohortsim
from cohortsim import InputError, ModelWarning, Result, RunError
from cohortsim.report import store
from cohortsim.report.store import read, save

FORMAT_1 = Path(__file__).parent.parent / "fixtures" / "format-1"


@pytest.fixture(scope="module")
def result():
    return cohortsim.load(FORMAT_1 / "deer.toml").run(strategy="cull", k=0.1)


def small(**tables):
    tables = tables or {"totals": {"time": [0.0, 1.0]}}
    return Result({n: pd.DataFrame(t) for n, t in tables.items()}, {"command": "example"})


def contents(folder):
    return {p.relative_to(folder): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


def test_a_scenario_of_format_1_always_runs():
    totals = cohortsim.load(FORMAT_1 / "deer.toml").run().totals
    assert totals["deer"].to_numpy() == approx(100 * np.exp(-0.25 * np.arange(5)), rel=1e-6)


def test_results_of_format_1_always_open_and_run_again():
    saved = read(FORMAT_1 / "saved")
    halved = 100 * np.exp(-0.25 * np.arange(5)) * [1, 1, 0.5, 0.5, 0.5]
    assert saved.totals["deer"].to_numpy() == approx(halved, rel=1e-6)
    assert saved.ages.groupby("time")["count"].sum().to_numpy() == approx(halved, rel=1e-6)
    assert saved.ledger.query("kind == 'harvest'")["amount"].max() == approx(halved[2], rel=1e-6)
    assert saved.scenario.run().totals["deer"].to_numpy() == approx(halved, rel=1e-6)


def test_saved_results_come_back_to_the_last_bit(result, tmp_path):
    save(result, tmp_path, report=False)
    back = read(tmp_path)
    for name, table in result.tables.items():
        assert_frame_equal(back.tables[name], table, check_exact=True)
    assert back.summary == result.summary | {
        "format": 1,
        "version": cohortsim.__version__,
        "command": "run",
    }


def test_the_saved_scenario_repeats_the_run_with_its_options(result, tmp_path):
    save(result, tmp_path, report=False)
    for scenario in (read(tmp_path).scenario, cohortsim.load(tmp_path / "inputs" / "deer.toml")):
        assert_frame_equal(scenario.run().totals, result.totals, check_exact=True)


def test_results_that_were_read_can_be_saved_with_a_report(result, tmp_path):
    save(result, tmp_path / "one", report=False)
    save(read(tmp_path / "one"), tmp_path / "two")
    assert "Deer and wolves" in (tmp_path / "two" / "report.html").read_text("utf-8")
    assert contents(tmp_path / "one" / "inputs") == contents(tmp_path / "two" / "inputs")


def test_a_python_rate_is_saved_without_its_scenario(tmp_path):
    deer = cohortsim.Population("deer", max_age=2, initial=1, mortality=lambda cohorts, world: 0.1)
    save(cohortsim.Scenario([deer], until=1).run(), tmp_path)
    back = read(tmp_path)
    assert back.scenario is None
    assert back.totals["deer"].iloc[-1] == approx(math.exp(-0.1))
    assert "Python function" in (tmp_path / "report.html").read_text("utf-8")


def test_every_float_comes_back_exactly(tmp_path):
    floats = np.random.default_rng(1).bytes(8 * 5000)
    table = pd.DataFrame({"x": np.frombuffer(floats)}).dropna(ignore_index=True)
    save(small(table=table), tmp_path)
    assert_frame_equal(read(tmp_path).table, table, check_exact=True)


def test_awkward_names_and_every_type_of_column_survive(tmp_path):
    table = {
        "NA": ["NA", "", "null", "007", "1e5"],
        "gaps": ["a", math.nan, "nan", math.nan, "b"],
        "=x": [0.1 + 0.2, -5e-324, math.nan, math.inf, -math.inf],
        "whole": [0, -1, 2**62, 3, 4],
        "flag": [True, False, True, True, False],
        "root": [1 + 2j, -0.1j, 0, 1e-300, 3],
    }
    alone = {"state": ["", "", "x"]}
    save(small(table=table, alone=alone, none={}), tmp_path)
    back = read(tmp_path)
    assert_frame_equal(back.table, pd.DataFrame(table), check_exact=True)
    assert_frame_equal(back.alone, pd.DataFrame(alone))
    assert back.none.empty


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.lists(st.text("=+-@'\"\t\r\n, aé1", max_size=4), min_size=1, max_size=8))
def test_text_is_no_formula_to_a_spreadsheet_and_reads_back_unchanged(tmp_path_factory, texts):
    folder = tmp_path_factory.mktemp("cells")
    save(small(table={"=name": texts, "number": -1.0}), folder)
    raw = pd.read_csv(folder / "table.csv", keep_default_na=False, dtype=str, header=None)
    assert not raw[0].str.lstrip().str.startswith(("=", "+", "-", "@")).any()
    assert set(raw[1][1:]) == {"-1.0"}
    assert read(folder).table["=name"].tolist() == texts


def test_a_long_table_is_written_in_pieces_without_being_made_whole(tmp_path):
    def pieces():
        return (pd.DataFrame({"n": [i, i + 1]}) for i in (0, 2, 4))

    save(Result({"long": pytest.fail}, {"command": "example"}, pieces={"long": pieces}), tmp_path)
    assert read(tmp_path).long["n"].tolist() == list(range(6))


def test_a_newer_format_is_neither_read_nor_overwritten(tmp_path):
    (tmp_path / "summary.json").write_text('{"format": 2, "version": "9.0"}')
    for action in (read, lambda folder: save(small(), folder)):
        with pytest.raises(InputError, match=r"format 2.*Upgrade"):
            action(tmp_path)


@pytest.mark.parametrize("text", [None, "", "[1]", '{"contents": 3}'])
def test_other_folders_are_not_taken_for_results(tmp_path, text):
    if text is not None:
        (tmp_path / "summary.json").write_text(text)
    with pytest.raises(InputError, match="not saved results"):
        read(tmp_path)


def test_a_table_that_is_changed_damaged_or_missing_is_named(tmp_path):
    save(small(), tmp_path)
    table = tmp_path / "totals.csv"
    table.write_text("time\n5.0\n")
    with pytest.warns(ModelWarning, match="totals.csv has been changed"):
        assert read(tmp_path).totals["time"].tolist() == [5]
    for damage in ("time\nsoon\n", "other\n1\n"):
        table.write_text(damage)
        with pytest.warns(ModelWarning), pytest.raises(InputError, match=r"totals\.csv.*damaged"):
            read(tmp_path)
    table.unlink()
    with pytest.raises(InputError, match=r"totals\.csv.*missing"):
        read(tmp_path)


def test_saving_again_leaves_the_users_files_and_none_of_our_old_ones(result, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    save(result, tmp_path, report=False)
    save(small(), tmp_path)
    assert set(map(str, contents(tmp_path))) == {"notes.txt", "summary.json", "totals.csv"}


@pytest.mark.parametrize("name", ["totals.csv", "summary.json"])
@pytest.mark.parametrize("saved_before", [False, True])
def test_a_users_file_with_one_of_our_names_is_never_overwritten(tmp_path, name, saved_before):
    if saved_before:
        save(small(), tmp_path)
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="will not be overwritten"):
        save(small(), tmp_path)
    assert contents(tmp_path) == before


def test_a_saved_scenario_that_the_user_edited_is_kept(result, tmp_path):
    save(result, tmp_path, report=False)
    edited = tmp_path / "inputs" / "deer.toml"
    text = edited.read_text().replace("until = 4", "until = 3")
    edited.write_text(text)
    for _ in range(2):
        save(cohortsim.load(edited).run(), tmp_path, report=False)
    assert edited.read_text() == text
    assert read(tmp_path).scenario.run().totals["time"].max() == 3


def test_a_users_own_inputs_folder_is_left_alone(result, tmp_path):
    (tmp_path / "inputs").mkdir()
    (tmp_path / "inputs" / "data.csv").write_text("mine")
    for _ in range(2):
        save(result, tmp_path, report=False)
    assert contents(tmp_path / "inputs") == {Path("data.csv"): b"mine"}
    assert {path.name for path in tmp_path.glob("inputs*")} == {"inputs", "inputs-2"}


def test_an_index_cannot_have_files_outside_its_folder_removed(tmp_path):
    out, outside = tmp_path / "out", tmp_path / "totals.csv"
    save(small(), out)
    shutil.copy(out / "totals.csv", outside)
    summary = json.loads((out / "summary.json").read_text())
    files = summary["contents"]["files"]
    files |= dict.fromkeys(["../totals.csv", str(outside)], files["totals.csv"])
    (out / "summary.json").write_text(json.dumps(summary))
    save(small(), out)
    assert outside.exists()


def test_a_full_disk_leaves_earlier_results_whole_and_no_new_folder(tmp_path, monkeypatch):
    save(small(), tmp_path)
    before = contents(tmp_path)

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    for folder in (tmp_path, tmp_path / "new" / "deeper"):
        with pytest.raises(RunError, match="disk is full"):
            save(small(other={"x": [1]}), folder)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("failure", [PermissionError(errno.EACCES, "In use"), KeyboardInterrupt()])
@pytest.mark.parametrize("step", range(4))
def test_a_failure_at_any_step_of_the_swap_undoes_it(tmp_path, monkeypatch, failure, step):
    save(small(), tmp_path)
    before, calls, replace = contents(tmp_path), iter(range(99)), os.replace

    def failing(source, target):
        if next(calls) == step:
            raise failure
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises((InputError, KeyboardInterrupt)):
        save(small(totals={"time": [7.0]}), tmp_path)
    assert contents(tmp_path) == before


def test_a_save_that_was_killed_midway_does_not_block_the_next(tmp_path):
    save(small(), tmp_path)
    old = tmp_path / ".cohortsim-saving-killed" / "old"
    old.mkdir(parents=True)
    (tmp_path / "summary.json").rename(old / "summary.json")
    save(small(totals={"time": [7.0]}), tmp_path)
    assert set(map(str, contents(tmp_path))) == {"summary.json", "totals.csv"}


def test_checking_a_folder_leaves_no_trace(tmp_path):
    store.check(tmp_path / "new" / "deeper", ["totals"])
    assert not contents(tmp_path)
