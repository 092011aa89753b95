"""The three ways to move a system through time."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cohortsim.engines.base import Engine


def engine_class(name: str) -> type[Engine]:
    """Imported on demand, so that a run pays the start-up time of its own engine alone."""
    package = {"cohort": "deterministic"}.get(name, name)
    module = import_module(f"cohortsim.engines.{package}.engine")
    return getattr(module, f"{package.capitalize()}Engine")
