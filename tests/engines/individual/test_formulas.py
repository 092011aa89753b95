"""The kernel has its own arithmetic, and its own limits on it. Both must match NumPy's."""

import numpy as np
import pytest
from scipy import stats

from cohortsim.engines.individual.kernel.state import OPCODES
from cohortsim.formula.operations import OPERATIONS, SMOOTH
from tests.scenarios import herd

FORMULAS = [
    *(f"{name}(0.1 + 0.4 * a)^2" for name in SMOOTH),
    "tan(a / 2) + sin(9 * a)^2 + cos(5 * a)^2 + cosh(a - 1) + gamma(1 + a)",
    "(a - 1)^2 + (a - 3)^-2 + 2^-a + a^a",
    "abs(1 - a) + mod(3 * a, 1) + floor(a) + min(a, 1) + max(a, 1)",
    "where(a < 0.5 or not a <= 1.5, 2, a) + (a > 1 and t > 1) + (floor(a) == 1)",
    "interp(a, 0, 2, 1, 0, 2, 3) / (1 + a) - -a",
]


def test_every_operation_has_an_instruction():
    assert set(OPERATIONS) <= set(OPCODES)


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_hazard_has_the_value_and_the_effect_that_it_has_in_the_equation(formula):
    measures = {"hazard": f"mean(p, {formula})"}
    founders = {"total": 20_000, "age": 0}
    scenario = herd(initial=founders, mortality=f"0.2 * ({formula})", measures=measures, until=1.9)
    exact = scenario.run(every=0.45, tolerance=1e-5).totals
    ours = scenario.run(every=0.45, engine="individual", seed=1).totals
    np.testing.assert_allclose(ours["hazard"], exact["hazard"], rtol=1e-8)
    for alive, mean in zip(ours["p"], exact["p"], strict=True):
        assert stats.binomtest(int(alive), 20_000, min(mean / 20_000, 1)).pvalue > 1e-4
