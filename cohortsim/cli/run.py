"""`cohortsim run`"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cohortsim.cli import output
from cohortsim.cli.options import ENSEMBLE, GRID, scenario_argument, shared
from cohortsim.errors import InputError, RunError

if TYPE_CHECKING:
    from cohortsim.results.result import Result
    from cohortsim.scenario.scenario import Scenario

_MOST_ROWS = 30


def _threshold(
    ctx: click.Context, option: click.Parameter, given: Iterable[str]
) -> float | dict[str, float] | None:
    parts = (text.rpartition("=") for text in given)
    levels = {name.strip(): click.FLOAT(level, option, ctx) for name, _, level in parts}
    if "" in levels and len(levels) > 1:
        raise click.BadParameter("give one number for all populations, or COLUMN=NUMBER for each.")
    return levels.get("", levels or None)


@click.command()
@scenario_argument
@shared("out", "set", "strategy", "until", "every", *GRID, *ENSEMBLE)
@click.option(
    "--threshold",
    multiple=True,
    metavar="[COLUMN=]N",
    callback=_threshold,
    help="In an ensemble, also give the chance of falling below N. May repeat.",
)
@click.option(
    "--ages/--no-ages", default=None, help="Save ages.csv [default: yes, but not for ensembles]."
)
@click.option(
    "--resume/--restart",
    default=True,
    help="Go on with an ensemble that was interrupted in DIR (the default), or begin it again.",
)
@shared("report", "json")
def command(
    file: str, out: Path | None, resume: bool, report: bool, as_json: bool, **options: Any
) -> None:
    """Run a scenario, once or as an ensemble.

    FILE is a scenario file, or a name that `cohortsim scenarios` lists. --out saves totals.csv,
    ages.csv, ledger.csv, summary.json and report.html. A run that fails saves its rows so far.

    \b
      cohortsim run possum --strategy cull --set cull=0.2 --out results
      cohortsim run possum --engine stochastic --replicates 500 --threshold 800
    """
    from cohortsim.cli.checkpoint import checkpoint
    from cohortsim.scenario.loader import load

    scenario = load(file).with_options(**options)
    if out is None:
        scenario = scenario.with_options(ages=False)
    output.check_out(out, ["totals", "ledger", *["ages"] * _keeps_ages(scenario)], report)

    def finish(result: Result) -> None:
        output.finish(result, _text(result), out=out, report=report, as_json=as_json)

    try:
        with checkpoint(scenario, out, resume, output.note) as folder:
            with output.progress("Running") as progress:
                result = scenario.run(progress, checkpoint=folder)
            finish(result)
    except RunError as error:
        if error.result is not None:
            try:
                finish(error.result)
            except (InputError, RunError) as second:
                output.note(f"Error: {second}")
        raise
    except KeyboardInterrupt as interrupt:
        _keep_finished(getattr(interrupt, "result", None), out, report)
        raise


def _keeps_ages(scenario: Scenario) -> bool:
    options = scenario._blueprint.options
    return (options.replicates or 1) == 1 if options.ages is None else options.ages


def _keep_finished(result: Result | None, out: Path | None, report: bool) -> None:
    """Save an interrupted ensemble's replicates, though never over results that are complete."""
    from cohortsim.report.store import holds_finished_results, save

    if result is not None and out is not None and not holds_finished_results(out):
        result.summary["interrupted"] = True
        with suppress(InputError, RunError):
            save(result, out, report=report)
            output.note(f"The finished replicates are saved in {out}.")


def _text(result: Result) -> str:
    from cohortsim.report import views
    from cohortsim.report.sentences import accuracy, run_answer

    summary, ends = result.summary, views.ends(result)
    table = output.table(ends.head(_MOST_ROWS), digits=6)
    if len(ends) > _MOST_ROWS:
        table += f"\n({len(ends) - _MOST_ROWS} more columns)"
    risks = views.risks(result)
    parts = [
        views.title(result),
        "\n".join(run_answer(result)),
        table,
        output.table(risks) if len(risks) and views.replicates(result) > 1 else "",
        "\n".join(accuracy(summary)),
    ]
    return "\n\n".join(filter(None, parts))
