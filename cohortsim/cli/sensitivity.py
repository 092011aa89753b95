"""`cohortsim sensitivity`."""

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
@click.option("--output", metavar="FORMULA", help="What to explain [default: the goal].")
@goal_options
@click.option(
    "--samples", type=int, help="Base samples; each takes as many runs as parameters, plus 2."
)
@shared("strategy", "set", "until", *GRID, *ENSEMBLE, "out", "report", "json")
def command(file: str, out: Path | None, report: bool, as_json: bool, **options: Any) -> None:
    """Rank the uncertain parameters in FILE, and see whether the best strategy stays best.

    Without --vary, it takes the parameters that have an uncertainty or, if none has, a min and a
    max. The ranking is by Sobol's total index, under the best strategy or under --strategy.

    \b
    cohortsim sensitivity possum --vary breeding --vary crowding --out doubts
    cohortsim sensitivity whale-krill --vary nu=0.5:2 --vary r2=0.05:0.2 --output whales
    """
    from cohortsim.report.answers import sensitivity
    from cohortsim.report.sensitivity_page import ranking, standings
    from cohortsim.scenario.loader import load

    scenario = load(file)
    output.check_out(out, ["indices", "strategies", "samples"], report)
    with output.progress("Sampling") as progress:
        result = sensitivity(scenario, progress=progress, **options)
    deliver(result, [ranking(result), standings(result)], out, report, as_json)
