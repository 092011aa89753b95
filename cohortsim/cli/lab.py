"""`cohortsim lab`."""

from __future__ import annotations

import threading
import webbrowser
from contextlib import suppress
from importlib.util import find_spec

import click

from cohortsim.cli.console import write
from cohortsim.errors import InputError


@click.command()
@click.argument("file", default="first-lesson")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    help="Listen on this port. By default 5006 or, if that is taken, any free one.",
)
@click.option(
    "--browser/--no-browser", default=True, help="Open the page, or only give its address."
)
def command(file: str, port: int | None, browser: bool) -> None:
    """Explore the scenario FILE in the browser, with a slider for each parameter.

    The page works without the internet, and only this machine can reach it. Ctrl-C stops it.

    \b
    cohortsim lab
    cohortsim lab possum
    """
    if find_spec("bokeh") is None:
        raise InputError(
            "the lab needs Bokeh. Install the extra `lab`: in cohortsim's folder, "
            'pip install ".[lab]"'
        )
    from cohortsim.lab.server import serve
    from cohortsim.scenario.loader import load

    def ready(address: str) -> None:
        write(f"The lab is at {address} (Ctrl-C stops it).")
        if browser:  # a browser in the terminal would hold up the server
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    scenario = load(file)
    with suppress(KeyboardInterrupt):
        serve(scenario, port, ready)
