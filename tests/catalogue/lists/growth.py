"""Growth rates, Lotka's roots, periodic states, cycles and fits."""

from functools import partial

import numpy as np
from scipy.optimize import brentq, newton

import cohortsim
from cohortsim.analysis.cycles import measure_cycle
from cohortsim.analysis.cycles.orbit import Orbit
from cohortsim.analysis.growth import growth
from cohortsim.analysis.growth.sparse import Sparse
from cohortsim.scenario.bundled import bundled
from cohortsim.tables.curves import fit_survival
from tests.catalogue.check import Check


def figures(scenario):
    """Those of the first population at vanishing density."""
    return next(iter(growth(scenario, periodic=False).summary["populations"].values()))


def growth_rate(scenario):
    """Alone, which is much quicker with hundreds of classes."""
    system = scenario._blueprint.system
    return Sparse(system).solve(next(iter(system.populations.values()))).r


def sparse(model, *same, file=None, options=None, **named):
    """A check of figures whose keys are the `same` as their references' names, or are `named`."""
    keys = {name: name for name in same} | {name: key for key, name in named.items()}
    values = {name: ROOTS.get(key) or (lambda x, key=key: x[key]) for name, key in keys.items()}
    return Check(model, figures, values, options or {}, file)


ROOTS = {
    "Re lambda1": lambda x: x["roots"][1]["root"][0],
    "Im lambda1": lambda x: x["roots"][1]["root"][1],
    "second root": lambda x: x["roots"][1]["root"][0],
    "Q0": lambda x: x["roots"][0]["coefficient"][0],
}
PAIR = ("Re lambda1", "Im lambda1")


def settled(scenario):
    result = measure_cycle(scenario)
    assert result.summary["behaviour"] == "cycle"
    return result


def cycle(model, readings, within=(), **options):
    """A check of values given as {name: "period" or (column, "min", "max", "mean" or "start")}."""

    def read(reading, result):
        if isinstance(reading, str):
            return result.summary[reading]
        return result.summary["columns"][reading[0]][reading[1]]

    values = {name: x if callable(x) else partial(read, x) for name, x in readings.items()}
    return Check(model, settled, values, options, None, *within)


def on_one_grid(model, period, peak=None, step_error=1e-8, **options):
    """For cycles that take hundreds of steps a turn, or of turns: no second grid for the error."""

    def method(scenario):
        blueprint = scenario._blueprint
        grid = blueprint.options.model_copy(update={"tolerance": step_error})
        return Orbit(blueprint.system, grid).settle(2e-6, 2e9)

    values = {period: lambda x: x.period}
    values |= {peak: lambda x: next(iter(x.high.values()))} if peak else {}
    return Check(model, method, values, options)


def half_range(result):
    prey = result.summary["columns"]["prey"]
    return (prey["max"] - prey["min"]) / 2


def on_day(share):
    """The possums at a share of the year. The turn's table has a row every 1/400 of it."""

    def read(result):
        before = result.cycle[result.cycle["time"] <= share + 1e-12].tail(5)
        return np.polyval(np.polyfit(before["time"] - share, before["possums"], 4), 0)

    return read


def stationary_fertility(scenario):
    return newton(lambda x: growth_rate(scenario.with_options(beta=x)), 0.15, tol=1e-9)


def survival_curve(scenario):
    path = bundled()["possum-life-table"].with_name("possum-survivors.csv")
    return fit_survival(cohortsim.read_life_table(path), "exponential", "squares").parameters


def final_growth(scenario):
    """A model of stocks alone has no ages to renew, so its growth is read from a long run."""
    people = scenario.run(until=1000, every=100, tolerance=1e-10).totals["people"].to_numpy()
    return np.log(people[-1] / people[-2]) / 100


def fertility_for(rate, scenario):
    return newton(lambda b: final_growth(scenario.with_options(b=b)) - rate, 0.044, tol=1e-10)


def unstable_period(scenario):
    """The start between the two attractors from which a turn ends where it began."""

    def first_turn(predators):
        run = scenario.run(N0=6, Q0=predators, until=22, every=0.01, tolerance=1e-10).totals
        late = run[run["time"] > 15].reset_index()
        row = np.flatnonzero(
            (late["prey"][:-1].to_numpy() > 6) & (late["prey"][1:].to_numpy() <= 6)
        )
        near = late.iloc[row[0] - 2 : row[0] + 4]
        return [np.polyfit(near["prey"] - 6, near[x], 5)[-1] for x in ("time", "predators")]

    return first_turn(brentq(lambda x: first_turn(x)[1] - x, 5.3, 5.9, xtol=1e-8))[0]


EGG_GRID = {"width": 2, "nodes": 8, "step_error": 1e-7}
PREY_PEAK = ("prey", "max")
PEAK = {"cycle period": "period", "cycle max N": ("animals", "max")}
MEANS = {"mean N": ("prey", "mean"), "mean Q": ("predators", "mean")}

CHECKS = [
    sparse("malthus-constant", "r", "R0"),
    sparse("humped-fertility", "r", "R0", "second root"),
    sparse("polynomial-exponential-fertility", "r", "R0", *PAIR),
    sparse("gamma-fertility", "r", "R0", *PAIR),
    sparse("displaced-gamma-fertility", "r", "R0", *PAIR),
    sparse("gompertz-mortality", "r", "R0", life_expectancy="e0"),
    sparse("maximum-age-mortality", "r", "R0", life_expectancy="e0"),
    sparse("vole-life-table", "R0", "r", replacement_time="T = ln(R0)/r", generation_time="Tc"),
    sparse("vole-life-table", r="r, spread version", file="vole-life-table-spread"),
    sparse("renewal-complex-roots", "r", *PAIR, "Q0"),
    sparse("sinestrari-same-age", "R0"),
    sparse("hoppensteadt-couples", r="r, form A"),
    sparse("gestation-delay", "r", "R0"),
    sparse("size-structured-growth", "r", "R0"),
    sparse("indiscriminate-predation", r="w"),
    sparse("periodic-forcing", r="Floquet exponent"),
    sparse("possum-life-table", life_expectancy="e0"),
    sparse("possum-life-table", r="r at beta=1000/6710", options={"beta": 1000 / 6710}),
    Check("possum-life-table", stationary_fertility, {"stationary beta": float}),
    Check(
        "possum-life-table",
        survival_curve,
        {"fit amplitude": lambda x: 1000 * x["amplitude"], "fit rate": lambda x: x["rate"]},
    ),
    sparse("n-group-human", r="r, width 5"),
    Check("n-group-human", growth_rate, {"r, width 1": float}, {"w": 1}),
    Check("n-group-human", growth_rate, {"r, width 0.5": float}, {"w": 0.5}),
    sparse("n-group-human", r="r, PDE limit", file="n-group-human-limit"),
    Check("three-group-human", final_growth, {"r": float}),
    Check("three-group-human", partial(fertility_for, 0.0077), {"b needed for r=0.0077": float}),
    cycle(
        "periodic-forcing",
        {"periodic N at even t": ("animals", "start"), "mean N over a period": ("animals", "mean")},
    ),
    cycle(
        "possum-seasonal",
        {
            "periodic N, 1 January": ("possums", "start"),
            "periodic N, 1 May": on_day(4 / 12),
            "periodic N, 1 July": on_day(6 / 12),
        },
    ),
    cycle(
        "hierarchy-periodic",
        {
            "periodic N at integer t": ("animals", "start"),
            "mean of periodic N": ("animals", "mean"),
            "Floquet multiplier": "multiplier",
        },
        tolerance=1e-9,
    ),
    cycle("frauenthal-swick-oscillator", PEAK),
    cycle("swart-exponential-rates", PEAK),
    cycle("swart-humped-fertility", PEAK),
    cycle("lagged-total", PEAK),
    cycle("hoppensteadt-gamma-kernel", PEAK),
    cycle("recruitment-ricker", {"cycle period": "period", "cycle max N": ("fish", "max")}),
    cycle(
        "easterlin-swick-cycle",
        {
            "cycle period": "period",
            "cycle max B": ("newborns", "max"),
            "cycle min B": ("newborns", "min"),
        },
    ),
    cycle(
        "single-age-reproduction",
        {"two-cycle low B": ("newborns", "min"), "two-cycle high B": ("newborns", "max")},
    ),
    cycle(
        "nicholson-blowflies-delay", {"cycle period": "period", "cycle max A": ("adults", "max")}
    ),
    cycle("blowflies-nutrition-food", {"cycle period": "period", "cycle max A": ("adults", "max")}),
    cycle("lotka-volterra", {"period": "period"}),
    cycle("lotka-volterra-harvest", {"period": "period", **MEANS}),
    cycle(
        "holling-enrichment",
        {"period at K=4": "period", "max N at K=4": PREY_PEAK, "min N at K=4": ("prey", "min")},
        K=4,
    ),
    cycle("ivlev-enrichment", {"period at K=4": "period", "max N at K=4": PREY_PEAK}, K=4),
    cycle("leslie-gower", {"period at K=10": "period", "max N at K=10": PREY_PEAK}, K=10),
    cycle("kolmogorov-conditions", {"period of the stable cycle": "period"}),
    Check("kolmogorov-conditions", unstable_period, {"period of the unstable cycle": float}),
    cycle("caughley-elephants-trees", {"cycle period at A=0.002": "period"}, A=0.002),
    cycle(
        "hopf-direction",
        {"period (K=3.01)": "period", "half range of N (K=3.01)": half_range},
        K=3.01,
        tolerance=1e-7,
    ),
    # Started on the cycle: from the scenario's own start it takes five hundred turns.
    on_one_grid(
        "rabies-sei",
        "cycle period at K=9",
        step_error=1e-12,
        width=1,
        nodes=9,
        set={"K": 9, "S0": 1.970865657, "E0": 0.03149184241, "I0": 0.004856101666},
    ),
    cycle("indiscriminate-predation", {"limit period": "period"}),
    cycle("indiscriminate-kolmogorov", {"limit period": "period", "max N on the cycle": PREY_PEAK}),
    on_one_grid("egg-predation-self-limited", "period at s=0.05", s=0.05, **EGG_GRID),
    on_one_grid("egg-predation-satiable-limited", "period at h=1", "max N at h=1", h=1, **EGG_GRID),
    cycle("effort-harvested-structured-prey", {"limit period": "period", **MEANS}),
    cycle(
        "cannibalism-food-and-control",
        {"period": "period", "max N on the cycle": ("animals", "max")},
    ),
    on_one_grid(
        "frauenthal-hopf",
        "period at beta0=2.86",
        "max N at beta0=2.86",
        beta0=2.86,
        width=1,
        nodes=6,
    ),
    cycle(
        "frauenthal-crab",
        {"period at beta0=4.8": "period", "max N at beta0=4.8": ("crabs", "max")},
        beta0=4.8,
    ),
    cycle("hierarchy-gestation-delay", {"period (scramble)": "period"}, g=0.5),
]

UNCHECKED = []
