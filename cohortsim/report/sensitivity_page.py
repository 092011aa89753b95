"""The answer, the figures and the report of `sensitivity`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from cohortsim.report import style
from cohortsim.report.assumptions import add_assumptions
from cohortsim.report.compare_words import capital, heading, in_sentence, strategy_phrase
from cohortsim.report.numerics import add_numerics
from cohortsim.report.page import Page
from cohortsim.report.text import listing, number
from cohortsim.results.result import Result

#: A parameter with a smaller total index is said to matter little.
_LITTLE = 0.02
_MOST_BARS = 15


def answer(result: Result) -> list[str]:
    return [*_stays_best(result), *_what_matters(result)]


def _share(value: float) -> str:
    """Estimates of an index can stray outside 0 to 1."""
    return f"{min(max(value, 0), 1):.0%}"


def _named(result: Result, name: str) -> str:
    return strategy_phrase(name, result.strategies.set_index("strategy")["label"][name])


def _stays_best(result: Result) -> Iterator[str]:
    best, shares = result.summary["best"], result.summary["share_best"]
    if len(shares) < 2:
        return
    draws = f"{len(result.samples):,} plausible sets of values"
    if best is None:
        yield "At the stated values, no strategy meets the conditions."
    elif shares[best] == 1:
        yield f"{capital(_named(result, best))} stays best in all {draws}."
        return
    else:
        yield f"{capital(_named(result, best))} stays best in {_share(shares[best])} of {draws}."
    rivals = sorted((x for x in shares if x != best and shares[x]), key=shares.get, reverse=True)
    cases = [f"{_named(result, name)} is best in {_share(shares[name])}" for name in rivals]
    if (none := 1 - sum(shares.values())) > 1e-9:
        cases.append(f"none meets the conditions in {_share(none)}")
    yield f"{capital(listing(cases))}."
    if best is not None:
        yield from _hinge(result)


def _hinge(result: Result) -> Iterator[str]:
    indices = result.indices
    low, high = indices["stays_best_if_low"], indices["stays_best_if_high"]
    row = (low - high).abs().argmax()
    # Two standard errors of the difference between the halves, at the most.
    if abs(low[row] - high[row]) > 2 / np.sqrt(len(result.samples)):
        yield (
            f"The choice hangs most on {indices['parameter'][row]}: it stands in "
            f"{_share(low[row])} of the cases where that is low, and {_share(high[row])} where it "
            "is high."
        )


def _what_matters(result: Result) -> Iterator[str]:
    summary, indices = result.summary, result.indices
    what = in_sentence(summary["output_label"])
    if len(result.strategies) > 1 or summary["strategy"] != "baseline":
        what += f" under {_named(result, summary['strategy'])}"
    first = indices.iloc[0]
    if not first["total"] > 0:
        yield f"None of these parameters changes {what}."
        return
    yield (
        f"The parameter that matters most for {what} is {first['parameter']}, with a part in "
        f"{_share(first['total'])} of the variance."
    )
    if little := list(indices["parameter"][indices["total"] + indices["total_margin"] < _LITTLE]):
        yield f"That figure hardly depends on {listing(little, 'or')}."


def ranking(result: Result) -> pd.DataFrame:
    """The parameters, with the one that matters most first."""
    rows = result.indices.to_dict("records")
    table = pd.DataFrame(
        {
            "Parameter": row["parameter"],
            "Meaning": row["label"],
            "95% range": f"{number(row['p025'], 3)} to {number(row['p975'], 3)}",
            "Share of the variance": f"{_share(row['total'])} ± {row['total_margin']:.0%}",
            "On its own": f"{_share(row['alone'])} ± {row['alone_margin']:.0%}",
        }
        for row in rows
    )
    return table.drop(columns="Meaning") if table["Meaning"].equals(table["Parameter"]) else table


def standings(result: Result) -> pd.DataFrame:
    """How often each strategy is best, and the spread of its outcome."""
    rows = result.strategies
    table = pd.DataFrame(
        {
            "Strategy": rows["label"],
            "Best in": rows["share_best"].map(_share),
            f"{heading(result.summary['output_label'])}, median": rows["median"],
            "90% from": rows["p05"],
            "90% to": rows["p95"],
        }
    )
    return table if len(table) > 1 else table.drop(columns="Best in")


def sensitivity(result: Result, ax: Axes | None = None) -> Axes:
    """From `sensitivity`: each parameter's share of the variance, with 95% intervals."""
    rows, ax = result.indices.head(_MOST_BARS), style.axes(ax)
    places = np.arange(len(rows))
    for index, (key, label) in enumerate({"total": "With others", "alone": "On its own"}.items()):
        middles, colour = places + 0.4 * index - 0.2, style.COLOURS[index]
        ax.barh(middles, rows[key], 0.38, xerr=rows[f"{key}_margin"], color=colour, label=label)
    ax.set_yticks(places, [style.plain(name) for name in rows["parameter"]])
    ax.set(xlim=(0, None), ylim=(len(rows) - 0.5, -0.5))
    ax.grid(False, axis="y")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    title = f"What decides {in_sentence(result.summary['output_label'])}"
    return style.finish(ax, title, "Share of the variance", "Parameter")


def _by_strategy(result: Result, parameter: str, ax: Axes) -> None:
    samples, ax = result.samples, style.axes(ax)
    for index, row in enumerate(result.strategies.to_dict("records")):
        colour = style.line(index - 1)["color"] if index else style.GREY
        outcome = samples[f"outcome under {row['strategy']}"]
        ax.plot(samples[parameter], outcome, ".", color=colour, label=style.plain(row["label"]))
    label = result.indices.set_index("parameter")["label"][parameter]
    outcome_label = heading(result.summary["output_label"])
    style.finish(ax, f"The outcome against {parameter}", label, outcome_label)


def page(result: Result) -> Page:
    summary = result.summary
    question = "Which of the uncertain numbers matter?"
    report = Page(summary["title"], question, answer(result), summary["warnings"])
    report.table(standings(result), "Over all the sets of values that were drawn.")
    report.section("What matters most")
    caption = (
        "Sobol's indices. The share on its own is what knowing that parameter would remove; with "
        "others, it includes effects that depend on several. Lines are 95% intervals, which more "
        "--samples narrow."
    )
    report.plot(sensitivity, result, caption=caption)
    report.table(ranking(result))
    caption = "Each dot is one set of values, in which all of the parameters differ."
    report.plot(_by_strategy, result, summary["ranking"][0], caption=caption)
    add_assumptions(report, result.scenario, list(result.strategies["strategy"]))
    add_numerics(report, summary)
    return report
