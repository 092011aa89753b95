"""Laws of mortality fitted to life tables."""

import numpy as np
import pytest
from pytest import approx

from cohortsim.errors import InputError
from cohortsim.tables import read_life_table
from cohortsim.tables.curves import fit_survival
from tests.tables.samples import POSSUMS_ALIVE, SHREW, joined, text_file

AGES = np.arange(21)
GOMPERTZ = np.exp(-0.02 / 0.2 * np.expm1(0.2 * AGES))


def table_of(values, name="lx"):
    return read_life_table(
        text_file(joined(f"age,{name}", (f"{a},{v}" for a, v in enumerate(values))))
    )


@pytest.mark.parametrize("method", ["likelihood", "squares"])
@pytest.mark.parametrize(
    ("law", "alive", "parameters"),
    [
        ("exponential", np.exp(-0.3 * AGES), [0.3]),
        ("gompertz", GOMPERTZ, [0.02, 0.2]),
        ("weibull", np.exp(-((AGES / 9) ** 2.5)), [9, 2.5]),
        (
            "siler",
            GOMPERTZ * np.exp(0.5 * np.expm1(-0.8 * AGES) - 0.03 * AGES),
            [0.4, 0.8, 0.03, 0.02, 0.2],
        ),
    ],
)
def test_a_curve_is_recovered_from_its_own_table(law, alive, parameters, method):
    fit = fit_survival(table_of(alive), law, method)
    assert list(fit.parameters.values())[: len(parameters)] == approx(parameters, rel=1e-4)


def test_the_published_exponential_of_the_possums():
    fit = fit_survival(table_of(POSSUMS_ALIVE), "exponential", "squares")
    assert fit.parameters == approx({"rate": 0.1445803713, "amplitude": 1.058627526}, rel=1e-7)


@pytest.mark.parametrize("method", ["likelihood", "squares"])
def test_intervals_cover_at_about_their_stated_rate(method):
    samples = np.random.default_rng(1).multinomial(300, -np.diff(np.r_[GOMPERTZ, 0]), size=60)
    fits = [fit_survival(table_of(deaths, "deaths"), "gompertz", method) for deaths in samples]
    low, high = np.array([fit.intervals["ageing"] for fit in fits]).T
    assert np.mean((low < 0.2) & (high > 0.2)) >= 0.87  # 0.95 less three standard errors
    spread = np.std([fit.parameters["ageing"] for fit in fits])
    assert np.mean(high - low) == approx(2 * 1.96 * spread, rel=0.3)


def test_a_curve_too_rich_for_the_table_says_so():
    fit = fit_survival(table_of(np.round(200 * np.exp(-0.3 * AGES[:12])), "nx"), "siler")
    assert any("cannot separate" in note or "does not determine" in note for note in fit.notes)
    with pytest.raises(InputError, match="5 parameters"):
        fit_survival(read_life_table(text_file(SHREW)), "siler")
