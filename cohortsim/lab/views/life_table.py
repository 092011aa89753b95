"""An uploaded life table: how it was read, what it implies, and a scenario made from it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from html import escape
from pathlib import PureWindowsPath
from typing import Any

import numpy as np
import tomlkit
from bokeh.layouts import column
from bokeh.models import ColumnDataSource
from bokeh.models.widgets import Button, Select, TextInput

from cohortsim.errors import InputError
from cohortsim.lab import parts
from cohortsim.lab.parts import FILLING, WIDE, Chart, Text, beside, stacked
from cohortsim.lab.views.base import Host, View
from cohortsim.lab.worker import Draw
from cohortsim.options import round_step
from cohortsim.report.text import number
from cohortsim.scenario.refinement import Progress
from cohortsim.scenario.scenario import Scenario
from cohortsim.tables import LifeTable, TableFile, read_life_table

_FIGURES = {
    "life_expectancy": "Life expectancy",
    "R0": "Young in a lifetime, R0",
    "generation_time": "Generation time",
    "r": "Growth rate, r",
    "lambda": "Growth per unit of age, λ",
}
_HEADINGS = {"age_from": "from", "age_to": "to", "death_rate": "death rate"}
_BOXES = "Here, type what follows --select, --column, --sheet or --per in the boxes above."
_INVITATION = (
    "Press “Open your own files…” on the left, and choose a life table.",
    "It can be a spreadsheet (xlsx) or a CSV file, with a column of ages, one of survivors or "
    "deaths, and perhaps one of births. You will see here how it was read. It goes nowhere else.",
)


class LifeTableView(View):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._file: TableFile | None = None
        self._good: tuple[TableFile, dict[str, Any], LifeTable] | None = None
        self._mistake, self._notes, self._rows = Text("mistake"), Text("answer"), Text("rows")
        self._survival = Chart("Survival", "Age", "Share still alive")
        self._breeding = Chart("Births", "Age", "Young per individual")
        self._pulses = ColumnDataSource({"age": [], "young": []})
        self._breeding.plot.segment("age", 0, "age", "young", source=self._pulses, line_width=2)
        self._breeding.plot.scatter("age", "young", source=self._pulses, size=8)
        self._controls = self._inputs()
        card: dict[str, Any] = {"css_classes": ["card", "scrolls"], **FILLING}
        self._reading = [
            beside(column(self._notes.pane, **card), column(self._rows.pane, **card)),
            beside(self._survival.layout, self._breeding.layout),
        ]
        self.layout = stacked(column(Text("answer", *_INVITATION).pane, **card))

    def _inputs(self) -> Any:
        self._select = TextInput(title="Select rows", placeholder="sex=female", **WIDE)
        self._columns = TextInput(title="Column roles", placeholder="lx=alive, age=years", **WIDE)
        self._sheet = TextInput(title="Sheet", width=80)
        self._per = TextInput(title="Rates are per", placeholder="1000", width=90)
        kinds: list[Any] = [("", "as the table suggests"), ("pulse", "at each listed age")]
        self._births = Select(title="Births come", options=[*kinds, ("flow", "all the time")])
        self._explore = Button(label="Run this population", button_type="primary", align="end")
        self._explore.on_click(self._open)
        self._fields: list[Any] = [
            self._select,
            self._columns,
            self._sheet,
            self._per,
            self._births,
        ]
        for field in self._fields:
            self.watch(field, self.host.refresh)
        inputs = beside(*self._fields, self._explore, **WIDE)
        return column(inputs, self._mistake.pane, css_classes=["controls"], **WIDE)

    def take(self, file: TableFile) -> None:
        self._file = file
        with self.setting_inputs():
            for field in self._fields:
                field.value = ""
        if self._good is None:
            self._explore.disabled, self.layout.children = True, [self._controls]

    def work(self, scenario: Scenario, progress: Progress) -> Iterator[Draw]:
        if (file := self._file) is None:
            return
        try:
            options = self._options()
            life = read_life_table(file, **options)
            yield partial(self._draw, file, options, life, life.summary())
        except InputError as error:
            yield partial(self._mistake.say, str(error), _BOXES * ("--" in str(error)))

    def _options(self) -> dict[str, Any]:
        options = {
            "select": _pairs(self._select.value),
            "columns": _pairs(self._columns.value),
            "sheet": self._sheet.value.strip(),
            "per": self._per.value.strip() and parts.typed_number(self._per.value),
            "breeding": self._births.value,
        }
        return {key: value for key, value in options.items() if value not in ("", {}, None)}

    def _draw(
        self, file: TableFile, options: dict[str, Any], life: LifeTable, figures: dict[str, Any]
    ) -> None:
        self._good, self._explore.disabled = (file, options, life), False
        self._mistake.say()
        self.layout.children = [self._controls, *self._reading]
        found = [
            f"<span>{label}: <b>{number(figures[key])}</b></span>"
            for key, label in _FIGURES.items()
            if figures[key] is not None
        ]
        notes = "".join(f"<li>{escape(note)}</li>" for note in life.notes)
        advice = filter(None, [life.overlooked, *life.doubts])
        notes += "".join(f"<li><b>Check:</b> {escape(text)}</li>" for text in advice)
        heading = f'<p class="heading">How {escape(file.name)} was read</p>'
        self._notes.html(f"{heading}<ul>{notes}</ul><p class='key'>{' '.join(found)}</p>")
        self._rows.html(
            parts.table(life.frame().drop(columns=["dx", "Lx"]).rename(columns=_HEADINGS))
        )
        ages = np.linspace(life.first_age, _last_age(life), 400)
        alive = life.survivorship(ages)
        self._survival.draw([{"name": "alive", "x": ages, "y": alive}], keyed=False)
        self._survival.frame(ages, alive)
        at, young = life.pulses or (np.empty(0), np.empty(0))
        flow = np.empty(0) if life.fertility is None else life.fertility(ages)
        self._pulses.data = {"age": at, "young": young}
        self._breeding.draw([{"name": "births", "x": ages[: len(flow)], "y": flow}], keyed=False)
        self._breeding.frame(ages, np.append(young, flow), margin=0.02)
        self._breeding.layout.visible = figures["R0"] is not None

    def _open(self) -> None:
        if self._good is not None:
            file, options, life = self._good
            name = f"{PureWindowsPath(file.name).stem}.toml"
            text = _scenario(file.name, options, life)
            self.host.open_text(text, name, {file.name: file.data}, self._mistake)


def _pairs(text: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in text.split(",") if part.strip()]
    if not all(name.strip() and value.strip() for name, _, value in pairs):
        raise InputError(f"'{text[:60]}': write NAME=VALUE, with a comma before each further one.")
    return {name.strip(): value.strip() for name, _, value in pairs}


def _last_age(life: LifeTable) -> float:
    """The end of the table, with room for an open last class."""
    ages = life.mortality.ages
    return float(ages[-1] if np.isfinite(ages[-1]) else 1.15 * ages[-2] or 1.0)


def _scenario(name: str, options: dict[str, Any], life: LifeTable) -> str:
    """A population that lives by the table or, if that has no births, one cohort of newborns."""
    oldest, breeds = _last_age(life), life.net_maternity is not None
    most = round_step(2 / oldest)
    parameters = {
        "founders": {"value": 1000, "min": 10, "max": 5000, "label": "Individuals at the start"},
        "extra": {"value": 0, "min": 0, "max": most, "label": "Death rate added at every age"},
    }
    population = {
        "life_table": {"table": name, **options},
        "initial": {"total": "founders"} | ({} if breeds else {"age": life.first_age}),
        "mortality": "extra",
    }
    return tomlkit.dumps(
        {
            "title": f"A population from {name}",
            "question": "What becomes of those who live by this table?",
            "run": {"until": float(f"{oldest * (2 if breeds else 1):.2g}")},
            "parameters": parameters,
            "population": {"individuals": population},
        }
    )
