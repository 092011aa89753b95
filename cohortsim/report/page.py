"""A report: one HTML file that needs no other, and no network. All text in it is escaped."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from cohortsim.report import style
from cohortsim.report.text import cell, is_figure
from cohortsim.version import __version__

_MOST_ROWS = 200

#: Text stays text, which is quick and lets the browser supply any script; ids repeat between runs.
_SVG: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "cohortsim", "text.usetex": False}


@dataclass
class Page:
    """The `answer` comes first, then `warnings`, then whatever is added, in order."""

    title: str
    question: str | None = None
    answer: Iterable[str] = ()
    warnings: Iterable[str] = ()
    blocks: list[dict[str, Any]] = field(default_factory=list, repr=False)

    def section(self, heading: str, level: int = 2) -> None:
        self._add("heading", text=heading, level=level)

    def text(self, text: str) -> None:
        self._add("text", text=text)

    def items(self, items: Iterable[str], summary: str | None = None) -> None:
        """A list, folded away under `summary` if there is one."""
        if entries := list(items):
            self._add("items", entries=entries, summary=summary)

    def facts(self, facts: Mapping[str, Any]) -> None:
        """Labelled values. Those that are None are left out."""
        self._add("facts", entries=[(k, cell(v)) for k, v in facts.items() if v is not None])

    def code(self, text: str, summary: str) -> None:
        """Preformatted text, folded away under `summary`."""
        self._add("code", text=text, summary=summary)

    def table(self, frame: pd.DataFrame, caption: str | None = None, digits: int = 4) -> None:
        rows = list(frame.head(_MOST_ROWS).itertuples(index=False))
        self._add(
            "table",
            caption=caption,
            header=list(frame.columns),
            numeric=[any(is_figure(row[i]) for row in rows) for i in range(frame.shape[1])],
            rows=[[cell(value, digits) for value in row] for row in rows],
            left_out=len(frame) - len(rows),
        )

    def plot(
        self,
        draw: Callable[..., object],
        *args: Any,
        caption: str = "",
        size: tuple[float, float] = style.SIZE,
        **keywords: Any,
    ) -> None:
        """Add the figure that `draw(*args, ax=ax, **keywords)` makes."""
        with matplotlib.rc_context(_SVG):
            figure = Figure(figsize=size, layout="constrained")
            draw(*args, ax=figure.add_subplot(), **keywords)
        self.figure(figure, caption)

    def figure(self, figure: Figure, caption: str = "") -> None:
        image = io.BytesIO()
        with matplotlib.rc_context(_SVG), warnings.catch_warnings():
            # Missing glyphs are the browser's to find, and a cramped layout is no news to a user.
            warnings.simplefilter("ignore")
            if (layout := figure.get_layout_engine()) is not None:
                # Left to savefig, the layout would cost a whole extra drawing.
                layout.execute(figure)
                figure.set_layout_engine(None)
            figure.savefig(image, format="svg", dpi=110, metadata={"Date": None})
        titles = (ax.get_title("left") or ax.get_title() for ax in figure.axes)
        self._add(
            "figure",
            data=base64.b64encode(image.getvalue()).decode(),
            caption=caption,
            alt=next(filter(None, titles), caption),
        )

    def html(self) -> str:
        answer = [self.answer] if isinstance(self.answer, str) else list(self.answer)
        return _template().render(page=self, answer=answer, version=__version__)

    def _add(self, kind: str, **parts: Any) -> None:
        self.blocks.append({"kind": kind, **parts})


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cohortsim.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html")
