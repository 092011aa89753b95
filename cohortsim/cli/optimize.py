"""`cohortsim optimize`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from cohortsim.cli import output
from cohortsim.cli.goal_options import goal_options
from cohortsim.cli.options import ENSEMBLE, GRID, scenario_argument, shared
from cohortsim.cli.verdict import deliver


@click.command()
@scenario_argument
@shared("vary")
@goal_options
@click.option(
    "--whole", multiple=True, metavar="NAME", help="This takes whole numbers only. May repeat."
)
@shared("strategy", "set", "until", *GRID, *ENSEMBLE, "out", "report", "json")
def command(file: str, out: Path | None, report: bool, as_json: bool, **options: Any) -> None:
    """Find the values of parameters in FILE that give the best outcome.

    Without --maximize or --minimize, the scenario's [goal] is used. A name such as 'year*' varies
    every parameter that matches. A random optimum is run again on fresh random numbers, and that
    is the figure reported.

    \b
    cohortsim optimize constant-effort-harvest --vary E=0:2 --maximize "E * fish"
    cohortsim optimize possum --strategy cull --vary cull --minimize cost \\
        --subject-to "possum < 300"
    """
    from cohortsim.report.answers import optimize
    from cohortsim.report.optimize_page import constraints, values
    from cohortsim.scenario.loader import load

    scenario = load(file)
    output.check_out(out, ["parameters", "constraints", "evaluations"], report)
    with output.progress("Searching") as progress:
        result = optimize(scenario, progress=progress, **options)
    deliver(result, [values(result), constraints(result)], out, report, as_json)
