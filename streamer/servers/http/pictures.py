"""MJPEG and snapshots."""

import asyncio
import re
import socket
import time
from collections.abc import Callable

from aiohttp import web

from streamer.environment import MAX_SIDE
from streamer.media.jpeg import encode_jpeg
from streamer.servers.http import preview
from streamer.servers.listeners import hang_up
from streamer.servers.logins import rights_of
from streamer.servers.status import DaemonStatus, ServedStream
from streamer.stream.latest_frame import Snapshot
from streamer.stream.live import LiveStream
from streamer.stream.views import VIEWS, View

_MIN_WIDTH, _MIN_FPS, _MAX_FPS = 16, 0.01, 1000
_BOUNDARY = b"--frame\r\n"
_IDLE_REPEAT = 1.0  # seconds; browsers and recorders give up on a silent stream
_WRITE_DEADLINE = 10.0  # seconds in which a viewer must take a frame
_FIRST_FRAME_WAIT = 3.0  # seconds, so that a first snapshot is a picture and no card
_UNSENT_BYTES = 64 * 1024  # more would only be delay, kept in the kernel for a slow viewer


def _view(request: web.Request) -> View:
    asked = request.query.get("view", "enhanced")
    if asked not in VIEWS:
        raise web.HTTPBadRequest(text=f"view must be one of {', '.join(VIEWS)}\n")
    return asked


def _number(request: web.Request, name: str, least: float, most: float) -> float | None:
    if name not in request.query:
        return None
    text = request.query[name]
    pattern, kind = (
        (r"[0-9]{1,9}", "whole number") if name == "width" else (r"[0-9]{0,9}\.?[0-9]{1,9}", "number")
    )
    if not (re.fullmatch(pattern, text) and least <= float(text) <= most):
        raise web.HTTPBadRequest(text=f"{name} must be a {kind} from {least} to {most}\n")
    return float(text)


def _width(request: web.Request) -> int | None:
    return int(_number(request, "width", _MIN_WIDTH, MAX_SIDE) or 0) or None


async def _first_frame(live: LiveStream) -> None:
    if live.latest.state == "starting":
        await live.latest.wait_past(live.latest.revision, _FIRST_FRAME_WAIT)
    if live.is_off_air or (live.latest.state == "starting" and not live.shows_outages):
        raise web.HTTPServiceUnavailable(text="the camera is lost\n", headers={"Retry-After": "2"})


def _jpeg(snapshot: Snapshot, view: View, quality: int) -> bytes:
    return encode_jpeg(snapshot.frame(view), quality)


async def snapshot(request: web.Request, daemon: DaemonStatus, stream: ServedStream) -> web.StreamResponse:
    view, width, latest = _view(request), _width(request), stream.live.latest
    await _first_frame(stream.live)
    _, jpeg = await latest.shared(_jpeg, view, width)
    return web.Response(body=jpeg, content_type="image/jpeg", headers={"X-Stream-State": latest.state})


async def thumbnail(request: web.Request, daemon: DaemonStatus, stream: ServedStream) -> web.StreamResponse:
    _, jpeg = await stream.live.latest.shared(preview.thumbnail, _view(request))
    return web.Response(body=jpeg, content_type="image/jpeg")


async def preset(request: web.Request, daemon: DaemonStatus, stream: ServedStream) -> web.StreamResponse:
    if (settings := stream.tuning.presets.get(request.match_info["preset"])) is None:
        raise web.HTTPNotFound(text="no such preset\n")
    make = preview.not_yet if daemon.is_compiling() else preview.Preview(settings)
    _, jpeg = await stream.live.latest.shared(make, "original", preview.PRESET_WIDTH)
    return web.Response(body=jpeg, content_type="image/jpeg")


async def inspected(request: web.Request, daemon: DaemonStatus, stream: ServedStream) -> web.StreamResponse:
    """The console's comparison, once there is something newer than the revision `after`."""
    view, latest = _view(request), stream.live.latest
    stream.live.demand.keep_watching()
    if request.query.get("after") == str(latest.revision):
        await latest.wait_past(latest.revision, _IDLE_REPEAT)
    revision, body = await latest.shared(preview.comparison, view)
    return web.Response(body=body, headers={"X-Revision": str(revision)})


async def mjpeg(request: web.Request, daemon: DaemonStatus, stream: ServedStream) -> web.StreamResponse:
    view, transport = _view(request), request.transport
    width, fps = _width(request), _number(request, "fps", _MIN_FPS, _MAX_FPS)
    await _first_frame(stream.live)
    most = daemon.settings.http.max_clients
    if sum(each.live.viewers["mjpeg"] for each in daemon.streams.values()) >= most:
        raise web.HTTPServiceUnavailable(text=f"there are {most} viewers already; see http.max_clients\n")
    response = web.StreamResponse(headers={"Content-Type": "multipart/x-mixed-replace; boundary=frame"})
    response.force_close()
    if request.method == "HEAD" or transport is None:
        return response
    stream.live.viewers["mjpeg"] += 1
    try:
        transport.get_extra_info("socket").setsockopt(
            socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_BYTES
        )
        await response.prepare(request)
        await response.write(_BOUNDARY)
        login = request.headers.get("Authorization", "")
        await _send_frames(
            response,
            stream.live,
            view,
            width,
            fps,
            lambda: rights_of(daemon.settings.auth, login) is not None,
        )
    except OSError:  # the viewer left, or missed the deadline
        hang_up(transport)
    finally:
        stream.live.viewers["mjpeg"] -= 1
    return response


async def _send_frames(
    response: web.StreamResponse,
    stream: LiveStream,
    view: View,
    width: int | None,
    fps: float | None,
    is_allowed: Callable[[], bool],
) -> None:
    latest, due = stream.latest, time.monotonic()
    while latest.state != "ended" and not stream.is_off_air and is_allowed():  # the password may change
        if not fps:
            stream.demand.keep_watching()
        revision, jpeg = await latest.shared(_jpeg, view, width)
        head = b"Content-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
        try:
            # A browser shows a part only when it sees the next boundary, so that goes with it.
            async with asyncio.timeout(_WRITE_DEADLINE):
                await response.write(b"".join((head, jpeg, b"\r\n", _BOUNDARY)))
        finally:
            stream.skipped["mjpeg"] += max(latest.revision - revision - 1, 0)
        if fps:
            due = max(due + 1 / fps, time.monotonic())
            await asyncio.sleep(due - time.monotonic())
        await latest.wait_past(revision, _IDLE_REPEAT)


async def failure(request: web.Request, daemon: DaemonStatus, stream: ServedStream) -> web.Response:
    for event, jpeg in stream.reporter.failures:
        if jpeg and str(event["id"]) == request.match_info["id"]:
            return web.Response(body=jpeg, content_type="image/jpeg")
    raise web.HTTPNotFound(text="that part is not among the recent failures\n")
