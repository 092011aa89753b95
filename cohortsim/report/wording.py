"""Policies, rates and founders in plain words."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from cohortsim.policies.terms import When
from cohortsim.report.text import cell, is_number, listing, number, percent, plural
from cohortsim.tables.schedule import Schedule

_KINDS = {
    "birth": "Births to",
    "death": "Deaths among",
    "harvest": "Harvest of",
    "predation": "Predation on",
    "transition": "Change of state for",
    "immigration": "Arrivals of",
    "cull": "A cull of",
    "release": "Release of",
    "move": "Moving",
    "vaccinate": "Vaccination of",
    "sterilise": "Sterilisation of",
    "contracept": "Contraception for",
}

#: Keys that the sentence's start deals with, or that only help the numerics.
_UNSAID = {"name", "population", "state", "break_ages", "break_times", "bound"}


class Wording:
    """`values` are the parameters, shown beside their names; `unit` is that of time."""

    def __init__(self, values: Mapping[str, float], unit: str | None) -> None:
        self.values, self.unit = values, unit or "unit of time"

    def policy(self, kind: str, terms: Mapping[str, Any], population: str) -> str:
        """One sentence: what, to whom, how much and when. No key that matters is left out."""
        states = f" ({listing(terms['state'], 'or')})" if terms.get("state") else ""
        phrases = self._phrases(kind, terms)
        order = [key for key in phrases if key in terms]
        order += [key for key in terms if key not in phrases and key not in _UNSAID]
        said = [
            phrases[key](terms[key])
            if key in phrases
            else f"{key.replace('_', ' ')}: {self.value(terms[key])}"
            for key in order
        ]
        start = f"{_KINDS.get(kind, f'{kind.capitalize()} of')} {population}{states}"
        return f"{start}{' ' if 'ages' in terms else ': '}{', '.join(said)}."

    def _phrases(self, kind: str, terms: Mapping[str, Any]) -> dict[str, Callable[[Any], str]]:
        value, share, per_time = self.value, self.share, f"per {self.unit}"
        pulsed = "when" in terms or "at_ages" in terms
        most = "at most " if {"quota", "number", "target"} & terms.keys() else ""
        each = "" if kind == "immigration" else "per head "
        rate = f"{each}{'each time' if pulsed else per_time}"

        def heads(given: Any) -> str:
            return f"{value(given)} individuals {'each time' if pulsed else per_time}"

        return {
            "ages": lambda x: f"aged {self._span(x)}",
            "to": lambda x: f"{'born as' if kind == 'birth' else 'to'} {value(x)}",
            "quota": heads,
            "number": heads,
            "target": lambda x: f"down to {value(x)} individuals",
            "age": lambda x: f"at age {value(x)}",
            "rate": lambda x: f"{most}{value(x)} {rate}",
            "fraction": lambda x: f"{most}a share of {share(x)}{' bear young' * (kind == 'birth')}",
            "coverage": lambda x: f"reaching {share(x)}",
            "efficacy": lambda x: f"working in {share(x)}",
            "works_on": lambda x: f"working only on {value(x)}",
            "lasts": lambda x: f"lasting {value(x)} {plural(self.unit)}",
            "waning": lambda x: f"wearing off at {value(x)} {per_time}",
            "selectivity": lambda x: f"weighted by {value(x)}",
            "at_birth": lambda x: "at birth" if x else "not at birth",
            "at_ages": lambda x: f"on reaching age {value(x)}",
            "when": self.when,
            "season": lambda x: f"from {value(x[0])} to {value(x[1])} of each {self.unit}",
            "during": lambda x: f"from time {self._span(x)}",
            "only_if": lambda x: f"only if {value(x)}",
            "error": lambda x: f"off target by about {share(x)}",
            "feeds": lambda x: f"each adding to {value(x)}",
            "cost": lambda x: f"costing {value(x)} a head",
            "fixed_cost": lambda x: f"with a fixed cost of {value(x)}",
            "value": lambda x: f"worth {value(x)} a head",
            "litter": lambda x: f"in litters of 1, 2, ... with chances {value(x)}",
        }

    def _span(self, pair: Any) -> str:
        low, high = map(self.value, pair)
        return f"{low} on" if high == "inf" else f"{low} to {high}"

    def when(self, when: When) -> str:
        value = self.value
        if when.every is None:
            times = when.times or (when.first,)
            said = f"at time{'s' * (len(times) > 1)} {value(times)}"
        else:
            said = (
                f"every {self.unit}" if when.every == 1 else f"at intervals of {value(when.every)}"
            )
            said += "" if when.first is None else f" from time {value(when.first)}"
            said += "" if when.last is None else f" to {value(when.last)}"
        return said if when.chance is None else f"{said} with a chance of {self.share(when.chance)}"

    def initial(self, given: Any) -> str:
        if given is None:
            return "nobody"
        if isinstance(given, list | tuple):
            return listing(map(self.initial, given))
        if not isinstance(given, Mapping):
            return f"a density by age of {self.value(given)}"
        if "table" in given:
            return f"the census in {given['table']}"
        if "total" not in given:
            return "; ".join(f"{state}: {self.initial(part)}" for state, part in given.items())
        spread = "at the stable age distribution"
        if "age" in given:
            spread = f"of age {self.value(given['age'])}"
        elif "shape" in given:
            spread = f"spread over ages as {self.value(given['shape'])}"
        elif "ages" in given:
            spread = f"aged {self._span(given['ages'])}"
        return f"{self.value(given['total'])} individuals {spread}"

    def share(self, given: Any) -> str:
        if isinstance(given, str) and given in self.values:
            return f"{percent(self.values[given])} ({given})"
        return percent(given) if is_number(given) else self.value(given)

    def value(self, given: Any) -> str:
        """A number, a formula, a table, a Python function, or a collection of those."""
        match given:
            case str() if given in self.values:
                return f"{number(self.values[given], 6)} ({given})"
            case str() | bool():
                return cell(given)
            case Mapping() if "table" in given:
                return f"the values in {given['table']}"
            case Mapping():
                return listing(f"{key} = {self.value(part)}" for key, part in given.items())
            case list() | tuple():
                more = [f"{len(given) - 8} more"] if len(given) > 9 else []
                return listing([*map(self.value, given[: 8 if more else 9]), *more])
            case Schedule():
                return "the values in a table"
        if is_number(given):
            return number(given, 6)
        if callable(given):
            return f"the Python function {getattr(given, '__qualname__', type(given).__name__)}"
        return f"a {type(given).__name__} made in Python"
