"""The command `lifetable`."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from cohortsim.cli.console import write
from cohortsim.cli.options import pairs
from cohortsim.cli.table_options import report, table_options
from cohortsim.errors import located

if TYPE_CHECKING:
    from cohortsim.tables import LifeTable
    from cohortsim.tables.curves import CurveFit

_FIGURES = {
    "R0": "Net reproductive rate, R0",
    "r": "Intrinsic rate of increase, r",
    "lambda": "Growth per unit of age, lambda",
    "generation_time": "Generation time",
    "life_expectancy": "Life expectancy",
}


@click.command("lifetable", short_help="Growth rate and life expectancy from a life table.")
@table_options
@click.option(
    "--column",
    "columns",
    multiple=True,
    callback=pairs,
    metavar="ROLE=NAME",
    help="Give a column its role: age, lx, nx, dx, qx, px, death_rate, deaths, population, "
    "fecundity, fertility, births, ax, Lx or ex. May be repeated.",
)
@click.option("--per", type=float, metavar="N", help="Death rates or probabilities are per N.")
@click.option(
    "--breeding",
    type=click.Choice(["pulse", "flow"]),
    help="Births at each listed age, or through each class.",
)
@click.option(
    "--within",
    type=click.Choice(["linear", "constant", "graduated"]),
    help="Inside a class: straight survivorship, a constant death rate, or a rising one.",
)
@click.option(
    "--last-class",
    type=click.Choice(["open", "closed"]),
    help="Whether anyone outlives the last class.",
)
@click.option(
    "--daughters", type=float, metavar="SHARE", help="The share of listed births that are female."
)
@click.option("--rows", "show_rows", is_flag=True, help="Also print the full table.")
@click.option(
    "--fit",
    type=click.Choice(["exponential", "gompertz", "siler", "weibull"], case_sensitive=False),
    help="Fit a survival curve.",
)
@click.option(
    "--fit-by",
    type=click.Choice(["likelihood", "squares"]),
    default="likelihood",
    show_default=True,
    help="Fit the deaths, or survivorship by least squares.",
)
def command(
    table: str, as_json: bool, show_rows: bool, fit: str | None, fit_by: str, **options: Any
) -> None:
    """R0, growth rate, generation time and life expectancy from the life table in TABLE.

    TABLE is CSV, text or xlsx, with ages, survival and perhaps fecundity. The command always says
    how it read the file; the options are for when it has to ask, or guesses wrong.

    \b
    Examples:
      cohortsim lifetable voles.csv
      cohortsim lifetable germany.csv --select sex=female --json
      cohortsim lifetable sheep.xlsx --column dx=skulls --fit siler
    """
    from cohortsim.tables import read_life_table

    life = read_life_table(table, **options)
    result: dict[str, Any] = life.summary() | {"first_age": life.first_age}
    sections = [_figures(life)]
    if show_rows:
        frame = life.frame()
        result["rows"] = frame.replace({float("inf"): None, float("nan"): None}).to_dict("records")
        sections.insert(0, frame.to_string(index=False, float_format="{:.6g}".format))
    if fit:
        from cohortsim.tables.curves import fit_survival

        with located(table):
            curve = fit_survival(life, fit, fit_by)
        result["fit"] = asdict(curve)
        sections.append(_curve(curve))
    report(table, life.notes, result, "\n\n".join(sections), as_json)
    for doubt in life.doubts:
        write(f"Warning: {table}: {doubt}", err=True)


def _figures(life: LifeTable) -> str:
    names = _FIGURES | {"life_expectancy": f"Life expectancy at age {life.first_age:g}"}
    summary = life.summary()
    lines = [f"{names[key]:32}{value:.7g}" for key, value in summary.items() if value is not None]
    if summary["R0"] is None:
        lines.append("The table has no births, so it cannot give R0, r or a generation time.")
        lines += filter(None, [life.overlooked])
    elif summary["r"] is None:
        cause = (
            "newborns replace themselves at age 0"
            if summary["R0"] >= 1
            else "nobody breeds after age 0"
        )
        lines.append(f"There is no growth rate, because {cause}.")
    return "\n".join(lines)


def _curve(curve: CurveFit) -> str:
    lines = [f"{curve.law.title()} curve, by {curve.method}, with 95% intervals:"]
    for name, value in curve.parameters.items():
        interval = curve.intervals[name]
        bounds = f"{interval[0]:.4g} to {interval[1]:.4g}" if interval else "no interval"
        lines.append(f"  {name:12}{value:<14.6g}{bounds}")
    lines.append(f'  mortality = "{curve.mortality}"')
    lines.append(f"  Survivorship is off by at most {curve.largest_error:.3g}.")
    return "\n".join(lines + [f"  {note}" for note in curve.notes])
