"""`cohortsim bifurcate`"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from cohortsim.cli import output
from cohortsim.cli.options import GRID, scenario_argument, shared
from cohortsim.cli.verdict import deliver


@click.command()
@scenario_argument
@shared("vary")
@click.option(
    "--cycles/--no-cycles",
    default=None,
    help="Run the model where it oscillates, for the range of its cycles [default: with --out].",
)
@shared("set", "strategy", "until", *GRID, "out", "report", "json")
def command(
    file: str, cycles: bool | None, out: Path | None, report: bool, as_json: bool, **options: Any
) -> None:
    """Follow the equilibria along one parameter, and find where the behaviour changes.

    Finds transcritical points (something invades or dies out), folds (an equilibrium ends) and Hopf
    points (cycles begin). The report has the diagram.

    \b
      cohortsim bifurcate holling-enrichment --vary K=0.5:8 --out enrichment
    """
    from cohortsim.analysis.bifurcate import TABLES, bifurcate
    from cohortsim.report.steady_words import bifurcation_answer, main_columns
    from cohortsim.scenario.loader import load

    scenario = load(file)
    output.check_out(out, TABLES, report)
    with output.progress("Following") as progress:
        wanted = out is not None if cycles is None else cycles
        result = bifurcate(scenario, cycles=wanted, progress=progress, **options)
    swings = result.cycles[result.cycles["column"].isin(main_columns(result.summary)[:1])]
    tables = [result.points.dropna(axis=1, how="all"), swings.drop(columns="stretch")]
    result.summary["answer"] = bifurcation_answer(result.summary)
    deliver(result, tables, out, report, as_json)
    if out is None and not as_json:
        output.note("Add --out DIR for a report with the diagram.")
