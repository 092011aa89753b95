"""Clocks, and the rows that every part reports."""

import os
import resource
import subprocess
import sys
import tempfile
import time


def processor_time():
    """Of this process and of the children that have ended."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def seconds(work, rounds=3, clock=processor_time):
    """The least time that `work` takes."""
    return side_by_side(work, rounds=rounds, clock=clock)[0]


def side_by_side(*works, rounds=3, clock=processor_time):
    """The least time of each, taking turns so that all meet the same load."""
    least = [float("inf")] * len(works)
    for _ in range(rounds):
        for index, work in enumerate(works):
            begin = clock()
            work()
            least[index] = min(least[index], clock() - begin)
    return least


def brief_beside(brief, long, rounds=3, repeats=20):
    """As `side_by_side`, for work so brief that it is timed many times in a row."""
    ours, theirs = side_by_side(lambda: [brief() for _ in range(repeats)], long, rounds=rounds)
    return ours / repeats, theirs


def python(*arguments):
    """Work that is a new Python process, with compiled modules cached as after an install."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}

    def work():
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, *arguments]
            subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)

    return work


def row(work, beside, ours, theirs, most=None, least=None):
    """The target is at `most` so many times their time, or at `least` so many times faster."""
    return {
        "work": work,
        "beside": beside,
        "target": f"at most {most:g} times the time" if most else f"{least:,g} times faster",
        "ours_seconds": ours,
        "theirs_seconds": theirs,
        "ratio": ours / theirs if most else theirs / ours,
        "met": ours <= most * theirs if most else theirs >= least * ours,
    }


def duration(time):
    if time is None:
        return ""
    return f"{time * 1000:.3g} ms" if time < 0.9995 else f"{time:.3g} s"
