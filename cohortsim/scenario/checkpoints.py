"""A folder that keeps an ensemble's finished batches, so that an interrupted run can go on."""

from __future__ import annotations

import hashlib
import json
import os
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cohortsim.blueprint import Blueprint
from cohortsim.errors import InputError
from cohortsim.results.records import Account, Records
from cohortsim.scenario.batches import Batch, solved
from cohortsim.scenario.writer import NotWritableError, to_files
from cohortsim.version import __version__

_INDEX = "ensemble.json"
_FIGURES = ("times", "totals", "requested", "amount")


def fingerprint(scenario: Any) -> str:
    """The same only for the same release, scenario, tables and options, workers aside."""
    return _digest(list(to_files(scenario).values()))


def _digest(parts: Any) -> str:
    return hashlib.sha256(repr((__version__, parts)).encode()).hexdigest()


class Checkpoint:
    """It holds numbers and text only, so opening one runs no code."""

    def __init__(self, folder: str) -> None:
        self.folder = Path(folder)
        self.index: dict[str, Any] = {}
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"checkpoint: {folder} is a file. Name a folder.")
        with suppress(OSError, ValueError, TypeError, KeyError):
            saved = json.loads((self.folder / _INDEX).read_text("utf-8"))
            self.index = {"seed": int(saved["seed"]), "ensemble": saved["ensemble"]}

    @property
    def seed(self) -> int | None:
        """That of the ensemble which was begun here."""
        return self.index.get("seed")

    def resume(self, blueprint: Blueprint, scenario: Any) -> Iterator[Batch]:
        """The batches that are kept. One that is damaged is left out, and so is run again."""
        known, identity = self.index, _identity(blueprint, scenario)
        self.index = {"seed": blueprint.options.seed, "ensemble": identity}
        if known and known != self.index:
            raise InputError(
                f"checkpoint: {self.folder} holds replicates of another scenario, seed or options. "
                "Name another folder, or delete this one."
            )
        for path in sorted(self.folder.glob(f"{identity[:12]}-*.npz")) if known else ():
            with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                yield _read(path)

    def keep(self, batch: Batch) -> None:
        """A file appears whole or not at all."""
        self.folder.mkdir(parents=True, exist_ok=True)
        unfinished = self.folder / "unfinished.part"
        unfinished.write_text(json.dumps(self.index), "utf-8")
        os.replace(unfinished, self.folder / _INDEX)
        with unfinished.open("wb") as stream:
            np.savez(stream, **_arrays(batch))
        name = f"{self.index['ensemble'][:12]}-{batch.replicates.start:08}.npz"
        os.replace(unfinished, self.folder / name)


def _identity(blueprint: Blueprint, scenario: Any) -> str:
    seed = blueprint.options.seed
    try:
        return fingerprint(scenario.with_options(seed=seed))
    except NotWritableError:
        # What Python code does cannot be read from it, so its first replicate stands for it.
        first = solved(blueprint, range(1)).records
        options = blueprint.options.model_dump(exclude={"workers", "scheduler", "checkpoint"})
        figures = [getattr(first, name).tobytes() for name in _FIGURES]
        return _digest([options, blueprint.system.parameters, first.roles, figures])


def _arrays(batch: Batch) -> dict[str, Any]:
    records = batch.records
    words = {
        "replicates": [batch.replicates.start, batch.replicates.stop],
        "populations": list(records.extinct),
        "facts": batch.facts,
        **{key: getattr(records, key) for key in ("roles", "accounts", "shortfalls", "warnings")},
    }
    return {
        "words": json.dumps(words),
        "stops": batch.stops,
        "extinct": np.array(list(records.extinct.values())),
        **{name: getattr(records, name) for name in _FIGURES},
        **{f"ages {block}": counts for block, counts in enumerate(batch.ages)},
    }


def _read(path: Path) -> Batch:
    with path.open("rb") as stream, np.load(stream, allow_pickle=False) as saved:
        words = json.loads(saved["words"].item())
        records = Records(
            accounts=[Account(*account) for account in words["accounts"]],
            extinct=dict(zip(words["populations"], saved["extinct"], strict=True)),
            **{key: words[key] for key in ("roles", "shortfalls", "warnings")},
            **{name: saved[name] for name in _FIGURES},
        )
        ages = [saved[name] for name in saved.files if name.startswith("ages ")]
        return Batch(range(*words["replicates"]), records, saved["stops"], ages, words["facts"])
