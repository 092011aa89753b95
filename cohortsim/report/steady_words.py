"""Equilibria and bifurcations in sentences."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

from cohortsim.report.growth_words import growth_answer
from cohortsim.report.text import listing, number, plural

Summary = Mapping[str, Any]

_MOST_TOLD = 4
_LIMITS = {
    "unbounded": "an equilibrium grows without bound",
    "emptied": "an equilibrium ceases to exist, as a quantity in it would turn negative",
    "switch": "an equilibrium ends where a rule turns on or off",
    "abrupt": "stability changes at once, where a rate has a corner",
    "echo": "the stability of very short waves of births changes; they have no one period",
}


def main_columns(summary: Summary) -> list[str]:
    """The populations and the stocks, but not the money."""
    roles = summary["columns"]
    return [name for name, role in roles.items() if role in ("population", "stock")]


def _levels(summary: Summary, totals: Mapping[str, float | None]) -> str:
    present = [name for name in main_columns(summary) if totals[name]]
    named = [f"{name} at {number(totals[name])}" for name in present[:_MOST_TOLD]]
    return listing(named + ["more"] * (len(present) > _MOST_TOLD)) or "nothing left"


def _lasting(time: float, summary: Summary) -> str:
    unit = summary["options"].get("unit")
    return f"{number(time, 3)} {plural(unit) if unit else 'units of time'}"


def leading(entry: Summary) -> str | None:
    """An equilibrium's rightmost eigenvalue."""
    if not entry["eigenvalues"]:
        return None
    real, imaginary = entry["eigenvalues"][0]
    return number(real, 6) + (f" +/- {number(imaginary, 6)}i" if imaginary else "")


def analysis_answer(summary: Summary) -> list[str]:
    growth = growth_answer(summary, summary["options"].get("unit"))
    return [*growth, *_equilibria(summary), *_invasions(summary), *summary["notes"]]


def _equilibria(summary: Summary) -> Iterator[str]:
    entries = summary["equilibria"]
    lasting = [x for x in entries if x["stability"] in ("stable", "neutral")]
    if not entries and not summary["notes"]:
        yield "No equilibrium was found."
    if sum(x["stability"] == "stable" for x in entries) > 1:
        yield "More than one equilibrium is stable, so the start decides the outcome."
    for entry in lasting[:_MOST_TOLD]:
        levels = _levels(summary, entry["totals"])
        yield f"The equilibrium with {levels} is {entry['stability']}{_return(summary, entry)}."
    if entries and not lasting:
        yield _unsettled(summary, entries[-1])
    for index, entry in enumerate(entries, 1):
        if entry["stability"] == "unknown":
            cause = "an eigenvalue is in doubt" if entry["smooth"] else "a rate has no derivative"
            yield f"The stability of equilibrium {index} is unknown: {cause} there."


def _return(summary: Summary, entry: Summary) -> str:
    swings = f"swings of {_lasting(entry['period'], summary)}" if entry["period"] else ""
    if entry["stability"] == "neutral":
        return f": small {swings or 'departures'} neither grow nor fade"
    if not entry["eigenvalues"] or entry["high_frequency_limit"] is not None:
        return ""
    half = _lasting(math.log(2) / -entry["eigenvalues"][0][0], summary)
    return f": its slowest mode halves every {half}{f', in {swings}' if swings else ''}"


def _unsettled(summary: Summary, fullest: Summary) -> str:
    if not any(fullest["totals"][name] for name in main_columns(summary)):
        return "The only equilibrium found is extinction."
    if fullest["stability"] == "unstable" and fullest["period"]:
        levels, period = _levels(summary, fullest["totals"]), _lasting(fullest["period"], summary)
        return (
            f"No stable equilibrium was found. Round that with {levels}, swings of {period} grow."
        )
    return "No stable equilibrium was found."


def _invasions(summary: Summary) -> Iterator[str]:
    """Those into the fullest community that each invader is missing from."""
    latest = {
        invasion["invader"]: (invasion, entry["totals"])
        for entry in summary["equilibria"]
        if any(entry["totals"][name] for name in main_columns(summary))
        for invasion in entry["invasions"]
        if invasion["number"] is not None
        and (not invasion["disease"] or summary["disease_R0"] in (None, invasion["number"]))
    }
    for name, (invasion, totals) in list(latest.items())[:_MOST_TOLD]:
        value, levels = invasion["number"], _levels(summary, totals)
        fate = "spreads" if value > 1 else "dies out"
        what = "R0 of the disease in" if invasion["disease"] else "The invasion number of"
        yield f"{what} {name} is {number(value)} with {levels}: when rare there, it {fate}."


def bifurcation_answer(summary: Summary) -> list[str]:
    name, (low, high) = summary["parameter"], summary["range"]
    told = [(x["value"], _change(summary, x)) for x in summary["points"] if x["changes_stability"]]
    told += [(x["value"], _LIMITS[x["kind"]]) for x in summary["limits"] if x["kind"] in _LIMITS]
    sentences = [f"At {name} = {number(value, 6)}, {text}." for value, text in sorted(told)]
    sentences = list(dict.fromkeys(sentences))
    if hidden := sum(not x["changes_stability"] for x in summary["points"]):
        count = "One point lies" if hidden == 1 else f"{hidden} points lie"
        sentences.append(f"{count} on equilibria that are unstable on both sides.")
    span = f"{name} = {number(low, 6)} to {number(high, 6)}"
    nothing = f"There is no transcritical, fold or Hopf point from {span}."
    return [*([] if summary["points"] else [nothing]), *sentences, *summary["notes"]]


def _change(summary: Summary, point: Summary) -> str:
    if point["kind"] == "transcritical":
        return "two equilibria cross and trade stability (transcritical)"
    if point["kind"] == "fold":
        levels = _levels(summary, point["totals"])
        return f"the stable equilibrium with {levels} meets an unstable one and both end (fold)"
    start = f"swings of {_lasting(point['period'], summary)} set in (Hopf)"
    if point["direction"] is None:
        return f"{start}; the analysis cannot say whether a small cycle is born"
    if point["direction"] == "supercritical":
        return f"{start}: {point['cycle_side']} this value a stable cycle grows from nothing"
    return (
        f"{start}: the cycle {point['cycle_side']} this value is unstable, so on the other side "
        "swings become large at once"
    )
