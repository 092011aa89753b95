"""How a catalogue model's reference values are compared with what the product computes."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cohortsim

#: By model, then by name: values from closed forms, exact reductions and a separate solver.
REFERENCES = json.loads(Path(__file__).with_name("references.json").read_text(encoding="utf-8"))

RELATIVE_ERROR = 1e-6


@dataclass(frozen=True)
class Check:
    """One computation on a bundled scenario, and the reference values that are read from it.

    `method` takes the scenario, with `options` applied (keys of `[run]`, or parameters). `values`
    maps each reference's name to a function of what `method` returned. `file` names the scenario
    if it is not `model`. A bound other than the usual one, `within`, must say `why`.
    """

    model: str
    method: Callable[[cohortsim.Scenario], Any]
    values: Mapping[str, Callable[[Any], float]]
    options: Mapping[str, Any] = field(default_factory=dict)
    file: str | None = None
    within: float = RELATIVE_ERROR
    why: str | None = None

    def __post_init__(self):
        if (self.within != RELATIVE_ERROR) != (self.why is not None):
            raise ValueError(f"{self}: give `within` and `why` together.")

    def __str__(self):
        return f"{self.model}: {'; '.join(self.values)}"

    def computed(self):
        found = self.method(cohortsim.load(self.file or self.model).with_options(**self.options))
        return {name: float(read(found)) for name, read in self.values.items()}

    def expected(self):
        return {name: REFERENCES[self.model][name] for name in self.values}


@dataclass(frozen=True)
class Unchecked:
    """A reference value that no test computes, and the reason."""

    model: str
    value: str
    reason: str
