"""Each bundled case shows what its first lines say to look for."""

import pytest

from cohortsim import compare, load

#: These claims are about large differences, so a coarse grid will do.
COARSE = {"tolerance": 1e-2}


def table(name, **options):
    return compare(load(name), **options).strategies.set_index("strategy")


def test_a_knock_down_of_possums_wears_off_and_yearly_control_does_not():
    rows = table("possum")
    final, lowest = rows["possum"], rows["possum_lowest"]
    assert list(rows.index) == ["baseline", "knock-down", "cull", "sterilise"]
    assert lowest["knock-down"] < lowest["baseline"] / 4 < final["baseline"] / 2
    assert final["knock-down"] > final["baseline"] / 2 > 4 * final[["cull", "sterilise"]].max()


def test_a_campaign_works_sooner_than_doses_at_birth():
    times = table("vaccination", **COARSE)["target_time"]
    assert 2 * times["campaign"] < times["at-birth"] < times["baseline"]


def test_baits_end_rabies_and_the_cull_alone_does_not():
    rows = table("fox-rabies", until=2, **COARSE)
    assert list(rows["infected"] < 1) == [False, False, True, True]
    assert rows["fox"].idxmax() == "vaccinate"


def test_every_control_clears_tuberculosis_but_vaccination_lets_possums_multiply():
    rows = table("possum-tb", until=11, **COARSE)
    assert list(rows["infected"] < 1) == [False, True, True, True]
    assert rows["possum"].idxmax() == "vaccinate"


def test_every_measure_in_the_fishery_costs_catch_at_first_and_rebuilds_the_stock():
    result = compare(load("fishery"))
    first = result.totals.query("time == 1").set_index("strategy")["revenue"]
    assert first.idxmax() == "baseline"
    assert list(result.strategies["feasible"]) == [False, True, True, True, True]


@pytest.mark.parametrize("engine", ["stochastic", "individual"])
def test_releases_lower_the_risk_of_extinction(engine):
    rows = table("endangered", strategies="yearly", engine=engine, replicates=60, seed=1)
    assert rows["birds_extinction_diff_high"]["yearly"] < 0
