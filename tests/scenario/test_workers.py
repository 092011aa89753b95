"""Local processes, and a real Dask cluster on the loopback interface."""

import importlib
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

import cohortsim
from cohortsim import Death, InputError
from cohortsim.scenario import workers
from tests.scenarios import herd


class Crowding(Death):
    def rate(self, cohorts, world):
        return 0.01 * world.total("p")


def own(**options):
    parameters = {"b": {"value": 0.6, "noise": {"cv": 0.3}}}
    scenario = herd(
        Crowding(), initial={"total": 20, "age": 0}, fertility="b", parameters=parameters
    )
    return scenario.with_options(seed=1, every=1, width=0.25, **options)


def assert_same(result, other):
    assert all(result.tables[name].equals(other.tables[name]) for name in other.tables)
    assert result.summary == other.summary


@pytest.mark.parametrize(
    ("engine", "size"), [("cohort", 110), ("stochastic", 1100), ("individual", 12)]
)
def test_any_number_of_workers_gives_the_same_results(engine, size):
    scenario = own(engine=engine, replicates=size)
    assert_same(scenario.run(workers=2), scenario.run())


def test_bad_input_in_a_worker_is_reported_as_such():
    scenario = herd(initial={"total": 50, "age": 0}, mortality="1 - t")
    with pytest.raises(InputError, match="negative rate"):
        scenario.run(engine="stochastic", width=0.25, replicates=1100, workers=2)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline, "the cluster did not start"
        time.sleep(0.1)
    return found


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler's address, and the processes of two workers that run in an empty folder."""
    distributed = pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")
    file, local = folder / "scheduler.json", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    package = os.path.dirname(os.path.dirname(cohortsim.__file__))
    with ExitStack() as stack:

        def start(*words):
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *words, *local],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": package, "OPENBLAS_NUM_THREADS": "1"},
                stderr=subprocess.DEVNULL,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0", "--scheduler-file", str(file))
        address = json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]
        words = ("worker", address, "--no-nanny", "--nthreads", "1", "--local-directory", ".")
        processes = [start(*words), start(*words)]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes


def test_a_cluster_needs_none_of_the_users_files(cluster, tmp_path, monkeypatch):
    table, module = tmp_path / "lives.csv", tmp_path / "my_own_rates.py"
    table.write_text("age,lx,mx\n0,1,0\n1,0.6,1\n2,0.3,2\n3,0,0\n")
    module.write_text("def wear(age):\n    return 0.1 * age\n")
    monkeypatch.syspath_prepend(tmp_path)
    wear = Death(importlib.import_module("my_own_rates").wear)
    scenario = herd(wear, life_table=str(table), initial={"total": 30})
    scenario = scenario.with_options(engine="stochastic", replicates=600, seed=1, width=0.5)
    table.unlink()
    module.unlink()
    assert_same(scenario.run(scheduler=cluster[0], every=1), scenario.run(every=1))


def test_sweeps_and_searches_on_a_cluster_equal_the_local_ones(cluster):
    scenario, there = own(engine="stochastic", replicates=20), {"scheduler": cluster[0]}
    for work in (
        lambda **where: cohortsim.sweep(scenario, {"b": [0.2, 0.5, 0.8]}, **where),
        lambda **where: cohortsim.optimize(
            herd(fertility="k * (2 - k)", parameters={"k": 0.5}),
            {"k": (0, 2)},
            maximize="p",
            **where,
        ),
    ):
        assert_same(work(**there), work())


def test_a_worker_that_is_killed_in_mid_run_changes_nothing(cluster):
    address, (victim, _) = cluster
    scenario, killed_at = own(engine="stochastic", replicates=4000), []

    def kill(share):
        if not killed_at:
            killed_at.append(share)
            victim.kill()

    result = scenario.run(kill, scheduler=address)
    assert killed_at[0] < 0.2 and victim.wait() != 0
    assert_same(result, scenario.run())


def test_a_scheduler_that_does_not_answer_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            own(engine="stochastic", replicates=2).run(scheduler=address)
