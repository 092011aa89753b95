"""How a command's errors and warnings reach the terminal: one message each, and an exit status."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import click

from cohortsim.errors import InputError, ModelWarning, RunError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

#: Control characters but tab and newline. In a stranger's title they could drive the terminal.
_CONTROLS = dict.fromkeys([*range(9), *range(11, 32), *range(127, 160)])


def write(text: str, err: bool = False) -> None:
    click.echo(text.translate(_CONTROLS), err=err)


def tolerate_any_text() -> None:
    """Print an escape, rather than fail, where the console's encoding lacks a character."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


@contextmanager
def reported() -> Iterator[None]:
    """Turn whatever goes wrong inside into a message. COHORTSIM_DEBUG=1 keeps the traceback."""
    with _plain_warnings():
        try:
            yield
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise  # click ends these quietly
        except (Exception, KeyboardInterrupt) as error:
            if os.environ.get("COHORTSIM_DEBUG"):
                raise
            _leave(*_explain(error))


def _explain(error: BaseException) -> tuple[str, int]:
    match error:
        case InputError():
            return f"Error: {error}", BAD_INPUT
        case RunError():
            return f"Error: {error}", FAILED
        case KeyboardInterrupt():
            return " ".join(["Interrupted.", *getattr(error, "__notes__", [])]), INTERRUPTED
        case MemoryError():
            advice = "Try fewer replicates, fewer output rows or a looser tolerance."
            return f"Error: the machine ran out of memory. {advice}", FAILED
        case OSError(strerror=str(cause)):
            return f"Error: {f'{error.filename}: ' if error.filename else ''}{cause}.", FAILED
    advice = "Please report it, with the traceback that COHORTSIM_DEBUG=1 prints."
    return f"Error: a fault in cohortsim ({type(error).__name__}: {error}). {advice}", FAILED


def _leave(message: str, status: int) -> NoReturn:
    write(message, err=True)
    try:
        sys.stdout.flush()
    except OSError:
        # Output that could not be written would fail again, and loudly, as Python exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    raise click.exceptions.Exit(status)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Each warning once, without the file and line that raised it."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            write(f"Warning: {message}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = show
        yield
