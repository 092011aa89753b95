"""One small model for each mechanism, with its reduction to differential equations.

N is the total, G the sum of exp(-a) and A the sum of a exp(-a). From n(a, 0) = exp(-a) they start
at 1, 1/2 and 1/4; under a death rate mu that is the same at all ages they obey `moments`.
"""

from math import exp, sin, sqrt

from tests.references.ode import Path, follow, integral
from tests.references.solved import Collection

MECHANISMS = Collection()
FIRST = (1, 1 / 2, 1 / 4)


def moments(births, mu, N, G, A):
    return births - mu * N, births - (mu + 1) * G, G - (mu + 1) * A


def mechanism(text, **details):
    head = 'run = { until = 4, every = 1 }\n[population.p]\ninitial = "exp(-a)"'
    return MECHANISMS.solves(head + text, **details)


@mechanism("""
    fertility = "2 * a * exp(-a) * (1 + 0.5 * sin(t))"
    mortality = "0.1 + 0.05 * t * N"
""")
def rates_that_vary_in_time():
    def change(t, N, G, A):
        return moments(2 * A * (1 + 0.5 * sin(t)), 0.1 + 0.05 * t * N, N, G, A)

    return follow(change, FIRST, 4).columns("p")


@mechanism(
    """
    fertility = 1
    mortality = { table = "rates.csv", columns = { value = "rate" } }
    """,
    tables={"rates.csv": "time,age,rate\n0,0,0.6\n0,1+,0.2\n2,0,0.9\n2,1+,0.4\n"},
)
def table_by_period_and_age():
    path = Path()

    def change(t, N, young, hazard):
        early, late = (0.6, 0.2) if t < 2 else (0.9, 0.4)
        then = (exp(t - 1), 0, 0) if t < 1 else path(t - 1)
        maturing = then[0] * exp(then[2] - hazard)
        return N - early * young - late * (N - young), N - early * young - maturing, early

    return path.follow(change, (1, 1 - exp(-1), 0), 4, breaks=range(4)).columns("p")


@mechanism("""
    fertility = "3 * a * exp(-a)"
    mortality = "0.1 + 0.4 * total(p, exp(-a))"
""")
def weighted_total():
    return follow(lambda t, N, G, A: moments(3 * A, 0.1 + 0.4 * G, N, G, A), FIRST, 4).columns("p")


@mechanism("""
    fertility = 1
    mortality = 0.2
    [stock.wolf]
    initial = 0.5
    change = "-0.3 * wolf"
    [[policy]]
    kind = "predation"
    ages = [0, 1]
    rate = "wolf / (1 + 0.2 * N)"
    feeds = { wolf = 0.4 }
""")
def predation_on_the_young_feeds_a_stock():
    path = Path()

    def change(t, N, wolf, young, hazard):
        risk = wolf / (1 + 0.2 * N)
        then = (exp(t - 1), 0) if t < 1 else path(t - 1)[[0, 3]]
        maturing, kills = then[0] * exp(then[1] - hazard), risk * young
        return (
            0.8 * N - kills,
            0.4 * kills - 0.3 * wolf,
            N - 0.2 * young - kills - maturing,
            0.2 + risk,
        )

    return path.follow(change, (1, 0.5, 1 - exp(-1), 0), 4, breaks=range(4)).columns("p", "wolf")


@mechanism("""
    fertility = "4 * a * exp(-a)"
    mortality = 0.1
    [population.q]
    initial = "0.5 * exp(-a)"
    mortality = 0.4
    [[policy]]
    kind = "predation"
    population = "p"
    rate = "total(q, exp(-a))"
    feeds = { q = 0.5 }
""")
def predation_feeds_births_of_another_population():
    def change(t, N, G, A, Q, hunters):
        cubs = 0.5 * hunters * N
        return *moments(4 * A, 0.1 + hunters, N, G, A), cubs - 0.4 * Q, cubs - 1.4 * hunters

    path = follow(change, (*FIRST, 0.5, 0.25), 4)
    return lambda t: {"p": path(t)[0], "q": path(t)[3]}


@mechanism("""
    fertility = "5 * a * exp(-a) * exp(-0.3 * N)"
    mortality = 0.2
""")
def egg_cannibalism():
    def change(t, N, G, A):
        return moments(5 * A * exp(-0.3 * N), 0.2, N, G, A)

    return follow(change, FIRST, 4).columns("p")


@mechanism("""
    fertility = "6 * a * exp(-a) / (1 + B)"
    mortality = 0.2
""")
def implicit_birth_law():
    def change(t, N, G, A):
        return moments((sqrt(1 + 24 * A) - 1) / 2, 0.2, N, G, A)

    return follow(change, FIRST, 4).columns("p")


@mechanism("""
    fertility = "6 * a * exp(-a)"
    recruitment = "eggs * exp(-0.3 * eggs)"
    mortality = 0.2
""")
def ricker_recruitment():
    def change(t, N, G, A):
        return moments(6 * A * exp(-1.8 * A), 0.2, N, G, A)

    return follow(change, FIRST, 4).columns("p")


@mechanism("""
    mortality = "0.2 + 0.5 * n"
    [[policy]]
    kind = "birth"
    quota = "1 + 0.5 * sin(t)"
""")
def same_age_density():
    def thinned(density, time):
        return density * exp(-0.2 * time) / (1 + 2.5 * density * (1 - exp(-0.2 * time)))

    def total(t):
        born = integral(lambda a: thinned(1 + 0.5 * sin(t - a), a), 0, t)
        return {"p": born + integral(lambda a: thinned(exp(-a), t), 0, 40)}

    return total


@mechanism("""
    mortality = 0.2
    [[policy]]
    kind = "birth"
    quota = "3 * density(p, 1) / (1 + density(p, 1))"
""")
def density_at_one_age():
    def births(t):
        parents = exp(0.8 * t - 1) if t < 1 else births(t - 1) * exp(-0.2)
        return 3 * parents / (1 + parents)

    return follow(lambda t, N: [births(t) - 0.2 * N], [1], 4, breaks=range(4)).columns("p")


@mechanism("""
    fertility = 1
    mortality = "0.1 + 0.3 * younger^2 + 0.2 * older"
""")
def numbers_younger_and_older():
    return follow(lambda t, N: [0.9 * N - 0.1 * N**3 - 0.1 * N**2], [1], 4).columns("p")


@mechanism("""
    fertility = "2 * exp(-a)"
    mortality = "0.1 + older(exp(-a))"
    [measure]
    G = "total(p, exp(-a))"
""")
def weighted_rank():
    return follow(lambda t, G: [0.9 * G - G**2 / 2], [0.5], 4).columns("G")


@mechanism("""
    fertility = "4 * exp(-a) / (1 + lag(B, a, exp(t)))"
    mortality = 0.2
""")
def size_of_the_cohort_at_birth():
    def change(t, N, B):
        return B - 0.2 * N, 4 * B / (1 + B) - 1.2 * B

    first = integral(lambda a: 4 * exp(-2 * a) / (1 + exp(-a)), 0, 40)
    return follow(change, (1, first), 4).columns("p")


@mechanism("""
    fertility = "4 * a * exp(-a)"
    mortality = "0.3 * lag(N, 1, 1 + 0.5 * t)"
""")
def fixed_lag_with_a_history():
    path = Path()

    def change(t, N, G, A):
        return moments(4 * A, 0.3 * (0.5 + 0.5 * t if t < 1 else path(t - 1)[0]), N, G, A)

    return path.follow(change, FIRST, 4, breaks=range(4)).columns("p")


@mechanism("""
    mortality = "0.2 * N"
    [[policy]]
    kind = "birth"
    rate = 1
    gestation = "4 * a * exp(-2 * a)"
""")
def gestation_kernel():
    def change(t, N, early, late):
        return 2 * late - 0.2 * N**2, N - 2 * early, 2 * early - 2 * late

    return follow(change, (1, 0, 0), 4).columns("p")


@mechanism("""
    size = { birth = 0.1, growth = "food - x", initial = "1 - 0.9 * exp(-a)" }
    fertility = "2 * x^2"
    mortality = 0.2
    [stock.food]
    initial = 1
    change = "1 - 0.5 * food * mass"
    [measure]
    mass = "total(p, x)"
""")
def size_that_grows_with_food():
    def change(t, N, food, mass, squares):
        B = 2 * squares
        return (
            B - 0.2 * N,
            1 - 0.5 * food * mass,
            0.1 * B + food * N - 1.2 * mass,
            0.01 * B + 2 * food * mass - 2.2 * squares,
        )

    return follow(change, (1, 1, 0.55, 0.37), 4).columns("p", "food", "mass")


@mechanism("""
    states = ["S", "E", "I"]
    mortality = "0.2 + 30 * is(I)"
    [[policy]]
    kind = "birth"
    state = "S"
    rate = "4 * a * exp(-a)"
    [[policy]]
    kind = "transition"
    state = "S"
    to = "E"
    rate = "0.05 + 25 * p.I"
    [[policy]]
    kind = "transition"
    state = "E"
    to = "I"
    rate = 12
""")
def states_with_fast_transitions():
    def change(t, E, ill, S, G, A):
        force = 0.05 + 25 * ill
        return force * S - 12.2 * E, 12 * E - 30.2 * ill, *moments(4 * A, 0.2 + force, S, G, A)

    return follow(change, (0, 0, *FIRST), 4).columns("p.E", "p.I", "p.S")


@MECHANISMS.solves("""
    run = { until = 4, every = 1 }
    [population.p]
    states = { sex = ["female", "male"], status = ["single", "married"] }
    initial = { female = "exp(-a)", male = "2 * exp(-a)" }
    mortality = 0.2
    [[policy]]
    kind = "birth"
    state = "female.married"
    rate = "3 * exp(-a)"
    to = { female = 0.4, male = 0.6 }
    [[policy]]
    kind = "transition"
    state = "single"
    to = "married"
    rate = "2 * where(is(female), p.male.single, p.female.single) / p.single"
    [[policy]]
    kind = "transition"
    state = "married"
    to = "single"
    rate = 0.3
""")
def two_sexes_that_marry_and_part():
    def change(t, women, men, married, G_single, G_married):
        B, single_women, single_men = 3 * G_married, women - married / 2, men - married / 2
        wedding = 2 * single_men / (single_women + single_men)
        return (
            0.4 * B - 0.2 * women,
            0.6 * B - 0.2 * men,
            2 * wedding * single_women - 0.5 * married,
            0.4 * B - (1.2 + wedding) * G_single + 0.3 * G_married,
            wedding * G_single - 1.5 * G_married,
        )

    return follow(change, (1, 2, 0, 0.5, 0), 4).columns("p.female", "p.male", "p.married")


@mechanism("""
    fertility = "2 * a * exp(-a)"
    mortality = "0.2 * N"
    [[policy]]
    kind = "immigration"
    rate = "t * exp(-a)"
""")
def immigration_by_age():
    def change(t, *y):
        return [dy + t * x for dy, x in zip(moments(2 * y[2], 0.2 * y[0], *y), FIRST, strict=True)]

    return follow(change, FIRST, 4).columns("p")


@mechanism("""
    fertility = "4 * a * exp(-a)"
    mortality = 0.2
    [[policy]]
    kind = "harvest"
    quota = 0.3
""")
def fixed_yield():
    return follow(lambda t, N, G, A: moments(4 * A, 0.2 + 0.3 / N, N, G, A), FIRST, 4).columns("p")


@mechanism("""
    fertility = "4 * a * exp(-a)"
    mortality = 0.2
    [[policy]]
    kind = "harvest"
    quota = "0.1 * exp(-a)"
""")
def fixed_yield_by_age():
    def change(t, *y):
        return [dy - 0.1 * x for dy, x in zip(moments(4 * y[2], 0.2, *y), FIRST, strict=True)]

    return follow(change, FIRST, 4).columns("p")


@mechanism("""
    fertility = "4 * a * exp(-a)"
    mortality = 0.2
    [population.q]
    mortality = "0.5 * N"
    [[policy]]
    kind = "transition"
    population = "p"
    to = "q"
    rate = "0.2 * N"
""")
def movement_between_populations():
    def change(t, Q, N, G, A):
        return 0.2 * N**2 - 0.5 * Q**2, *moments(4 * A, 0.2 + 0.2 * N, N, G, A)

    return follow(change, (0, *FIRST), 4).columns("q", "p")
