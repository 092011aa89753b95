"""Projection matrices, read from files or built from life tables."""

# ruff: noqa: E501 (a file to a line)

import numpy as np
import pytest
from pytest import approx

from cohortsim.errors import InputError
from cohortsim.tables import leslie_matrix, read_life_table, read_matrix
from tests.tables.samples import SHREW, file, text_file

BEETLE = [[0, 1, 5], [0.5, 0, 0], [0, 0.25, 0.5]]


def read(text, **options):
    return read_matrix(file(text), **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0,1,5 / 0.5,0,0 / 0,0.25,0.5", {}),
        ("0 1 5 / 1/2 0 0 / 0 1/4 1/2", {}),
        ("a;b;c / 0;1;5 / 0,5;0;0 / 0;0,25;0,5", {}),
        (",0,1,2 / 0,0,1,5 / 1,0.5,0,0 / 2,0,0.25,0.5", {}),
        ("age,1,2,3 / 1,0,1,5 / 2,0.5,0,0 / 3,0,0.25,0.5", {}),
        (
            "     [,1] [,2] [,3] / [1,]  0.0 1.00  5.0 / [2,]  0.5 0.00  0.0 / [3,]  0.0 0.25  0.5",
            {},
        ),
        (
            "Beetles /  / ,a,b,c / a,,1,5 / b,0.5,-, / c,,0.25,0.5 / Total,0.5,1.25,5.5 / Source: us",
            {},
        ),
        ("stage,c,a,b,n / a,5,0,1,20 / b,0,0.5,0,10 / c,0.5,0,0.25,7", {}),
        ("0,1,2 / 0,1,5 / .5,0,0 / 0,.25,.5", {}),
        ("0,1,5,,10 / .5,0,0,,20 / 0,.25,.5,,5", {}),
        (",a,b,c / a,0,1,5 / b,.5,0,0 / c,0,.25,.5 / N0,10,10,10", {}),
        ("from\\to,a,b,c / a,0,0.5,0 / b,1,0,0.25 / c,5,0,0.5", {}),
        ("0,0.5,0 / 1,0,0.25 / 5,0,0.5", {"rows": "from"}),
        (
            "Dry / 0,1,1 / 0.1,0,0 / 0,0.1,0.1 /  / Wet / 0,1,5 / 0.5,0,0 / 0,0.25,0.5",
            {"select": {"site": "wet"}},
        ),
        (
            "year,a,b,c / 2000,0,1,1 / 2000,.1,0,0 / 2000,0,.1,.1 / 2001,0,1,5 / 2001,.5,0,0 / 2001,0,.25,.5",
            {"select": {"year": 2001}},
        ),
    ],
)
def test_every_layout_gives_the_same_matrix(text, options):
    assert read(text, **options).values.tolist() == BEETLE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,5 / 0.5,0,0", "2 rows and 3 columns"),
        (",a,b / a,0,2 / b,-0.5,0", "row 3, column 'a'.*negative"),
        (",a,b,c / a,0,1,2 / b,half,0,0 / c,0,1,0", "row 3, column 'a'.*not a number"),
        ("0,0.5,0 / 1,0,0.25 / 5,0,0.5", "--rows from"),
        (",a,b,c / a,0,1,5 / b,.5,0,0 / c,,,", "2 rows and 3 columns"),
        ("age,lx,mx / 0,1,0 / 1,.5,2 / 2,.1,3", "For a life table"),
        ("Dry / 0,1 / 0.1,0 /  / Wet / 0,5 / 0.5,0", "2 tables.*'Dry', 'Wet'"),
    ],
)
def test_a_doubtful_matrix_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_elasticities_are_the_proportional_effects_on_lambda():
    values, summary = np.array(BEETLE), read("0,1,5 / 0.5,0,0 / 0,0.25,0.5").summary()
    for i, j in np.ndindex(3, 3):
        nudged = values.copy()
        nudged[i, j] *= 1 + 1e-7
        change = abs(np.linalg.eigvals(nudged)).max() / summary["lambda"] - 1
        assert summary["elasticity"][i][j] == approx(change / 1e-7, abs=1e-6)


def test_a_species_that_breeds_once_cycles_about_its_stable_stages():
    matrix = read("0,0,6 / 1/2,0,0 / 0,1/3,0")
    summary = matrix.summary()
    assert (summary["lambda"], matrix.period()) == (approx(1), 3)
    assert summary["stable_stage"] == approx([0.6, 0.3, 0.1])
    assert summary["reproductive_value"] == approx([1, 2, 6])


def test_stages_past_breeding_have_no_reproductive_value():
    summary = read("0.5,2,0 / 0.5,0.5,0 / 0,0.25,0.5").summary()
    assert summary["lambda"] == approx(1.5)
    assert summary["reproductive_value"] == [1, approx(2), 0]


@pytest.mark.parametrize(("text", "growth"), [("0.9,0 / 0,0.9", 0.9), ("0,0 / 0.5,0", 0)])
def test_a_structure_that_is_not_unique_is_not_given(text, growth):
    summary = read(text).summary()
    assert summary["lambda"] == growth and summary["stable_stage"] is None


def test_births_are_told_from_survival():
    text = ",seed,small,big / seed,0.3,0,40 / small,0.1,0.5,0.9 / big,0,0.3,0"
    assert read(text).fertility.tolist() == [[0, 0, 40], [0, 0, 0], [0, 0, 0]]
    chosen = read(text, births=[["seed", "big"], ["small", "big"]])
    assert chosen.transitions.tolist() == [[0.3, 0, 0], [0.1, 0.5, 0], [0, 0.3, 0]]


def test_the_leslie_matrices_of_the_textbooks():
    table = read_life_table(text_file(SHREW))
    after, before = leslie_matrix(table, "after"), leslie_matrix(table, "before")
    assert after.values[0] == approx([0.5 * 1.5, 0.4 * 4, 0.25 * 2, 0])
    assert before.values == approx(np.array([[0.75, 2, 1], [0.4, 0, 0], [0, 0.25, 0]]))


@pytest.mark.parametrize("census", ["before", "after"])
@pytest.mark.parametrize(
    ("text", "step", "used"),
    [
        (SHREW, None, 1),
        (SHREW, 0.7, 0.7),
        ("age,lx,mx\n0,1,0\n0.75,0.3,2\n1.75,0.1,3", None, 0.25),
        ("age,death_rate,asfr\n0,0.3,0\n2,0.1,0.4\n4+,0.2,0.3", None, 2),
    ],
)
def test_either_census_grows_as_the_life_table_does(text, step, used, census):
    table = read_life_table(text_file(text))
    growth = leslie_matrix(table, census, step).summary()["lambda"]
    assert growth == approx(np.exp(table.summary()["r"] * used), rel=1e-10)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("      J     S     A / J           1     5 / S   0.5 / A        0.25   0.5", {}),
        (
            "        juv   sub   adult / juv             1     5 / sub     0.5 / adult        0.25   0.5",
            {},
        ),
        (",J,S,A,Dead / J,0,1,5,0 / S,.5,0,0,0 / A,0,.25,.5,0 / Dead,.5,.75,.5,1", {}),
        (",Stage at t+1,, / Stage at t,J,S,A / J,0,.5,0 / S,1,0,.25 / A,5,0,.5", {}),
        (",Stage at t,, / Stage at t+1,J,S,A / J,0,1,5 / S,.5,0,0 / A,0,.25,.5", {}),
        (
            "Site A / ,J,S,A / J,0,0,3 / S,.5,0,0 / A,0,.2,.5 /  / Site B / ,J,S,A / J,0,1,5 / S,.5,0,0 / A,0,.25,.5",
            {"select": {"site": "Site B"}},
        ),
    ],
)
def test_stages_are_told_from_blanks_the_dead_and_captions(text, options):
    assert read(text, **options).values == approx(np.array(BEETLE))


def test_a_life_table_that_happens_to_be_square_is_no_matrix():
    with pytest.raises(InputError, match="For a life table"):
        read("Age,Fx,Px / 0,0,.5 / 1,1,.25 / 2,5,.5")
