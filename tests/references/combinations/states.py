"""Pulses, states and immigration together."""

from math import exp, pi

import numpy as np
from scipy.linalg import expm

from tests.references.combinations.common import ROOT2, ROOT3, YEARS, model, overlap, solves, times
from tests.references.mechanisms import FIRST, moments
from tests.references.ode import Path, follow, integral


@model("""
    mortality = "0.1 + 0.2 * N"
    fertility = "a * exp(-a)"
    [[policy]]
    kind = "birth"
    rate = "3 * a * exp(-a)"
    recruitment = "eggs / (1 + 0.2 * eggs)"
    when = { first = 0.41, every = "1 / sqrt(2)" }
    [[policy]]
    kind = "harvest"
    quota = 0.2
    when = { first = 0.41, every = "sqrt(2)" }
""")
def birth_pulses_with_a_catch_at_the_same_instant():
    def breed(N, G, A):
        born = 3 * A / (1 + 0.6 * A)
        return N + born, G + born, A

    def breed_then_catch(*y):
        y = breed(*y)
        return times(1 - 0.2 / y[0])(*y)

    pulses = {0.41 + i / ROOT2: breed if i % 2 else breed_then_catch for i in range(7)}
    path = follow(lambda t, N, G, A: moments(A, 0.1 + 0.2 * N, N, G, A), FIRST, 5, pulses=pulses)
    return path.columns("p")


@model("""
    states = ["S", "V"]
    mortality = 0.2
    [[policy]]
    kind = "birth"
    quota = 1
    [[policy]]
    kind = "transition"
    state = "S"
    to = { V = 0.9, "" = 0.1 }
    ages = [0.3, "sqrt(2)"]
    fraction = 0.7
    when = { first = 0.6, every = 0.9 }
    [[policy]]
    kind = "transition"
    state = "V"
    to = "S"
    rate = 0.5
""")
def pulsed_vaccination_of_the_young_wanes():
    campaigns = [0.6 + 0.9 * i for i in range(5)]

    def protected(born, t):
        share, last = 0, 0
        for when in campaigns:
            if when <= t and 0.3 <= when - born < ROOT2:
                share, last = 0.63 + 0.37 * share * exp(-0.5 * (when - last)), when
        alive = exp(-0.2 * (t - born)) if born > 0 else exp(born - 0.2 * t)
        return alive * share * exp(-0.5 * (t - last))

    breaks = [0, *(when - age for when in campaigns for age in (0.3, ROOT2))]
    return lambda t: {"p.V": integral(lambda born: protected(born, t), -2, t, breaks)}


@model("""
    states = ["young", "adult"]
    mortality = "0.2 + 0.3 * is(young)"
    [[policy]]
    kind = "transition"
    state = "young"
    to = "adult"
    fraction = 1
    at_ages = "sqrt(2)"
    [[policy]]
    kind = "birth"
    state = "adult"
    rate = 2
    only_if = "t > 0.55"
""")
def maturing_at_an_exact_age():
    path = Path()

    def change(t, young, adult):
        born = t - ROOT2
        maturing = exp(born - 0.5 * t) if born < 0 else 0
        maturing += 2 * path(born)[1] * exp(-0.5 * ROOT2) if born > 0.55 else 0
        return 2 * adult * (t > 0.55) - 0.5 * young - maturing, maturing - 0.2 * adult

    breaks = [t + ROOT2 * i for t in (0, 0.55) for i in range(4)]
    return path.follow(change, (1, 0), 5, breaks=breaks).columns("p.young", "p.adult")


@model("""
    states = ["S", "V"]
    fertility = 1
    mortality = "0.5 * is(S)"
    [[policy]]
    kind = "transition"
    to = "V"
    fraction = 0.6
    at_ages = 0
    during = [1.23, 3.21]
    cost = 2
""")
def newborns_are_vaccinated():
    def change(t, S, V, cost):
        doses = 0.6 * (S + V) * (1.23 < t < 3.21)
        return 0.5 * S + V - doses, doses, 2 * doses

    return follow(change, (1, 0, 0), 5, breaks=(1.23, 3.21)).columns("p.S", "p.V", "cost")


@model("""
    states = 4
    [[policy]]
    kind = "transition"
    to = "next"
    rate = 3
    [[policy]]
    kind = "birth"
    state = "4"
    rate = 0.7
""")
def a_chain_of_stages():
    rates = np.diag([-3.0, -3, -3, 0]) + np.diag([3, 3, 3], -1) + np.diag([0.7], 3)
    return lambda t: {f"p.{i + 1}": x for i, x in enumerate(expm(rates * t)[:, 0])}


@model("""
    mortality = 0.1
    [population.q]
    max_age = 2.9
    [[policy]]
    kind = "transition"
    population = "p"
    to = "q"
    ages = [0, 2.9]
    fraction = 0.5
    when = 1.11
""")
def moved_to_where_life_is_shorter():
    def totals(t):
        moved = 0.5 * (t > 1.11) * exp(-0.111)
        stay = exp(-0.1 * t) - moved * (1 - exp(-1.79)) * exp(-0.1 * (t - 1.11))
        return {"p": stay, "q": moved * (1 - exp(-max(2.9 - t, 0)))}

    return totals


@solves("""
    run = { until = 5, every = 0.35 }
    [population.p]
    fertility = "3 * a * exp(-a)"
    mortality = "0.2 * N"
    [[policy]]
    kind = "immigration"
    quota = 1
    ages = [0.3, "sqrt(2)"]
    when = [0.13, 2.2]
    [[policy]]
    kind = "immigration"
    quota = 2
    age = "sqrt(3)"
    season = [0.4, 0.6]
    [[policy]]
    kind = "immigration"
    quota = 0.5
    age = "pi"
    when = 1.01
""")
def three_kinds_of_arrival_in_an_empty_place():
    def of_age(a):
        return np.array([1, exp(-a), a * exp(-a)])

    spread = np.array([integral(lambda a, i=i: of_age(a)[i], 0.3, ROOT2) for i in range(3)])
    spread /= ROOT2 - 0.3

    def change(t, N, G, A):
        return moments(3 * A, 0.2 * N, N, G, A) + 2 * of_age(ROOT3) * (0.4 < t % 1 < 0.6)

    pulses = dict.fromkeys((0.13, 2.2), lambda *y: y + spread)
    pulses[1.01] = lambda *y: y + 0.5 * of_age(pi)
    breaks = [year + day for year in YEARS for day in (0.4, 0.6)]
    return follow(change, (0, 0, 0), 5, breaks=breaks, pulses=pulses).columns("p")


@solves("""
    run = { until = 5, every = 0.35 }
    population.p.max_age = "pi"
    [[policy]]
    kind = "immigration"
    quota = 1
    age = 1.1
    during = [0.2, 2]
    [[policy]]
    kind = "immigration"
    rate = 1
    ages = [2, 9]
""")
def immigrants_grow_old_and_leave():
    def total(t):
        spread = integral(lambda a: min(t, pi - a), 2, pi, [pi - t])
        return {"p": overlap(0.2, 2, t - (pi - 1.1), t) + spread}

    return total
