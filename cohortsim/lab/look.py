"""How the page looks: the frame around it, and the theme of its plots and inputs."""

from __future__ import annotations

from importlib.resources import files
from typing import Any

from bokeh.themes import Theme

_FONT = "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif"
_TEXT = {"font": _FONT, "font_size": "12px", "font_style": "normal", "color": "#3e4c59"}

#: The policy has the browser refuse to fetch from, or send to, anywhere but the page's own server.
TEMPLATE = """
{% block preamble %}
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:">
<link rel="icon" href="data:,">
{% endblock %}
{% block postamble %}
<style>
  html, body { background: #f2f4f7; min-width: 1000px; min-height: 560px; }
  body { --bokeh-base-font: FONT; --bokeh-font-size: 13px; color: #1f2933; }
</style>
{% endblock %}
""".replace("FONT", _FONT)


def theme() -> Theme:
    """Bokeh shuts each element off from the page's styles, so each is given the stylesheet."""
    axis: dict[str, Any] = {
        f"{part}_text_{name}": value
        for part in ("axis_label", "major_label")
        for name, value in _TEXT.items()
    }
    axis |= dict.fromkeys(["axis_line_color", "major_tick_line_color"], "#9aa5b1")
    axis |= {"minor_tick_line_color": None, "major_tick_in": 0, "major_tick_out": 4}
    sheet = {"stylesheets": [files("cohortsim.lab").joinpath("lab.css").read_text("utf-8")]}
    plot = {"outline_line_color": None, "min_border_left": 56, "min_border_right": 14}
    attrs = {
        "Axis": axis | {"axis_label_standoff": 2},
        "Grid": {"grid_line_color": "#edf0f3"},
        "Plot": plot | {"stylesheets": []},
        "Pane": sheet,
        "Widget": {"margin": 0},
    }
    return Theme(json={"attrs": attrs})
