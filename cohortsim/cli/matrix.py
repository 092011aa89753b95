"""The command `matrix`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from cohortsim.cli.options import pairs
from cohortsim.cli.table_options import report, table_options
from cohortsim.errors import InputError, located

if TYPE_CHECKING:
    from cohortsim.tables import Matrix

_WIDEST = 12  # stages in a matrix that is printed whole


@click.command("matrix", short_help="Lambda, stable stages and elasticities of a matrix.")
@table_options
@click.option(
    "--rows", type=click.Choice(["to", "from"]), help="What the file's rows are. Usually 'to'."
)
@click.option(
    "--census",
    type=click.Choice(["before", "after"]),
    help="TABLE is a life table: build its Leslie matrix, for a census before or after breeding.",
)
@click.option("--step", type=float, help="With --census: the time that one step lasts.")
@click.option(
    "--column",
    "columns",
    multiple=True,
    callback=pairs,
    metavar="ROLE=NAME",
    help="With --census: as for lifetable.",
)
def command(
    table: str, as_json: bool, census: str | None, step: float | None, **options: Any
) -> None:
    """Lambda, stable stages, reproductive values and elasticities of the matrix in TABLE.

    TABLE is CSV, text or xlsx, with a Leslie or stage matrix: columns are "from", rows are "to".

    \b
    Examples:
      cohortsim matrix turtles.csv
      cohortsim matrix voles.csv --census before --json
    """
    from cohortsim.tables import leslie_matrix, read_life_table, read_matrix

    if census:
        life = read_life_table(table, **options)
        with located(table):
            matrix = leslie_matrix(life, census, step)
        matrix = replace(matrix, notes=life.notes + matrix.notes)
    elif step is not None or options["columns"]:
        raise InputError("--step and --column are for a life table. Add --census before or after.")
    else:
        matrix = read_matrix(table, **options)
    summary = matrix.summary()
    result = summary | {"stages": matrix.stages, "matrix": matrix.values.tolist()}
    text = "" if as_json else _text(matrix, summary, show_matrix=bool(census))
    report(table, matrix.notes + _cautions(matrix, summary), result, text, as_json)


def _cautions(matrix: Matrix, summary: dict[str, Any]) -> list[str]:
    if not summary["lambda"]:
        return ["No stage leads back to itself, so any population dies out within a few steps."]
    if summary["stable_stage"] is None:
        return ["Separate groups of stages grow equally fast, so there is no one stable structure."]
    if summary["lambda"] == 1 == max(summary["stable_stage"]) and len(matrix.stages) > 1:
        last = matrix.stages[summary["stable_stage"].index(1)]
        return [f"Lambda is 1 only because nobody leaves '{last}'. If dead, name them so."]
    if (period := matrix.period()) > 1:
        return [
            f"The structure repeats every {period} steps, and never settles on the stable stages."
        ]
    return []


def _text(matrix: Matrix, summary: dict[str, Any], show_matrix: bool) -> str:
    import pandas as pd

    def shown(data: Any, columns: list[str] | None = None) -> str:
        frame = pd.DataFrame(data, index=matrix.stages, columns=columns)
        return str(frame.to_string(float_format="{:.5g}".format))

    growth = summary["lambda"]
    sections = [f"lambda = {growth:.7g} ({100 * (growth - 1):+.3g}% a step)"]
    is_narrow = len(matrix.stages) <= _WIDEST
    if show_matrix and is_narrow:
        sections.append(f"Leslie matrix:\n{shown(matrix.values, matrix.stages)}")
    if summary["stable_stage"] is not None:
        by_stage = {
            "stable stage": summary["stable_stage"],
            "reproductive value": summary["reproductive_value"],
        }
        if not is_narrow:
            by_stage["elasticity (column sum)"] = [
                sum(c) for c in zip(*summary["elasticity"], strict=True)
            ]
        sections.append(shown(by_stage))
        if is_narrow:
            sections.append(f"Elasticities:\n{shown(summary['elasticity'], matrix.stages)}")
    return "\n\n".join(sections)
