"""Play, pause and step through the rows of a run."""

from __future__ import annotations

from bokeh.models import CustomJS
from bokeh.models.annotations import Span
from bokeh.models.widgets import Button, Toggle

from cohortsim.lab.parts import Dial

_STEP = """
play.active = false
slider.value = Math.min(Math.max(slider.value + rows, 0), slider.end)
"""
_TOGGLE = """
clearTimeout(play.timer)
play.label = play.active ? "Pause" : "Play"
if (play.active) slider.value = slider.value < slider.end ? slider.value + 1 : 0
"""
_NEXT = """
clearTimeout(play.timer)
if (slider.value >= slider.end) play.active = false
if (play.active) play.timer = setTimeout(() => requestAnimationFrame(() => {
  if (play.active) slider.value = Math.min(slider.value + 1, slider.end)
}), 50)
"""


class Player(Dial):
    """The browser asks for the next row once `cursor` has moved to the last one.

    A server that sent rows on a clock of its own would swamp a slow laptop, which could then not
    even pause.
    """

    def __init__(self, cursor: Span) -> None:
        super().__init__("Time")
        self.layout.margin = (0, 10)
        self.play = Toggle(label="Play", button_type="primary", width=64, align="end")
        back, on = (Button(label=label, align="end") for label in ("Back", "Step"))
        names = {"play": self.play, "slider": self.slider}
        back.js_on_click(CustomJS(code=_STEP, args=names | {"rows": -1}))
        on.js_on_click(CustomJS(code=_STEP, args=names | {"rows": 1}))
        self.play.js_on_change("active", CustomJS(code=_TOGGLE, args=names))
        cursor.js_on_change("location", CustomJS(code=_NEXT, args=names))
        self.inputs = self.play, back, on, self.layout
