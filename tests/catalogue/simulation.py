"""Checks that run a scenario to a tolerance and read formulas from it."""

import math
from dataclasses import replace
from decimal import Decimal
from functools import partial

from cohortsim.blueprint import Blueprint
from tests.catalogue.check import REFERENCES, Check

#: A tolerance is relative to a column's largest value, and a check to the value itself.
TOLERANCE = 1e-7


def simulated(model, readings, file=None, within=None, **options):
    """A check of values given as {name: (formula, time)}, all from one run.

    Each must also be as close to its reference as the run's own error estimate says.
    `within` is a pair: a wider bound than the usual one, and why.
    """
    times = [time for _, time in readings.values()]
    every = math.gcd(*(round(2 * time) for time in times), 2) / 2
    options = {"until": max(times), "every": every, "tolerance": TOLERANCE} | options
    formulas = [formula for formula, _ in readings.values()]
    values = {
        name: partial(_read, formula, time, REFERENCES[model][name])
        for name, (formula, time) in readings.items()
    }
    return Check(model, partial(run, formulas=formulas), values, options, file, *(within or ()))


def run(scenario, formulas=()):
    """The result of a run that met its tolerance, with a further column for each formula."""
    scenario = scenario.with_options()
    blueprint = scenario._blueprint
    measures = {**blueprint.description.measures, **{_column(text): text for text in formulas}}
    description = replace(blueprint.description, measures=measures)
    scenario._blueprint = Blueprint(description, blueprint.options)
    result = scenario.run()
    assert result.summary["tolerance_met"], result.summary["warnings"]
    return result


def _column(formula):
    return f"value of {formula}"


def _read(formula, time, reference, result):
    column = result.totals.set_index("time")[_column(formula)]
    error = abs(column[time] - reference)
    stated = result.error_estimate * column.abs().max()
    assert error <= stated + _last_digit(reference), f"{formula} is further off than the run says"
    return column[time]


def _last_digit(reference):
    """One unit in the last place of a reference, which has at least six significant digits."""
    written = Decimal(repr(reference))
    return 10.0 ** min(written.as_tuple().exponent, written.adjusted() - 5)
