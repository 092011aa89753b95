"""The errors and the warning that users see, and help in wording them."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

#: For words that newcomers try, the words used here. Spelling alone would not lead to them.
_USUAL_WORDS = {
    "survival": "life_table",
    "death_rate": "mortality",
    "birth_rate": "fertility",
    "fecundity": "fertility",
    "number": "quota",
    "every": "when",
    "years": "until",
    "duration": "until",
    "hunt": "cull",
}


class InputError(ValueError):
    """A scenario, table or option is wrong. The message names the place and the cause."""


class RunError(RuntimeError):
    """A run could not go on past `time`. `result` holds the rows up to then, if there are any."""

    def __init__(self, message: str, time: float | None = None, result: Any = None) -> None:
        super().__init__(message)
        self.time = time
        self.result = result


class ModelWarning(UserWarning):
    """The run went on, but something in it deserves a look."""


@contextmanager
def located(place: str | None) -> Iterator[None]:
    """Put `place` (a file, a key) in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if not place:
            raise
        raise InputError(f"{place}: {error}") from error.__cause__


def suggest(word: str, known: Iterable[str], what: str) -> str:
    """The end of a message about an unknown `word`: the nearest name, then the valid ones."""
    names = list(dict.fromkeys(known))
    if not names:
        return f"There are no {what.lower()}."
    lowered = {name.lower(): name for name in names}
    close = difflib.get_close_matches(word[:100].lower(), lowered, n=1)
    if (usual := _USUAL_WORDS.get(word)) in lowered:
        close = [usual]
    guess = f"Did you mean '{lowered[close[0]]}'? " if close else ""
    return f"{guess}{what}: {', '.join(names[:40])}{', ...' if len(names) > 40 else ''}."
