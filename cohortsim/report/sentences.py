"""What a result says, in sentences: the same ones in the terminal and at the top of a report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cohortsim.arrays import Array
from cohortsim.report import views
from cohortsim.report.text import listing, moment, number, percent, unit_of
from cohortsim.results.result import Result

_MOST_NAMED = 5


def run_answer(result: Result) -> list[str]:
    summary = result.summary
    sentences = []
    if summary.get("failure"):
        sentences.append(f"The run failed, and these are its rows so far. {summary['failure']}")
    if summary.get("interrupted"):
        sentences.append("The run was interrupted. These are the replicates that had finished.")
    for name in views.main_columns(result)[:_MOST_NAMED]:
        course = _spread if views.replicates(result) > 1 else _course
        sentences.append(f"{views.label(result, name)}: {course(result, name)}")
    for name, risk in list(summary.get("risk", {}).items())[:_MOST_NAMED]:
        sentences += _risks(result, name, risk) if views.replicates(result) > 1 else []
    return [*sentences, *_stop(result), *_shortfalls(result), *_money(result)]


def _stop(result: Result) -> Iterator[str]:
    summary = result.summary
    condition = summary.get("options", {}).get("stop_if")
    if views.replicates(result) > 1 and summary.get("stopped"):
        yield f"{percent(summary['stopped']['value'])} of the runs stopped: {condition}."
    elif summary.get("stopped_at") is not None:
        yield f"The run stopped at {moment(summary['stopped_at'], unit_of(result))}: {condition}."


def _money(result: Result) -> Iterator[str]:
    how = ", discounted" if result.summary.get("options", {}).get("discount") else ""
    how += ", on average" if views.replicates(result) > 1 else ""
    for name in views.columns(result, "stock"):
        if name in views.MONEY and (total := views.series(result, name)[1][:, -1].mean()):
            yield f"The {name} comes to {number(total)}{how}."


def _course(result: Result, name: str) -> str:
    times, (values,) = views.series(result, name)
    unit = unit_of(result)
    first, last = values[0], values[-1]
    if not values.any() and name in views.columns(result, "population"):
        return "nobody at any output time. Founders are given by its key `initial`."
    end = f"{number(last)} at {moment(times[-1], unit)}"
    if (gone := result.summary.get("extinction_time", {}).get(name)) is not None:
        end = f"extinction at {moment(gone, unit)}" + (f", then {end}" if last > 0 else "")
    if (swing := _swing(values)) is not None:
        between = listing(map(number, swing))
        how = "still swinging" if result.summary.get("seed") is None else "and of late"
        return f"from {number(first)} to {end}, {how} between {between}."
    turns = [
        f"a {word} of {number(values[row])} at {moment(times[row], unit)}"
        for word, row in (("low", values.argmin()), ("high", values.argmax()))
        if min(abs(values[row] - first), abs(values[row] - last)) > 0.05 * abs(values[row])
    ]
    return f"from {number(first)} to {end}{', with ' if turns else ''}{listing(turns)}."


def _swing(values: Array) -> tuple[float, float] | None:
    """The range of the second half, if that rises through its middle again and again."""
    late = values[len(values) // 2 :]
    low, high = late.min(), late.max()
    rises = np.sum(np.diff((late > (low + high) / 2).astype(int)) > 0)
    return (low, high) if rises > 1 and high - low > 0.05 * abs(high) else None


def _spread(result: Result, name: str) -> str:
    times, values = views.series(result, name)
    low, median, high = views.spread(values[:, -1])
    ending = f"at {number(low)}" if low == high else f"between {number(low)} and {number(high)}"
    return (
        f"from {number(np.median(values[:, 0]))} to a median of {number(median)} at "
        f"{moment(times[-1], unit_of(result))}. Of {len(values):,} runs, "
        f"{'at least ' * bool(low == high)}90% end {ending}."
    )


def _risks(result: Result, name: str, risk: Mapping[str, Any]) -> Iterator[str]:
    end = moment(result.totals["time"].iloc[-1], unit_of(result))
    for key, event in risk_events(risk).items():
        chance = risk[key]
        yield (
            f"{views.label(result, name)}: the chance of {event} by {end} is "
            f"{percent(chance['value'])} "
            f"(95% interval {percent(chance['low'])} to {percent(chance['high'])})."
        )


def risk_events(risk: Mapping[str, Any]) -> dict[str, str]:
    """The chances that one column's entry in a summary's `risk` holds, with their names."""
    events = {
        "extinction": "extinction",
        "below_threshold": f"falling below {number(risk.get('threshold'))}",
    }
    return {key: event for key, event in events.items() if risk.get(key)}


def _shortfalls(result: Result) -> Iterator[str]:
    lines = views.accounts(result)
    mean = "on average " if views.replicates(result) > 1 else ""
    for line in lines[views.unmet(lines)].head(_MOST_NAMED).itertuples():
        yield (
            f"The policy {line.policy} fell short in {line.population}: {mean}it asked for "
            f"{number(line.requested)} and got {number(line.amount)}."
        )


def accuracy(summary: Mapping[str, Any]) -> list[str]:
    """The numerical error and, for a random run, what it takes to repeat it."""
    sentences = []
    if (error := summary.get("error_estimate")) is not None:
        verdict = ""
        if summary.get("tolerance") and summary.get("tolerance_met") is not None:
            side = "within" if summary["tolerance_met"] else "MORE than"
            verdict = f", {side} the tolerance of {summary['tolerance']:g}"
        size = (
            "at the level of rounding"
            if error < 1e-14
            else f"about {error:.1e} of each column's largest value"
        )
        sentences.append(f"The numerical error is {size}{verdict}.")
    if (seed := summary.get("seed")) is not None:
        count = summary.get("replicates") or 1
        runs = "This is one random run" if count == 1 else f"These are {count:,} random runs"
        sentences.append(f"{runs}, which the seed {seed} repeats.")
    return sentences


def convergence_answer(summary: Mapping[str, Any]) -> list[str]:
    orders = summary["orders"]
    seen = [
        f"{order:.1f} with {nodes} node{'s' * (nodes != '1')}"
        for nodes, order in orders.items()
        if order is not None
    ]
    reference = "the exact solution" if summary["reference_error"] is None else "a much finer run"
    sentences = [f"Against {reference}, the observed order is {listing(seen)}."] if seen else []
    if len(seen) < len(orders):
        sentences.append(
            "No order is given where a run failed, or where the error is too small to measure, as "
            "it is at any width if the totals do not depend on age."
        )
    if summary["reference_error"] is not None:
        doubt = max(summary["reference_error"], 1e-16)
        sentences.append(f"The finer run's own error is at most about {doubt:.0e}.")
    return sentences
