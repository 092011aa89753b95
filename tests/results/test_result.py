import pickle

import pandas as pd
import pytest

from cohortsim import Result, Scenario, Stock


def test_a_table_is_made_once_and_only_when_it_is_asked_for():
    made = []
    result = Result({"runs": lambda: made.append(1) or pd.DataFrame({"x": [1]})}, {})
    assert "runs" in result.tables and "runs" in dir(result) and not made
    assert result.runs is result.tables["runs"]
    assert made == [1]


def test_a_missing_table_is_named_with_those_there_are():
    with pytest.raises(AttributeError, match="Did you mean 'totals'"):
        _ = Result({"totals": pd.DataFrame()}, {}).total


def test_a_result_pickles():
    result = Scenario([Stock("x", change=2)], until=1).run()
    assert pickle.loads(pickle.dumps(result)).totals["x"].iloc[-1] == pytest.approx(2)


def test_a_notebook_shows_the_title_a_short_table_and_the_error_with_text_escaped():
    table = pd.DataFrame({"<i>": ["<script>"] * 1000})
    result = Result({"totals": table}, {"title": "<b>Deer", "error_estimate": 2e-8})
    markup = result._repr_html_()
    assert "&lt;b&gt;Deer" in markup and "2e-08" in markup
    assert "<script>" not in markup and "<i>" not in markup
    assert markup.count("<tr") < 20
    assert len(repr(result).splitlines()) < 20


def test_an_ensemble_shows_its_mean():
    totals = pd.DataFrame({"time": [0, 0], "replicate": [0, 1], "deer": [700, 854]})
    shown = Result({"totals": totals}, {"replicates": 2})._repr_html_()
    assert "mean of 2 runs" in shown and "777" in shown
