"""Slips of unit, clock or spelling get a warning or an error in the user's own words."""

from math import exp

import pytest
from pytest import approx

import cohortsim
from cohortsim import Cull, Death, InputError, ModelWarning, Vaccinate
from tests.scenarios import final, from_text, herd

TABLES = {
    "months.csv": "Age (months),lx,fecundity\n0,1,0\n12,0.5,1\n24,0.25,2\n36,0,0\n",
    "census.csv": "Age (years),count\n0,10\n1,5\n2,3\n",
    "rain.csv": "year,rain\n2020,0.1\n2021,0.2\n2022,0.3\n",
}


def with_tables(run, keys):
    return from_text(f"[run]\nuntil = 2\n{run}\n[population.p]\n{keys}", TABLES)


@pytest.mark.parametrize(
    ("run", "keys", "warning"),
    [
        ("unit = 'year'", "life_table = 'months.csv'", "in months, but run.unit is in years"),
        (
            "",
            "life_table = 'months.csv'\ninitial = { table = 'census.csv' }",
            "census.csv has ages in years, but months.csv is in months",
        ),
        ("", "fertility = { table = 'rain.csv' }", "from 2020 to 2022, but the run is from 0"),
    ],
)
def test_a_table_in_another_unit_or_on_another_clock(run, keys, warning):
    with pytest.warns(ModelWarning, match=warning):
        with_tables(run, keys).run()


@pytest.mark.filterwarnings("error::cohortsim.ModelWarning")
def test_a_table_in_the_runs_unit_may_be_cut_short_by_max_age():
    keys = "life_table = 'months.csv'\nmax_age = 20\ninitial = { total = 8, age = 0 }"
    # Four reach 12 months and bear four. At 24 months those four are gone, and two have bred.
    assert final(with_tables("unit = 'month'", keys), until=24) == approx(4)


def test_ages_that_nobody_reaches():
    with pytest.warns(ModelWarning, match="begin at 12, and nobody lives past 8"):
        herd(Cull(0.1, ages=(12, 24)), max_age=8).run()


def test_a_discount_in_per_cent():
    with pytest.warns(ModelWarning, match="400% .* write 0.04"):
        herd(Cull(0.1, cost=1)).run(discount=4)


class Misspelt(Death):
    rate, age = 0.1, (2, 3)


class Deliberate(Death):
    age = 0.0

    def rate(self, cohorts, world):
        return 0.1 + self.age


def test_a_misspelt_key_of_a_policy_class():
    with pytest.warns(ModelWarning, match="Misspelt.age is no key .* 'ages'"):
        herd(Misspelt()).run()


@pytest.mark.filterwarnings("error::cohortsim.ModelWarning")
def test_an_attribute_that_the_class_reads_is_its_own_affair():
    assert final(herd(Deliberate())) == approx(exp(-0.2))


def test_a_fault_in_an_actions_formula_names_the_key_that_was_written():
    with pytest.raises(InputError, match="lasts: unexpected 'years'"):
        Vaccinate(coverage=0.5, when=[1], lasts="2 years")


@pytest.mark.parametrize("name", ["analyze", "compare", "converge", "measure_cycle"])
def test_a_file_name_in_place_of_a_scenario(name):
    with pytest.raises(InputError, match="expected a Scenario"):
        getattr(cohortsim, name)("deer.toml")
