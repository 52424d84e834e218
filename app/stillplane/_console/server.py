"""Serves the page on loopback, to whoever has the token and to no other site."""

import asyncio
import secrets
import socket
import threading
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jinja2
from aiohttp import web

from stillplane._console.desk import Desk
from stillplane._console.monitor import Monitor
from stillplane._console.status import status
from stillplane._scenario import Scenario
from stillplane._session.opening import Opened
from stillplane_control.errors import DeviceError, InputError

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_LARGEST_COMMAND_BYTES = 4096
_CLOSING_S = 0.5
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
}


def listen(port: int) -> socket.socket:
    """Take a port on loopback; any free one for 0."""
    try:
        return socket.create_server(("127.0.0.1", port))
    except (OSError, OverflowError) as error:
        raise InputError(f"Port {port} cannot be used ({error}): choose another --port.") from error


class Console:
    """The routes. Each needs the token, so that a link or an image on another site does nothing."""

    def __init__(
        self, scenario: Scenario, opened: Opened, monitor: Monitor, desk: Desk, port: int, rig: str
    ) -> None:
        self._opened, self._monitor, self._desk = opened, monitor, desk
        self._token = secrets.token_urlsafe(24)
        self._hosts = f"127.0.0.1:{port}", f"localhost:{port}"
        self.address = f"http://{self._hosts[0]}/?token={self._token}"
        loader = jinja2.PackageLoader("stillplane._console", "page")
        files = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
        page = files.get_template("console.html").render(
            scenario=scenario, rig=rig, token=self._token
        )
        self._files = {
            "/": (page, "text/html"),
            "/console.css": (loader.get_source(files, "console.css")[0], "text/css"),
            "/console.js": (loader.get_source(files, "console.js")[0], "text/javascript"),
        }

    def application(self) -> web.Application:
        @web.middleware
        async def guard(request: web.Request, handler: _Handler) -> web.StreamResponse:
            if refusal := self._refusal(request):
                raise web.HTTPForbidden(text=refusal)
            response = await handler(request)
            response.headers.update(_HEADERS)
            return response

        app = web.Application(middlewares=[guard], client_max_size=_LARGEST_COMMAND_BYTES)
        app.add_routes([web.get(path, self._file) for path in self._files])
        app.add_routes([
            web.get("/state", self._state),
            web.get("/{image:live|reference}.jpg", self._image),
            web.post("/command", self._command),
        ])  # fmt: skip
        return app

    def _refusal(self, request: web.Request) -> str:
        host = request.headers.get("Host")
        if host not in self._hosts:  # a name that another site has pointed at this computer
            return "The console answers only at 127.0.0.1."
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            return "The console takes no requests from other sites."
        token = request.query.get("token", "").encode(errors="replace")
        if not secrets.compare_digest(token, self._token.encode()):
            return "Open the whole address that `stillplane hold` printed, with its token."
        return ""

    async def _file(self, request: web.Request) -> web.Response:
        text, kind = self._files[request.path]
        return web.Response(text=text, content_type=kind)

    async def _state(self, _: web.Request) -> web.Response:
        return web.json_response(status(self._opened, self._monitor, self._desk))

    async def _image(self, request: web.Request) -> web.Response:
        """Drawn in another thread, so that Stop never queues behind a picture."""
        if request.match_info["image"] == "live":
            jpeg = await asyncio.to_thread(self._monitor.live_jpeg)
        else:
            pixel_um = self._opened.holder.rig.scanner.format.pixel_um
            jpeg = await asyncio.to_thread(self._monitor.reference_jpeg, pixel_um)
        return web.Response(body=jpeg, content_type="image/jpeg", status=200 if jpeg else 204)

    async def _command(self, request: web.Request) -> web.Response:
        try:
            values: Any = await request.json()
        except (ValueError, LookupError, RecursionError):
            values = None
        if not isinstance(values, dict):
            return web.json_response({"error": "A command must be a JSON object."}, status=400)
        try:
            self._desk.take(values.get("name"), values)
        except InputError as error:
            return web.json_response({"error": str(error)}, status=409)
        except DeviceError as error:
            warning = f"The laser may still be on: BLOCK THE BEAM. {error}"
            return web.json_response({"error": warning}, status=502)
        return web.json_response({})


@contextmanager
def serving(console: Console, listener: socket.socket) -> Iterator[None]:
    """Answer from a thread while the block runs; the main one is left to hear Ctrl-C."""
    loop = asyncio.new_event_loop()
    runner = web.AppRunner(console.application(), access_log=None, shutdown_timeout=_CLOSING_S)
    thread = threading.Thread(target=loop.run_forever, name="console", daemon=True)
    thread.start()
    try:
        # On its own thread, as the caller's may run a loop already.
        asyncio.run_coroutine_threadsafe(runner.setup(), loop).result()
        asyncio.run_coroutine_threadsafe(web.SockSite(runner, listener).start(), loop).result()
        yield
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
