"""`cohortsim analyze`"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from cohortsim.cli import output
from cohortsim.cli.options import GRID, scenario_argument, shared
from cohortsim.cli.verdict import deliver


@click.command()
@scenario_argument
@shared("set", "strategy", "until", *GRID, "out", "report", "json")
def command(file: str, out: Path | None, report: bool, as_json: bool, **options: Any) -> None:
    """Find growth rates, equilibria and their stability, R0 of a disease, and invasion numbers.

    FILE is a scenario file or a bundled name. Unstable equilibria are listed too. The tolerance and
    the width of cohorts matter only to the periodic state of a seasonal model.

    \b
      cohortsim analyze budworm-predation
      cohortsim analyze rabies-age-structured --set phi=0 --out rabies
    """
    import pandas as pd

    from cohortsim.analysis.analyze import TABLES, analyze
    from cohortsim.report.growth_words import growth_rows
    from cohortsim.report.steady_words import analysis_answer, leading
    from cohortsim.scenario.loader import load

    scenario = load(file)
    output.check_out(out, TABLES, report)
    result = analyze(scenario, **options)
    header, rows = growth_rows(result.summary)
    equilibria = result.equilibria.dropna(axis=1, how="all")
    equilibria["leading eigenvalue"] = list(map(leading, result.summary["equilibria"]))
    tables = [pd.DataFrame(rows, columns=header, dtype=object), equilibria]
    result.summary["answer"] = analysis_answer(result.summary)
    deliver(result, tables, out, report, as_json)
