"""A table's file, held in memory so that it can be saved with the results that came from it."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from cohortsim.errors import InputError, suggest
from cohortsim.limits import check_limit, limit

_CHUNK = 1 << 20


@dataclass(frozen=True)
class TableFile:
    """The bytes of a table, and the name that messages call it by."""

    name: str
    data: bytes = field(repr=False)

    @classmethod
    def open(cls, path: str | Path) -> TableFile:
        """Read a file, unless it is past the limit on size."""
        path = Path(path)
        too_large = f"{path}: the file is too large"
        try:
            check_limit("file_bytes", path.stat().st_size, too_large)
            data = bytearray()
            with path.open("rb") as stream:  # a pipe has no size until it has been read
                while len(data) <= limit("file_bytes") and (chunk := stream.read(_CHUNK)):
                    data += chunk
        except FileNotFoundError:
            raise InputError(
                f"{path}: there is no such file. {_neighbours(path)}".strip()
            ) from None
        except OSError as error:
            raise InputError(f"{path}: the file cannot be read ({error.strerror}).") from None
        check_limit("file_bytes", len(data), too_large)
        return cls(str(path), bytes(data))


Source = str | Path | TableFile


def as_file(source: Source) -> TableFile:
    if isinstance(source, TableFile):
        check_limit("file_bytes", len(source.data), f"{source.name}: the file is too large")
        return source
    if "\0" in str(source):
        raise InputError(f"{str(source)!r} cannot be the name of a file.")
    return TableFile.open(source)


def _neighbours(path: Path) -> str:
    try:
        names = sorted(other.name for other in path.parent.iterdir())
    except OSError:
        return f"There is no folder {path.parent}."
    tables = [name for name in names if name.lower().endswith((".csv", ".tsv", ".txt", ".xlsx"))]
    return suggest(path.name, tables, "Tables in that folder") if tables else ""
