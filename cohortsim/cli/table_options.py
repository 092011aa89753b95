"""The options of the commands that read a table, and how they report on it."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any

import click

from cohortsim.cli.console import write
from cohortsim.cli.options import pairs

Command = Callable[..., None]

_READING = (
    click.argument("table"),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
    click.option(
        "--select",
        multiple=True,
        callback=pairs,
        metavar="COLUMN=VALUE",
        help="Choose among several tables in the file, as in sex=female. May be repeated.",
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook, by name or number."),
    click.option("--encoding", metavar="NAME", help="Such as cp1252. Detected by default."),
    click.option(
        "--delimiter",
        callback=lambda ctx, option, text: "\t" if text in ("tab", "\\t") else text,
        metavar="CHAR",
        help="Between cells, or 'tab'. Detected by default.",
    ),
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="The decimal mark. Detected by default."
    ),
)


def table_options(command: Command) -> Command:
    """Add the table to read, --json, and the options that say where its numbers are."""
    for decorator in reversed(_READING):
        command = decorator(command)
    return command


def report(name: str, notes: list[str], result: dict[str, Any], text: str, as_json: bool) -> None:
    """Print how the file was read, and then the result as text or JSON."""
    write("\n".join([f"How {name} was read:", *(f"  - {note}" for note in notes)]), err=as_json)
    if as_json:
        click.echo(json.dumps(result | {"notes": notes}, indent=2, allow_nan=False))
    else:
        write(f"\n{text}")
