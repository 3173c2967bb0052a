"""Which path gives what."""

from pathlib import Path

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from streamer.outputs.board import Board
from streamer.outputs.channel import Channel
from streamer.outputs.metrics import Metrics
from streamer.outputs.web import pictures

_CONSOLE = Path(__file__).parent / "console"


def make_app(board: Board, metrics: Metrics) -> web.Application:
    routes = web.RouteTableDef()

    def channel_of(request: web.Request) -> Channel:
        """The stream that the path names, or else the first."""
        name = request.match_info.get("name") or next(iter(board.channels))
        if name not in board.channels:
            raise web.HTTPNotFound(text=f"no such stream; there are: {', '.join(board.channels)}\n")
        return board.channels[name]

    @routes.get("/stream")
    @routes.get("/streams/{name}/video.mjpg")
    async def video(request: web.Request) -> web.StreamResponse:
        return await pictures.mjpeg(request, channel_of(request))

    @routes.get("/snapshot")
    @routes.get("/streams/{name}/snapshot.jpg")
    async def snapshot(request: web.Request) -> web.StreamResponse:
        return await pictures.snapshot(request, channel_of(request))

    @routes.get("/")
    async def home(request: web.Request) -> web.StreamResponse:
        action = {"stream": video, "snapshot": snapshot}.get(request.query.get("action", ""))
        return await action(request) if action else web.FileResponse(_CONSOLE / "index.html")

    @routes.get("/healthz")
    async def health(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    @routes.get("/readyz")
    async def readiness(request: web.Request) -> web.Response:
        return (
            web.Response(text="ready\n") if board.ready else web.Response(status=503, text="no frame yet\n")
        )

    @routes.get("/metrics")
    async def exposition(request: web.Request) -> web.Response:
        return web.Response(body=metrics.exposition(), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    @routes.get("/api/status")
    async def status(request: web.Request) -> web.Response:
        return web.json_response(board.status())

    app = web.Application()
    app.add_routes([*routes, web.static("/console", _CONSOLE)])
    return app
