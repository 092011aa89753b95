"""How a notebook shows a scenario and a model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd

from cohortsim.description import Description
from cohortsim.options import Options


def scenario_card(
    title: str, question: str | None, description: Description, values: Mapping[str, float]
) -> str:
    named = {
        "Populations": [part.name for part in description.populations],
        "Stocks": [part.name for part in description.stocks],
        "Strategies": list(description.strategies),
    }
    parts = " ".join(f"{kind}: {', '.join(names)}." for kind, names in named.items() if names)
    given = description.parameters
    rows = [(x, f"{values[x]:g}", given[x].unit or "", given[x].label or "") for x in values]
    table = pd.DataFrame(rows, columns=["parameter", "value", "unit", "meaning"])
    return _card(title, [question or "", parts], table)


def model_card(title: str, options: Options, now: float, totals: Mapping[str, float]) -> str:
    state = (
        f"A Mesa model in the {options.engine} engine, at time {now:g} of {options.until:g}, "
        f"in steps of {options.width:g}."
    )
    return _card(title, [state], pd.DataFrame([totals]))


def _card(title: str, sentences: Iterable[str], table: pd.DataFrame) -> str:
    parts = [f"<p><strong>{escape(title)}</strong></p>"]
    parts += [f"<p>{escape(sentence)}</p>" for sentence in sentences if sentence]
    parts += [] if table.empty else [table.to_html(index=False, max_rows=40, max_cols=20)]
    # These classes keep a notebook from typesetting text between dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
