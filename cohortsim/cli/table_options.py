"""The options of the commands that read a table, and how they report on it."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from typing import Any

import click

from cohortsim.errors import InputError

Command = Callable[..., None]

_READING = (
    click.argument("table"),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
    click.option(
        "--select",
        multiple=True,
        metavar="COLUMN=VALUE",
        help="Choose among several tables in the file, as in sex=female. May be repeated.",
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook, by name or number."),
    click.option("--encoding", metavar="NAME", help="Such as cp1252. Detected by default."),
    click.option(
        "--delimiter", metavar="CHAR", help="Between cells, or 'tab'. Detected by default."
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


def pairs(given: Iterable[str], flag: str, example: str) -> dict[str, str]:
    """Repeated KEY=VALUE arguments as a dictionary."""
    found: dict[str, str] = {}
    for text in given:
        key, sign, value = (part.strip() for part in text.partition("="))
        if not (key and sign and value):
            raise InputError(f"{flag} {text}: write a name, = and a value, as in {flag} {example}.")
        if found.setdefault(key, value) != value:
            raise InputError(f"{flag} gives '{key}' twice. Keep one of them.")
    return found


def reader_options(options: dict[str, Any]) -> dict[str, Any]:
    """Command-line values as the keyword options of a reader."""
    delimiter = {"tab": "\t", "\\t": "\t"}.get(options["delimiter"], options["delimiter"])
    select = pairs(options["select"], "--select", "sex=female")
    return options | {"select": select, "delimiter": delimiter}


def report(name: str, notes: list[str], result: dict[str, Any], text: str, as_json: bool) -> None:
    """Print how the file was read, and then the result as text or JSON."""
    say("\n".join([f"How {name} was read:", *(f"  - {note}" for note in notes)]), err=as_json)
    if as_json:
        click.echo(json.dumps(result | {"notes": notes}, indent=2, allow_nan=False))
    else:
        say(f"\n{text}")


def say(text: str, err: bool = False) -> None:
    """Print text, with escapes for the letters that the terminal's encoding lacks."""
    stream = click.get_text_stream("stderr" if err else "stdout")
    encoding = getattr(stream, "encoding", None) or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding), err=err)
