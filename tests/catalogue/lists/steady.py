"""Equilibria, eigenvalues, thresholds, Hopf points and folds."""

import math

import numpy as np
from scipy.optimize import brentq

from cohortsim.analysis.bifurcate import bifurcate
from cohortsim.analysis.steady.equilibrium import equilibria
from tests.catalogue.check import Check


def at_rest(model, values, **options):
    """`values` are functions of the list of equilibria, which has the emptiest first."""
    return Check(model, _equilibria, values, options)


def along(model, name, low, high, values, **options):
    """`values` are functions of the summary of `bifurcate`."""

    def follow(scenario):
        summary = bifurcate(scenario, {name: (low, high)}, cycles=False).summary
        assert not summary["warnings"]
        return summary

    return Check(model, follow, values, options)


def _equilibria(scenario):
    return equilibria(scenario._blueprint.system)


def total(column=None, which=-1):
    """By default, of the first population at the fullest equilibrium."""
    return lambda found: found[which].totals[column or next(iter(found[which].totals))]


def births(which=-1):
    return lambda found: next(iter(found[which].births.values()))


def real(which=-1):
    return lambda found: found[which].stability.eigenvalues[0].real


def imaginary(rank=0):
    return lambda found: found[-1].stability.eigenvalues[rank].imag


def period(found):
    return 2 * math.pi / imaginary()(found)


def pair(name):
    return {f"Re {name}": real(), f"Im {name}": imaginary()}


def invader(name, key="number"):
    """In the fullest community that it is missing from."""
    return lambda found: getattr(
        [x for rest in found for x in rest.invasions if x.invader == name][-1], key
    )


def point(kind, key="value", column=None, order=None):
    """Without an `order`, there must be just one point of that kind."""

    def read(summary):
        found = [x for x in summary["points"] if x["kind"] == kind]
        (chosen,) = found if order is None else [found[order]]
        return chosen[key] if column is None else chosen[key][column]

    return read


HOPF, FOLD, CROSSING = point("hopf"), point("fold"), point("transcritical")
ONSET_PERIOD, FREQUENCY = point("hopf", "period"), point("hopf", "frequency")


def immune_share(summary):
    return point("transcritical", "totals", "immune_share")(summary)


def unbounded(summary):
    (limit,) = summary["limits"]
    assert limit["kind"] == "unbounded"
    return limit["value"]


def quota_at_the_start(scenario):
    """The quota at which the unstable equilibrium is the starting total of 1."""
    return brentq(lambda H: total()(_equilibria(scenario.with_options(H=H))) - 1, 0.3, 0.9)


def slope_at_threshold(scenario):
    step = 1e-4
    one, two = (total()(_equilibria(scenario.with_options(R=1 + i * step))) for i in (1, 2))
    return (4 * one - two) / (2 * step)


def younger_than_one(found):
    return found[-1].heads("animals", np.array([0, 1])).sum()


def newborn_density(found):
    return found[-1].profile("possums")[1][0, 0]


def stable_one(found):
    (only,) = [x for x in found if x.stable]
    return next(iter(only.totals.values()))


STARS = {"N*": total(), "B*": births()}
PREDATORS = {"Q*": total("predators")}

REGULATION = [
    at_rest("logistic-total-crowding", {"N*": stable_one}),
    at_rest("logistic-watershed-blowup", {"Ncr": total()}),
    at_rest(
        "budworm-predation",
        {"N* low": total(which=1), "N* threshold": total(which=2), "N* high": total(which=3)},
    ),
    at_rest("brauer-volterra", STARS),
    at_rest("gurtin-maccamy-1", {"N*": total(), **pair("lambda1")}),
    at_rest("gurtin-maccamy-2", {**STARS, "lambda1": real()}),
    at_rest("rorres-current-births", {**STARS, "lambda1": real()}),
    at_rest("swick-welfare", {"N*": total(), **pair("lambda1")}),
    at_rest("weighted-total", {"C*": total("biomass"), "N*": total(), **pair("lambda1")}),
    at_rest("same-age-crowding", {"N*": total(), "lambda1": real()}),
    at_rest(
        "same-age-crowding", {"N*, k<0 case": total(), "lambda1, k<0 case": real()}, beta=0.4, k=-1
    ),
    at_rest("griffel-peer-competition", STARS),
    at_rest("sinestrari-same-age", STARS),
    at_rest("recruitment-beverton-holt", {**STARS, "birth-mode lambda": real()}),
    at_rest("recruitment-chapman", {**STARS, "birth-mode lambda": real()}),
    at_rest(
        "recruitment-depensatory", {"B1": births(1), "B2": births(2), "growth rate at B1": real(1)}
    ),
    at_rest("sowunmi-two-sex", {"Nf*": total("animals.female"), "Nm*": total("animals.male")}),
    at_rest("immigration", STARS),
    at_rest(
        "size-density-dependent-growth",
        {"N*": total(), "mean size at equilibrium": total("mean_size"), "Re lambda1": real()},
    ),
    Check("supercritical-bifurcation", slope_at_threshold, {"dN*/dR at R=1": float}),
    at_rest("supercritical-bifurcation", {"N*, R=1.1": total(), "lambda1, R=1.1": real()}, R=1.1),
    at_rest("supercritical-bifurcation", {"N*, R=2": total()}, R=2),
    at_rest("subcritical-allee-bifurcation", {"lower N*": total(which=1), "upper N*": total()}),
    along("subcritical-allee-bifurcation", "R", 0.38, 0.48, {"fold R": FOLD}),
    at_rest(
        "density-at-single-age",
        {**STARS, "limit of Re lambda": lambda found: found[-1].stability.echo},
    ),
    at_rest("possum-logistic", {"N*": stable_one, "n*(0)": newborn_density}),
]

CYCLES = [
    along(
        "frauenthal-swick-oscillator", "q", 1, 1.25, {"Hopf q": HOPF, "Hopf period": ONSET_PERIOD}
    ),
    along("swart-exponential-rates", "p", 12, 13.5, {"Hopf p": HOPF, "Hopf period": ONSET_PERIOD}),
    along(
        "swart-humped-fertility",
        "sigma",
        1.9,
        2.4,
        {"Hopf sigma": HOPF, "Hopf period": ONSET_PERIOD},
    ),
    at_rest("easterlin-cohort-fertility", {"Re lambda1": real()}),
    along(
        "easterlin-cohort-fertility",
        "w",
        2,
        2.5,
        {"critical w": HOPF, "critical period": ONSET_PERIOD},
    ),
    at_rest("recruitment-ricker", {"B*": births()}),
    along("recruitment-ricker", "R", 130, 165, {"Hopf R": HOPF}),
    at_rest("single-age-reproduction", {"B*": births()}),
    at_rest("lagged-total", {"N*": total()}),
    along("lagged-total", "tau", 0.9, 1.15, {"Hopf tau": HOPF}),
    at_rest("nicholson-blowflies-delay", {"A*": total("adults")}),
    along("nicholson-blowflies-delay", "tau", 4, 5, {"Hopf tau": HOPF}),
    at_rest("blowflies-nutrition-food", {"A*": total("adults")}),
    along("hoppensteadt-gamma-kernel", "R", 9, 11, {"Hopf R, k=2": HOPF}, k=2),
    along("hoppensteadt-gamma-kernel", "R", 5.5, 7, {"Hopf R, k=3": HOPF}, k=3),
]

HARVESTING = [
    Check("constant-yield-linear", quota_at_the_start, {"critical H": float}),
    at_rest("constant-yield-harvest", {"stable N*, H=0.2": stable_one}, H=0.2),
    along("constant-yield-harvest", "H", 0.22, 0.28, {"critical H": FOLD}),
    at_rest("constant-effort-harvest", {"N*": stable_one}),
    along(
        "predator-quota-harvest",
        "H",
        -12,
        6,
        {
            "H_c": FOLD,
            "Hopf H (harvest)": point("hopf", order=1),
            "Hopf H (stocking)": point("hopf", order=0),
        },
    ),
    along(
        "nutrient-plankton-harvest",
        "H",
        0.1,
        1.5,
        {"H_c": unbounded, "Hopf H": HOPF, "Hopf frequency": FREQUENCY},
    ),
    at_rest("two-species-quota", {"N*": stable_one, "Q*": total("predators", 0)}),
    at_rest("two-species-quota", {"Q* at G=H=-0.1": total("predators")}, quota=-0.1),
    along("two-species-quota", "quota", 0.1, 0.5, {"critical common quota": FOLD}),
    at_rest("harvested-structured-prey", {**PREDATORS, **pair("leading eigenvalue")}),
]

PREDATION = [
    at_rest("linear-predator-prey", {"leading eigenvalue": real()}),
    along("linear-predator-prey", "a", 0.3, 0.8, {"a at zero growth": CROSSING}),
    at_rest("lotka-volterra", {"small-amplitude period": period}),
    at_rest(
        "lotka-volterra-many",
        {"case 1 slow frequency": imaginary(0), "case 1 fast frequency": imaginary(2)},
    ),
    at_rest("lotka-volterra-many", {"case 2 growth rate": real()}, strategy="mismatched"),
    along("holling-enrichment", "K", 0.5, 8, {"Hopf K": HOPF}),
    along("ivlev-enrichment", "K", 1, 6, {"Hopf K": HOPF, "Hopf frequency": FREQUENCY}),
    along("leslie-gower", "K", 1, 15, {"Hopf K": HOPF}),
    at_rest("leslie-gower", {"N* at K=10": total()}, K=10),
    at_rest("kolmogorov-conditions", {"N*": stable_one}),
    along(
        "kolmogorov-conditions", "A", 0.28, 0.33, {"Hopf A": HOPF, "l1": point("hopf", "lyapunov")}
    ),
    at_rest("caughley-elephants-trees", {"N* at A=0.003": stable_one}, A=0.003),
    along(
        "caughley-elephants-trees",
        "A",
        0.002,
        0.0025,
        {"Hopf A": HOPF, "period at onset": ONSET_PERIOD},
    ),
    along(
        "hopf-direction",
        "K",
        2.8,
        3.3,
        {
            "omega": FREQUENCY,
            "l1": point("hopf", "lyapunov"),
            "amplitude coefficient": point("hopf", "amplitude", "prey"),
        },
    ),
    at_rest("hastings-juvenile-adult", pair("leading eigenvalue")),
    along("hastings-juvenile-adult", "h", 0, 0.8, {"Hopf h": HOPF}),
    at_rest("egg-predation", {**PREDATORS, **pair("leading eigenvalue")}),
    at_rest("egg-predation-clipped", {**PREDATORS, **pair("leading eigenvalue")}),
    at_rest("egg-predation-satiation", {**PREDATORS, **pair("leading eigenvalue")}),
    along(
        "egg-predation-self-limited", "s", 0.05, 0.06, {"Hopf s": HOPF, "Hopf frequency": FREQUENCY}
    ),
    along("egg-predation-self-limited", "s", 0.27, 0.32, {"predator lost above s": CROSSING}),
    along("egg-predation-satiable-limited", "h", 0.8, 1, {"Hopf h": HOPF}),
    at_rest("young-and-old-predation", {**PREDATORS, **pair("leading root")}),
    along("young-and-old-predation", "l1", 0.4, 0.5, {"Hopf l1": HOPF}),
    at_rest("selective-predation-total-prey", pair("leading root at y=1"), y=1),
    at_rest("selective-predation-total-prey", {"Re leading root at y=4": real()}, y=4),
    along("selective-predation-total-prey", "y", 1.5, 1.9, {"Hopf y": HOPF}),
    at_rest("host-parasitoid-delay", {"P*": total("wasps"), **pair("leading root")}),
    along("host-parasitoid-delay", "b1", 3.2, 4, {"Hopf b1": HOPF}),
    at_rest("invasion-predator", {"N2*": total("predators")}),
    along("invasion-predator", "b2", 0.65, 0.8, {"critical b2": CROSSING}),
    along("invasion-predator", "b2", 2.8, 3.4, {"Hopf b2": HOPF}),
]

DISEASE = [
    at_rest("rabies-sei", {"N* at K=2": total("foxes"), "damped period at K=2": period}, K=2),
    along("rabies-sei", "K", 0.5, 10, {"K_T": CROSSING, "Hopf K": HOPF}),
    along(
        "rabies-culling",
        "L",
        0.15,
        0.19,
        {
            "least eradicating quota (K=1.5)": CROSSING,
            "largest sustainable quota (K=1.5)": point("fold", order=-1),
        },
        K=1.5,
        c=0,
    ),
    along("rabies-culling", "c", 0.1, 0.45, {"least eradicating effort (K=4)": CROSSING}, K=4),
    at_rest("rabies-culling", {"N* (K=4, c=0.2)": total("foxes")}, K=4, c=0.2),
    at_rest("rabies-vaccination", {"R": invader("E, I")}, phi=0),
    along(
        "rabies-vaccination", "phi", 1, 8, {"critical phi": CROSSING, "critical p": immune_share}
    ),
    along(
        "rabies-vaccination",
        "phi",
        1,
        8,
        {"critical phi with c=0.2": CROSSING, "critical p with c=0.2": immune_share},
        c=0.2,
    ),
]

COMPETITION = [
    at_rest("egg-cannibalism", {"N*": total(), **pair("lambda1")}),
    at_rest(
        "cannibalism-food",
        {"x*": total("eggs_per_head"), "N*": total(), "leading eigenvalue": real()},
    ),
    at_rest("cannibalism-control", {"N*": total(), **pair("leading eigenvalue")}),
    at_rest("cannibalism-control", {"N* at r=0.1": total()}, r=0.1),
    at_rest("cannibalism-food-and-control", {"N*": total()}),
    along("cannibalism-food-and-control", "beta0", 2.8, 3.5, {"Hopf beta0": HOPF}),
    along("frauenthal-hopf", "beta0", 2.5, 3, {"Hopf beta0": HOPF, "Hopf frequency": FREQUENCY}),
    at_rest("frauenthal-crab", {"N* at beta0=4.9": stable_one}, beta0=4.9),
    along(
        "frauenthal-crab",
        "beta0",
        3,
        5.2,
        {"fold beta0": point("fold", order=0), "Hopf beta0": HOPF},
    ),
    at_rest("hierarchy-basic", {"N*": total(), "stationary Y(1)": younger_than_one}),
    at_rest("contest-versus-scramble", {"N* contest": total()}, g=0),
    at_rest("contest-versus-scramble", {"N* mixed": total()}, g=0.25),
    at_rest("contest-versus-scramble", {"N* scramble": total()}, g=0.5),
    at_rest("hierarchy-dynamic-resource", {"N* contest": total(), "R* contest": total("food")}),
    at_rest("hierarchy-dynamic-resource", {"N* scramble": total()}, g=0.5),
    at_rest(
        "hierarchy-cannibalism-lifeboat", {"threshold N": total(which=1), "stable N*": total()}
    ),
    along(
        "hierarchy-cannibalism-lifeboat",
        "R0",
        0.8,
        0.87,
        {"fold R0": FOLD, "N at the fold": point("fold", "totals", "animals")},
    ),
    at_rest(
        "hierarchy-cannibalism-hysteresis",
        {"low stable N*": total(which=1), "high stable N*": total(which=3)},
    ),
    along(
        "hierarchy-cannibalism-hysteresis",
        "R0",
        0.95,
        1.1,
        {"lower fold R0": point("fold", order=0), "upper fold R0": point("fold", order=1)},
    ),
    at_rest("hierarchy-gestation-delay", {"N* scramble": total()}),
    along("hierarchy-gestation-delay", "beta0", 130, 165, {"Hopf beta0 (scramble)": HOPF}),
    at_rest("hierarchy-weighted", {"N*": total(), "leading eigenvalue": real()}),
    at_rest(
        "hierarchy-shared-resource",
        {
            "N1*": total("ranked"),
            "N2*": total("sharing"),
            "invasion number of species 2": invader("sharing"),
        },
    ),
    at_rest(
        "invasion-competition",
        {
            "invasion number": invader("invader"),
            "invader growth rate": invader("invader", "growth_rate"),
            "N3*": total("invader"),
        },
    ),
    along("invasion-competition", "b3", 5.7, 5.9, {"critical b3": CROSSING}),
]

CHECKS = [*REGULATION, *CYCLES, *HARVESTING, *PREDATION, *DISEASE, *COMPETITION]

UNCHECKED = []
