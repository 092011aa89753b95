"""`cohortsim sweep`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from cohortsim.cli import output
from cohortsim.cli.options import ENSEMBLE, GRID, scenario_argument, shared
from cohortsim.cli.verdict import deliver


@click.command()
@scenario_argument
@shared("vary_values")
@click.option(
    "--output",
    "outputs",
    multiple=True,
    metavar="FORMULA",
    help='Add a column, such as "lowest(deer)". The first is drawn first. May repeat.',
)
@shared("strategy", "set", "until", *GRID, *ENSEMBLE, "out", "report", "json")
def command(file: str, out: Path | None, report: bool, as_json: bool, **options: Any) -> None:
    """Run FILE for every combination of the values in --vary, with a row for each.

    A range has 21 values, or 11 if several parameters vary. With --out, saves sweep.csv and a
    report with a curve for one parameter, or a map for two.

    \b
    cohortsim sweep constant-effort-harvest --vary E=0:2 --out yield-curve
    cohortsim sweep whale-krill --vary D=0:0.8:9 --vary F=0.2,0.4,0.6 --output joint_yield
    """
    from cohortsim.report.answers import sweep
    from cohortsim.report.sweep_page import table
    from cohortsim.scenario.loader import load

    scenario = load(file)
    output.check_out(out, ["sweep"], report)
    with output.progress("Sweeping") as progress:
        result = sweep(scenario, progress=progress, **options)
    if as_json:
        result.summary["rows"] = result.sweep.to_dict("records")
    deliver(result, [table(result)], out, report, as_json)
