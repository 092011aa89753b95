"""The true error is within the tolerance, whatever the kind of model."""

from functools import cache

import numpy as np
import pytest

import cohortsim
from cohortsim import Birth, ModelWarning
from cohortsim.scenario import refinement
from tests.references.classics import CLASSICS, OFF_GRID, REFERENCE
from tests.references.combinations import COMBINATIONS
from tests.references.mechanisms import MECHANISMS
from tests.scenarios import REFERENCE_PROBLEM, from_text, herd, imbalance

SOLVED = MECHANISMS | COMBINATIONS
TOLERANCES = [1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8]

pytestmark = pytest.mark.filterwarnings("ignore:.*the quota of:cohortsim.ModelWarning")


@cache
def exact_totals(solution, times):
    return np.array([solution.count(time) for time in times])


def true_error(result, solution):
    exact = exact_totals(solution, tuple(result.totals["time"]))
    return np.abs(result.totals.iloc[:, 1] - exact).max() / exact.max()


@pytest.mark.parametrize("name", ["reference", *CLASSICS])
def test_the_true_error_is_within_every_tolerance(name):
    scenario = cohortsim.load(name) if name in CLASSICS else from_text(REFERENCE_PROBLEM)
    for tolerance in TOLERANCES:
        result = scenario.run(tolerance=tolerance, every=1.3)
        assert true_error(result, CLASSICS.get(name, REFERENCE)) <= tolerance
        assert result.error_estimate <= tolerance and result.summary["tolerance_met"]


@pytest.mark.parametrize("tolerance", TOLERANCES)
def test_break_ages_that_fit_no_grid_meet_the_tolerance_too(tolerance):
    mortality = "0.1 + 0.3 * (a < sqrt(3)) + 0.05 * N"
    scenario = herd(Birth(1.5, ages=("sqrt(3)", "pi")), mortality=mortality, until=10)
    result = scenario.run(tolerance=tolerance, every=1.3)
    assert true_error(result, OFF_GRID) <= tolerance and result.summary["tolerance_met"]
    last = result.ages.query("time == 10 and age_to <= 12")
    counts = [OFF_GRID.count(10, *ages) for ages in last[["age_from", "age_to"]].to_numpy()]
    assert np.abs(last["count"] - counts).max() <= tolerance * sum(counts)


@pytest.mark.filterwarnings("error:.*negative:cohortsim.ModelWarning")
@pytest.mark.parametrize("name", SOLVED)
def test_the_default_tolerance_holds_and_every_head_is_accounted_for(name):
    case = SOLVED[name]
    result = from_text(case.text, case.tables).run(every=0.35 if name in MECHANISMS else None)
    assert case.error(result.totals) <= 1e-6 and result.summary["tolerance_met"]
    assert (result.ages["count"] >= 0).all() and (result.ledger["amount"] >= 0).all()
    for population in set(result.ledger["population"]):
        assert imbalance(result, population) < 1e-12


def test_a_tolerance_that_is_out_of_reach_is_reported_as_not_met(monkeypatch):
    monkeypatch.setattr(refinement, "_MOST_WORK", 0)
    with pytest.warns(ModelWarning, match="tolerance 1e-10 was not met"):
        result = from_text(REFERENCE_PROBLEM).run(tolerance=1e-10, nodes=1, until=4, every=1)
    assert result.summary["tolerance_met"] is False
    assert 1e-10 < true_error(result, REFERENCE) <= result.error_estimate


def test_progress_only_rises_and_stays_within_the_whole():
    shares = []
    from_text(REFERENCE_PROBLEM).run(shares.append)
    assert shares == sorted(shares) and 0 <= shares[0] < shares[-1] <= 1
