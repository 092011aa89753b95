"""The one compiled function that Python calls. Numba keeps it on disk between sessions."""

# mypy: allow-untyped-defs

import hashlib
from functools import cache
from pathlib import Path

import numba
import numpy as np

from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.kernel.events import run
from cohortsim.engines.individual.kernel.inputs import observe
from cohortsim.engines.individual.kernel.native import compiled, structure_at
from cohortsim.engines.individual.kernel.pulses import pulse
from cohortsim.engines.individual.kernel.roster import cell_at, join
from cohortsim.engines.individual.kernel.tracks import tick
from cohortsim.engines.individual.kernel.values import evaluate, focus

_state_at = structure_at(k.STATE, k.TABLES)


@compiled
def _file(s):
    """Put into cells the people whom Python has listed, with their block in `place` and their
    row in `queued`."""
    for who in range(s.used):
        person = s.people[who]
        join(s, who, cell_at(s, s.blocks[person.place], person.queued, s.now - person.born))


@compiled
def _endow(s):
    """Give the founders their traits."""
    for who in range(s.used):
        focus(s, who)
        block = s.blocks[s.cells[s.cell].block]
        for track in range(block.traits):
            value = evaluate(s, s.traits[block.first_trait + track].initial)
            s.tracks[who * s.track_count + track].value = value


@compiled
def _reset(s):
    """Work out afresh what depends on the parameters."""
    evaluate(s, np.int32(s.setup))
    for register in range(k.TRAITS + s.trait_count, s.register_count):
        s.lows[register] = s.highs[register] = s.values[register]
    tick(s)


@compiled
def _obey(s, command, subject):
    if command == k.RUN:
        return 1.0 if run(s) else 0.0
    if command == k.FILE:
        _file(s)
    elif command == k.RESET:
        _reset(s)
    else:
        s.snap, s.who = 1, -1
        observe(s, s.now, s.input_count)
        if command == k.PULSE:
            s.stale = 1
            pulse(s, subject)
        elif command == k.ENDOW:
            _endow(s)
        elif command == k.READ:
            for column in range(s.column_count):
                s.row[column] = evaluate(s, np.int32(s.columns[column]))
        value = evaluate(s, np.int32(subject)) if command == k.EVALUATE else 0.0
        s.snap = 0
        return value
    return 0.0


@cache
def kernel():
    """`kernel()(address of a state, command, subject)`"""
    # Numba's cache notices changes to this file alone, but it is also keyed on the closure.
    sources = sorted(Path(__file__).parent.glob("*.py"))
    version = hashlib.sha256(b"".join(map(Path.read_bytes, sources)) + repr(k.OPCODES).encode())
    fingerprint = int(version.hexdigest()[:12], 16)

    def obey(address, command, subject):
        return _obey(_state_at(address), command, subject) + 0 * fingerprint

    signature = "float64(intp, intp, intp)"
    try:
        return numba.njit(signature, cache=True, nogil=True)(obey)
    except (RuntimeError, OSError):  # nowhere to write
        return numba.njit(signature, nogil=True)(obey)
