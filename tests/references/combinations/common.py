"""What the combinations share."""

from math import sqrt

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
