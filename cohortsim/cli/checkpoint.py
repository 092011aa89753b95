"""Where an ensemble keeps its finished replicates until its results are saved."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from cohortsim.errors import InputError
from cohortsim.report.folder import remove_empty
from cohortsim.scenario.checkpoints import fingerprint
from cohortsim.scenario.scenario import Scenario

_PREFIX = ".cohortsim-checkpoint-"


@contextmanager
def checkpoint(
    scenario: Scenario, out: Path | None, resume: bool, tell: Callable[[str], object]
) -> Iterator[str | None]:
    """A folder in `out` for the `checkpoint` option, or None if this is no ensemble.

    It is named after the scenario, tables and options, so only the same run takes it up again.
    It outlasts an interrupt, a crash and a full disk, and goes once any ensemble is saved there.
    """
    if out is None or (scenario._blueprint.options.replicates or 1) == 1:
        yield None
        return
    folder = out / f"{_PREFIX}{fingerprint(scenario)[:16]}"
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    if not resume:
        shutil.rmtree(folder, ignore_errors=True)
    elif folder.is_dir():
        tell(f"Resuming the interrupted ensemble in {out}. --restart begins it again.")
    try:
        yield str(folder)
    except KeyboardInterrupt as interrupt:
        if folder.is_dir():
            interrupt.add_note("Give the same command again to resume.")
        raise
    except InputError:
        if folder in missing:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    else:
        for finished in out.glob(f"{_PREFIX}*"):
            shutil.rmtree(finished, ignore_errors=True)
    finally:
        remove_empty(missing)
