"""Serving the page on the loopback address, with every asset from this machine."""

from __future__ import annotations

import asyncio
import copy
import warnings
from collections.abc import Callable

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.settings import settings
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from cohortsim.errors import InputError, ModelWarning
from cohortsim.lab.page import Page
from cohortsim.limits import limit
from cohortsim.scenario.scenario import Scenario

ADDRESS = "127.0.0.1"
USUAL_PORT = 5006


def serve(scenario: Scenario, port: int | None, ready: Callable[[str], object]) -> None:
    """Serve until interrupted. Each visitor starts from a copy of `scenario`."""
    warnings.simplefilter("ignore", ModelWarning)  # each visitor's are shown on their own page
    settings.resources = "server"
    asyncio.run(_serve(scenario, port, ready))


async def _serve(scenario: Scenario, port: int | None, ready: Callable[[str], object]) -> None:
    def open_page(document: Document) -> None:
        Page(document, copy.deepcopy(scenario))

    sockets = _listen(port)
    port = sockets[0].getsockname()[1]
    application = BokehTornado(
        {"/": Application(FunctionHandler(open_page))},
        # No other site that is open in the browser may talk to the page's server.
        extra_websocket_origins=[f"{ADDRESS}:{port}", f"localhost:{port}"],
        websocket_max_message_size_bytes=int(1.5 * limit("file_bytes")),
    )
    http = HTTPServer(application)
    http.add_sockets(sockets)
    BaseServer(IOLoop.current(), application, http).start()
    ready(f"http://{ADDRESS}:{port}/")
    await asyncio.Event().wait()


def _listen(port: int | None) -> list:
    try:
        return bind_sockets(USUAL_PORT if port is None else port, ADDRESS)
    except OSError as error:
        if port is None:
            return bind_sockets(0, ADDRESS)
        raise InputError(
            f"--port: cannot listen on port {port} ({error.strerror}). Choose another."
        ) from None
