"""The options that state a goal. Each replaces a key of the scenario's `[goal]`."""

from __future__ import annotations

import click

from cohortsim.cli.options import Command


def goal_options(command: Command) -> Command:
    """Add --maximize, --minimize and --subject-to."""
    options = [
        click.option(
            "--maximize",
            "--maximise",
            metavar="FORMULA",
            help="More of this is better. It is read at the end of the run.",
        ),
        click.option("--minimize", "--minimise", metavar="FORMULA", help="Less of this is better."),
        click.option(
            "--subject-to",
            multiple=True,
            metavar="CONDITION",
            help='A constraint, such as "chance(lowest(deer) < 50) < 0.05". May repeat.',
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command
