"""Scenario files: TOML to the same objects that Python users build."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field

from cohortsim.errors import InputError, located, suggest
from cohortsim.files import Files
from cohortsim.options import Options
from cohortsim.policies import KINDS, Policy
from cohortsim.population import Population, Stock
from cohortsim.scenario.bundled import bundled
from cohortsim.scenario.scenario import Scenario
from cohortsim.tables import TableFile, decode_text
from cohortsim.validation import Keys, shown

FORMAT = 1


class _Document(Keys):
    format: int = Field(FORMAT, strict=True)
    title: str | None = None
    question: str | None = None
    notes: str | None = None
    run: dict[str, Any]
    parameters: dict[str, Any] = Field(default_factory=dict)
    population: dict[str, Any] = Field(default_factory=dict)
    stock: dict[str, Any] = Field(default_factory=dict)
    measure: dict[str, Any] = Field(default_factory=dict)
    survey: dict[str, Any] = Field(default_factory=dict)
    policy: Any = ()
    strategy: dict[str, Any] = Field(default_factory=dict)
    goal: dict[str, Any] = Field(default_factory=dict)


def load(source: str | os.PathLike[str]) -> Scenario:
    """Open a scenario file, or a bundled scenario by its name, such as "possum"."""
    path = Path(source)
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise InputError(
            f"{source}: this is a table, not a scenario. `cohortsim lifetable` reads it; to "
            "simulate it, name it as a population's life_table in a scenario file."
        )
    if not os.path.isfile(path):
        known = bundled()
        if str(source) in known:
            path = known[str(source)]
        elif not path.suffix and len(path.parts) == 1:
            near = [*map(str, Path().glob("*.toml")), *known]
            hint = suggest(
                f"{source}.toml" if f"{source}.toml" in near else str(source), near, "Bundled"
            ).partition("Bundled:")[0]
            raise InputError(
                f"{source}: there is no such file or bundled scenario. "
                f"{hint}`cohortsim scenarios` lists them."
            )
    name = path.name if str(path) != str(Path(source)) else str(source)
    text = decode_text(TableFile.open(path).data, name)
    return parse(text, name, Files(path.absolute().parent))


def parse(text: str, name: str, files: Files) -> Scenario:
    """A scenario from the text of the file `name`, with its tables from `files`."""
    with located(name):
        data = _toml(text)
        if isinstance(data.get("format"), int) and data["format"] != FORMAT:
            raise InputError(
                f"format: this release reads format {FORMAT}, not {data['format']}. "
                "A newer cohortsim may open it."
            )
        _check_named(data.get("population"))
        document = _Document.check({"run": {}} | data)
        populations = [
            _part(Population, "population", *item) for item in document.population.items()
        ]
        stocks = [_part(Stock, "stock", *item) for item in document.stock.items()]
        policies = _policies(document.policy, "policy")
        strategies = {key: _strategy(key, given) for key, given in document.strategy.items()}
        with located("run"):
            Options.check(document.run)
            for key in {"scheduler", "workers", "checkpoint"} & document.run.keys():
                raise InputError(f"{key} is chosen by whoever runs the file: use --{key}.")
    return Scenario(
        populations,
        stocks=stocks,
        parameters=document.parameters,
        measures=document.measure,
        surveys=document.survey,
        policies=policies,
        strategies=strategies,
        goal=document.goal,
        title=document.title or Path(name).stem,
        question=document.question,
        notes=document.notes,
        _text=text,
        _files=files,
        _source=name,
        **document.run,
    )


def _check_named(populations: Any) -> None:
    is_bare = isinstance(populations, dict) and populations.keys() & {"initial", "life_table"}
    if is_bare or isinstance(populations, list):
        raise InputError("a population's name goes in its heading, as in [population.deer].")


def _toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(_as_typed(text))
    except RecursionError:
        raise InputError("the file is nested too deeply.") from None
    except ValueError as error:
        hint = "Formulas and other text go in straight quotes, and decimals take a point."
        if "\\" in str(error) or "hex" in str(error):
            hint = "In a path, write / for \\."
        elif "table declaration" in str(error):
            hint = "A name has no spaces: [population.red_deer]."
        elif "Invalid value" in str(error) and re.search(r"[=,\[] *-?\.\d", text):
            hint = "A number needs a digit before its point: 0.3."
        raise InputError(f"this is not valid TOML: {error}. {hint}") from None


def _as_typed(text: str) -> str:
    """Without what comes from pasting: other line ends, no-break spaces, and a fence around it."""
    text = re.sub(r"\r\n?", "\n", text).replace("\xa0", " ")
    return re.sub(r"\A(\s*)```\w*\n(.*\n)```\s*\Z", r"\1\n\2", text, flags=re.DOTALL)


def _table(given: Any, header: str) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"expected a table of keys under {header}, not {shown(given)}.")
    return dict(given)


def _part(build: Any, section: str, name: str, given: Any) -> Any:
    with located(f"{section}.{name}"):
        keys = _table(given, f"[{section}.NAME]")
        for key in {"name", "policies", "self"} & keys.keys():
            raise InputError(f"unknown key '{key}'. Policies go under [[policy]].")
        return build(name, **keys)


def _policies(given: Any, key: str) -> list[Policy]:
    policies = []
    for position, table in enumerate(given if isinstance(given, list | tuple) else [given], 1):
        with located(f"{key}[{position}]"):
            terms = _table(table, f"[[{key}]]")
            kind = terms.pop("kind", None)
            if not isinstance(kind, str) or kind not in KINDS:
                problem = "the key 'kind' is missing" if kind is None else f"unknown kind {kind!r}"
                raise InputError(f"{problem}. {suggest(str(kind or ''), KINDS, 'Kinds')}")
            KINDS[kind].keys.check(terms)
            policies.append(KINDS[kind](**terms))
    return policies


def _strategy(name: str, given: Any) -> dict[str, Any]:
    """Each table is a policy, or holds the strategy's `set` and `label`, or both."""
    strategy: dict[str, Any] = {"set": {}}
    policies = []
    for table in given if isinstance(given, list) else [given]:
        with located(f"strategy.{name}"):
            terms = _table(table, f"[[strategy.{name}]]")
            strategy["set"] |= _table(terms.pop("set", {}), "set")
        if "label" in terms:
            strategy["label"] = terms.pop("label")
        policies += [terms] if terms else []
    return strategy | {"policies": _policies(policies, f"strategy.{name}")}
