"""The error falls as the width to the power of twice the nodes."""

import math

import numpy as np
import pytest
from pytest import approx

import cohortsim
from tests.references.classics import CLASSICS, REFERENCE, REFERENCE_AT_20
from tests.references.mechanisms import MECHANISMS
from tests.scenarios import REFERENCE_PROBLEM, from_text, on_grid

ROUNDING = 1e-11
#: With rates that are the same at all ages, cohorts of any width are exact.
EXACT = ["malthus-constant", "logistic-total-crowding"]
#: The wider width and the end, where the leading term of the error shows well above rounding.
GRIDS = {
    "box-initial-distribution": (1 / 16, 3),
    "maximum-age-mortality": (1, 15),
    "renewal-complex-roots": (1, 20),
}
USUAL = (1 / 4, 6)


def errors(name, **grid):
    """Of the totals at several times, and of the counts in the first age groups at those times."""
    exact = CLASSICS.get(name, REFERENCE)
    scenario = cohortsim.load(name) if name in CLASSICS else from_text(REFERENCE_PROBLEM)
    _, until = GRIDS.get(name, USUAL)
    result = on_grid(scenario, until=until, every=math.ceil(until / 4), age_step=1, **grid)
    totals = [exact.count(time) for time in result.totals["time"]]
    groups = result.ages.query("age_to <= 8")
    spans = groups[["time", "age_from", "age_to"]].to_numpy()
    counts = [exact.count(*span) for span in spans]
    pairs = (result.totals["animals"], totals), (groups["count"], counts)
    return np.array([np.abs(ours - theirs).max() / max(theirs) for ours, theirs in pairs])


def test_the_renewal_solver_agrees_with_the_exact_reduction():
    assert REFERENCE.count(20) == approx(REFERENCE_AT_20, rel=1e-13)


@pytest.mark.parametrize("nodes", [1, 2, 3])
@pytest.mark.parametrize("name", ["reference", *(x for x in CLASSICS if x not in EXACT)])
def test_totals_and_age_groups_converge_at_twice_the_nodes(name, nodes):
    width, _ = GRIDS.get(name, USUAL)
    coarse, fine = (errors(name, width=h, nodes=nodes) for h in (width, width / 2))
    assert np.log2(coarse / fine) == approx([2 * nodes] * 2, abs=0.3)


@pytest.mark.parametrize("nodes", [1, 2, 3])
@pytest.mark.parametrize("name", EXACT)
def test_rates_that_ignore_age_are_followed_exactly(name, nodes):
    assert errors(name, width=1, nodes=nodes).max() < ROUNDING


@pytest.mark.parametrize("name", MECHANISMS)
def test_each_mechanism_is_of_order_four_with_two_nodes(name):
    case = MECHANISMS[name]
    scenario = from_text(case.text, case.tables)
    coarse, fine = (case.error(on_grid(scenario, width=h, nodes=2).totals) for h in (1 / 4, 1 / 8))
    assert np.log2(coarse / fine) == approx(4, abs=0.3)


@pytest.mark.parametrize("nodes", [1, 2, 3])
def test_a_fixed_grid_reports_an_error_of_the_right_size(nodes):
    result = from_text(REFERENCE_PROBLEM).run(width=0.5, nodes=nodes, until=6, every=1)
    exact = np.array([REFERENCE.count(time) for time in result.totals["time"]])
    error = np.abs(result.totals["animals"] - exact).max() / exact.max()
    assert error <= result.error_estimate <= 5 * error
