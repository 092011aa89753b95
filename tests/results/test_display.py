"""Scenarios and models in a notebook."""

from cohortsim import Scenario, Stock

TITLE = "<b>Grass</b>"
GRASS = Scenario(
    [Stock("grass", initial=3, change="k")],
    parameters={"k": {"value": 2, "unit": "tonnes", "label": "Growth & spread"}},
    title=TITLE,
    until=4,
)


def test_a_scenario_shows_its_parts_and_parameters_as_text():
    shown = GRASS.with_options(k=7)._repr_html_()
    assert TITLE not in shown and "&lt;b&gt;Grass" in shown
    assert all(text in shown for text in ("Stocks: grass", "<td>7</td>", "Growth &amp; spread"))


def test_a_model_shows_where_it_has_got_to():
    model = GRASS.model(width=1)
    model.step()
    assert "at time 1 of 4" in model._repr_html_() and "<td>5.0</td>" in model._repr_html_()
