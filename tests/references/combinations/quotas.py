"""Thresholds, and quotas that run out."""

from math import exp, log

from scipy.optimize import brentq

from tests.references.combinations.common import ROOT2, YEARS, model, times
from tests.references.mechanisms import FIRST, moments
from tests.references.ode import follow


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
