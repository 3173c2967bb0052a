"""A cluster's one stable address. It says where each stream is, and no picture passes through it."""

import asyncio
import contextlib
import html
import re
import threading
from collections import Counter
from dataclasses import dataclass
from typing import Literal, get_args
from urllib.parse import quote, urlsplit

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, Gauge, generate_latest

from streamer import __version__
from streamer.config.daemon import DaemonSettings
from streamer.config.serving import tls_context
from streamer.net.addresses import is_loopback, joined_address
from streamer.servers.http.access import MAX_BODY, AccessControl
from streamer.servers.http.logins import Logins
from streamer.servers.listeners import GREETING_SECONDS, Listeners, tls_arguments
from streamer.servers.rtsp.protocol import Parser, RefusalError, Request, Response

PlacementState = Literal["waiting", "starting", "running", "failed", "ended"]

_PAGE = """<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="refresh" content="5"><title>streamer cluster</title><h1>Streams</h1>
<table cellpadding="4"><tr align="left"><th>Name<th>State<th>Node<th>CPUs<th>Problem{rows}</table></html>"""


@dataclass(frozen=True)
class Placement:
    """Where a stream runs, or why it does not."""

    state: PlacementState
    cpus: float | None = None
    node: str | None = None
    error: str | None = None
    host: str = ""
    http_port: int = 0
    rtsp_port: int = 0

    def address(self, port: int, asked: str | None) -> str:
        """The address at which a client can reach the node.

        A local Ray knows itself only as loopback, so there the name that the client `asked` for holds.
        """
        return joined_address(asked if asked and is_loopback(self.node or "") else self.host, port)


class FrontServer:
    """The HTTP and RTSP server that redirects clients to each stream's node.

    It serves from a thread of its own. `streams` and `settings` are replaced whole, never changed.
    """

    def __init__(self, settings: DaemonSettings) -> None:
        self.settings, self.logins = settings, Logins()
        self.streams: dict[str, Placement] = {}
        self._tls = tls_context(settings.tls)
        self._rtsp_tls = self._tls if settings.rtsp.tls else None

    def serve(self, listeners: Listeners) -> None:
        loop = asyncio.new_event_loop()
        loop.run_until_complete(self._start(listeners))
        threading.Thread(target=loop.run_forever, daemon=True).start()

    async def _start(self, listeners: Listeners) -> None:
        app = web.Application(client_max_size=MAX_BODY)
        app.add_routes(
            [
                web.get("/", self._home),
                web.get("/healthz", self._healthz),
                web.get("/readyz", self._readiness),
                web.get("/metrics", self._metrics),
                web.get("/api/status", self._status),
                web.get("/api/targets", self._targets),
                web.get("/stream", self._redirect),
                web.get("/snapshot", self._redirect),
                web.route("*", "/streams/{name}/{rest:.*}", self._redirect),
                web.route("*", "/api/streams/{name}/{rest:.*}", self._redirect),
            ]
        )
        await AccessControl(self).serve(app, listeners.http, self._tls)
        if listeners.rtsp:
            await asyncio.start_server(
                self._redirect_rtsp, sock=listeners.rtsp, **tls_arguments(self._rtsp_tls)
            )

    def _url(self, where: Placement, request: web.Request) -> str | None:
        address = where.address(where.http_port, request.url.host)
        return f"{request.scheme}://{address}" if where.state == "running" else None

    async def _home(self, request: web.Request) -> web.Response:
        if "action" in request.query:
            return await self._redirect(request)
        rows = ""
        for name, where in self.streams.items():
            cells = [
                html.escape(str(cell or ""))
                for cell in (name, where.state, where.node, where.cpus, where.error)
            ]
            if url := self._url(where, request):
                cells[0] = f'<a href="{html.escape(url)}/#stream={quote(name)}">{cells[0]}</a>'
            rows += f"\n<tr><td>{'<td>'.join(cells)}"
        return web.Response(text=_PAGE.format(rows=rows), content_type="text/html")

    async def _healthz(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def _readiness(self, request: web.Request) -> web.Response:
        if any(where.state == "running" for where in self.streams.values()):
            return web.Response(text="ready\n")
        return web.Response(status=503, text="no stream runs\n")

    async def _metrics(self, request: web.Request) -> web.Response:
        counts, registry = Counter(where.state for where in self.streams.values()), CollectorRegistry()
        gauge = Gauge("streamer_cluster_streams", "Streams in each state.", ["state"], registry=registry)
        for state in get_args(PlacementState):
            gauge.labels(state).set(counts[state])
        return web.Response(
            body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        )

    async def _status(self, request: web.Request) -> web.Response:
        streams = {
            name: {
                "state": at.state,
                "node": at.node,
                "url": self._url(at, request),
                "cpus": at.cpus,
                "error": at.error,
            }
            for name, at in self.streams.items()
        }
        return web.json_response({"version": __version__, "streams": streams})

    async def _targets(self, request: web.Request) -> web.Response:
        """Prometheus's HTTP service discovery."""
        running = (where for where in self.streams.values() if where.state == "running")
        addresses = sorted({where.address(where.http_port, request.url.host) for where in running})
        return web.json_response(
            [{"targets": [each], "labels": {"__scheme__": request.scheme}} for each in addresses]
        )

    async def _redirect(self, request: web.Request) -> web.Response:
        streams = self.streams
        name = request.match_info.get("name") or next(iter(streams))
        if name not in streams:
            raise web.HTTPNotFound(text="no such stream; /api/status lists them\n")
        if not (url := self._url(streams[name], request)):
            raise web.HTTPServiceUnavailable(
                text=f"{_why_not(name, streams[name])}\n", headers={"Retry-After": "2"}
            )
        raise web.HTTPTemporaryRedirect(url + request.raw_path)

    async def _redirect_rtsp(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        parser = Parser()
        with contextlib.closing(writer), contextlib.suppress(OSError, RefusalError, ValueError):
            async with asyncio.timeout(GREETING_SECONDS):
                while data := await reader.read(4096):
                    parser.feed(data)
                    while request := parser.next_request():
                        writer.write(self._rtsp_answer(request).encode(request.headers["cseq"]))
                    await writer.drain()

    def _rtsp_answer(self, request: Request) -> Response:
        if request.method == "OPTIONS":
            return Response(headers=[("Public", "OPTIONS, DESCRIBE, SETUP, PLAY, TEARDOWN")])
        name = next(iter(request.path), "")
        if (where := self.streams.get(name)) is None:
            return Response(404)
        if not where.rtsp_port:
            return Response(503)
        address = where.address(where.rtsp_port, urlsplit(request.url).hostname)
        rest = re.sub(r"^\w+://[^/]*", "", request.url)  # the node judges what follows the name
        return Response(302, [("Location", f"{'rtsps' if self._rtsp_tls else 'rtsp'}://{address}{rest}")])


def _why_not(name: str, where: Placement) -> str:
    return f"{name} is not running: {where.error or where.state}"
