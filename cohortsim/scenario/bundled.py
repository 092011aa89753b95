"""The scenarios that come with the package."""

from __future__ import annotations

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


def bundled() -> dict[str, Path]:
    """Each scenario's file by its name; the folder that holds it is its theme."""
    # A wheel has them inside the package, a checkout beside it.
    folder = (
        _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent / "scenarios"
    )
    return {path.stem: path for path in sorted(folder.rglob("*.toml"))}
