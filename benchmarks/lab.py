"""How soon the lab's plots follow a slider: from a key press to the frame that shows the change.

This is time on the clock, browser included, so it needs a machine with nothing else to do.
"""

import statistics

from benchmarks.timing import row
from tests.lab.browser import CHROMIUM, Visitor, chromium, served

TARGET = 0.2
PRESSES = 9
#: The scenario's title, the view, the slider, and a text that shows that the view is complete.
CASES = [
    ("A first lesson", "Individuals to equation", "Death rate", "Error from width:"),
    ("A first lesson", "Individuals to equation", "More individuals", "Error from width:"),
    ("A first lesson", "Individuals to equation", "Narrower cohorts", "Error from width:"),
    ("A first lesson", "Through time", "Death rate", "What became of"),
    ("Controlling brushtail possums", "Through time", "Share of adult females", "What became of"),
    ("Egg eaters", "Through time", "Scale of egg laying", "What became of"),
    ("Vaccinating a herd", "Through time", "Infections by one case", "What became of"),
]

# A plot is painted in the frame after its data change, so the frame after that is too late.
_STOPWATCH = """() => {
  const page = Bokeh.documents[0]
  addEventListener("keydown", (key) => {
    window.lag = new Promise((done) => {
      const changed = (change) => {
        if (!(change.events ?? [change]).some((x) => x.model?.type == "ColumnDataSource")) return
        setTimeout(() => page.remove_on_change(changed))
        requestAnimationFrame(() => requestAnimationFrame(
          () => done((performance.now() - key.timeStamp) / 1000)))
      }
      page.on_change(changed)
    })
  }, true)
}"""


def lag(visitor, slider):
    lags = []
    for count in range(PRESSES):
        visitor.page.wait_for_timeout(300)
        visitor.page.locator("[data-busy]").wait_for(state="detached")
        visitor.page.wait_for_timeout(300)
        visitor.slider(slider).press("ArrowLeft" if count % 2 else "ArrowRight")
        lags.append(visitor.page.evaluate("window.lag"))
    return statistics.median(lags)


def rows():
    if CHROMIUM is None:
        return
    with served() as address, chromium() as browser:
        for title, view, slider, complete in CASES:
            visitor = Visitor(browser, address)
            menu = visitor.page.get_by_role("combobox", name="Scenario")
            menu.select_option(label=menu.locator("option", has_text=title).first.text_content())
            visitor.press(view)
            visitor.slider(slider).wait_for()
            visitor.sees(complete)
            visitor.page.evaluate(_STOPWATCH)
            seconds = lag(visitor, slider)
            visitor.page.close()
            work = f"Lab: a plot follows “{slider}” ({title}; {view})"
            yield row(work, "a fifth of a second", seconds, TARGET, most=1)
