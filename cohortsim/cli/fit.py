"""`cohortsim fit`"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from cohortsim.cli import output
from cohortsim.cli.options import GRID, pairs, scenario_argument, shared

_READING = ("select", "sheet", "encoding", "decimal")


@click.command()
@scenario_argument
@click.argument("data")
@shared("vary")
@click.option(
    "--errors",
    type=click.Choice(["normal", "lognormal", "poisson"], case_sensitive=False),
    help="How observations err [default: going by the data].",
)
@click.option(
    "--column",
    "columns",
    multiple=True,
    callback=pairs,
    metavar="MODEL=DATA",
    help="The data's name for a column of the model. May repeat.",
)
@click.option("--origin", type=float, metavar="TIME", help="The data's time at the run's start.")
@click.option(
    "--at", type=float, metavar="TIME", help="An age profile's time [default: at equilibrium]."
)
@click.option("--sample", is_flag=True, help="An age profile is a sample: fit only its shape.")
@click.option("--level", default=0.95, show_default=True, help="Of the intervals.")
@click.option(
    "--select",
    multiple=True,
    callback=pairs,
    metavar="COLUMN=VALUE",
    help="Choose among several tables in DATA. May repeat.",
)
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
@click.option("--encoding", metavar="NAME", help="Of DATA. Detected by default.")
@click.option("--decimal", type=click.Choice([".", ","]), help="In DATA. Detected by default.")
@shared("set", "strategy", *GRID, "out", "report", "json")
def command(
    file: str, data: str, out: Path | None, report: bool, as_json: bool, **options: Any
) -> None:
    """Fit parameters to observations, with intervals.

    FILE is a scenario file or a bundled name. DATA has times and columns named as in totals.csv,
    or ages and counts. To fit the starting value of a population or stock, vary initial_NAME.

    \b
      cohortsim fit deer.toml counts.csv --vary k=0.001:0.1 --vary initial_deer=10:500
    """
    from cohortsim.analysis.fit import TABLES, fit
    from cohortsim.report.fit_words import fit_answer, fit_rows
    from cohortsim.scenario.loader import load
    from cohortsim.tables import TableFile

    scenario, table = load(file), TableFile.open(data)
    reading = {key: options.pop(key) for key in _READING}
    output.check_out(out, TABLES, report)
    with output.progress("Fitting") as progress:
        result = fit(scenario, table, reading=reading, progress=progress, **options)
    summary = result.summary
    output.note("\n".join([f"How {data} was read:", *(f"  - {x}" for x in summary["notes"])]))
    header, rows = fit_rows(summary)
    text = "\n".join([scenario.title, "", output.table(rows, header), "", *fit_answer(summary)])
    inputs = {Path(data).name: table.data}
    output.finish(result, text, out=out, report=report, as_json=as_json, inputs=inputs)
    if out is None and not as_json:
        output.note("Add --out DIR for a report with the fit and its residuals.")
