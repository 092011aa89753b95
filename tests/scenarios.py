"""What the tests of the core share: scenarios from text, and readings of their results."""

import numpy as np

from cohortsim import Population, Scenario
from cohortsim.files import Files
from cohortsim.scenario.loader import parse

SIGNS = {"birth": 1, "immigration": 1, "transition": 0}

REFERENCE_PROBLEM = """
[run]
until = 20
[population.animals]
initial = "exp(-a)"
fertility = "2 * a * exp(-a)"
mortality = "0.1 + 0.05 * N"
"""


def from_text(text, tables=None):
    contents = {name: table.encode() for name, table in (tables or {}).items()}
    return parse(text, "test.toml", Files(contents=contents))


def herd(*policies, until=2, parameters=None, measures=None, **keys):
    """One population, `p`, which is 1 in all and has the density exp(-a) unless told otherwise."""
    population = Population("p", **{"initial": "exp(-a)", **keys})
    named = {"parameters": parameters, "measures": measures}
    return Scenario([population], policies=policies, until=until, **named)


def final(scenario, column="p", **options):
    return scenario.run(**options).totals[column].iloc[-1]


def on_grid(scenario, **options):
    """The result on one fixed grid, without the second run that estimates its error."""
    model = scenario.model(**options)
    model.run_model()
    return model.result()


def booked(result, policy, column="amount"):
    return result.ledger.query("policy == @policy")[column].to_numpy()


def imbalance(result, population):
    """How far the total is from the founders plus gains less losses, relative to the largest."""
    ledger = result.ledger[result.ledger["population"] == population]
    signed = ledger["amount"] * [SIGNS.get(kind, -1) for kind in ledger["kind"]]
    totals = result.totals[population].to_numpy()
    founders = totals - signed.groupby(ledger["time"]).sum().to_numpy()
    return np.ptp(founders) / max(totals.max(), ledger["amount"].max(), 1e-300)
