"""What the page rests on, without a browser."""

import queue
import socket
import threading
from functools import partial

import numpy as np
import pytest
from click.testing import CliRunner
from pytest import approx

pytest.importorskip("bokeh")

from cohortsim import InputError, load
from cohortsim.cli import main
from cohortsim.lab import runs, server
from cohortsim.lab.experiment import Experiment, Lattice, Surface
from cohortsim.lab.uploads import open_text
from cohortsim.lab.worker import Worker


def unwatched(share):
    pass


@pytest.fixture(scope="module")
def experiment():
    scenario = runs.as_equation(load("first-lesson"))
    return Experiment(scenario, "animals", Lattice(4, 8, 1 / 16), unwatched)


def test_the_cohorts_hold_the_very_lives_that_are_drawn(experiment):
    sample = experiment.sample(30, 1, unwatched)
    alive = sample.lives[sample.lives["left"].isna()]
    by_age = np.histogram(4 - alive["born"], np.arange(9))[0]
    assert sample.same_lives and by_age.sum() > 10
    assert sample.surface.gathered(16)[-1, :128].reshape(8, 16).sum(axis=1) == approx(by_age)


def test_half_the_width_leaves_a_quarter_of_the_error(experiment):
    totals = (experiment.textbook(width, unwatched)[1] for width in (1 / 8, 1 / 16))
    wide, narrow = (experiment.error(x, unwatched) for x in totals)
    assert wide / narrow == approx(4, rel=0.1)


def test_a_cohort_is_gathered_along_its_diagonal():
    counts = np.zeros((4, 6))
    counts[np.arange(4), np.arange(4)] = 2  # two founders, who age a step in each step
    gathered = Surface(np.arange(4), counts.sum(axis=1), counts).gathered(2)
    assert gathered == approx(np.eye(4, 6) + np.eye(4, 6, 1))


class Served:
    """Stands in for the server's thread."""

    def __init__(self):
        self.changes, self.shown, self.shares = queue.Queue(), [], []
        self.worker = Worker(self.changes.put, self.shares.append)

    def submit(self, job):
        self.worker.submit(job, self.shown.append)

    def show(self, name):
        return partial(self.shown.append, name)

    def finish(self):
        while self.shares[-1] is not None:
            self.changes.get(timeout=60)()
        return self.shown


def test_slow_work_gives_way_to_the_newest_request():
    served, begun = Served(), threading.Event()

    def endless(progress):
        begun.set()
        while True:
            progress(0.5)

    served.submit(endless)
    begun.wait()
    served.submit(lambda progress: [served.show("newest")])
    assert served.finish() == ["newest"]


def test_work_that_reports_no_progress_holds_nothing_up(monkeypatch):
    monkeypatch.setattr("cohortsim.lab.worker._DEAF_AFTER", -1)
    served, released = Served(), threading.Event()
    served.submit(lambda progress: [served.show(released.wait())])
    served.submit(lambda progress: [served.show("newest")])
    assert served.finish() == ["newest"]
    released.set()


def test_abandoned_work_never_reaches_the_page():
    served = Served()
    served.submit(lambda progress: [served.show("stale")])
    change = served.changes.get(timeout=60)
    served.worker.abandon()
    change()
    assert served.shown == []


def test_a_failure_is_told_after_the_stages_that_worked():
    served = Served()

    def job(progress):
        yield served.show("sketch")
        raise InputError("too fast")

    served.submit(job)
    assert served.finish() == ["sketch", "too fast"]


@pytest.mark.parametrize("key", ["life_table = '{}'", "initial.table = '{}'", "matrix = '{}'"])
def test_an_uploaded_scenario_cannot_name_a_file_on_disk(key, tmp_path):
    (table := tmp_path / "table.csv").write_text("age,lx\n0,1\n1,0.5\n")
    with pytest.raises(InputError, match="was not supplied"):
        open_text(f"run.until = 1\npopulation.deer.{key.format(table)}", "deer.toml", {})


def test_an_uploaded_scenario_cannot_write_a_checkpoint(tmp_path):
    text = f"run = {{ until = 1, checkpoint = '{tmp_path}' }}\nstock.food.initial = 1"
    with pytest.raises(InputError, match="checkpoint"):
        open_text(text, "food.toml", {})


def test_a_table_in_a_folder_is_found_by_its_bare_name():
    text = "run.until = 1\npopulation.deer = { life_table = 'data/deer.csv', initial = 1 }"
    scenario = open_text(text, "deer.toml", {"deer.csv": b"age,lx\n0,1\n1,0.5\n2,0\n"})
    assert scenario.run().totals["deer"].iloc[0] == approx(2)


def test_the_server_listens_on_loopback_and_moves_if_its_port_is_taken(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        monkeypatch.setattr(server, "USUAL_PORT", port)
        (listening,) = server._listen(None)
        with listening:
            assert listening.getsockname()[0] == "127.0.0.1"
            assert listening.getsockname()[1] != port
        with pytest.raises(InputError, match=f"cannot listen on port {port}"):
            server._listen(port)


def test_without_bokeh_the_command_says_what_to_install(monkeypatch):
    monkeypatch.setattr("cohortsim.cli.lab.find_spec", lambda name: None)
    result = CliRunner().invoke(main, ["lab"])
    assert result.exit_code == 2 and ".[lab]" in result.stderr
