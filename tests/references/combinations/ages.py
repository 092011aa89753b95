"""Windows, limits and exact ages that fit no grid."""

from math import exp, log, pi, sqrt

import numpy as np

from tests.references.combinations.common import ROOT2, ROOT3, model, overlap, solves
from tests.references.mechanisms import moments
from tests.references.ode import follow, integral
from tests.references.renewal import Renewal


@model("""
    mortality = 0.2
    [[policy]]
    kind = "harvest"
    ages = ["sqrt(2)", "pi"]
    fraction = 0.6
    when = ["sqrt(3)", 2.5]
    [measure]
    young = "total(p, a < 3.7)"
""")
def pulses_on_a_window_of_ages():
    def count(t, below):
        def density(first):
            hits = sum(t >= when and ROOT2 <= first + when < pi for when in (ROOT3, 2.5))
            return exp(-first - 0.2 * t) * 0.4**hits

        return integral(density, 0, below - t, (pi - ROOT3, pi - 2.5))

    return lambda t: {"p": count(t, 50), "young": count(t, 3.7)}


@model("""
    max_age = "sqrt(7)"
    fertility = "1.2 * (a > 1 / sqrt(2))"
    mortality = "0.1 + 0.1 * N"
""")
def a_last_age_off_the_grid():
    last = sqrt(7)
    solution = Renewal(
        lambda a: np.exp(-a),
        lambda a: 1.2 * (a > 1 / ROOT2),
        lambda a: 0.1 * a + 300 * (a > last),
        5,
        (1 / ROOT2, last),
        oldest_founder=last,
        crowding=0.1,
    )
    return lambda t: {"p": solution.count(t)}


@model("""
    fertility = "3 * a * exp(-a)"
    [[policy]]
    kind = "harvest"
    fraction = 0.4
    at_ages = [0.37, "sqrt(3)"]
""")
def a_share_is_taken_at_exact_ages():
    solution = Renewal(
        lambda a: np.exp(-a),
        lambda a: 3 * a * np.exp(-a),
        lambda a: -log(0.6) * (1.0 * (a > 0.37) + (a > ROOT3)),
        5,
        (0.37, ROOT3),
    )
    return lambda t: {"p": solution.count(t)}


@model("""
    mortality = 0.2
    [[policy]]
    kind = "birth"
    rate = 0.9
    at_ages = [0.7, "sqrt(2)"]
""")
def spread_parents_breed_at_two_exact_ages():
    def births(t):
        return 0.9 * sum(
            exp(0.8 * t - age) if t < age else births(t - age) * exp(-0.2 * age)
            for age in (0.7, ROOT2)
        )

    breaks = [0.7 * i + ROOT2 * j for i in range(8) for j in range(4)]
    return follow(lambda t, N: [births(t) - 0.2 * N], [1], 5, breaks=breaks).columns("p")


@solves("""
    run = { until = 5, every = 0.35 }
    [population.p]
    initial = { total = 2, age = "1 / sqrt(2)" }
    mortality = "0.1 + 0.2 * N"
    fertility = "4 * a * exp(-a)"
""")
def founders_of_one_age_with_spread_offspring():
    age = 1 / ROOT2
    first = (2, 2 * exp(-age), 2 * age * exp(-age))
    path = follow(lambda t, N, G, A: moments(4 * A, 0.1 + 0.2 * N, N, G, A), first, 5)
    return path.columns("p")


@solves("""
    run = { until = 5, every = 0.35 }
    population.p = { max_age = 50, initial = "1 + 1000 * exp(-((a - 3.3) / 0.01)^2)" }
""")
def a_narrow_smooth_peak_of_founders():
    return lambda t: {"p": 50 - t + 10 * sqrt(pi)}


@model("""
    fertility = 0.5
    [measure]
    founders = "total(p, a >= t)"
    born_early = "total(p, t - 1.3 < a < t)"
""")
def measures_that_follow_a_cohort():
    return lambda t: {"founders": 1, "born_early": exp(0.5 * min(t, 1.3)) - 1}


@model("""
    mortality = "0.1 + 0.7 * (a > 1 + 0.3 * t)"
""")
def an_age_limit_that_moves_in_time():
    def total(t):
        def alive(a):
            return exp(-a - 0.1 * t - 0.7 * overlap(0, t, (1 - a) / 0.7, 9))

        return {"p": integral(alive, 0, 40, (1, 1 - 0.7 * t))}

    return total
