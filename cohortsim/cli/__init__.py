"""The `cohortsim` command. A subcommand is imported only when it is used, so help is instant."""

from __future__ import annotations

import atexit
import gc
from importlib import import_module
from typing import Any

import click

from cohortsim.cli.console import reported, tolerate_any_text
from cohortsim.errors import suggest
from cohortsim.version import __version__

#: By heading, each command's summary. The command is `command` in the module of its name.
COMMANDS = {
    "Start": {
        "scenarios": "List the bundled scenarios.",
        "new": "Copy a bundled scenario here, to edit.",
        "lab": "Explore a scenario in the browser.",
    },
    "Simulate": {
        "run": "Run a scenario, once or as an ensemble.",
        "converge": "Show the error shrink as cohorts narrow.",
    },
    "Manage": {
        "compare": "Compare strategies with doing nothing more.",
        "optimize": "Find the best values of parameters.",
        "sweep": "Run over a grid of parameter values.",
        "sensitivity": "Rank parameters by how much they matter.",
    },
    "Analyse": {
        "analyze": "Find growth rates, equilibria and their stability.",
        "bifurcate": "Find where behaviour changes along a parameter.",
        "cycle": "Measure the period and size of a cycle.",
        "fit": "Fit parameters to observations.",
    },
    "Tables": {
        "lifetable": "Get R0, r and life expectancy from a life table.",
        "matrix": "Get growth and elasticities from a projection matrix.",
        "leslie": "Make a Leslie matrix.",
    },
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for group in COMMANDS.values() for name in group]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        names = self.list_commands(ctx)
        if cmd_name in names:
            return import_module(f"cohortsim.cli.{cmd_name}").command
        if ctx.resilient_parsing or cmd_name.startswith("-"):
            return None
        ctx.fail(f"there is no command '{cmd_name}'. {suggest(cmd_name, names, 'Commands')}")

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.list_commands(ctx)))
        for heading, group in COMMANDS.items():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), text) for name, text in group.items()])

    def main(self, *args: Any, **kwargs: Any) -> Any:
        tolerate_any_text()
        # Walking all that pandas and matplotlib import, on the way in and at exit, is wasted time.
        gc.set_threshold(100_000, 20, 100)
        atexit.register(gc.freeze)
        return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        with reported():
            return super().invoke(ctx)


@click.group(
    "cohortsim",
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Try `cohortsim compare possum`. `cohortsim COMMAND --help` explains a command.",
)
@click.version_option(__version__, message="cohortsim %(version)s")
def main() -> None:
    """Age-structured populations: as an equation, as random cohorts or as individuals."""
