"""`cohortsim new`"""

from __future__ import annotations

import os
import shlex
from collections.abc import Mapping
from pathlib import Path

import click

from cohortsim.cli import output
from cohortsim.errors import InputError, suggest
from cohortsim.scenario.bundled import bundled


@click.command()
@click.argument("name")
@click.argument("destination", default=".", type=click.Path(path_type=Path, readable=False))
def command(name: str, destination: Path) -> None:
    """Copy the bundled scenario NAME and its tables, to edit. Nothing is ever overwritten.

    DESTINATION is a folder (by default this one), or a file name that ends in .toml.
    `cohortsim scenarios` lists the names.

    \b
      cohortsim new possum
      cohortsim new possum study/my-possums.toml
    """
    known, name = bundled(), name.removesuffix(".toml")
    if name not in known:
        guess = suggest(name, known, "Names").partition("Names:")[0]
        raise InputError(
            f"there is no bundled scenario '{name}'. {guess}`cohortsim scenarios` lists them. "
            f"To start one of your own, copy one: cohortsim new possum {shlex.quote(name)}.toml"
        )
    from cohortsim.scenario.loader import load
    from cohortsim.scenario.writer import to_files

    (_, text), *tables = to_files(load(known[name])).items()
    target = destination if destination.suffix == ".toml" else destination / f"{name}.toml"
    files = {target: text}
    # A table that is there already, unchanged, serves this copy too.
    files |= {target.parent / n: data for n, data in tables if not _holds(target.parent / n, data)}
    _create(files)
    for path in files:
        output.say(f"Created {path}")
    output.note(f"Edit it, then: cohortsim run {shlex.quote(str(target))} --out results")


def _holds(path: Path, data: bytes) -> bool:
    return os.path.isfile(path) and path.stat().st_size == len(data) and path.read_bytes() == data


def _create(files: Mapping[Path, bytes]) -> None:
    """All of the files, or none."""
    for path in filter(os.path.lexists, files):
        raise InputError(
            f"{path}: this file exists, and will not be overwritten. "
            "Name another folder or file after the scenario's name."
        )
    created = []
    try:
        for path, data in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as stream:
                created.append(path)
                stream.write(data)
    except OSError as error:
        for partial in created:
            partial.unlink()
        raise InputError(
            f"{path}: the file cannot be written ({error.strerror}). Choose another folder."
        ) from None
