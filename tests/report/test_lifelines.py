"""The Lexis diagram of single lives."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from cohortsim import InputError
from cohortsim.report.lifelines import lifelines

COLUMNS = ["population", "born", "entered", "left", "cause"]


def drawn(rows):
    lives = pd.DataFrame(rows, columns=COLUMNS)
    lives.attrs = {"start": 0, "until": 5, "unit": "year"}
    ax = lifelines(lives, Figure().add_subplot())
    ax.figure.canvas.draw()
    return ax


def test_a_life_runs_from_its_entry_to_its_end_or_to_the_present():
    ax = drawn([["deer", -2.0, 0.0, 1.5, "$hunt"], ["deer", 1.0, 1.0, np.nan, ""]])
    lines = [[[0, 2], [1.5, 3.5]], [[1, 0], [5, 4]]]
    np.testing.assert_allclose(ax.collections[0].get_segments(), lines)
    assert ax.lines[0].get_xydata().tolist() == [[1.5, 3.5]]
    assert ax.get_legend_handles_labels()[1] == [r"ended by \$hunt"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Time (years)", "Age (years)")


def test_many_lives_are_sampled_and_the_title_says_so():
    ax = drawn([[name, 0.0, 0.0, 1.0, "cold"] for name in ("deer", "wolves") * 600])
    assert sum(len(lines.get_segments()) for lines in ax.collections) == 400
    assert "400 of 1,200" in ax.get_title(loc="left")


def test_no_lives_give_an_empty_figure():
    assert drawn([]).get_title(loc="left") == "Nobody has lived"


def test_another_table_is_refused():
    with pytest.raises(InputError, match=r"Scenario\.lives"):
        lifelines(pd.DataFrame({"time": [0]}))
