"""Real tables give the figures published with them."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from cohortsim import tables
from cohortsim.errors import InputError
from cohortsim.tables.hazard import years_lived
from tests.tables.samples import POSSUMS_ALIVE, published, text_file

VOLE = """age,lx,mx
8,0.83349,0.6504
16,0.73132,2.3939
24,0.58809,2.9727
32,0.43343,2.4662
40,0.29277,1.7043
48,0.18126,1.0815
56,0.10285,0.6683
64,0.05348,0.4286
72,0.02549,0.3000
"""  # Andrewartha & Birch 1954, in weeks
POSSUM_DEATHS = [13, 10, 4, 3, 12, 12, 5, 9, 7, 5, 7, 7, 4, 5]  # Bell 1981, via Hamzah 1995
GERMANY = "as-saved/destatis_2022-2024_semicolon.csv"
UINTA = "as-saved/ecology_uinta_two_tables.csv"


def test_voles():
    summary = tables.read_life_table(text_file(VOLE)).summary()
    assert summary["R0"] == approx(5.904252837, rel=1e-9)
    assert summary["r"] == approx(0.08741906272, rel=1e-9)
    assert summary["generation_time"] == approx(24.34615927, rel=1e-9)


def test_possums():
    rows = "".join(f"{age},{deaths}\n" for age, deaths in enumerate(POSSUM_DEATHS))
    table = tables.read_life_table(text_file("age,deaths\n" + rows))
    mean_age_at_death = np.average(np.arange(14) + 0.5, weights=POSSUM_DEATHS)
    assert table.summary()["life_expectancy"] == approx(mean_age_at_death, rel=1e-12)
    assert (table.max_age, table.radix) == (14, 103)


def test_the_published_life_expectancy_of_possums_comes_from_rounded_survivors():
    rows = "".join(f"{age},{alive}\n" for age, alive in enumerate(POSSUMS_ALIVE))
    assert tables.read_life_table(text_file("age,lx\n" + rows)).summary()[
        "life_expectancy"
    ] == approx(6.21)


@pytest.mark.parametrize(
    ("path", "select", "figures"),
    [
        ("life-tables/brook_trout.csv", {}, "R0 1.105596 generation_time 2.495636 r 0.040356"),
        ("life-tables/brook_trout.csv", {}, "life_expectancy 0.559019"),
        (
            "life-tables/uinta_ground_squirrel_before.csv",
            {},
            "R0 1.069 generation_time 1.39 r 0.049",
        ),
        ("life-tables/phlox.csv", {}, "R0 2.4177"),
        ("life-tables/dall_sheep.csv", {}, "life_expectancy 7.08"),
        ("life-tables/dall_sheep_skulls.csv", {}, "life_expectancy 7.07"),
        ("life-tables/himalayan_thar.csv", {}, "life_expectancy 3.47"),
        ("as-saved/hmd_estonia_female_2019_1x1.txt", {}, "life_expectancy 82.74"),
        (GERMANY, {"sex": "male"}, "life_expectancy 78.47"),
        (GERMANY, {"Geschlecht": "weiblich"}, "life_expectancy 83.19"),
        ("as-saved/cdc_us_lifetable.csv", {}, "life_expectancy 78.7"),
        ("as-saved/us_female_2010_qx_rounded.csv", {}, "life_expectancy 79.95"),
        ("as-saved/phe_abridged_deaths_population.xlsx", {}, "life_expectancy 79.17"),
        ("as-saved/stanford_deaths_population_ranges.csv", {}, "life_expectancy 79.6"),
        ("as-saved/ecology_gotelli_Sx_bx.csv", {}, "R0 2.9 r 0.78 life_expectancy 1.8"),
        ("as-saved/ecology_bison_lx_mx.csv", {}, "R0 3.4573 r 0.1215"),
        (UINTA, {"group": "pre-reduction"}, "R0 0.9275"),
        (UINTA, {"table": 2}, "R0 1.6863"),
    ],
)
def test_life_tables_give_their_figures_to_the_digits_printed(path, select, figures):
    summary = tables.read_life_table(published(path), select=select).summary()
    words = figures.split()
    for key, printed in zip(words[::2], words[1::2], strict=True):
        assert f"{summary[key]:.{len(printed.partition('.')[2])}f}" == printed


@pytest.mark.parametrize(("path", "choice"), [(GERMANY, "weiblich"), (UINTA, "post-reduction")])
def test_files_with_two_tables_ask_which(path, choice):
    with pytest.raises(InputError, match=f"{choice}.*--select"):
        tables.read_life_table(published(path))


def test_death_rates_of_the_un_give_its_life_expectancies():
    expected = pd.read_csv(published("un-wpp2019/published_e0.csv"))
    for (country, sex), rows in expected.groupby(["country", "sex"]):
        select = {"country": country, "sex": sex}
        hazard = tables.read_mortality(published("un-wpp2019/death_rates.csv"), select=select)
        assert list(hazard.periods) == list(range(2015, 2050, 5))
        found = [years_lived(hazard, period).sum() for period in range(7)]
        assert found == approx(list(rows["e0"]), abs=0.02)


def test_fertility_and_census_of_the_un_give_its_totals():
    niger = {"country": "Niger"}
    rates = tables.read_schedule(published("un-wpp2019/fertility.csv"), select=niger)
    listed = pd.read_csv(published("un-wpp2019/fertility.csv")).query("country == 'Niger'")
    assert rates.values @ np.diff(rates.ages) == approx(listed["tfr"].to_numpy()[::7], rel=1e-5)
    path = published("un-wpp2019/population_2020.csv")
    women = tables.read_census(path, select=niger | {"sex": "female"})
    totals = tables.read_series(
        published("un-wpp2019/published_population_totals.csv"), select=niger
    )
    assert women.values @ np.diff(women.ages) == approx(totals["female_thousands"][0])


@pytest.mark.parametrize(
    "name", ["killer_whale", "loggerhead_crowder1994", "teasel_nres470", "leslie_brook_trout"]
)
def test_matrices(name):
    answer = json.loads(published("matrices/answers.json").read_text())[name]
    matrix = tables.read_matrix(published(f"matrices/{name}.csv"))
    for key, value in matrix.summary().items():
        assert np.array(value) == approx(np.array(answer[key]), abs=1e-6)
    assert matrix.transitions.sum(axis=0).max() <= 1


def test_the_trout_table_gives_the_trout_matrix():
    built = tables.leslie_matrix(tables.read_life_table(published("life-tables/brook_trout.csv")))
    listed = tables.read_matrix(published("matrices/leslie_brook_trout.csv"))
    assert built.values == approx(listed.values, rel=1e-8)


def test_the_un_tables_by_period_alone():
    path, select = published("un-wpp2019/net_migration.csv"), {"country": "Brazil"}
    assert list(tables.read_schedule(path, select=select)(30, np.array([2017, 2020]))) == [106, 30]
    assert (
        tables.read_schedule(published("un-wpp2019/sex_ratio_at_birth.csv"), select=select)(0, 2022)
        == 1.05
    )


def test_series():
    pelts = tables.read_series(published("series/hudson_bay_lynx_hare.csv"))
    assert pelts.iloc[-1].to_dict() == {"time": 1920, "Lynx": 8.6, "Hare": 24.7}
    assert tables.read_series(published("series/us_census_1790_2020.csv")).shape == (24, 2)
    path = published("series/plaice_per_recruit.csv")
    weight = tables.read_schedule(path, columns={"value": "stock_wt_kg"})
    assert list(weight(np.array([0.5, 2.5, 30]))) == [0, 0.112, 0.669945]
