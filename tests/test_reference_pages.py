"""Every key, function and limit that is accepted can be looked up."""

import re
from pathlib import Path

import pytest

from cohortsim import description, limits, options, population
from cohortsim.formula.functions import FUNCTIONS
from cohortsim.formula.operations import CONSTANTS
from cohortsim.policies import kinds, terms
from cohortsim.system.scope import MODEL_FUNCTIONS

DOCS = Path(__file__).parent.parent / "docs"


def keys(*tables):
    return {key for table in tables for key in table.model_fields}


SECTIONS = keys(
    options.Options,
    description.Parameter,
    description.Survey,
    description.Goal,
    population.PopulationKeys,
    population.StockKeys,
    population.Founders,
    population.Trait,
)
WORDS = {
    "scenario-files": SECTIONS - {"name", "policies"} | {x.upper() for x in limits.DEFAULTS},
    "policies": {*kinds.KINDS, *keys(terms.When, *(kind.keys for kind in kinds.KINDS.values()))},
    "formulas": {*FUNCTIONS, *CONSTANTS, *MODEL_FUNCTIONS},
}


@pytest.mark.parametrize("page", WORDS)
def test_the_page_names_everything_of_its_topic(page):
    prose = re.sub(r"```.*?```", "", (DOCS / f"{page}.md").read_text("utf-8"), flags=re.DOTALL)
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", prose))))
    assert not WORDS[page] - named
