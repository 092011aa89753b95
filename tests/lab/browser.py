"""The lab in a real browser, driven as a visitor would. The benchmark uses this too."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
#: Without these, the browser itself calls its makers.
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
#: In milliseconds. The random engines are compiled when they are first used.
PATIENCE = 240_000

# The columns of every data source in the page that has a given column.
_SOURCES = """(column) => [...Bokeh.documents[0].roots()[0].references()]
    .filter((model) => model.type == "ColumnDataSource" && column in model.data)
    .map((model) => model.data)"""


@contextmanager
def served(*arguments, folder=None):
    """The address of a lab, for as long as it runs."""
    command = [sys.executable, "-m", "cohortsim", "lab", *arguments, "--port", "0", "--no-browser"]
    environment = os.environ | {"BOKEH_RESOURCES": "cdn"}  # the lab must not heed this
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, cwd=folder, env=environment
    ) as server:
        try:
            yield re.search(r"http\S+", server.stdout.readline())[0]
        finally:
            server.terminate()


@contextmanager
def chromium():
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


class Visitor:
    """`complaints` gathers console errors, and requests to anywhere but the lab."""

    def __init__(self, browser, address):
        self.page = page = browser.new_page(viewport={"width": 1280, "height": 720})
        self.complaints = []
        page.set_default_timeout(PATIENCE)

        def requested(request):
            url = urlsplit(request.url)
            if url.scheme not in ("data", "blob") and url.netloc != urlsplit(address).netloc:
                self.complaints.append(request.url)

        page.on("request", requested)
        page.on("websocket", requested)
        page.on("pageerror", self.complaints.append)
        page.on("console", lambda x: x.type == "error" and self.complaints.append(x.text))
        page.goto(address)
        self.sees("Save results")

    def sees(self, text):
        expect(self.page.get_by_text(text).first).to_be_visible()

    def press(self, button):
        self.page.get_by_role("button", name=button).press("Enter")

    def slider(self, label):
        return self.page.get_by_role("group", name=label).get_by_role("slider")

    def type(self, label, text):
        box = self.page.get_by_role("textbox", name=label, exact=True)
        box.fill(text)
        box.press("Tab")

    def choose(self, label, option):
        self.page.get_by_role("combobox", name=label).select_option(label=option)

    def upload(self, files):
        with self.page.expect_file_chooser() as chooser:
            self.press("Open your own files")
        chooser.value.set_files(
            [
                {"name": name, "mimeType": "text/plain", "buffer": text.encode()}
                for name, text in files.items()
            ]
        )

    def download(self, button, folder):
        with self.page.expect_download() as download:
            self.press(button)
        path = Path(folder) / download.value.suggested_filename
        download.value.save_as(path)
        return path

    def line(self, name):
        """The heights of the plotted line of this name, once there is one."""
        find = f"""(name) => ({_SOURCES})("dash")
            .filter((data) => data.name.includes(name))
            .map((data) => [...data.y[data.name.indexOf(name)]]).at(0)"""
        return self.page.wait_for_function(find, arg=name).json_value()

    def sees_line_end_at(self, name, height, within):
        ends = f"""([name, height, within]) => ({_SOURCES})("dash").some((data) =>
            Math.abs(data.y[data.name.indexOf(name)]?.at(-1) / height - 1) < within)"""
        self.page.wait_for_function(ends, arg=[name, height, within])
