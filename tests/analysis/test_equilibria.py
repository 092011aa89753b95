"""Equilibria and their eigenvalues, against closed forms and characteristic equations."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import newton
from scipy.special import lambertw

import cohortsim
from cohortsim import Birth, Death, Harvest, Population, Scenario, Stock, Transition
from cohortsim.analysis.analyze import analyze
from cohortsim.analysis.steady import waves
from cohortsim.analysis.steady.equilibrium import equilibria


def herd(**keys):
    return Population("herd", **{"initial": "exp(-a)"} | keys)


def rests(*parts, **keys):
    return equilibria(Scenario(parts, until=50, **keys)._blueprint.system)


def levels(found, column="herd"):
    return [x.totals[column] for x in found]


def leading(equilibrium):
    return equilibrium.stability.eigenvalues[0]


def test_a_threshold_is_listed_between_the_two_stable_levels():
    result = analyze(cohortsim.load("budworm-predation"))
    entries = result.summary["equilibria"]
    expected = [0, 4 - math.sqrt(11), 2, 4 + math.sqrt(11)]
    assert [x["totals"]["budworms"] for x in entries] == approx(expected, rel=1e-9)
    assert [x["stable"] for x in entries] == [False, True, False, True]
    assert result.summary["populations"]["budworms"]["r"] == approx(0.5)
    ages = result.profiles.query("equilibrium == 3")
    assert ages["density"].to_numpy() == approx(2 * np.exp(-ages["age"].to_numpy()), abs=1e-6)


def test_many_equilibria_are_all_found():
    found = rests(Stock("x", initial=1, change="x * (sin(x) + 0.3 - 0.05 * x)"))
    grid = np.linspace(0.01, 30, 30_000)
    roots = grid[1:][np.diff(np.sign(np.sin(grid) + 0.3 - 0.05 * grid)) != 0]
    assert levels(found, "x") == approx([0, *roots], abs=1e-3)
    assert [x.stable for x in found] == [False, True] * 4


def test_an_equilibrium_far_from_the_start_is_found():
    assert levels(rests(herd(fertility=1, mortality="0.5 + 1e-9 * N"))) == approx([0, 5e8])


@pytest.mark.parametrize("max_age", [None, 20, 30, 80])
def test_a_last_age_that_few_reach_brings_no_eigenvalues(max_age):
    rates = {"fertility": "4 / (1 + N) * exp(-a)", "mortality": "0.5 + N / 4"}
    level = (math.sqrt(89) - 7) / 2
    deaths = 0.5 + level / 4
    # The moment equations for N and for the sum of exp(-a).
    eggs, fertility = deaths * level / (1 + deaths), 4 / (1 + level)
    slope = -eggs * fertility / (1 + level)
    jacobian = [[slope - deaths - level / 4, fertility], [slope - eggs / 4, 0]]
    found = rests(herd(max_age=max_age, **rates))[-1].stability.eigenvalues
    assert np.sort(found) == approx(np.sort(np.linalg.eigvals(jacobian)), rel=1e-6)


def test_the_width_of_cohorts_changes_no_eigenvalue():
    scenario = cohortsim.load("lagged-total")
    coarse, fine = (analyze(scenario, width=x).eigenvalues for x in (1, 0.01))
    assert coarse.equals(fine)


@pytest.mark.parametrize(("lag", "deaths"), [(0.5, 1), (30, 1), (0.3, 5)])
def test_a_lag_gives_lamberts_roots_in_order(lag, deaths):
    found = rests(herd(fertility=f"{5 * deaths} * exp(-lag(N, {lag}))", mortality=deaths))[-1]
    roots = [lambertw(-deaths * math.log(5) * lag, branch) / lag for branch in range(2)]
    assert found.stability.eigenvalues[[0, 2]] == approx(roots, rel=1e-6)
    assert found.stable == (roots[0].real < 0)


def test_the_least_damped_wave_of_a_short_breeding_age_is_a_high_harmonic():
    def kernel(s):
        return (np.exp(-(s + 0.1)) - np.exp(-1.1 * (s + 0.1))) / (s + 0.1)

    def characteristic(s):
        return kernel(s) / kernel(0) * (1 - 0.4 * np.exp(-0.09 * s)) - 1

    roots = newton(characteristic, 2j * math.pi / 1.05 * np.arange(1, 9))
    crowd = "lag(total(herd, a >= 1 and a < 1.1), 0.09)"
    fertility = f"{math.exp(0.4) / kernel(0)} * (a >= 1 and a < 1.1) * exp(-{crowd})"
    assert roots.real.argmax() == 3
    assert leading(rests(herd(fertility=fertility, mortality=0.1))[-1]) == approx(roots[3])


def test_maturity_at_a_size_moves_with_crowding():
    size = {"birth": 0, "growth": "1 / (1 + N)", "initial": "a"}
    found = rests(herd(size=size, fertility="x >= 1", mortality=0.2))[-1]
    age = math.log(5) / 0.2

    def characteristic(s):
        later = 0.2 * (age - 1) * (1 - np.exp(-s * age)) / (s * age)
        return 0.2 * (np.exp(-s * age) - later) - (s + 0.2)

    assert found.totals["herd"] == approx(age - 1, rel=1e-7)
    assert leading(found) == approx(newton(characteristic, -0.1 + 0.6j), rel=1e-5)


def test_growth_that_jumps_at_a_size_gets_no_eigenvalues():
    size = {"birth": 0, "growth": "where(x < 1, 1 / (1 + N), 0.1)", "initial": "a"}
    found = rests(herd(size=size, fertility="x > 1", mortality=0.2))[-1]
    assert found.totals["herd"] == approx(math.log(5) / 0.2 - 1, rel=1e-6)
    assert found.stable is None and not len(found.stability.eigenvalues)


def test_litters_at_whole_ages_never_lose_their_waves():
    births = Birth(rate=0.8, at_ages=[1, 2, 3, 4])
    found = rests(herd(max_age=6, mortality="0.2 + 0.01 * N", policies=[births]))[-1]
    assert found.stability.verdict == "neutral"
    assert leading(found) == approx(2j * math.pi)


def test_short_waves_can_grow_while_long_ones_fade():
    system = cohortsim.load("density-at-single-age").with_options(beta0=6.15)._blueprint.system
    found = equilibria(system)[-1]
    assert found.stability.echo == approx(math.log(math.log(6.15 / 2.25)))
    assert found.stable is False


def test_a_python_rate_is_analysed_like_its_formula():
    class Crowding(Death):
        def rate(self, cohorts, world):
            return 0.1 + 0.05 * world.total("herd")

    found = rests(herd(policies=[Birth("2 * a * exp(-a)"), Crowding()]))[-1]
    growth = math.sqrt(2) - 1.1
    assert (found.totals["herd"], leading(found)) == approx((growth / 0.05, -growth))


def test_a_disease_has_r0_in_the_healthy_population():
    summary = analyze(cohortsim.load("rabies-age-structured"), phi=0).summary
    assert summary["disease_R0"] == approx(13 * 80 * 4 / (14 * 74))
    assert [x["invader"] for x in summary["equilibria"][1]["invasions"]] == ["foxes.E, foxes.I"]


def test_r0_through_a_vector_is_per_generation():
    def host(name, births, deaths, *moves):
        policies = [Birth(quota=births), *moves]
        return Population(
            name, states=["S", "I"], initial=1, max_age=400, mortality=deaths, policies=policies
        )

    people = host(
        "people",
        10,
        0.1,
        Transition(rate="0.01 * flies.I", state="S", to="I"),
        Transition(rate=1, state="I", to="S"),
    )
    flies = host("flies", 500, 5, Transition(rate="0.1 * people.I", state="S", to="I"))
    healthy, endemic = rests(people, flies)
    assert healthy.invasions[0].number == approx(math.sqrt(1 / 5 * 10 / 1.1))
    assert (healthy.stable, endemic.stable) == (False, True)


def test_a_constant_total_keeps_its_starting_value():
    moves = [
        Transition(rate="6 * herd.I / N", state="S", to="I"),
        Transition(rate=1.8, state="I", to="R"),
    ]
    initial = {"S": "99 * exp(-a)", "I": "exp(-a)"}
    found = rests(
        herd(states=["S", "I", "R"], initial=initial, fertility=0.2, mortality=0.2, policies=moves)
    )
    assert levels(found) == approx([100, 100])
    assert levels(found, "herd.S") == approx([100, 100 / 3])
    assert [x.stable for x in found] == [False, True]


def test_an_epidemic_without_births_has_no_isolated_equilibrium():
    healthy = Stock("S", initial=990, change="-3e-4 * S * I")
    found = rests(healthy, Stock("I", initial=10, change="3e-4 * S * I - 0.1 * I"))[-1]
    assert not found.rest.isolated
    assert found.invasions[0].number == approx(2.97)


def test_a_predator_invades_by_its_gains_over_its_losses():
    alone = equilibria(cohortsim.load("ivlev-enrichment")._blueprint.system)[1]
    assert alone.invasions[0].number == approx((1 - math.exp(-4)) / 0.5)


def test_a_ratio_of_absent_things_gives_no_eigenvalues():
    nothing = analyze(cohortsim.load("leslie-gower")).summary["equilibria"][0]
    assert (nothing["stable"], nothing["eigenvalues"]) == (None, [])


def test_dated_rules_count_as_they_stand_at_the_end():
    policies = [
        Harvest(rate=0.2, during=[10, 100]),
        Harvest(rate=0.1, during=[0, 5]),
        Harvest(fraction=0.5, when=[3]),
    ]
    found = rests(herd(fertility=1, mortality="0.5 + 0.1 * N", policies=policies))
    assert levels(found) == approx([0, 3])


def test_a_seasonal_model_is_said_to_have_no_equilibria():
    summary = analyze(cohortsim.load("sanchez-seasonal-harvest")).summary
    assert summary["equilibria"] == []
    assert "change with time" in summary["notes"][0]


def test_a_total_may_share_its_name_with_a_column_of_the_table():
    stock = Stock("stability", initial=1, change="2 - stability")
    table = analyze(Scenario([stock], until=1)).equilibria
    assert table.loc[0, ["stability", "total stability"]].tolist() == ["stable", approx(2)]


def test_waves_are_not_followed_to_a_last_age_that_nobody_reaches(monkeypatch):
    """That would take a step in frequency for every year of `max_age`."""
    scan, lengths = waves._scan, []
    monkeypatch.setattr(waves, "_scan", lambda *x: lengths.append(len(x[-1])) or scan(*x))
    found = rests(herd(max_age=2000, fertility=1.5, mortality="0.5 + lag(N, 1)"))[-1]
    assert leading(found) == approx(lambertw(-1))
    assert sum(lengths) < 100


def test_a_generous_last_age_does_not_move_a_root_near_the_death_rate():
    catch = [Harvest(quota="exp(-5 * a)")]
    keys = {"fertility": "1.5 - N", "mortality": 0.5, "policies": catch}
    assert leading(rests(herd(max_age=150, **keys))[-1]) == approx(-math.sqrt(0.2), rel=1e-8)


def test_a_real_root_comes_before_its_harmonics():
    births = [Birth(quota="15 * density(herd, 1) * exp(-density(herd, 1))")]
    nobody = rests(herd(max_age=40, mortality=0.5, policies=births))[0]
    assert leading(nobody) == approx(math.log(15) - 0.5)


def test_where_only_crowding_kills_the_few_grow_at_their_birth_rate():
    empty, full = rests(herd(fertility=1.5, mortality="0.01 * N"))
    assert levels([empty, full]) == approx([0, 150])
    assert list(empty.stability.eigenvalues) == approx([1.5]) and leading(full) == approx(-1.5)
    assert [(x.number, x.growth_rate) for x in empty.invasions] == [(None, approx(1.5))]


def test_a_death_rate_that_is_negative_among_few_does_not_hide_the_equilibrium():
    assert levels(rests(herd(fertility=1, mortality="0.01 * N - 0.1")))[-1] == approx(110)


@pytest.mark.parametrize("first", [0, -0.1])
def test_a_stock_of_either_sign_may_rest_at_zero(first):
    (rest,) = rests(
        Stock("u", initial=2, change="v"), Stock("v", initial=first, change="1 - u - v")
    )
    assert rest.totals == {"u": approx(1), "v": 0}
    assert leading(rest) == approx(complex(-0.5, math.sqrt(3) / 2))


def test_growth_is_taken_where_a_stock_rests_though_that_is_below_zero():
    stress = Stock("z", initial=0.1, change="0.02 * (N - 50) - z")
    scenario = Scenario([herd(fertility=1, mortality="0.5 + 0.01 * N + 0.1 * z"), stress], until=30)
    assert analyze(scenario).summary["populations"]["herd"]["r"] == approx(0.6)


@pytest.mark.parametrize("inoculum", [1e-3, 1, 1e4])
def test_the_endemic_state_and_r0_do_not_depend_on_the_inoculum(inoculum):
    healthy, infected = rests(
        Stock("T", initial=1e6, change="1e4 - 0.01 * T - 2.4e-8 * T * V"),
        Stock("I", change="2.4e-8 * T * V - I"),
        Stock("V", initial=inoculum, change="3000 * I - 23 * V"),
    )
    r0 = 2.4e-8 * 1e6 * 3000 / 23
    assert healthy.invasions[0].number == approx(r0)
    assert infected.totals["T"] == approx(1e6 / r0) and infected.stable


def test_lives_may_be_far_longer_than_the_run():
    people = herd(initial={"total": 1e6}, fertility=6e-5, mortality="4e-5 + 1e-11 * N")
    empty, full = rests(people)
    assert levels([empty, full]) == approx([0, 2e6])
    assert [leading(empty), leading(full)] == approx([2e-5, -2e-5])


def test_slow_gains_and_losses_beside_a_quick_exchange_conserve_nothing():
    found = rests(
        Stock("prey", initial=1e8, change="prey * (1 - prey / 1e8) - 1e-9 * prey * adults"),
        Stock("young", change="1e-15 * prey * adults - 50 * young"),
        Stock("adults", initial=1e6, change="50 * young - 2e-8 * adults"),
    )
    assert levels(found, "prey") == approx([0, 1e8, 2e7])
