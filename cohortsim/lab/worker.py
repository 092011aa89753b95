"""Computing away from the page, so that it never freezes. The newest request wins."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeAlias

from cohortsim.errors import InputError, RunError
from cohortsim.scenario.refinement import Progress

#: A change to the page. It is made on the server's own thread.
Draw: TypeAlias = Callable[[], object]
#: Work in stages, the quickest first. Each stage yields the change that shows it.
Job: TypeAlias = Callable[[Progress], Iterable[Draw]]

#: A superseded job has this long to show something, so that plots follow a slider in mid-drag.
_GRACE = 0.3
_REPORT_EVERY = 0.4
#: A job that has reported nothing for this long is left to end by itself, on its own thread.
_DEAF_AFTER = 2.0


class _Superseded(BaseException):
    """Not an Exception, so that nothing on the way mistakes it for a failed run."""


class Worker:
    """Runs one job at a time on a thread.

    `post` hands a change to the server's thread. `status` is told the share of a stage that is
    done: 0 as work begins, and None when there is nothing left to do.
    """

    def __init__(
        self, post: Callable[[Any], object], status: Callable[[float | None], object]
    ) -> None:
        self._post, self._status = post, status
        self._lock = threading.Lock()
        self._waiting: tuple[Job, Callable[[str], object]] | None = None
        self._working = False
        #: Counts the calls of `abandon`. A job draws only in the era in which it began.
        self._era = 0
        self._heard = 0.0

    def submit(self, job: Job, fail: Callable[[str], object]) -> None:
        """Run `job` in place of any other. `fail` is given the message if it goes wrong."""
        if self._working and time.monotonic() > self._heard + _DEAF_AFTER:
            self.abandon()
        with self._lock:
            self._waiting = job, fail
            idle, self._working = not self._working, True
        self._status(0.0)
        if idle:
            self._heard = time.monotonic()
            threading.Thread(target=self._work, args=[self._era], daemon=True).start()

    def abandon(self) -> None:
        """Stop, and let nothing more of the present job reach the page."""
        with self._lock:
            self._waiting, self._working = None, False
            self._era += 1

    def _work(self, era: int) -> None:
        while True:
            with self._lock:
                if era != self._era:
                    return
                waiting, self._waiting = self._waiting, None
                self._working = waiting is not None
            if waiting is None:
                self._post(lambda: self._working or self._status(None))
                return
            job, fail = waiting
            try:
                self._run(job, era)
            except _Superseded:
                pass
            except Exception as error:
                if self._waiting is None:
                    self._show(partial(fail, _message(error)), era)

    def _run(self, job: Job, era: int) -> None:
        reported = time.monotonic()
        spared_until = reported + _GRACE

        def check() -> None:
            if era != self._era or (self._waiting and time.monotonic() >= spared_until):
                raise _Superseded
            self._heard = time.monotonic()

        def progress(share: float) -> None:
            nonlocal reported
            check()
            if time.monotonic() > reported + _REPORT_EVERY:
                reported = time.monotonic()
                self._post(lambda: era == self._era and self._status(share))

        for draw in job(progress):
            self._show(draw, era)
            spared_until = 0.0
            check()

    def _show(self, draw: Draw, era: int) -> None:
        """Wait until it is drawn: computing meanwhile would hold the interpreter, and delay it."""
        drawn = threading.Event()

        def change() -> None:
            try:
                if era == self._era:
                    draw()
            finally:
                drawn.set()

        self._post(change)
        while era == self._era and not drawn.wait(1):
            pass


def _message(error: Exception) -> str:
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The machine ran out of memory. Try fewer individuals, or a shorter run."
    logging.getLogger(__name__).error("A fault in cohortsim", exc_info=error)
    return f"A fault in cohortsim ({type(error).__name__}: {error}). The terminal has the details."
