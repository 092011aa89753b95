"""An analysis and a diagram, beside one run of the same model."""

from functools import partial

import cohortsim
from benchmarks.timing import side_by_side

ANALYSED = ("gurtin-maccamy-1", "rabies-age-structured", "host-parasitoid-delay")
FOLLOWED = (("frauenthal-crab", "beta0"), ("lagged-total", "tau"))


def _row(work, analysis, scenario, target, most):
    ours, theirs = side_by_side(analysis, scenario.run, rounds=2)
    return {
        "work": work,
        "beside": "one run",
        "target": target,
        "ours_seconds": ours,
        "theirs_seconds": theirs,
        "ratio": ours / theirs,
        "met": ours <= most,
    }


def rows():
    for name in ANALYSED:
        scenario = cohortsim.load(name)
        analysis = partial(cohortsim.analyze, scenario)
        yield _row(f"`analyze {name}`", analysis, scenario, "about a second", 1.5)
    for name, parameter in FOLLOWED:
        scenario = cohortsim.load(name)
        diagram = partial(cohortsim.bifurcate, scenario, parameter)
        yield _row(f"`bifurcate {name}`, with cycles", diagram, scenario, "about ten seconds", 15)
