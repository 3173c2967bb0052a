"""Which path gives what."""

import asyncio
import socket
import ssl
from collections.abc import Awaitable, Callable
from pathlib import Path

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from streamer.servers.http import pictures, tuning
from streamer.servers.http.access import MAX_BODY, RIGHTS, AccessControl
from streamer.servers.http.cameras import CameraRoutes
from streamer.servers.http.console_state import console_state
from streamer.servers.metrics import Metrics
from streamer.servers.onvif.server import ROUTE, OnvifServer
from streamer.servers.status import DaemonStatus, ServedStream

StreamHandler = Callable[[web.Request, DaemonStatus, ServedStream], Awaitable[web.StreamResponse]]

_CONSOLE = Path(__file__).parent / "console"


class HttpServer:
    def __init__(self, daemon: DaemonStatus, metrics: Metrics, onvif: OnvifServer) -> None:
        self._daemon, self._metrics, self._onvif = daemon, metrics, onvif

    async def start(self, listener: socket.socket, tls: ssl.SSLContext | None) -> asyncio.Server:
        app = web.Application(client_max_size=MAX_BODY)
        app.add_routes(self._routes())
        server, self._runner = await AccessControl(self._daemon).serve(app, listener, tls)
        return server

    async def close(self) -> None:
        await self._runner.cleanup()

    def _routes(self) -> list[web.AbstractRouteDef]:
        video, snapshot = self._for_stream(pictures.mjpeg), self._for_stream(pictures.snapshot)
        settings, saving = self._for_stream(tuning.settings), self._for_stream(tuning.tuning)
        teaching = self._for_stream(tuning.teaching)

        async def home(request: web.Request) -> web.StreamResponse:
            action = {"stream": video, "snapshot": snapshot}.get(request.query.get("action", ""))
            return await action(request) if action else web.FileResponse(_CONSOLE / "index.html")

        return [
            web.get("/", home),
            web.get("/stream", video),
            web.get("/snapshot", snapshot),
            web.get("/streams/{name}/video.mjpg", video),
            web.get("/streams/{name}/snapshot.jpg", snapshot),
            web.get("/healthz", self._healthz),
            web.get("/readyz", self._readiness),
            web.get("/metrics", self._exposition),
            web.get("/api/status", self._status),
            web.get("/api/schema", self._schema),
            *(
                web.route(method, "/api/streams/{name}/settings", settings)
                for method in ("GET", "PATCH", "DELETE")
            ),
            *(web.route(method, "/api/streams/{name}/tuning", saving) for method in ("GET", "POST")),
            *(web.route(method, "/api/streams/{name}/teaching", teaching) for method in ("POST", "DELETE")),
            *CameraRoutes(self._daemon).routes(),
            web.post(ROUTE, self._onvif.answer),
            # The console's own, and no part of the API.
            web.get("/console/state", self._console_state),
            web.get("/console/streams/{name}/thumbnail", self._for_stream(pictures.thumbnail)),
            web.get("/console/streams/{name}/frame", self._for_stream(pictures.inspected)),
            web.get("/console/streams/{name}/failures/{id}", self._for_stream(pictures.failure)),
            web.get("/console/streams/{name}/presets/{preset}", self._for_stream(pictures.preset)),
            web.static("/console", _CONSOLE),
        ]

    def _for_stream(self, handler: StreamHandler) -> Callable[[web.Request], Awaitable[web.StreamResponse]]:
        """A handler for the stream that the path names, or else for the first."""

        async def handle(request: web.Request) -> web.StreamResponse:
            streams = self._daemon.streams
            name = request.match_info.get("name") or next(iter(streams), "")
            if name not in streams:
                raise web.HTTPNotFound(text=f"no such stream; there are: {', '.join(streams)}\n")
            return await handler(request, self._daemon, streams[name])

        return handle

    async def _healthz(self, request: web.Request) -> web.Response:
        return (
            web.Response(text="ok\n") if self._daemon.working else web.Response(status=503, text="stalled\n")
        )

    async def _readiness(self, request: web.Request) -> web.Response:
        return (
            web.Response(text="ready\n")
            if self._daemon.ready
            else web.Response(status=503, text="no frame yet\n")
        )

    async def _exposition(self, request: web.Request) -> web.Response:
        return web.Response(
            body=self._metrics.exposition(), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        )

    async def _status(self, request: web.Request) -> web.Response:
        return web.json_response(self._daemon.status())

    async def _console_state(self, request: web.Request) -> web.Response:
        return web.json_response(console_state(self._daemon, request[RIGHTS], request.query.get("stream")))

    async def _schema(self, request: web.Request) -> web.Response:
        return web.json_response(tuning.settings_schema())
