"""The one compiled function that Python calls. Numba keeps it on disk between runs."""

# mypy: allow-untyped-defs

import hashlib
import sys
from functools import cache
from pathlib import Path

import numba
from numba.core import event

from cohortsim.engines import streams
from cohortsim.engines.individual.kernel import state as k
from cohortsim.engines.individual.kernel.events import cross, run
from cohortsim.engines.individual.kernel.inputs import observe
from cohortsim.engines.individual.kernel.linking import compiled
from cohortsim.engines.individual.kernel.native import structure_at
from cohortsim.engines.individual.kernel.pulses import pulse
from cohortsim.engines.individual.kernel.roster import cell_at, join
from cohortsim.engines.individual.kernel.tracks import tick
from cohortsim.engines.individual.kernel.values import evaluate, focus
from cohortsim.engines.individual.kernel.window import check_stop

_state_at = structure_at(k.STATE, k.TABLES)


@compiled
def _file(s, lingering):
    """Put into cells those whom Python has listed, with a block in `place` and a row in `queued`.

    Those born together who are just at the end of a band stay in it if `lingering` is 1.
    """
    tracks, s.track_count = s.track_count, 0  # their lines are planned at the next reset
    for who in range(s.used):
        person = s.people[who]
        age = s.now - person.born - 40 * s.blur * person.together * lingering
        join(s, who, cell_at(s, s.blocks[person.place], person.queued, age))
    s.track_count = tracks


@compiled
def _endow(s):
    """Give the founders their traits."""
    for who in range(s.used):
        focus(s, who)
        block = s.blocks[s.cells[s.cell].block]
        for track in range(block.traits):
            line = s.tracks[who * s.track_count + track]
            line.value, line.slope = evaluate(s, s.traits[block.first_trait + track].initial), 0.0


@compiled
def _reset(s):
    """Work out afresh what depends on the parameters."""
    for register in range(k.TRAITS + s.trait_count, s.register_count):
        s.lows[register] = s.highs[register] = s.values[register]
    tick(s)


@compiled
def _read(s):
    for column in range(s.column_count):
        s.row[column] = evaluate(s, s.columns[column])
    for flow in range(s.flow_count):
        s.row[s.column_count + flow] = s.ledger[flow].requested
        s.row[s.column_count + s.flow_count + flow] = s.ledger[flow].amount
    check_stop(s)


@compiled
def _at_instant(s, command, subject):
    """These commands see exact ages, and totals that are summed afresh."""
    s.snap, s.who, value = 1, -1, 0.0
    evaluate(s, s.setup)
    observe(s, s.now, s.input_count)
    if s.halt:
        pass
    elif command == k.PULSE:
        pulse(s, subject)
    elif command == k.EVALUATE:
        value = evaluate(s, s.queries[subject])
    elif command == k.ENDOW:
        _endow(s)
    elif command == k.RESET:
        _reset(s)
    else:
        _read(s)
    s.snap = 0
    observe(s, s.now, s.live_count)
    return value


@compiled
def _obey(s, command, subject):
    if command == k.RUN:
        s.wall = subject
        return float(run(s))
    if command == k.FILE:
        _file(s, subject)
    elif command == k.PASS:
        cross(s, 1)
    else:
        return _at_instant(s, command, int(subject))
    return 0.0


class _Notice(event.Listener):
    """Says why nothing seems to happen, unless the kernel is found on disk."""

    given = False

    def on_start(self, _):
        if not self.given:
            self.given = True
            print("Compiling the individual engine (first use only)...", file=sys.stderr)

    def on_end(self, _):
        pass


@cache
def kernel():
    """`kernel()(address of a state, command, subject)`"""
    # Numba's cache notices changes to this file alone, but it is also keyed on the closure.
    sources = [*sorted(Path(__file__).parent.glob("*.py")), Path(streams.__file__)]
    version = hashlib.sha256(b"".join(map(Path.read_bytes, sources)) + repr(k.OPCODES).encode())
    fingerprint = int(version.hexdigest()[:12], 16)

    def obey(address, command, subject):
        return _obey(_state_at(address), command, subject) + 0 * fingerprint

    signature = "float64(intp, intp, float64)"
    with event.install_listener("numba:compile", _Notice()):
        try:
            return numba.njit(signature, cache=True, nogil=True)(obey)
        except (RuntimeError, OSError):  # nowhere to write
            return numba.njit(signature, nogil=True)(obey)
