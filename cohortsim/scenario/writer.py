"""A scenario as a file again, with its present options and parameter values."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from pathlib import PureWindowsPath
from typing import Any

import numpy as np
import tomlkit
from pydantic import BaseModel

from cohortsim.description import Description
from cohortsim.errors import InputError
from cohortsim.options import Options
from cohortsim.policies import Policy
from cohortsim.scenario.loader import FORMAT
from cohortsim.scenario.scenario import Scenario

#: `set` goes into [parameters]. The others are chosen by whoever runs the file.
_NOT_IN_RUN = {"set", "workers", "scheduler", "checkpoint"}
_TABLE_KEYS = {"table", "life_table", "matrix"}


class NotWritableError(InputError):
    """The scenario holds a Python object, which no file can."""


def to_toml(scenario: Scenario) -> str:
    """The scenario's text. Where it came from a file, only what has changed is rewritten."""
    return tomlkit.dumps(_document(scenario))


def to_files(scenario: Scenario) -> dict[str, bytes]:
    """The scenario and then its tables, by names under which they work from any one folder."""
    description = scenario._blueprint.description
    document = _document(scenario)
    stem = PureWindowsPath(description.source or "scenario").stem
    (file,) = portable_names([f"{stem}.toml"]).values()
    contents = description.files.contents
    names = portable_names(contents, taken=[file])
    _rename_tables(document, {old: new for old, new in names.items() if old != new})
    return {file: tomlkit.dumps(document).encode()} | {names[n]: contents[n] for n in contents}


def portable_names(names: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """For each path a bare file name that is valid, and distinct, on every system."""
    used = {name.casefold() for name in taken}
    portable = {}
    for name in names:
        path = PureWindowsPath(re.sub(r'[\x00-\x1f<>:"|?*]', "_", PureWindowsPath(name).name))
        stem = path.stem.strip(". ")[:60] or "table"
        choice, copies = f"{stem}{path.suffix}", 1
        while choice.casefold() in used:
            copies += 1
            choice = f"{stem}-{copies}{path.suffix}"
        used.add(choice.casefold())
        portable[name] = choice
    return portable


def _document(scenario: Scenario) -> tomlkit.TOMLDocument:
    options = scenario._blueprint.options
    if scenario._text is None:
        document = _describe(scenario)
    else:
        document = tomlkit.parse(re.sub(r"\r\n?", "\n", scenario._text).rstrip("\n") + "\n")
    _update_run(document, options)
    for name, value in options.set.items():
        entry = document["parameters"][name]  # type: ignore[index]
        if isinstance(entry, MutableMapping) and "table" not in entry:
            _assign(entry, "value", value)
            entry.pop("uncertainty", None)  # a value that is set is certain
        else:
            _assign(document["parameters"], name, value)
    return document


def _update_run(document: Any, options: Options) -> None:
    for key, field in Options.model_fields.items():
        value, run = getattr(options, key), document["run"]
        if key in _NOT_IN_RUN or value is None:
            run.pop(key, None)
        elif key in run or value != field.default:
            _assign(run, key, value)


def _assign(table: Any, key: str, value: Any) -> None:
    """Leave the user's own spelling of a value that has not changed."""
    if key not in table or table[key] != value:
        table[key] = _plain(value)


def _rename_tables(node: Any, names: Mapping[str, str]) -> None:
    if isinstance(node, MutableMapping):
        for key, value in list(node.items()):
            if key in _TABLE_KEYS and isinstance(value, str) and value in names:
                node[key] = names[value]
            else:
                _rename_tables(value, names)
    elif isinstance(node, list):
        for item in node:
            _rename_tables(item, names)


def _describe(scenario: Scenario) -> tomlkit.TOMLDocument:
    """The file for a scenario that was built in Python."""
    description = scenario._blueprint.description
    document = tomlkit.document()
    heading = {"title": scenario.title, "question": scenario.question, "notes": scenario.notes}
    document.update({"format": FORMAT} | {key: text for key, text in heading.items() if text})
    document["run"] = {}
    document.update({key: part for key, part in _sections(description).items() if part})
    return document


def _sections(description: Description) -> dict[str, Any]:
    def keys(part: Any) -> dict[str, Any]:
        return {k: _plain(v) for k, v in _given(part).items() if k not in ("name", "policies")}

    own = [t for p in description.populations for t in _policies(p.policies, population=p.name)]
    return {
        "parameters": {
            name: _plain(parameter if len(_given(parameter)) > 1 else parameter.value)
            for name, parameter in description.parameters.items()
        },
        "population": {part.name: keys(part) for part in description.populations},
        "stock": {part.name: keys(part) for part in description.stocks},
        "measure": {name: _plain(formula) for name, formula in description.measures.items()},
        "survey": {name: keys(survey) for name, survey in description.surveys.items()},
        "goal": keys(description.goal),
        "policy": [*own, *_policies(description.policies)],
        "strategy": {
            name: [*filter(None, [keys(strategy)]), *_policies(strategy.policies)] or [{}]
            for name, strategy in description.strategies.items()
        },
    }


def _policies(policies: Iterable[Policy], **defaults: str) -> Iterator[dict[str, Any]]:
    """A user's own class is written as the policies that it stands for."""

    def is_ours(policy: Policy) -> bool:
        return type(policy).__module__.startswith("cohortsim.")

    for part in (part for p in policies for part in ([p] if is_ours(p) else p.parts())):
        name = {} if is_ours(part) else {"name": type(part).__name__}
        terms = name | {"kind": part.kind} | defaults | part.given()
        yield {key: _plain(value) for key, value in terms.items()}


def _given(model: BaseModel) -> dict[str, Any]:
    return {k: v for k, v in model if k in model.model_fields_set and v is not None}


def _plain(value: Any) -> Any:
    """A value as TOML holds it, with any table inline."""
    match value:
        case bool() | str():
            return value
        case numbers.Real():
            is_whole = float(value).is_integer() and abs(float(value)) < 1e15
            return int(value) if is_whole or isinstance(value, numbers.Integral) else float(value)  # type: ignore[call-overload]
        case os.PathLike():
            return os.fspath(value)
        case BaseModel():
            return _plain(_given(value))
        case Mapping():
            table = tomlkit.inline_table()
            table.update({str(key): _plain(item) for key, item in value.items()})
            return table
        case list() | tuple() | range() | np.ndarray():
            array = tomlkit.array()
            array.extend(_plain(item) for item in value)
            return array
    name = getattr(value, "__qualname__", type(value).__name__)
    raise NotWritableError(
        f"a scenario file cannot hold the Python object {name}. Give a formula or a table's file."
    )
