import numpy as np
import pandas as pd
import pytest

import cohortsim
from cohortsim import Death, InputError, ModelWarning, RunError
from cohortsim.scenario.ensemble import ensembles, on_common_grid
from tests.sampling import assert_mean, at_end
from tests.scenarios import herd

NOISY = {"k": {"value": 0.5, "noise": {"cv": 0.3}}}


def small(*policies, **options):
    keys = {"initial": {"total": 20, "age": 0}, "mortality": "k", "fertility": 0.4}
    scenario = herd(*policies, parameters=NOISY, **keys)
    return scenario.with_options(**{"engine": "stochastic", "width": 0.25, "every": 1} | options)


@pytest.mark.parametrize("engine", ["cohort", "stochastic", "individual"])
def test_a_run_records_the_seed_that_it_drew_and_its_replicates_differ(engine):
    scenario = small(engine=engine, replicates=10)
    first, second = scenario.run(), scenario.run()
    assert first.summary["seed"] != second.summary["seed"]
    again = scenario.run(seed=first.summary["seed"])
    assert again.totals.equals(first.totals) and again.ledger.equals(first.ledger)
    assert len(set(at_end(first))) > 1


def test_more_replicates_begin_with_the_same_ones():
    few, many = (small(seed=1).run(replicates=size).totals for size in (3, 700))
    assert many.head(len(few)).equals(few)
    assert many["replicate"].unique().tolist() == list(range(700))


def test_ages_and_long_tables_come_together_from_all_batches():
    result = small(seed=1, ages=True, age_step=0.5).run(replicates=600)
    by_age = result.ages.groupby(["replicate", "time"])["count"].sum()
    assert by_age.tolist() == result.totals["p"].tolist()
    founders = result.ages.query("time == 2 and age_from == 2")["count"]
    assert len(founders) == 600 and founders.mean() > 5
    assert pd.concat(result.pieces("ledger"), ignore_index=True).equals(result.ledger)
    assert "ages" not in small(seed=1).run(replicates=2).tables


@pytest.mark.parametrize("engine", ["stochastic", "individual"])
def test_each_replicate_stops_by_itself_and_keeps_its_last_row(engine):
    scenario = herd(initial={"total": 2, "age": 0}, mortality=0.5)
    result = scenario.run(
        engine=engine, stop_if="p < 2", replicates=200, seed=1, every=1, width=1 / 64
    )
    final = at_end(result)
    assert len(result.totals) == 600
    assert_mean(final == 2, np.exp(-2))
    assert np.mean(final == 0) < 0.03
    assert result.summary["stopped"]["value"] == np.mean(final < 2)


def test_strategies_share_their_draws():
    scenario = cohortsim.load("possum").with_options(
        engine="stochastic", until=4, width=0.5, seed=1, replicates=100, cull=0.01
    )
    blueprints = [scenario._blueprint.changed(strategy=name) for name in ("baseline", "cull")]
    one, other = (x.column("possum")[:, -1] for x in ensembles(on_common_grid(blueprints)))
    assert np.corrcoef(one, other)[0, 1] > 0.7


def test_replicates_of_what_is_not_random_are_pointed_out():
    with pytest.warns(ModelWarning, match="nothing in this run is random"):
        assert "replicate" not in herd().run(replicates=5).totals


def test_a_failure_comes_with_the_rows_so_far():
    scenario = herd(initial={"total": 1e12, "age": 0}, fertility=1, until=20)
    with pytest.raises(RunError, match="than can be counted") as caught:
        scenario.run(engine="stochastic", width=0.25, every=1, replicates=3, seed=1)
    assert caught.value.time == pytest.approx(np.log(2.0**53 / 1e12), abs=0.3)
    assert caught.value.result.totals["time"].max() == 9


class Crowding(Death):
    strength = 0.01

    def rate(self, cohorts, world):
        return self.strength * world.total("p")


def interrupted(scenario, folder):
    def press(share):
        if share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        scenario.run(press, checkpoint=folder)
    return caught.value.result


@pytest.mark.parametrize("policies", [(), (Crowding(),)], ids=["formulas", "python"])
def test_an_interrupted_ensemble_goes_on_from_its_finished_replicates(policies, tmp_path):
    scenario, shares = small(*policies, replicates=1500, ages=True), []
    part = interrupted(scenario, tmp_path)
    whole = scenario.run(shares.append, checkpoint=tmp_path)
    assert part.summary["replicates"] == 1000 and shares == [1]
    assert whole.totals.head(len(part.totals)).equals(part.totals)
    fresh = scenario.run(seed=part.summary["seed"])
    assert all(whole.tables[name].equals(fresh.tables[name]) for name in fresh.tables)


def test_a_damaged_batch_is_run_again(tmp_path):
    scenario = small(replicates=1500, seed=1)
    interrupted(scenario, tmp_path)
    first = min(tmp_path.glob("*.npz"))
    first.write_bytes(first.read_bytes()[:500])
    assert scenario.run(checkpoint=tmp_path).totals.equals(scenario.run().totals)


def test_the_checkpoint_of_another_ensemble_is_refused(tmp_path, monkeypatch):
    small(Crowding(), replicates=5).run(checkpoint=tmp_path / "python")
    small(replicates=5).run(checkpoint=tmp_path / "formulas")
    monkeypatch.setattr(Crowding, "strength", 0.2)
    for folder, other in (("python", small(Crowding())), ("formulas", small(k=0.6))):
        with pytest.raises(InputError, match="another scenario"):
            other.run(replicates=5, checkpoint=tmp_path / folder)


@pytest.mark.parametrize("engine", ["stochastic", "individual"])
def test_heads_are_whole_numbers_at_any_scale(engine):
    scenario = herd(fertility=1, mortality=0.5).with_options(engine=engine, seed=1, width=0.125)
    model, counts = scenario.model(scale=49 * 3.7, every=0.125), []
    while model.running:
        model.step()
        counts.append(model.total("p"))
    for result in (model.result(), scenario.run(scale=49 * 3.7, replicates=3, ages=True)):
        counts += [*result.totals["p"], *result.ledger["amount"], *result.ages["count"]]
    assert counts == np.rint(counts).tolist()
