"""The part of a report that says how far its numbers can be trusted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from cohortsim.report.page import Page
from cohortsim.report.sentences import accuracy

_ENGINES = {
    "cohort": "cohort (the equation)",
    "stochastic": "stochastic (random cohorts of whole numbers)",
    "individual": "individual (every birth and death)",
}


def add_numerics(page: Page, summary: Mapping[str, Any]) -> None:
    page.section("Numerical error")
    if sentences := accuracy(summary):
        if summary.get("engine") == "stochastic":
            sentences.append("Intervals show the sampling error only, not that of the grid.")
        caution = "None of this covers errors in the assumptions, which are usually far larger."
        page.text(" ".join([*sentences, caution]))
    seed, has_grid = summary.get("seed"), summary.get("engine") != "individual"
    page.facts(
        {
            "Engine": _ENGINES.get(summary.get("engine", "")),
            "Tolerance": summary.get("tolerance"),
            "Width of cohorts": summary.get("width") if has_grid else None,
            "Time step": summary.get("time_step"),
            "Nodes per cohort": summary.get("nodes"),
            "Replicates": summary.get("replicates"),
            "Seed": None if seed is None else str(seed),
        }
    )
