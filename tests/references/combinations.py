"""Keys combined in awkward ways: pulses, seasons, quotas and lags at ages and times off any grid.

`Renewal` solves the models whose ages matter; the others reduce to differential equations.
"""

from math import ceil, e, erf, exp, floor, log, pi, sin, sqrt

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq

from tests.references.mechanisms import FIRST, moments
from tests.references.ode import Path, follow, integral
from tests.references.renewal import Renewal
from tests.references.solved import Collection

COMBINATIONS = Collection()
solves = COMBINATIONS.solves
ROOT2, ROOT3 = sqrt(2), sqrt(3)
YEARS = range(12)


def model(text):
    head = 'run = { until = 5, every = 0.35 }\n[population.p]\ninitial = "exp(-a)"'
    return solves(head + text)


def times(factor):
    return lambda *y: [factor * x for x in y]


def overlap(low, high, first, last):
    return max(min(high, last) - max(low, first), 0)


# Times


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


# Ages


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


# Pulses and states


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


# Thresholds and quotas


@model("""
    fertility = 0.5
    [[policy]]
    kind = "harvest"
    rate = 0.3
    only_if = "p > 2"
""")
def a_harvest_that_starts_at_a_threshold():
    return lambda t: {"p": min(exp(0.5 * t), 2 * exp(0.2 * (t - 2 * log(2))))}


@model("""
    fertility = 0.5
    [[policy]]
    kind = "harvest"
    rate = 2
    only_if = "p > 2"
    [measure]
    catch = "taken(harvest)"
""")
def a_harvest_that_holds_numbers_at_a_threshold():
    return lambda t: {"p": min(exp(0.5 * t), 2), "catch": max(t - 2 * log(2), 0)}


@model("""
    fertility = 0.5
    [[policy]]
    kind = "harvest"
    rate = 1
    only_if = "taken(harvest) < 0.8"
""")
def a_harvest_that_stops_at_a_bag_limit():
    end = -2 * log(0.6)
    return lambda t: {"p": exp(-0.5 * t) if t < end else 0.6 * exp(0.5 * (t - end))}


@model("""
    fertility = 0.5
    [[policy]]
    kind = "harvest"
    target = 1.5
    fraction = 0.2
    when = { every = 0.9 }
    only_if = "p > 1.6"
""")
def pulses_towards_a_target_with_limited_effort():
    def cull(N):
        return [max(1.5, 0.8 * N) if N > 1.6 else N]

    pulses = {0.9 * i: cull for i in range(1, 6)}
    return follow(lambda t, N: [0.5 * N], [1], 5, pulses=pulses).columns("p")


@model("""
    fertility = 0.2
    [[policy]]
    kind = "harvest"
    quota = 0.7
    rate = 2
""")
def a_quota_with_limited_effort():
    bend = 5 * log(3.15 / 2.5)
    return lambda t: {"p": 3.5 - 2.5 * exp(0.2 * t) if t < bend else 0.35 * exp(-1.8 * (t - bend))}


@model("""
    mortality = 0.1
    [[policy]]
    kind = "harvest"
    quota = 1
    [[policy]]
    kind = "immigration"
    quota = "0.4 * t"
    age = 0.3
    [measure]
    catch = "taken(harvest)"
""")
def a_quota_runs_out_and_is_met_again():
    def unchecked(t, since, first):
        return 4 * t - 50 + (first + 50 - 4 * since) * exp(-0.1 * (t - since))

    empty = brentq(unchecked, 0, 2.5, (0, 1))

    def totals(t):
        lean = min(max(t, empty), 2.5)
        catch = min(t, empty) + 0.2 * (lean**2 - empty**2) + max(t - 2.5, 0)
        return {"p": unchecked(t, 0, 1) if t < empty else unchecked(max(t, 2.5), 2.5, 0)} | {
            "catch": catch
        }

    return totals


@model("""
    [[policy]]
    kind = "harvest"
    name = "first"
    quota = 0.3
    [[policy]]
    kind = "harvest"
    name = "second"
    quota = 0.6
    [[policy]]
    kind = "immigration"
    quota = 0.3
    [measure]
    one = "taken(first)"
    two = "taken(second)"
""")
def two_quotas_share_what_is_left():
    def totals(t):
        left = max(1 - 0.6 * t, 0)
        caught = 1 + 0.3 * t - left
        return {"p": left, "one": caught / 3, "two": 2 * caught / 3}

    return totals


@model("""
    [[policy]]
    kind = "harvest"
    ages = ["sqrt(2)", inf]
    quota = 0.6
""")
def a_quota_of_adults_outruns_those_who_mature():
    def total(t):
        return {"p": max(1 - 0.6 * t, 1 - exp(min(t - ROOT2, 0)))}

    return total


@model("""
    states = ["S", "V"]
    mortality = "0.2 * is(V)"
    [[policy]]
    kind = "transition"
    state = "S"
    to = "V"
    quota = 0.9
    season = [0.25, 0.65]
""")
def doses_are_given_in_season_until_nobody_is_left():
    end = 2.25 + 1 / 0.9 - 0.8

    def change(t, S, V):
        doses = 0.9 * (0.25 < t % 1 < 0.65 and t < end)
        return -doses, doses - 0.2 * V

    breaks = [end, *(year + day for year in YEARS for day in (0.25, 0.65))]
    return follow(change, (1, 0), 5, breaks=breaks).columns("p.S", "p.V")


@model("""
    [[policy]]
    kind = "harvest"
    quota = "0.5 * exp(-2 * a)"
""")
def a_quota_by_age_finds_no_young():
    return lambda t: {"p": 1 - (1 - exp(-2 * t)) / 8}


@model("""
    fertility = "4 * a * exp(-a)"
    [stock.wolf]
    initial = 0.5
    change = "-0.2 * wolf"
    [[policy]]
    kind = "predation"
    fraction = "wolf / (2 + wolf)"
    when = { every = 0.83 }
    feeds = { wolf = "exp(-a)" }
    value = "a * exp(-a)"
    fixed_cost = 3
""")
def pulsed_kills_feed_a_stock_and_earn_by_age():
    def change(t, wolf, revenue, cost, *y):
        return -0.2 * wolf, 0, 0, *moments(4 * y[2], 0, *y)

    def hunt(wolf, revenue, cost, N, G, A):
        share = wolf / (2 + wolf)
        return wolf + share * G, revenue + share * A, cost + 3, *times(1 - share)(N, G, A)

    pulses = {0.83 * i: hunt for i in range(1, 7)}
    path = follow(change, (0.5, 0, 0, *FIRST), 5, pulses=pulses)
    return path.columns("wolf", "revenue", "cost", "p")


@model("""
    [[policy]]
    kind = "harvest"
    quota = "0.5 * exp(-0.5 * a)"
""")
def a_quota_by_age_that_empties_the_old_first():
    def total(t):
        paid = 1 - exp(-0.5 * t)
        return {"p": (1 - paid) ** 2}

    return total


# Immigration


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


# Sizes and ranks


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


# Scales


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
