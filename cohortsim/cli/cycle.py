"""`cohortsim cycle`"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from cohortsim.cli import output
from cohortsim.cli.options import GRID, scenario_argument, shared


@click.command()
@scenario_argument
@shared("set", "strategy", *GRID, "out", "report", "json")
def command(file: str, out: Path | None, report: bool, as_json: bool, **options: Any) -> None:
    """Measure the cycle that a run settles on: its period, and each total's range and mean.

    FILE is a scenario file or a bundled name. The run goes on past its end until it repeats or
    comes to rest. With seasons or repeated pulses, this is the periodic state.

    \b
      cohortsim cycle holling-enrichment --set K=4
    """
    from cohortsim.analysis.cycles import measure_cycle
    from cohortsim.report.growth_words import cycle_answer, cycle_rows
    from cohortsim.report.text import unit_of
    from cohortsim.scenario.loader import load

    scenario = load(file)
    output.check_out(out, ["cycle"], report)
    with output.progress("Settling") as progress:
        result = measure_cycle(scenario, progress, **options)
    header, rows = cycle_rows(result.summary)
    answer = cycle_answer(result.summary, unit_of(result))
    text = "\n".join([scenario.title, "", *answer, "", output.table(rows, header, digits=6)])
    output.finish(result, text, out=out, report=report, as_json=as_json)
