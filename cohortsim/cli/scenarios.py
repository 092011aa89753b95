"""`cohortsim scenarios`"""

from __future__ import annotations

import shutil
import textwrap
import tomllib
from itertools import groupby
from pathlib import Path

import click

from cohortsim.cli import output
from cohortsim.cli.options import shared
from cohortsim.errors import InputError, suggest
from cohortsim.scenario.bundled import bundled

_FIRST_THEME = "start"


@click.command()
@click.argument("words", nargs=-1)
@shared("json")
def command(words: tuple[str, ...], as_json: bool) -> None:
    """List the bundled scenarios by theme, with the question that each answers.

    With WORDS, list only those whose name, theme, title or question holds them all. A name works
    wherever a scenario file does, and `cohortsim new NAME` copies the scenario to edit.
    """
    every = sorted(
        (_entry(name, path) for name, path in bundled().items()),
        key=lambda entry: (entry["theme"] != _FIRST_THEME, entry["theme"], entry["name"]),
    )
    found = [
        entry
        for entry in every
        if all(word.casefold() in " ".join(entry.values()).casefold() for word in words)
    ]
    if not found:
        themes = suggest(" ".join(words), [entry["theme"] for entry in every], "Themes")
        raise InputError(f"no bundled scenario mentions '{' '.join(words)}'. {themes}")
    if as_json:
        output.print_json({"scenarios": found})
    else:
        output.say(_listing(found))


def _entry(name: str, path: Path) -> dict[str, str]:
    document = tomllib.loads(path.read_text(encoding="utf-8"))
    title = document.get("title", name)
    question = " ".join(document.get("question", title).split())
    return {"name": name, "theme": path.parent.name, "title": title, "question": question}


def _listing(entries: list[dict[str, str]]) -> str:
    indent = max(len(entry["name"]) for entry in entries) + 4
    width = max(shutil.get_terminal_size((200, 24)).columns - 1, indent + 40)
    lines = []
    for theme, members in groupby(entries, key=lambda entry: entry["theme"]):
        lines.append(theme.replace("-", " ").capitalize())
        for entry in members:
            name = f"  {entry['name']}".ljust(indent)
            lines += textwrap.wrap(
                entry["question"], width, initial_indent=name, subsequent_indent=" " * indent
            )
        lines.append("")
    return "\n".join(
        [*lines, "Run one with `cohortsim run NAME`; copy it with `cohortsim new NAME`."]
    )
