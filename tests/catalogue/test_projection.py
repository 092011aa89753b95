"""The bundled projection, given the United Nations' tables, gives the United Nations' totals."""

import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import cohortsim
from cohortsim.scenario.bundled import bundled

DATA = os.environ.get("COHORTSIM_DATA")
TABLES = {
    "projection-census.csv": "population_2020.csv",
    "projection-deaths.csv": "death_rates.csv",
    "projection-fertility.csv": "fertility.csv",
    "projection-sex-ratio.csv": "sex_ratio_at_birth.csv",
}


@pytest.mark.skipif(not DATA, reason="COHORTSIM_DATA names no folder of published data")
@pytest.mark.parametrize("country", ["Niger", "Brazil"])
def test_a_country_with_little_migration_follows_the_published_projection(country, tmp_path):
    folder = Path(DATA) / "un-wpp2019"
    for ours, theirs in TABLES.items():
        shutil.copyfile(folder / theirs, tmp_path / ours)
    text = bundled()["projection"].read_text(encoding="utf-8")
    (tmp_path / "country.toml").write_text(text.replace("Examplia", country), encoding="utf-8")

    totals = cohortsim.load(tmp_path / "country.toml").run(tolerance=1e-4).totals

    published = pd.read_csv(folder / "published_population_totals.csv")
    published = published[published["country"] == country]
    assert list(totals["time"]) == list(published["year"])
    columns = {"people": "total", "people.female": "female", "people.male": "male"}
    for ours, theirs in columns.items():
        assert list(totals[ours]) == pytest.approx(list(published[f"{theirs}_thousands"]), rel=5e-3)


def test_births_follow_the_sex_ratio_and_immigrants_their_quota():
    result = cohortsim.load("projection").run(until=2021, age_step=1, migrants=40, tolerance=1e-4)

    ledger = result.ledger.query("time == 2021")
    assert ledger.query("kind == 'immigration'")["amount"].sum() == pytest.approx(40)
    girls, boys = result.ages.query("time == 2021 and age_from == 0")["count"]
    # 106 boys are born for 100 girls, and about 0.7% more of them have died by the year's end.
    assert 1.05 < boys / girls < 1.06
