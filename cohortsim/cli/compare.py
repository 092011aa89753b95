"""`cohortsim compare`."""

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
@click.option(
    "--strategy",
    "strategies",
    multiple=True,
    metavar="NAME",
    help="Compare only this one with the baseline. May repeat.",
)
@goal_options
@click.option("--target", metavar="CONDITION", help='Time how long this takes: "deer < 100".')
@shared("set", "until", "every", *GRID, *ENSEMBLE, "out", "report", "json")
def command(file: str, out: Path | None, report: bool, as_json: bool, **options: Any) -> None:
    """Compare each strategy in FILE with the baseline, which does nothing more.

    Prints the answer, and each strategy's final and lowest numbers, yield, cost, time to the target
    and risk. Saves strategies.csv and report.html; without --out, in the folder NAME-comparison
    (but with --json, nothing is saved unless you ask).

    \b
    cohortsim compare possum
    cohortsim compare deer.toml --minimize deer --target "deer < 100"
    cohortsim compare deer.toml --engine stochastic --replicates 500 --seed 1
    """
    from cohortsim.report.answers import compare
    from cohortsim.report.compare_words import Comparison
    from cohortsim.scenario.loader import load

    scenario = load(file)
    if out is None and not as_json:
        out = Path(f"{Path(file).stem}-comparison")
    output.check_out(out, ["strategies", "actions", "totals", "paths"], report)
    with output.progress("Comparing") as progress:
        result = compare(scenario, progress=progress, **options)
    deliver(result, [Comparison(result).table()], out, report, as_json)
