"""Absurd input is refused before it takes memory or time, with the way to allow it."""

import tracemalloc

import pytest

import cohortsim
from cohortsim import InputError
from tests.scenarios import from_text

CHAIN = "".join(f'm{i} = "m{i + 1} + 1"\n' for i in range(500))
AXES = ", ".join(f'axis{i} = ["yes{i}", "no{i}"]' for i in range(40))
PULSES = '[[policy]]\nkind = "death"\nfraction = 0.1\nwhen = { every = 1e-12 }'


def text(run="until = 2", keys=""):
    return f'[run]\n{run}\n[population.p]\ninitial = "exp(-a)"\n{keys}'


ABSURD = {
    "narrow cohorts": (text("until = 2\nwidth = 1e-12"), "STEPS"),
    "many cohorts": (text("until = 1e-3\nwidth = 1e-8"), "COHORTS"),
    "a long run": (text("until = 1e18"), "STEPS"),
    "a run too long to subtract": (text("start = -1e308\nuntil = 1e308"), "STEPS"),
    "many rows": (text("until = 2\nevery = 1e-12"), "OUTPUT_TIMES"),
    "many nodes": (text("until = 2\nnodes = 1000"), "NODES"),
    "many replicates": (text("until = 2\nreplicates = 1_000_000_000_000"), "REPLICATES"),
    "many pulses": (text(keys=PULSES), "STEPS"),
    "many stages": (text(keys="states = 1e9"), "CLASSES"),
    "many axes": (text(keys=f"states = {{ {AXES} }}"), "CLASSES"),
    "a long formula": (text(keys=f'mortality = "{"1 + " * 10_000}1"'), "FORMULA_LENGTH"),
    "a chain of measures": (text(keys=f"[measure]\n{CHAIN}m500 = 1"), "FORMULA_DEPTH"),
}


@pytest.mark.parametrize(("given", "limit"), ABSURD.values(), ids=ABSURD)
def test_absurd_input_is_refused_before_anything_is_allocated(given, limit):
    from_text(text()).run()  # imports are not what is measured
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=rf"^test\.toml: .*COHORTSIM_MAX_{limit}\b"):
            from_text(given).run()
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_table_of_ages_that_would_be_too_long_is_refused():
    with pytest.raises(InputError, match="COHORTSIM_MAX_ROWS"):
        _ = from_text(text()).run(age_step=1e-12).ages


def test_measures_that_double_at_each_level_are_worked_out_once():
    doubling = "".join(f'm{i} = "m{i + 1} + m{i + 1}"\n' for i in range(40))
    scenario = from_text(text(keys=f'mortality = "m0 / 2^40"\n[measure]\n{doubling}m40 = "p"'))
    assert scenario.run().summary["final"]["p"] == pytest.approx(1 / 3)


def test_the_environment_sets_a_limit(monkeypatch):
    long = text(keys=f'mortality = "{" " * 20_000}1"')
    monkeypatch.setenv("COHORTSIM_MAX_FORMULA_LENGTH", "1e5")
    from_text(long)
    monkeypatch.setenv("COHORTSIM_MAX_FORMULA_LENGTH", "many")
    with pytest.raises(InputError, match="COHORTSIM_MAX_FORMULA_LENGTH must be a number"):
        from_text(long)


def test_a_scenario_file_has_a_largest_size(tmp_path, monkeypatch):
    monkeypatch.setenv("COHORTSIM_MAX_FILE_BYTES", "1000")
    (tmp_path / "long.toml").write_text(text(keys="#" * 1000))
    with pytest.raises(InputError, match=r"long\.toml.*COHORTSIM_MAX_FILE_BYTES"):
        cohortsim.load(tmp_path / "long.toml")
