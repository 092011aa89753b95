import base64
import html
import re
from xml.etree import ElementTree

import pytest

import cohortsim
from cohortsim import Birth, Harvest, Immigration, Population, Scenario, Stock, Transition
from cohortsim.report.assumptions import add_assumptions
from cohortsim.report.page import Page
from cohortsim.report.run_page import page
from cohortsim.report.sentences import run_answer
from cohortsim.report.text import number, percent

HOSTILE = '</title><script>alert("$x^$")</script>\x01'


def words(markup):
    return html.unescape(re.sub(r"<[^>]+>", " ", markup))


def test_a_report_gives_the_answer_then_figures_assumptions_and_error_in_one_file():
    markup = page(cohortsim.load("possum").run(strategy="cull", cull=0.375, until=3)).html()
    landmarks = ["from 1000 to", "<img", "Assumptions", "How possum-life-table.csv", "error is"]
    places = [markup.index(landmark) for landmark in landmarks]
    assert places == sorted(places)
    assert "set for this run, in place of" in markup
    assert "of possum: a share of 37.5% (cull), every year" in markup
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', markup))


def test_a_cycle_is_described_by_its_range():
    tide = Stock("x", initial=3, change="2 * pi * cos(2 * pi * t)")
    (answer,) = run_answer(Scenario([tide], until=6, every=0.25).run())
    assert answer.endswith("still swinging between 2 and 4.")


@pytest.mark.filterwarnings("ignore::cohortsim.ModelWarning")
def test_a_negative_rate_is_no_unfilled_quota():
    result = Scenario([Population("p", initial="exp(-a)", mortality=-0.1)], until=1).run()
    assert "fell short" not in " ".join(run_answer(result))


def test_users_text_stays_text_everywhere_on_the_page():
    cull = Harvest(0.1, name=HOSTILE)
    scenario = Scenario(
        [Population("deer", label=HOSTILE, max_age=3, initial=1)],
        parameters={"k": {"value": 1, "label": HOSTILE, "source": HOSTILE, "unit": HOSTILE}},
        strategies={HOSTILE: [cull]},
        **dict.fromkeys(["title", "question", "notes", "unit", "strategy"], HOSTILE),
        until=1,
    )
    markup = page(scenario.run()).html()
    assert "<script" not in markup
    assert HOSTILE in words(markup)
    for image in re.findall(r"base64,([^\"]+)", markup):
        drawing = ElementTree.fromstring(base64.b64decode(image))
        assert 'alert("$x^$")' in "".join(drawing.itertext())


@pytest.mark.filterwarnings("ignore::cohortsim.ModelWarning")
@pytest.mark.parametrize(
    ("parts", "more", "sentence"),
    [
        ([Stock("x", initial=8, change=-2)], {}, "x: from 8 to 4 at time 2."),
        ([Stock("x", initial=1, change="3 - 3 * t")], {}, "with a high of 2.5 at time 1."),
        ([Stock("x", change=1)], {"stop_if": "x > 1.5"}, "The run stopped at time 1.5"),
        ([Population("p", max_age=1, initial=5)], {}, "p: from 5 to extinction at time 1."),
        ([Population("p", max_age=1)], {"measures": {"m": "p / p"}}, "p: nobody at any"),
        (
            [Population("p", initial={"total": 3, "age": 1}, max_age=9)],
            {"policies": [Harvest(quota=10, when=[1])]},
            "it asked for 10 and got 3.",
        ),
    ],
)
def test_the_answer_says_what_happened(parts, more, sentence):
    result = Scenario(parts, until=2, every=0.5, **more).run()
    assert sentence in " ".join(run_answer(result))
    assert sentence in words(page(result).html())


@pytest.mark.parametrize(
    ("policy", "sentence"),
    [
        (
            Harvest(quota=20, fraction=0.5, ages=[2, 9], when={"first": 1, "every": 2, "last": 7}),
            "Harvest of deer aged 2 to 9, 20 individuals each time, at most a share of 50%, "
            "at intervals of 2 from time 1 to 7.",
        ),
        (
            Transition("k", state="S", to="I", only_if="deer > 5"),
            "Change of state for deer (S): to I, 0.25 (k) per head per year, only if deer > 5.",
        ),
        (
            Birth(2, at_ages=[1, 2]),
            "Births to deer: 2 per head each time, on reaching age 1 and 2.",
        ),
        (Birth(2, gestation=0.5), "Births to deer: 2 per head per year, gestation: 0.5."),
        (Immigration(quota=3, age=1), "Arrivals of deer: 3 individuals per year, at age 1."),
    ],
)
def test_policies_are_put_in_plain_words(policy, sentence):
    deer = Population("deer", max_age=9, initial=1, states=["S", "I"], policies=[policy])
    report = Page("")
    add_assumptions(report, Scenario([deer], parameters={"k": 0.25}, until=8, unit="year"))
    assert sentence in words(report.html())


def test_numbers_read_naturally_and_a_near_certainty_is_not_rounded_to_one():
    values = [2030.4, 1234567.8, 0.12345678, 2.5e-7, -0.0, 1e15, None, float("inf")]
    assert list(map(number, values)) == [
        "2030",
        "1,234,568",
        "0.1235",
        "2.5e-07",
        "0",
        "1e+15",
        "-",
        "inf",
    ]
    assert list(map(percent, [0, 0.1234, 0.99999, 1])) == ["0%", "12.3%", "over 99.9%", "100%"]
