"""Growth at vanishing density, against closed forms and matrices."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from scipy.special import lambertw

from cohortsim import Birth, Death, Harvest, Population, Scenario, Stock, Transition, load
from cohortsim.analysis.growth import growth


def herd(*others, until=10, parameters=None, **keys):
    population = Population("herd", **{"initial": "exp(-a)"} | keys)
    return Scenario([population, *others], until=until, parameters=parameters)


def figures(scenario):
    return next(iter(growth(scenario, periodic=False).summary["populations"].values()))


def series(found):
    return [(complex(*x["root"]), complex(*x["coefficient"])) for x in found["roots"]]


@pytest.fixture(scope="module")
def humped():
    """Fertility 3 a exp(-a) and mortality 0.5, for which (r + 1.5)^2 = 3."""
    return growth(load("humped-fertility").with_options(age_step=0.5))


Q = math.sqrt(3)
R = Q - 1.5


def test_the_times_of_a_life(humped):
    found = humped.summary["populations"]["animals"]
    expected = {
        "lambda": math.exp(R),
        "generation_time": 2 / 1.5,
        "mean_age_of_mothers": 2 / Q,
        "life_expectancy": 2,
        "birth_rate": R + 0.5,
        "damping_ratio": math.exp(2 * Q),
    }
    assert {key: found[key] for key in expected} == approx(expected, rel=1e-7)


def test_stable_ages_and_reproductive_value(humped):
    table = humped.by_age
    ages = table["age_from"].to_numpy()
    older = np.exp(-(R + 0.5) * np.append(ages, np.inf))
    assert table["stable_share"].to_numpy() == approx(-np.diff(older), rel=1e-8)
    assert table["survivorship"].to_numpy() == approx(np.exp(-0.5 * ages), rel=1e-8)
    assert table["reproductive_value"].to_numpy() == approx((1 + Q * ages) * np.exp(-ages), 1e-7)


def test_sensitivity_by_age_is_the_change_in_the_root(humped):
    def root(deaths=0.0, births=0.0):
        def offspring(a, r):
            hazard = (r + 0.5) * a + deaths * np.clip(a - 1, 0, 0.5)
            return (3 * a * math.exp(-a) + births * (1 <= a < 1.5)) * math.exp(-hazard)

        return brentq(lambda r: quad(offspring, 0, 40, (r,), points=[1, 1.5])[0] - 1, 0, 1)

    table = humped.by_age.set_index("age_from")
    for key, rate in (("deaths", "mortality"), ("births", "fertility")):
        slope = (root(**{key: 1e-4}) - root(**{key: -1e-4})) / 2e-4
        assert table.loc[1.0, f"{rate}_sensitivity"] == approx(slope, rel=1e-6)
    assert table["mortality_elasticity"].sum() == approx(-0.5 / R)
    assert table["fertility_elasticity"].sum() == approx(Q / 2 / R)


def test_sensitivity_and_elasticity_by_parameter(humped):
    found = humped.summary["populations"]["animals"]
    assert found["sensitivity"] == approx({"beta0": 0.5 / Q, "mu": -1, "alpha": -1}, rel=1e-7)
    assert found["elasticity"]["beta0"] == approx(Q / 2 / R, rel=1e-7)


def test_an_age_of_maturity_has_lambert_s_roots_and_a_sensitivity():
    births = Birth(2, ages=("tau", math.inf))
    found = figures(herd(mortality=0.3, policies=[births], parameters={"tau": 1.5}))
    roots = [lambertw(3, branch) / 1.5 - 0.3 for branch in range(6)]
    assert [complex(*x["root"]) for x in found["roots"]] == approx(roots, rel=1e-7)
    z = roots[0].real + 0.3
    assert found["sensitivity"]["tau"] == approx(-(z**2) / (1 + 1.5 * z), rel=1e-5)


def test_coefficients_even_of_a_root_where_the_integral_diverges(humped):
    expected = [(R, (3 / 4 + Q / 2) / 2), (-Q - 1.5, (3 / 4 - Q / 2) / 2)]
    assert np.array(series(humped.summary["populations"]["animals"])) == approx(np.array(expected))


def test_the_coefficients_of_complex_roots():
    for root, coefficient in series(figures(load("renewal-complex-roots"))):
        z = root + 0.1
        slope = (4 * np.exp(-4 * z) - 2 * np.exp(-2 * z) - 1) / z
        assert coefficient == approx((np.exp(z) - 1) / z / -slope, rel=1e-7)


def test_neither_max_age_nor_the_end_of_a_delay_adds_roots():
    found = figures(herd(fertility="3 * a * exp(-a)", mortality=0.5, max_age=30))
    assert [x["root"][0] for x in found["roots"]] == approx([R, -Q - 1.5])
    exact = np.roots(np.polysub(np.polymul([1, 0.5], [1, 8, 16]), [16]))
    roots = [complex(*x["root"]) for x in figures(load("gestation-delay"))["roots"]]
    assert roots == approx(sorted(exact[exact.imag >= 0], key=lambda s: -s.real), rel=1e-7)


def test_breeding_at_whole_ages_has_the_leslie_matrix_s_roots():
    births = Birth("where(a < 1.5, 0.5, 2)", at_ages=[1, 2, 3])
    found = figures(herd(mortality=0.4, policies=[births]))
    values = np.roots([1, *(-np.array([0.5, 2, 2]) * np.exp(-0.4 * np.arange(1, 4)))])
    moduli = np.sort(np.abs(values))
    assert found["lambda"] == approx(moduli[-1])
    assert found["damping_ratio"] == approx(moduli[-1] / moduli[-2])


def test_momentum_is_where_a_run_at_replacement_ends(humped):
    found = humped.summary["populations"]["animals"]
    end = load("humped-fertility").run(beta0=2.25, until=40).totals["animals"].iloc[-1]
    assert found["momentum"] == approx(end, rel=1e-6)
    keyfitz = (R + 0.5) * 2 * (4 / 3 - 1) / (R * (2 / 1.5) * 4 / 3)
    assert found["stable_momentum"] == approx(keyfitz)


def test_two_sexes_count_daughters():
    births = Birth(1, state="female", to={"female": 0.4, "male": 0.6})
    mortality = "where(is(female), 0.25, 0.5)"
    result = growth(herd(states=["female", "male"], mortality=mortality, policies=[births]))
    found = result.summary["populations"]["herd"]
    assert (found["R0"], found["r"]) == approx((1.6, 0.15))
    assert found["life_expectancy"] == approx(0.4 * 4 + 0.6 * 2)
    shares = result.by_age.groupby("state")["stable_share"].sum()
    assert shares["male"] / shares["female"] == approx(0.6 / 0.65)


def test_crowding_vanishes_and_stocks_come_to_rest():
    food = Stock("food", initial=0.1, change="2 - food - herd * food")
    wolves = Stock("wolves", initial=3, change="wolves * (herd - 0.2)")
    found = figures(herd(food, wolves, fertility="food / (1 + N)", mortality="0.5 + wolves + N"))
    assert found["r"] == approx(1.5)


def test_a_yearly_pulse_of_births_and_a_cull():
    births = Birth("b", when={"first": 0.3, "every": 1})
    cull = Harvest(fraction=0.2, when={"first": 0.8, "every": 1})
    found = figures(herd(mortality=0.25, policies=[births, cull], parameters={"b": 0.9}))
    survival = 0.8 * math.exp(-0.25)
    assert found["seasonal"]
    assert found["lambda"] == approx(1.9 * survival, rel=1e-7)
    assert found["R0"] == approx(0.9 * survival / (1 - survival), rel=1e-7)
    assert found["sensitivity"]["b"] == approx(1 / 1.9, rel=1e-6)


def test_seasons_with_stages_give_the_floquet_exponent():
    policies = [
        Birth(3, state="adult", season=(0.2, 0.5)),
        Transition("1 + sin(2 * pi * t)", state="young", to="adult"),
        Death(0.8),
    ]

    def slope(t, y, births):
        rate = 1 + math.sin(2 * math.pi * t)
        return (np.array([[-rate - 0.8, births], [rate, -0.8]]) @ y.reshape(2, 2)).ravel()

    y = np.eye(2).ravel()
    for span, births in (((0, 0.2), 0), ((0.2, 0.5), 3), ((0.5, 1), 0)):
        y = solve_ivp(slope, span, y, args=(births,), rtol=1e-11, atol=1e-13).y[:, -1]
    found = figures(herd(states=["young", "adult"], policies=policies))
    assert found["lambda"] == approx(np.linalg.eigvals(y.reshape(2, 2)).max(), rel=1e-7)


def test_the_periodic_state_comes_only_where_growth_is_limited():
    seasonal = {"fertility": "2 + sin(2 * pi * t)"}
    state = growth(herd(mortality="1 + N / 2", **seasonal)).summary["periodic_state"]
    assert state["columns"]["herd"]["mean"] == approx(2, rel=1e-4)
    assert "periodic_state" not in growth(herd(mortality=1, **seasonal)).summary


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"fertility": "1 + 0.1 * t", "mortality": 0.5}, "change with time"),
        ({"fertility": "1 / sqrt(N)", "mortality": 0.5}, "no finite limit"),
        ({"fertility": "N", "mortality": 0.5}, "No line of descent"),
        ({"mortality": 0.5, "policies": [Birth(1, when=[1, 2])]}, "do not keep repeating"),
    ],
)
def test_a_model_without_a_growth_rate_gets_a_reason_and_no_number(keys, reason):
    found = figures(herd(**keys))
    assert found["r"] is None
    assert reason in " ".join(found["notes"])


def test_rates_that_drift_have_figures_for_the_start():
    found = figures(herd(fertility="1 + 0.1 * t", mortality=0.5))
    assert found["at_start"]["r"] == approx(0.5)


def test_a_drift_in_the_crowding_alone_changes_nothing():
    assert figures(herd(fertility=1, mortality="0.5 + N / (1 + t)"))["r"] == approx(0.5)


def test_immortals_have_a_growth_rate_but_no_r0():
    found = figures(herd(fertility=0.3, mortality="N"))
    assert (found["r"], found["R0"], found["life_expectancy"]) == (approx(0.3), None, None)


def test_a_population_that_starts_stable_grows_exponentially():
    scenario = herd(initial={"total": 7}, fertility="3 * a * exp(-a)", mortality=0.5, until=3)
    totals = scenario.run().totals
    assert totals["herd"].to_numpy() == approx(7 * np.exp(R * totals["time"]), rel=1e-6)


def culled_yearly_breeders(**cull):
    policies = [Birth(1, at_ages=[1, 2]), Harvest(**cull)]
    return herd(initial={"total": 100, "age": 0}, mortality=0.5, policies=policies)


def test_birthdays_that_never_mix_have_a_growth_rate_if_all_have_the_same():
    found = figures(culled_yearly_breeders(fraction=0.3, when={"first": 0.5, "every": 1}))
    alive = 0.7 * math.exp(-0.5)
    assert found["lambda"] == approx(alive * (1 + math.sqrt(5)) / 2, rel=1e-6)
    assert found["life_expectancy"] is None
    assert "never mix" in found["notes"][-1]


def test_birthdays_that_never_mix_have_none_if_some_escape_a_cull():
    found = figures(culled_yearly_breeders(rate=1, season=(0, 0.25), ages=(0, 0.5)))
    assert found["r"] is None
    assert "depends on the founders' birthdays" in found["notes"][0]


def test_a_class_after_the_last_breeding_counts_in_life_expectancy(tmp_path):
    (path := tmp_path / "matrix.csv").write_text("0,2,0\n0.6,0,0\n0,0.5,0\n")
    found = figures(herd(matrix=str(path), initial={"2": 100}))
    assert found["life_expectancy"] == approx(1 + 0.6 + 0.6 * 0.5)
