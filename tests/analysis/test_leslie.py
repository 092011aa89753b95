"""A scenario as a Leslie matrix."""

import math

import numpy as np
import pytest
from pytest import approx

from cohortsim import Birth, InputError, Population, Scenario, load
from cohortsim.analysis.leslie import leslie_matrix
from tests.catalogue.check import REFERENCES


@pytest.mark.parametrize("census", ["before", "after"])
@pytest.mark.parametrize(
    ("model", "step"),
    [
        ("humped-fertility", 0.5),
        ("malthus-constant", 1),
        ("gestation-delay", 0.25),
        ("vole-life-table", 8),
        ("maximum-age-mortality", 1),
    ],
)
def test_either_census_gives_the_equation_s_growth(model, step, census):
    growth = np.abs(np.linalg.eigvals(leslie_matrix(load(model), None, census, step).values)).max()
    assert growth == approx(math.exp(REFERENCES[model]["r"] * step), rel=1e-8)


def test_a_yearly_pulse_gives_the_textbook_matrices():
    births = Birth("where(a > 1.5, 2, 0)", when={"first": 0.4, "every": 1})
    herd = Population("herd", max_age=3.5, mortality=0.5, initial=1, policies=[births])
    scenario, p = Scenario([herd], until=5), math.exp(-0.5)
    before = [[0, 2 * p, 2 * p], [p, 0, 0], [0, p, 0]]
    after = [[0, 2 * p, 2 * p, 0], [p, 0, 0, 0], [0, p, 0, 0], [0, 0, p, 0]]
    assert leslie_matrix(scenario, census="before").values == approx(np.array(before))
    assert leslie_matrix(scenario).values == approx(np.array(after))


def test_a_life_table_keeps_its_own_ages():
    matrix = leslie_matrix(load("vole-life-table"), census="before")
    assert matrix.stages == [str(age) for age in range(8, 73, 8)]
    assert matrix.values[0, :2] == approx(0.83349 * np.array([0.6504, 2.3939]))
    assert matrix.values[1, 0] == approx(0.73132 / 0.83349)


def test_an_open_last_class_keeps_its_survival():
    matrix = leslie_matrix(load("malthus-constant"), step=1)
    assert matrix.stages[-1].endswith("+")
    assert matrix.values[-1, -1] == approx(math.exp(-0.3))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("invasion-competition", {}, "name one population"),
        ("lotka-volterra", {}, "no populations"),
        ("fertility-step", {}, "change with time"),
        ("recruitment-depensatory", {}, "no line of descent"),
        ("possum", {"step": 0.5}, "multiple"),
        ("malthus-constant", {"step": 0}, "above 0"),
        ("malthus-constant", {"step": 1e-6}, "too many classes"),
        ("vole-life-table", {"step": 500}, "shorter step"),
    ],
)
def test_what_has_no_matrix_is_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        leslie_matrix(load(model), **options)
