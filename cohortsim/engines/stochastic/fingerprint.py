"""Telling that a system is one that has been seen before."""

from __future__ import annotations

import pickle
from collections.abc import Hashable
from dataclasses import fields, is_dataclass
from hashlib import blake2b
from io import BytesIO
from typing import Any
from weakref import WeakKeyDictionary

from cohortsim.formula.expr import Expr
from cohortsim.system.stable import Profile
from cohortsim.system.structure import System

_fingerprints: WeakKeyDictionary[System, Hashable] = WeakKeyDictionary()


class _Describer(pickle.Pickler):
    """Writes a system out in full, so that equal ones come out alike."""

    def __init__(self, file: BytesIO) -> None:
        super().__init__(file)
        # Whether two equal values are one object must not show. Equal expressions always are.
        self.fast = True
        self.seen: dict[Expr, int] = {}

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, Expr):
            if thing.op == "python" and not isinstance(thing.data, Profile):
                raise pickle.PicklingError("what a user's code does cannot be told from outside")
            if thing in self.seen:
                return Expr, (self.seen[thing],)
            self.seen[thing] = len(self.seen)
        if is_dataclass(thing) and not isinstance(thing, type):  # without its cached properties
            return type(thing), tuple(getattr(thing, field.name) for field in fields(thing))
        return NotImplemented


def fingerprint(system: System) -> Hashable:
    """The same for a model that is loaded or built again, unless it has Python code."""
    if system not in _fingerprints:
        try:
            _Describer(text := BytesIO()).dump(system)
            _fingerprints[system] = blake2b(text.getvalue()).digest()
        except (pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
            _fingerprints[system] = object()
    return _fingerprints[system]
