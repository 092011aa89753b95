"""Sizes and ranks; and numbers that are very large or very small."""

from math import ceil, e, exp, log, sin, sqrt

import numpy as np

from tests.references.combinations.common import model, solves
from tests.references.mechanisms import FIRST, moments
from tests.references.ode import follow, integral
from tests.references.renewal import Renewal


@solves("""
    run = { until = 2.6, every = 0.35 }
    [population.p]
    initial = "exp(-a)"
    size = { birth = 0, growth = "1 - x", initial = "1 - exp(-a)" }
    fertility = "1.5 * (x > 0.7)"
    mortality = "0.1 + 0.4 * (x < 0.7)"
""")
def maturing_at_a_size():
    age = -log(0.3)
    solution = Renewal(
        lambda a: np.exp(-a),
        lambda a: 1.5 * (a > age),
        lambda a: 0.1 * a + 0.4 * np.minimum(a, age),
        2.6,
        (age,),
    )
    return lambda t: {"p": solution.count(t)}


@model("""
    size = { birth = 0, growth = "1 - x", initial = "1 - exp(-a)" }
    fertility = 0.5
    [[policy]]
    kind = "harvest"
    fraction = "0.8 * (x > 0.7)"
    when = 2
""")
def a_pulse_takes_those_above_a_size():
    small = e * (1 - sqrt(0.3))
    return lambda t: {"p": exp(0.5 * t) * (1 if t < 2 else 0.2 + 0.8 * small / e)}


@solves("""
    run = { until = 5, every = 0.35 }
    [population.p]
    initial = [{ total = 1, age = 0.5 }, { total = 2, age = 1.7 }]
    mortality = "0.3 * older + 0.3 * younger"
    fertility = 0.8
""")
def rank_among_cohorts_of_one_age():
    return follow(lambda t, N: [0.8 * N - 0.3 * N**2], [3], 5).columns("p")


@solves("""
    run = { until = 3650, every = 255.5 }
    [population.p]
    initial = "1e9 * exp(-a / 730) / 730"
    fertility = "4 * a / 730^2 * exp(-a / 730)"
    mortality = "2e-10 * N / 730"
    [stock.trace]
    initial = 1e-15
    change = "trace * cos(t / 100) / 50"
""")
def a_billion_animals_in_days_beside_a_tiny_stock():
    path = follow(lambda t, N, G, A: moments(4 * A, 0.2 * N, N, G, A), FIRST, 5)
    return lambda t: {"p": 1e9 * path(t / 730)[0], "trace": 1e-15 * exp(2 * sin(t / 100))}


@solves("""
    run = { until = 40, every = 2 }
    [population.p]
    initial = "exp(-a)"
    fertility = "where(t < 20, 0, 2.5)"
    mortality = "where(t < 20, 2, 0.5)"
""")
def recovery_from_next_to_nothing():
    return lambda t: {"p": exp(-2 * t if t < 20 else 2 * t - 80)}


@solves("""
    run = { until = 10, every = 1 }
    [population.p]
    initial = "exp(-a)"
    mortality = "3 * (a < 9)"
    fertility = "1e11 * (9 < a < 9.5)"
""")
def a_few_survivors_lay_vast_numbers_of_eggs():
    solution = Renewal(
        lambda a: np.exp(-a),
        lambda a: 1e11 * ((a > 9) & (a < 9.5)),
        lambda a: 3 * np.minimum(a, 9),
        10,
        (9, 9.5),
    )
    return lambda t: {"p": solution.count(t)}


@solves("""
    run = { until = 12, every = 1 }
    [population.p]
    initial = { total = 0.3, age = 0.5 }
    max_age = 1
    [[policy]]
    kind = "birth"
    rate = "exp(2.9 * (1 - N))"
    at_ages = 1
""")
def chaotic_generations_that_never_overlap():
    def total(t):
        N = 0.3
        for _ in range(ceil(t - 0.5)):
            N *= exp(2.9 * (1 - N))
        return {"p": N}

    return total


@solves("""
    run = { until = 5, every = 0.35 }
    population.p.initial = "2 / (1 + a)^3"
    population.p.mortality = "1 / (1 + a)"
""")
def founders_with_a_long_tail():
    return lambda t: {"p": integral(lambda u: 2 * u / (1 + t * u), 0, 1)}
