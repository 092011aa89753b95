"""A comparison in plain words: the answer, and the table that people read."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from cohortsim.report.text import listing, moment, number, percent, plural, unit_of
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

    def value(self, name: str, column: str, interval: bool = True, suffix: str = "") -> str:
        """One figure, with its interval if it has one."""
        row, show = self.rows[name], self._format(column, signed=bool(suffix))
        low, high = (row.get(f"{column}{suffix}_{end}", math.nan) for end in ("low", "high"))
        spread = f" ({show(low)} to {show(high)})" if interval and low < high else ""
        return show(row[column + suffix]) + spread

    def table(self, intervals: bool = True) -> pd.DataFrame:
        """The main figures of each strategy."""
        rows = []
        for name in self.rows:
            row = {head: self.value(name, x, intervals) for x, head in self._shown().items()}
            rows.append({"Strategy": self.labels[name], **row, "Note": self._note(name)})
        table = pd.DataFrame(rows)
        return table if table["Note"].any() else table.drop(columns="Note")

    def differences(self) -> pd.DataFrame:
        """Each strategy less the baseline."""
        shown = {
            column: heading
            for column, heading in self._shown().items()
            if self.figures[column]["kind"] not in ("time", "extinction_time")
        }
        return pd.DataFrame(
            {"Strategy": self.labels[name]}
            | {heading: self.value(name, x, suffix="_diff") for x, heading in shown.items()}
            for name in list(self.rows)[1:]
        )

    def _shown(self) -> dict[str, str]:
        """Headings by column. One that repeats another, or is 0 throughout, is left out."""
        wanted = [x for x in self.figures.values() if x["subject"] in [*self.main, "target"]]
        headings = {x["column"]: _HEADINGS[x["kind"]].format(x["label"]) for x in wanted
                    if x["kind"] in _HEADINGS}  # fmt: skip
        if self.goal["formula"] not in (None, *self.main):
            headings = {self.outcome: capital(self.outcome_label), **headings}
        headings |= {x: x.capitalize() for x in ("cost", "revenue") if x in self.figures}
        shown: dict[tuple[float, ...], str] = {}
        for column in headings:
            values = tuple(row[column] for row in self.rows.values())
            if self.figures[column]["kind"] == "final":
                shown[(*values, len(shown))] = column
            elif any(values) or column == self.outcome:
                shown.setdefault(values, column)
        return {column: headings[column] for column in shown.values()}

    def _format(self, column: str, signed: bool) -> Callable[[float], str]:
        kind = self.figures[column]["kind"]

        def show(value: float) -> str:
            if math.isinf(value) and kind in ("time", "extinction_time"):
                return "not reached" if kind == "time" else "-"
            sign = "+" if signed and value > 0 else ""
            if signed and self.is_share(column):
                return f"{sign}{number(100 * value, 3)} points"
            return percent(value) if self.is_share(column) else sign + number(value, 3)

        return show

    def _note(self, name: str) -> str:
        if self.summary["unmet"][name]:
            return "fails a condition"
        if winner := self.beaten_by(name):
            return f"beaten by {self.labels[winner]}"
        return "best" if name == self.summary["best"] and len(self.rows) > 1 else ""

    def beaten_by(self, name: str) -> str | None:
        return next(x["beaten_by"] for x in self.summary["strategies"] if x["strategy"] == name)

    def _named(self, *names: str) -> str:
        return listing(strategy_phrase(name, self.labels[name]) for name in names)

    def _verdict(self) -> Iterator[str]:
        best, outcome = self.summary["best"], self.outcome
        what = f"{in_sentence(self.outcome_label)} at {self.end}"
        if len(self.rows) == 1:
            yield f"With no strategy to compare, {what}: {self.value('baseline', outcome)}."
        elif self.goal["formula"] is None:
            order = sorted(self.rows, key=lambda name: self.rows[name][outcome])
            each = [f"{self.value(x, outcome, False)} under {self._named(x)}" for x in order]
            yield f"{capital(what)}: {listing(each if len(each) < 6 else [each[0], each[-1]])}."
            yield "The scenario states no goal, so none is called best."
        elif best is None and self.goal["subject_to"]:
            yield f"No strategy meets the conditions: {listing(self.goal['subject_to'])}."
        elif best is None:
            yield f"No strategy can be ranked, as {self.goal['formula']} has no value."
        else:
            yield from self._best(best, what)
        for text in self.goal["subject_to"] if best else ():
            if failing := [name for name, unmet in self.summary["unmet"].items() if text in unmet]:
                yield f"The condition {text} rules out {self._named(*failing)}."

    def _best(self, best: str, what: str) -> Iterator[str]:
        most = "highest" if self.goal["direction"] == "maximize" else "lowest"
        if self.goal["formula"] in self.main:
            most = "most" if most == "highest" else "fewest"
        said = f"{capital(self._named(best))} gives the {most} {what}: "
        said += self.value(best, self.outcome)
        if best != "baseline":
            said += f", against {self.value('baseline', self.outcome)} in the baseline"
        if self.has_cost:
            said += f". It costs {self.value(best, 'cost', interval=False)}"
            said += " on average" * (
                self.rows[best].get("cost_low", 0) < self.rows[best].get("cost_high", 0)
            )
            said += " in all, discounted" if self.summary["options"].get("discount") else " in all"
        yield f"{said}."
        if tied := self.summary["tied_with_best"]:
            doubt = "These runs cannot tell it from" if self.random else "It is level with"
            yield f"{doubt} {self._named(*tied)}."

    def _target(self) -> Iterator[str]:
        if not self.goal["target"]:
            return
        target = f"the target ({self.goal['target']})"
        if self.random:
            column = self.of_kind("chance")[0]["column"]
            each = [f"{self.value(x, column, False)} under {self._named(x)}" for x in self.rows]
            yield f"The chance of reaching {target} by {self.end} is {listing(each)}."
            return
        times = {name: row[self.of_kind("time")[0]["column"]] for name, row in self.rows.items()}
        reached = sorted((x for x in times if math.isfinite(times[x])), key=times.__getitem__)
        if not reached:
            yield f"No strategy reaches {target} by {self.end}."
            return
        span = f" {plural(self.unit)}" if self.unit else ""
        each = [f"{number(times[x], 3)}{span} under {self._named(x)}" for x in reached[:4]]
        yield f"{capital(target)} is first reached after {listing(each)}."
        if lost := [name for name in reached if name not in self.summary["target_held"]]:
            yield f"Under {self._named(*lost)} it is lost again by the end."

    def _beaten(self) -> Iterator[str]:
        losers: dict[str, list[str]] = {}
        for name in self.rows:
            if winner := self.beaten_by(name):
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


def strategy_phrase(name: str, label: str) -> str:
    return "the baseline" if name == "baseline" else f"“{label}”"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def in_sentence(text: str) -> str:
    """As inside a sentence. "N" and "TB cases" keep their capitals."""
    return text[:1].lower() + text[1:] if text[1:2].islower() else text
