"""The `cohort` engine on the reference problem, and how soon the command line answers."""

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import cohortsim
from benchmarks.timing import brief_beside, python, row, seconds, side_by_side
from cohortsim.report import style

TIMES = np.linspace(0, 20, 101)


class Crowding(cohortsim.Death):
    def rate(self, cohorts, world):
        return 0.1 + 0.05 * world.total("animals")


def reference_problem(crowding=None, **options):
    policies = [cohortsim.Birth("2 * a * exp(-a)"), crowding or cohortsim.Death("0.1 + 0.05 * N")]
    animals = cohortsim.Population("animals", initial="exp(-a)", policies=policies)
    return cohortsim.Scenario([animals], **{"until": 20, **options})


def reduction(rtol):
    """The same totals from the three equations that this problem, unlike most, reduces to."""

    def change(t, y):
        total, young, fertile = y
        dying = 0.1 + 0.05 * total
        born = 2 * fertile
        return born - dying * total, born - (dying + 1) * young, young - (dying + 1) * fertile

    start = [1, 0.5, 0.25]
    return solve_ivp(change, (0, 20), start, "DOP853", TIMES, rtol=rtol, atol=rtol / 1000).y[0]


def plain_scheme(per_row):
    """Textbook cohorts at their middle ages, with the midpoint rule in time. Order 2."""
    width = TIMES[1] / per_row
    ages = (np.arange(round(36 / width)) + 0.5) * width
    counts = np.exp(-ages) * width

    def rates(age, total):
        return 2 * age * np.exp(-age), np.full_like(age, 0.1 + 0.05 * total)

    totals = [counts.sum()]
    for step in range(1, 100 * per_row + 1):
        fertility, dying = rates(ages, counts.sum())
        half = counts * np.exp(-dying * width / 2)
        fertility, dying = rates(ages + width / 2, half.sum() + fertility @ counts * width / 2)
        counts[1:] = (counts * np.exp(-dying * width))[:-1]
        counts[0] = fertility @ half * width * np.exp(-dying[0] * width / 2)
        totals += [] if step % per_row else [counts.sum()]
    return np.array(totals)


EXACT = reduction(1e-13)


def error(totals):
    return np.abs(np.asarray(totals) - EXACT).max() / EXACT.max()


def solved(scenario, tolerance):
    return scenario.run(tolerance=tolerance).totals["animals"]


def rows():
    scenario, own = reference_problem(), reference_problem(Crowding())
    assert error(solved(scenario, 1e-8)) < 1e-8 and error(solved(own, 1e-8)) < 1e-8
    ours, in_python, theirs = side_by_side(
        lambda: solved(scenario, 1e-8),
        lambda: solved(own, 1e-8),
        lambda: reduction(1e-8),
        rounds=40,
    )
    work, beside = "The reference problem at tolerance 1e-8", "DOP853 on its reduction"
    yield row(work, beside, ours, theirs, most=10)
    yield row("The same, with mortality as a Python policy", beside, in_python, theirs, most=10)

    per_row = int(32 * np.sqrt(error(plain_scheme(32)) / 1e-6)) + 1
    while error(plain_scheme(per_row)) > 1e-6:
        per_row += 1 + per_row // 50
    ours, theirs = brief_beside(lambda: solved(scenario, 1e-6), lambda: plain_scheme(per_row))
    beside = f"second-order cohorts in NumPy, of width 1/{5 * per_row}"
    yield row("The reference problem to 1e-6", beside, ours, theirs, least=300)

    times = side_by_side(python("-m", "cohortsim", "--help"), python("-c", "import mesa"), rounds=7)
    yield row("`cohortsim --help`", "`import mesa`", *times, most=0.1)


def draw(path):
    scenario = reference_problem()
    methods = {
        "cohortsim, error estimate included": (
            lambda x: solved(scenario, x),
            np.logspace(-2, -10, 9),
        ),
        "Second-order cohorts in NumPy": (plain_scheme, 2 ** np.arange(8)),
        "DOP853 on the reduction": (reduction, np.logspace(-3, -11, 9)),
    }
    figure = Figure(figsize=(8.5, 4), layout="constrained")
    ax = style.axes(figure.add_subplot())
    for index, (label, (method, settings)) in enumerate(methods.items()):
        times = [seconds(lambda x=x, method=method: method(x)) for x in settings]
        errors = [error(method(x)) for x in settings]
        ax.loglog(times, errors, marker="o", label=label, **style.line(index))
    title = "Error against time on the reference problem"
    style.finish(ax, title, "Processor time (seconds)", "Largest relative error in the total")
    figure.savefig(path, dpi=110)
