"""Seasons, pulses, lags and surveys at awkward times."""

from math import e, erf, exp, floor, pi, sin, sqrt

import numpy as np

from tests.references.combinations.common import ROOT2, YEARS, model, solves, times
from tests.references.mechanisms import FIRST, moments
from tests.references.ode import Path, follow


@solves("""
    run = { start = 2020.3, until = 2025.05, every = 0.35 }
    [population.p]
    initial = "exp(-a)"
    mortality = "0.2 * N"
    [[policy]]
    kind = "birth"
    rate = "9 * a * exp(-a)"
    season = [0.83, 0.21]
    [[policy]]
    kind = "harvest"
    fraction = 0.3
    when = { first = 2019.37, every = 1.1, last = 2023.77 }
""")
def a_season_over_the_new_year_and_pulses_that_began_before_the_start():
    def change(t, N, G, A):
        return moments(9 * A * (not 0.21 <= t % 1 < 0.83), 0.2 * N, N, G, A)

    breaks = [year + day for year in YEARS for day in (0.21, 0.83)]
    pulses = {0.47 + 1.1 * i: times(0.7) for i in range(4)}
    path = follow(change, FIRST, 5.1, start=0.3, breaks=breaks, pulses=pulses)
    return lambda t: {"p": path(t - 2020)[0]}


@solves("""
    run = { start = -3.3, until = 1.2, every = 0.35 }
    [population.p]
    initial = "exp(-a)"
    fertility = "4 * a * exp(-a)"
    mortality = "0.2 * lag(N, sqrt(2), exp(t + 3.3))"
    [[policy]]
    kind = "death"
    rate = 1
    season = [0.1, 0.3]
    during = [-2.8, 0.2]
""")
def a_season_and_a_history_in_negative_time():
    path = Path()

    def change(t, N, G, A):
        then = exp(t - ROOT2 + 3.3) if t - ROOT2 < -3.3 else path(t - ROOT2)[0]
        return moments(4 * A, 0.2 * then + (0.1 < t % 1 < 0.3 and -2.8 < t < 0.2), N, G, A)

    jumps = [-3.3, -2.8, 0.2, *(year + day for year in range(-3, 1) for day in (0.1, 0.3))]
    breaks = [t + i * ROOT2 for t in jumps for i in range(4)]
    return path.follow(change, FIRST, 1.2, start=-3.3, breaks=breaks).columns("p")


@model("""
    fertility = "4 * a * exp(-a)"
    mortality = "0.1 + 300 * (2.5 <= t < 2.503)"
""")
def a_brief_disaster():
    def change(t, N, G, A):
        return moments(4 * A, 0.1 + 300 * (2.5 <= t < 2.503), N, G, A)

    return follow(change, FIRST, 5, breaks=(2.5, 2.503)).columns("p")


@model("""
    mortality = "0.1 + 50 * exp(-((t - 2.37) / 0.01)^2)"
""")
def a_brief_smooth_disaster():
    return lambda t: {"p": exp(-0.1 * t - sqrt(pi) / 4 * (1 + erf((t - 2.37) / 0.01)))}


@model("""
    fertility = "8 * a * exp(-a) * max(sin(2 * pi * t), 0)"
    mortality = "0.3 * abs(t - e2)"
    [parameters]
    e2 = "exp(1)"
""")
def rates_that_bend_in_time():
    def change(t, N, G, A):
        return moments(8 * A * max(sin(2 * pi * t), 0), 0.3 * abs(t - e), N, G, A)

    return follow(change, FIRST, 5, breaks=[e, *np.arange(10) / 2]).columns("p")


@model("""
    fertility = "4 * a * exp(-a)"
    mortality = "0.3 * lag(N, 0.83)"
    [[policy]]
    kind = "harvest"
    fraction = 0.5
    when = [0, 1.37]
    [measure]
    earlier = "lag(N, 0.83)"
""")
def a_lag_that_remembers_pulses():
    path = Path()

    def earlier(t):
        return 1 if t < 0.83 else path(t - 0.83)[0]

    breaks = [t + 0.83 * i for t in (0, 1.37) for i in range(7)]
    path.follow(
        lambda t, N, G, A: moments(4 * A, 0.3 * earlier(t), N, G, A),
        FIRST,
        5,
        breaks=breaks,
        pulses={0: times(0.5), 1.37: times(0.5)},
    )
    return lambda t: {"p": path(t)[0], "earlier": earlier(t)}


@solves("""
    run = { until = 5, every = 0.35 }
    stock.y = { initial = 1, change = "-lag(y, 1) + 0.5 * lag(lag(y, 0.3), sqrt(2))" }
""")
def a_lag_of_a_lag_of_a_stock():
    path = Path()

    def past(t):
        return 1 if t <= 0 else path(t)[0]

    breaks = [i + j * (0.3 + ROOT2) for i in range(6) for j in range(4)]
    return path.follow(
        lambda t, y: [-past(t - 1) + 0.5 * past(t - 0.3 - ROOT2)], [1], 5, breaks=breaks
    ).columns("y")


@model("""
    mortality = "0.2 * N"
    [[policy]]
    kind = "birth"
    rate = 3
    season = [0.1, 0.45]
    gestation = 0.77
""")
def births_follow_a_season_of_conceptions():
    path = Path()

    def change(t, N):
        conceived = t > 0.77 and 0.1 < (t - 0.77) % 1 < 0.45
        return [(3 * path(t - 0.77)[0] if conceived else 0) - 0.2 * N**2]

    breaks = [y + day + 0.77 * i for y in YEARS for day in (0, 0.1, 0.45) for i in range(7)]
    return path.follow(change, [1], 5, breaks=np.round(breaks, 9)).columns("p")


@model("""
    fertility = "4 * a * exp(-a)"
    mortality = 0.1
    [survey.count]
    of = "p"
    when = { every = 1.3 }
    delay = 0.4
    [[policy]]
    kind = "harvest"
    quota = "0.3 * count"
""")
def a_quota_set_from_a_late_survey():
    path = Path()

    def count(t):
        return 1 if t < 1.3 else path(1.3 * floor(t / 1.3) - 0.4)[0]

    def change(t, N, G, A):
        return moments(4 * A, 0.1 + 0.3 * count(t) / N, N, G, A)

    path.follow(change, FIRST, 5, breaks=(1.3, 2.6, 3.9))
    return lambda t: {"p": path(t)[0], "count": count(t)}
