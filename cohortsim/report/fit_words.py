"""A fit in sentences and plain rows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from cohortsim.report.text import listing, number, percent


def fit_answer(summary: Mapping[str, Any]) -> list[str]:
    free = {name for group in summary["inseparable"] for name in group}
    free |= set(summary["undetermined"])
    fixed = [f"{name} = {number(x)}" for name, x in summary["best"].items() if name not in free]
    sentences = [f"The best fit has {listing(fixed)}."] if fixed else []
    sentences += [f"{listing(group)} cannot be told apart." for group in summary["inseparable"]]
    if loose := set(summary["undetermined"]).difference(*summary["inseparable"]):
        sentences.append(f"The data do not determine {listing(sorted(loose))}.")
    data = f"{summary['observations']} observations over time"
    if summary["data"] == "ages":
        time = summary["profile_time"]
        when = "at equilibrium" if time is None else f"at time {time:g}"
        data = f"{summary['observations']} age classes, compared with the model {when}"
    errors = summary["errors"].replace("poisson", "Poisson")
    return [*sentences, f"This rests on {data}, with {errors} errors."]


def fit_rows(summary: Mapping[str, Any]) -> tuple[list[str], list[list[Any]]]:
    header = ["parameter", "best", f"{percent(summary['level'])} interval from", "to"]
    return header, [
        [name, best, *(summary["intervals"][name] or (None, None))]
        for name, best in summary["best"].items()
    ]
