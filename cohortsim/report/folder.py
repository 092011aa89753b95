"""Replacing our files in a folder that may hold the user's too: all of them, or none.

A file is ours if the folder's index lists it and it has not changed since. New files are written
in full in a hidden folder. Only then are the old ones moved out and the new ones in, by renaming,
with the index leaving first and arriving last. Any failure moves them back.
"""

from __future__ import annotations

import errno
import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from cohortsim.errors import InputError, RunError

INDEX = "summary.json"

_STAGE = ".cohortsim-saving-"

Writer = Callable[[Path], object]


def digest(path: Path) -> str:
    """A checksum that ignores line ends, which version control changes between systems."""
    checksum = hashlib.sha256()
    with path.open("rb") as stream:
        while chunk := stream.read(1 << 20):
            checksum.update(chunk.replace(b"\r", b""))
    return checksum.hexdigest()


def is_inside(name: str) -> bool:
    """Whether the relative path `name` stays within a folder, on any system."""
    path = PureWindowsPath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts and "\0" not in name


def read_index(index: Path) -> dict[str, Any]:
    """What the file holds, or nothing if it is no JSON object."""
    try:
        summary = json.loads(index.read_bytes()) if index.is_file() else None
    except (OSError, ValueError, RecursionError):
        return {}
    return summary if isinstance(summary, dict) else {}


def listed(index: Path) -> dict[str, str] | None:
    """The files that an index lists, with their checksums. None if it is no index of ours."""
    try:
        files = read_index(index)["contents"]["files"]
        return {name: checksum for name, checksum in files.items() if is_inside(name)}
    except (TypeError, KeyError, AttributeError):
        return None


def ours(folder: Path) -> set[str]:
    """The files that we wrote and nobody has changed, even by a save that was killed midway."""
    found = set() if listed(folder / INDEX) is None else {INDEX}
    for index in [folder / INDEX, *folder.glob(f"{_STAGE}*/*/{INDEX}")]:
        for name, checksum in (listed(index) or {}).items():
            path = folder / name
            is_plain = path.is_file() and path.resolve() == folder.resolve() / name
            if is_plain and digest(path) == checksum:
                found.add(name)
    # A subfolder that the user has worked in is theirs: an edited scenario needs its tables.
    theirs = {
        home for home in {Path(name).parent for name in found} if not is_free(folder, home, found)
    }
    return {name for name in found if Path(name).parent not in theirs - {Path()}}


def is_free(folder: Path, home: Path, own: set[str]) -> bool:
    """Whether the subfolder `home` is absent, or holds nothing but `own` and hidden files."""
    path = folder / home
    if not os.path.lexists(path):
        return True
    if path.is_symlink() or not os.path.isdir(path) or not os.access(path, os.R_OK):
        return False
    visible = (entry for entry in os.listdir(path) if not entry.startswith("."))
    return all((home / entry).as_posix() in own for entry in visible)


def check(folder: Path, names: Iterable[str]) -> None:
    """Raise what `replace` would for these files, short of a full disk, and leave no trace."""
    with _staging(folder):
        _refuse_clashes(folder, [*names, INDEX], ours(folder))


def replace(
    folder: Path, writers: Mapping[str, Writer], index: Callable[[dict[str, str]], bytes]
) -> None:
    """Put new files in place of our old ones. `index` is given the checksums of the others."""
    with _staging(folder) as stage:
        own = ours(folder)
        _refuse_clashes(folder, [*writers, INDEX], own)
        new, old = stage / "new", stage / "old"
        for name, write in writers.items():
            _write(new / name, write)
        checksums = {name: digest(new / name) for name in writers}
        _write(new / INDEX, lambda path: path.write_bytes(index(checksums)))
        leaving = sorted(own, key=lambda name: name != INDEX)
        moves = [(folder / name, old / name) for name in leaving]
        _move_all(moves + [(new / name, folder / name) for name in [*writers, INDEX]])
        for name in own:
            remove_empty(folder / parent for parent in Path(name).parents[:-1])
        for leftover in folder.glob(f"{_STAGE}*"):
            shutil.rmtree(leftover, ignore_errors=True)


def _refuse_clashes(folder: Path, names: Iterable[str], own: set[str]) -> None:
    for name in names:
        if name in own or not os.path.lexists(folder / name):
            continue
        was_ours = name in (listed(folder / INDEX) or {})
        cause = "has been changed since it was saved" if was_ours else "was not saved by cohortsim"
        raise InputError(
            f"{folder / name}: this file {cause}, and will not be overwritten. "
            "Move it, or choose another folder."
        )


def _write(path: Path, write: Writer) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write(path)
    with path.open("r+b") as stream:
        os.fsync(stream.fileno())  # some file systems admit to being full only now


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                os.replace(target, source)
        raise


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """A hidden folder inside `folder`. Folders made for it go again if they end up empty."""
    missing = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(
            prefix=_STAGE, dir=folder, ignore_cleanup_errors=True
        ) as stage:
            yield Path(stage)
    except OSError as error:
        raise _unwritable(folder, error) from None
    finally:
        remove_empty(missing)


def remove_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def _unwritable(folder: Path, error: OSError) -> Exception:
    start, end = f"{folder}: the results cannot be saved", "Nothing in it was changed."
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        cause = f"as the disk is full ({error.strerror})"
        return RunError(f"{start}, {cause}. Free some space, or choose another folder. {end}")
    if isinstance(error, FileExistsError | NotADirectoryError):
        return InputError(f"{start}, as a file stands where the folder would. Choose another.")
    advice = "Choose a folder that you can write to, and close any of its files that are open."
    return InputError(f"{start} ({error.strerror or error}). {advice} {end}")
