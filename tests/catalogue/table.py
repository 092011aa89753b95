"""Write docs/catalogue.md from the lists of checks: `python -m tests.catalogue.table`."""

import tomllib
from collections import Counter
from pathlib import Path

from cohortsim.scenario.bundled import bundled
from tests.catalogue.check import REFERENCES
from tests.catalogue.lists import CHECKS, UNCHECKED

PAGE = Path(__file__).parents[2] / "docs" / "catalogue.md"

HEADINGS = {
    "simulated": "By a run",
    "steady": "Equilibria and stability",
    "growth": "Growth, cycles and fits",
    "optima": "Optima and quotas",
}

INTRODUCTION = """\
# The model catalogue

{models} models from the literature come with cohortsim, each as a scenario file written from its
equations. The [gallery](gallery.md) shows some of them. A model's name works wherever a file does:

```sh
cohortsim scenarios
cohortsim run holling-enrichment --set K=2 --no-report --out enrichment
cohortsim new holling-enrichment
```

The models have {values} reference values, from closed forms, exact reductions to ordinary or delay
equations, and a separate solver. The tests compute {checked} of them from the bundled files, with
no use of those reductions, and require a relative error below 1e-6 ([exceptions](#wider-bounds)).
A value read from a run at a given time must also lie within that run's own error estimate.
The other {unchecked} are [listed with the reason](#values-that-are-not-checked).

Values have the names they have in `tests/catalogue/references.json`. `N`, `B` and `n(a,t)` are the
total, the births and the density by age; `Q` is a predator, and a star marks an equilibrium.
`pytest tests/catalogue` runs the checks, and `python -m tests.catalogue.table` writes this page.
"""


def listed():
    """How many times each (model, value) is checked, or excused."""
    checks = [check for checks in CHECKS.values() for check in checks]
    checked = [(check.model, name) for check in checks for name in check.values]
    return Counter(checked + [(entry.model, entry.value) for entry in UNCHECKED])


def unlisted():
    counts = listed()
    every = [(model, name) for model, values in REFERENCES.items() for name in values]
    return [value for value in every if value not in counts]


def page():
    checks = [check for checks in CHECKS.values() for check in checks]
    introduction = INTRODUCTION.format(
        models=len(REFERENCES),
        values=sum(map(len, REFERENCES.values())),
        checked=sum(len(check.values) for check in checks),
        unchecked=len(UNCHECKED),
    )
    files = bundled()
    themes = {}
    for model in REFERENCES:
        themes.setdefault(files[model].parent.name, []).append(_row(model, files))
    header = ["Model", *HEADINGS.values(), "Not checked"]
    sections = [_section(theme.capitalize(), header, rows) for theme, rows in themes.items()]
    excused = [[entry.model, _names([entry.value]), entry.reason] for entry in UNCHECKED]
    sections.append(_section("Values that are not checked", ["Model", "Value", "Reason"], excused))
    wider = [[c.model, _names(c.values), f"{c.within:g}", c.why] for c in checks if c.why]
    sections.append(_section("Wider bounds", ["Model", "Values", "Relative error", "Why"], wider))
    return "\n".join([introduction, *sections])


def _row(model, files):
    own = {kind: [check for check in CHECKS[kind] if check.model == model] for kind in HEADINGS}
    others = {check.file for checks in own.values() for check in checks} - {None, model}
    links = [
        f"[{name}](../scenarios/{files[name].parent.name}/{files[name].name})"
        for name in (model, *sorted(others))
    ]
    question = tomllib.loads(files[model].read_text(encoding="utf-8"))["question"]
    return [
        "<br>".join([*links, question]),
        *(_names(name for check in checks for name in check.values) for checks in own.values()),
        _names(entry.value for entry in UNCHECKED if entry.model == model),
    ]


def _names(names):
    return "; ".join(f"`{name}`" for name in names)


def _section(title, header, rows):
    rows = [header, ["---"] * len(header), *rows]
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows]
    return "\n".join([f"## {title}", "", *lines, ""])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
    for model, name in unlisted():
        print(f"In no list: {model}: {name}")
