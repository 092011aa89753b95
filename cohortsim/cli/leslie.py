"""`cohortsim leslie`"""

from __future__ import annotations

from typing import Any

import click

from cohortsim.cli import output
from cohortsim.cli.options import scenario_argument, shared


@click.command()
@scenario_argument
@click.option("--population", metavar="NAME", help="Which one, if there are several.")
@click.option(
    "--census",
    type=click.Choice(["before", "after"]),
    default="after",
    show_default=True,
    help="Count just before, or just after, breeding.",
)
@click.option("--step", type=float, metavar="TIME", help="The time that one step lasts.")
@shared("set", "strategy", "json")
def command(file: str, as_json: bool, **options: Any) -> None:
    """Print a scenario's population, at vanishing density, as a Leslie matrix in CSV.

    FILE is a scenario file or a bundled name. Columns are "from" and rows are "to". `matrix` reads
    the output, and so does the key `matrix` of a population.

    \b
      cohortsim leslie vole-life-table > voles.csv
    """
    import pandas as pd

    from cohortsim.analysis.leslie import leslie_matrix
    from cohortsim.scenario.loader import load

    matrix = leslie_matrix(load(file), **options)
    summary = matrix.summary()
    output.note("\n".join([*matrix.notes, f"lambda = {summary['lambda']:.7g} a step."]))
    if as_json:
        parts = {"stages": matrix.stages, "matrix": matrix.values, "notes": matrix.notes}
        output.print_json(summary | parts)
    else:
        names = [f"age {stage}" for stage in matrix.stages]
        output.say(pd.DataFrame(matrix.values, names, names).to_csv(lineterminator="\n").rstrip())
