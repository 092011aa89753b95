"""`cohortsim converge`"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from cohortsim.cli import output
from cohortsim.cli.options import scenario_argument, shared


@click.command()
@scenario_argument
@click.option("--width", type=float, help="The widest cohorts to try.")
@click.option("--levels", default=4, show_default=True, help="How many widths, each half the last.")
@click.option(
    "--nodes", type=int, multiple=True, help="Nodes per cohort. May repeat [default: 1 2 3]."
)
@shared("set", "strategy", "until", "seed", "out", "report", "json")
def command(
    file: str, nodes: tuple[int, ...], out: Path | None, report: bool, as_json: bool, **options: Any
) -> None:
    """Show the error, and the observed order, as cohorts narrow.

    FILE is a scenario file or a bundled name. A measure named exact_COLUMN is taken as the exact
    solution for that column. Without one, errors are measured against a much finer run.

    \b
      cohortsim converge first-lesson --out lesson
    """
    from cohortsim.analysis.convergence import converge
    from cohortsim.report.sentences import convergence_answer
    from cohortsim.scenario.loader import load

    scenario = load(file)
    output.check_out(out, ["convergence", "curves", "reference"], report)
    with output.progress("Narrowing") as progress:
        result = converge(scenario, nodes=nodes or None, progress=progress, **options)
    rows = [
        (run["nodes"], run["width"], _shown(run["error"], ".2e"), _shown(run["order"], ".2f"))
        for run in result.summary["runs"]
    ]
    table = output.table(rows, ["nodes", "width", "error", "order"], digits=6)
    text = "\n".join([scenario.title, "", table, "", *convergence_answer(result.summary)])
    output.finish(result, text, out=out, report=report, as_json=as_json)
    if out is None and not as_json:
        output.note("Add --out DIR for a report with the plots.")


def _shown(value: float | None, form: str) -> str | None:
    return None if value is None else format(value, form)
