"""A comparison in plain words: the answer, and the table that people read."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from cohortsim.report.text import duration, listing, moment, number, percent, unit_of
from cohortsim.results.result import Result

_HEADINGS = {
    "final": "{} at the end",
    "lowest": "{}, lowest",
    "yield": "{} taken",
    "extinction": "{}: chance of none left",
    "extinction_time": "{}: none left at",
    "time": "Time to target",
    "chance": "Chance of target",
}


class Comparison:
    """Reads the result of `compare`, fresh or saved."""

    def __init__(self, result: Result) -> None:
        summary = result.summary
        self.summary, self.goal, self.labels = summary, summary["goal"], summary["labels"]
        self.rows = {str(row["strategy"]): row for row in result.strategies.to_dict("records")}
        self.figures = {figure["column"]: figure for figure in summary["figures"]}
        self.unit = unit_of(result)
        self.end = moment(summary["options"]["until"], self.unit)
        self.random = summary.get("replicates") is not None
        self.has_cost = "cost" in self.figures
        self.by_cost = self.goal["formula"] == "cost"
        self.main = [figure["subject"] for figure in self.of_kind("lowest")]
        self.actions = result.actions
        #: The column by which strategies are judged or, without a goal, described.
        self.outcome = next((x["column"] for x in self.of_kind("objective")), self.main[0])
        self.outcome_label = self.goal["label"] or self.figures[self.outcome]["label"]

    def of_kind(self, kind: str) -> list[dict[str, Any]]:
        return [figure for figure in self.figures.values() if figure["kind"] == kind]

    def is_share(self, column: str) -> bool:
        kind = self.figures[column]["kind"]
        return kind in ("extinction", "chance") or (kind == "objective" and self.goal["is_chance"])

    def answer(self) -> list[str]:
        """What was found, most important first."""
        sentences = [*self._verdict(), *self._target(), *self._beaten(), *self._shortfalls()]
        if self.goal["assumed"]:
            more = "more" if self.goal["direction"] == "maximize" else "fewer"
            sentences.append(
                f"The scenario states no goal. Every strategy leaves {more}, so that is taken to "
                "be the aim."
            )
        return sentences

    def value(self, name: str, column: str, suffix: str = "") -> str:
        """One figure; with the suffix "_diff", its difference from the baseline."""
        return self._format(column, signed=bool(suffix))(self.rows[name][column + suffix])

    def interval(self, name: str, column: str, suffix: str = "") -> str:
        """The figure's 95% interval in brackets, if it has one."""
        row, show = self.rows[name], self._format(column, signed=bool(suffix))
        low, high = (row.get(f"{column}{suffix}_{end}", math.nan) for end in ("low", "high"))
        if not low < high or show(low) == show(high):
            return ""
        return f"({show(low)} to {show(high)})".replace(" points", "")

    def table(self) -> pd.DataFrame:
        """The main figures of each strategy."""
        table = self._lines(list(self.rows), self._shown())
        return table if table["Note"].any() else table.drop(columns="Note")

    def differences(self) -> pd.DataFrame:
        """Each strategy less the baseline."""
        shown = {
            column: head
            for column, head in self._shown().items()
            if self.figures[column]["kind"] not in ("time", "extinction_time")
        }
        return self._lines(list(self.rows)[1:], shown, "_diff").drop(columns="Note")

    def _lines(self, names: list[str], shown: dict[str, str], suffix: str = "") -> pd.DataFrame:
        """A line for each strategy, with any intervals on a line below it."""
        lines = []
        for name in names:
            values = [self.value(name, column, suffix) for column in shown]
            lines.append([self.labels[name], *values, self._note(name)])
            if any(intervals := [self.interval(name, column, suffix) for column in shown]):
                lines.append(["", *intervals, ""])
        return pd.DataFrame(lines, columns=["Strategy", *shown.values(), "Note"])

    def _spelt(self, name: str, column: str) -> str:
        return f"{self.value(name, column)} {self.interval(name, column)}".strip()

    def _shown(self) -> dict[str, str]:
        """Headings by column. One that repeats another, or is 0 throughout, is left out."""
        headings = {
            column: _HEADINGS[figure["kind"]].format(heading(figure["label"]))
            for column, figure in self.figures.items()
            if figure["kind"] in _HEADINGS and (figure["kind"] != "final" or column in self.main)
        }
        if self.goal["formula"] not in (None, *self.main, "cost", "revenue"):
            headings = {self.outcome: heading(self.outcome_label), **headings}
        headings |= {x: x.capitalize() for x in ("cost", "revenue") if x in self.figures}
        shown: dict[tuple[float, ...], str] = {}
        for column in headings:
            values = tuple(float(f"{row[column]:.6g}") for row in self.rows.values())
            if self.figures[column]["kind"] == "final":
                shown[(*values, len(shown)) if values in shown else values] = column
            elif any(values) or column == self.outcome:
                shown.setdefault(values, column)
        return {column: headings[column] for column in shown.values()}

    def _format(self, column: str, signed: bool) -> Callable[[float], str]:
        kind = self.figures[column]["kind"]

        def show(value: float) -> str:
            if math.isinf(value):
                return {"time": "not reached", "extinction_time": "-"}.get(kind, str(value))
            sign = "+" if signed and value > 0 else ""
            if signed and self.is_share(column):
                return f"{sign}{number(100 * value, 3)} points"
            if self.is_share(column):
                return percent(float(f"{value:.2g}") if value < 0.1 else value)
            return sign + number(value, 3)

        return show

    def _note(self, name: str) -> str:
        if self.summary["unmet"][name]:
            return "fails a condition"
        if self.beaten_by(name):
            return "beaten on both"
        return "best" if name == self.summary["best"] and len(self.rows) > 1 else ""

    def beaten_by(self, name: str) -> str | None:
        return next(x["beaten_by"] for x in self.summary["strategies"] if x["strategy"] == name)

    def _named(self, *names: str) -> str:
        return listing(strategy_phrase(name, self.labels[name]) for name in names)

    def _verdict(self) -> Iterator[str]:
        best, outcome = self.summary["best"], self.outcome
        what = f"{in_sentence(self.outcome_label)} at {self.end}"
        if len(self.rows) == 1:
            yield f"With no strategy to compare, {what}: {self._spelt('baseline', outcome)}."
        elif self.goal["formula"] is None:
            order = sorted(self.rows, key=lambda name: self.rows[name][outcome])
            each = [f"{self.value(x, outcome)} under {self._named(x)}" for x in order]
            each = each if len(each) < 6 else [each[0], each[-1]]
            yield f"{heading(self.outcome_label)} at {self.end}: {listing(each)}."
            yield "The scenario states no goal, so none is called best."
        elif best is None and self.goal["subject_to"]:
            yield f"No strategy meets the conditions: {listing(self.goal['subject_to'])}."
        elif best is None:
            yield f"No strategy can be ranked, as {self.goal['formula']} has no finite value."
        else:
            yield from self._best(best, what)
        for text in self.goal["subject_to"] if best else ():
            if failing := [name for name, unmet in self.summary["unmet"].items() if text in unmet]:
                yield f"The condition {text} rules out {self._named(*failing)}."

    def _best(self, best: str, what: str) -> Iterator[str]:
        most = "highest" if self.goal["direction"] == "maximize" else "lowest"
        if self.goal["formula"] in self.main:
            most = "most" if most == "highest" else "fewest"
        said = f"{capital(self._named(best))} gives the {most} {what}"
        said += " of those that meet the conditions" * any(self.summary["unmet"].values())
        said += f": {self._spelt(best, self.outcome)}"
        if best != "baseline" and not self.by_cost:
            said += f", against {self._spelt('baseline', self.outcome)} in the baseline"
        if self.has_cost and not self.by_cost:
            said += f". It costs {self.value(best, 'cost')}"
            said += " in all" + ", on average" * bool(self.interval(best, "cost"))
            said += ", discounted" * bool(self.summary["options"].get("discount"))
        yield f"{said}."
        if tied := self.summary["tied_with_best"]:
            doubt = "These runs cannot tell it from" if self.random else "It is level with"
            yield f"{doubt} {self._named(*tied)}."
        if self.has_cost and "revenue" not in self.figures:
            yield from self._bargain(best)

    def _bargain(self, best: str) -> Iterator[str]:
        """Of the cheaper strategies that gain more for their money, the one that gains most."""
        gain, cost = (self.rows[best][f"{x}_diff"] for x in (self.outcome, "cost"))
        if not (cost > 0 and 0 < abs(gain) < math.inf):
            return
        shares = {
            name: (row[f"{self.outcome}_diff"] / gain, row["cost_diff"] / cost)
            for name, row in self.rows.items()
            if not self.summary["unmet"][name]
        }
        bargains = [name for name, (x, y) in shares.items() if x > y + 0.05 and 0 <= y < 1]
        if name := max(bargains, key=shares.__getitem__, default=None):
            gained, spent = shares[name]
            yield (
                f"{capital(self._named(name))} gets {gained:.0%} of that improvement for "
                f"{spent:.0%} of the {'extra ' * bool(self.rows['baseline']['cost'])}cost."
            )

    def _target(self) -> Iterator[str]:
        if not self.goal["target"]:
            return
        target = f"the target ({self.goal['target']})"
        if self.random:
            column = self.of_kind("chance")[0]["column"]
            each = [f"{self.value(x, column)} under {self._named(x)}" for x in self.rows]
            yield f"The chance of reaching {target} by {self.end} is {listing(each)}."
            return
        times = {name: row[self.of_kind("time")[0]["column"]] for name, row in self.rows.items()}
        reached = sorted((x for x in times if math.isfinite(times[x])), key=times.__getitem__)
        if not reached:
            yield f"No strategy reaches {target} by {self.end}."
            return
        each = [f"{duration(times[x], self.unit)} under {self._named(x)}" for x in reached[:4]]
        yield f"{capital(target)} is first reached after {listing(each)}."
        if lost := [name for name in reached if name not in self.summary["target_held"]]:
            yield f"Under {self._named(*lost)} it is lost again by the end."

    def _beaten(self) -> Iterator[str]:
        losers: dict[str, list[str]] = {}
        for name in self.rows:
            if (winner := self.beaten_by(name)) and not self.summary["unmet"][name]:
                losers.setdefault(winner, []).append(name)
        for winner, names in losers.items():
            verb = "is" if len(names) == 1 else "are"
            yield (
                f"{capital(self._named(*names))} {verb} beaten by {self._named(winner)}, which "
                "does at least as well and costs no more."
            )

    def _shortfalls(self) -> Iterator[str]:
        for row in self.actions.to_dict("records"):
            if row["amount"] < 0.99 * row["requested"]:
                asked, done = number(row["requested"], 3), number(row["amount"], 3)
                yield (
                    f"Under {self._named(str(row['strategy']))}, {row['policy']} asks for {asked} "
                    f"and gets only {done}."
                )


def answer(result: Result) -> list[str]:
    return Comparison(result).answer()


def strategy_phrase(name: str, label: str) -> str:
    return "the baseline" if name == "baseline" else f"“{label}”"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def heading(label: str) -> str:
    """With a capital if it is in words. A formula stays as it was typed."""
    return capital(label) if re.fullmatch(r"[^\W\d_]{3,}( [^\W\d_]+)*", label) else label


def in_sentence(text: str) -> str:
    """As inside a sentence. "N" and "TB cases" keep their capitals."""
    return text[:1].lower() + text[1:] if text[1:2].islower() else text
