"""Growth at vanishing density, and settled cycles, in sentences and plain rows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

from cohortsim.report.text import duration, listing, number

LABELS = {
    "R0": "R0, offspring in a life",
    "r": "r, growth rate",
    "lambda": "lambda, growth in a unit of time",
    "generation_time": "Generation time",
    "life_expectancy": "Life expectancy",
    "mean_age_of_mothers": "Mean age of mothers, when stable",
    "birth_rate": "Births per head, when stable",
    "damping_ratio": "Damping ratio",
    "wave_period": "Period of waves of births",
    "momentum": "Momentum of the starting population",
    "stable_momentum": "Momentum of the stable population",
}

Rows = tuple[list[str], list[list[Any]]]


def growth_rows(summary: Mapping[str, Any]) -> Rows:
    """A header, and a row for each figure that some population has."""
    populations = summary["populations"]
    names = [f"{name} (at the start)" if x["at_start"] else name for name, x in populations.items()]
    known = [figures["at_start"] or figures for figures in populations.values()]
    rows = [[label, *(figures[key] for figures in known)] for key, label in LABELS.items()]
    return ["Figure", *names], [x for x in rows if set(x[1:]) - {None}]


def growth_answer(summary: Mapping[str, Any], unit: str | None = None) -> list[str]:
    sentences = []
    for name, figures in summary["populations"].items():
        notes = " ".join(figures["notes"])
        sentences.append(f"{name}: {' '.join([*_growth(figures, unit), notes])}".strip())
    if state := summary.get("periodic_state"):
        sentences += cycle_answer(state, unit)
    return sentences


def _growth(figures: Mapping[str, Any], unit: str | None) -> Iterator[str]:
    r = figures["r"]
    if r is None:
        return
    net = "" if figures["R0"] is None else f", R0 = {number(figures['R0'])}"
    seasons = " over the seasons" if figures["seasonal"] else ""
    if abs(r) * figures["mean_age_of_mothers"] <= 1e-9:
        yield f"When few, it just replaces itself{seasons} (r = 0{net})."
        return
    time = _lasting(math.log(2) / abs(r), unit)
    change = "doubles" if r > 0 else "halves"
    yield f"When few, it {change} every {time}{seasons} (r = {number(r)}{net})."


def _lasting(time: float, unit: str | None, digits: int = 3) -> str:
    text = duration(time, unit, digits)
    return text if unit else f"{text} unit{'s' * (text != '1')} of time"


def cycle_answer(summary: Mapping[str, Any], unit: str | None = None) -> list[str]:
    """For the summary of `cycle`, or a periodic state."""
    behaviour = summary["behaviour"]
    columns = [(name, x) for name, x in summary["columns"].items() if "." not in name][:3]
    if behaviour == "failed":
        return [f"The run reaches no periodic state: {summary['reason']}"]
    if behaviour == "steady":
        levels = listing(f"{name} at {number(x['mean'])}" for name, x in columns)
        return [f"There is no cycle: the run comes to rest, with {levels}."]
    ranges = listing(
        f"{name} from {number(x['min'])} to {number(x['max'])}"
        for name, x in columns
        if x["min"] < x["max"]
    )
    if behaviour == "unsettled":
        return [
            f"By time {number(summary['ran_until'])} the run neither repeats nor rests: it may be "
            f"chaotic, have two rhythms, or settle very slowly. Toward the end it has {ranges}."
        ]
    forcing, length = summary["forcing_period"], _lasting(summary["period"], unit, 6)
    turns = round(summary["period"] / forcing) if forcing else 0
    kind = "a cycle" if not turns else "a periodic state" if turns == 1 else f"a {turns}-fold cycle"
    sentences = [f"The run settles on {kind} that lasts {length}, with {ranges}."]
    if (multiplier := summary["multiplier"]) is not None:
        sentences.append(f"Each turn leaves about {multiplier:.2f} of a departure from it.")
    return sentences


def cycle_rows(summary: Mapping[str, Any]) -> Rows:
    keys = ["min", "max", "mean", *(["start"] if summary["forcing_period"] else [])]
    return ["", *keys], [
        [name, *(x[key] for key in keys)] for name, x in summary["columns"].items()
    ]
