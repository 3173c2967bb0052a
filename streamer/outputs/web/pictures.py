"""MJPEG and snapshots."""

import asyncio
import socket

from aiohttp import web

from streamer.outputs.channel import Channel
from streamer.outputs.views import VIEWS, View

_BOUNDARY = b"--frame\r\n"
_NO_STORE = {"Cache-Control": "no-store"}
_IDLE_REPEAT = 1.0  # seconds; browsers and recorders give up on a silent stream
_WRITE_DEADLINE = 10.0
_FIRST_FRAME_WAIT = 3.0
_UNSENT_BYTES = 64 * 1024  # more would only be delay, kept in the kernel for a slow viewer


def _view(request: web.Request) -> View:
    asked = request.query.get("view", "enhanced")
    if asked not in VIEWS:
        raise web.HTTPBadRequest(text=f"view must be one of {', '.join(VIEWS)}\n")
    return asked


async def _first_frame(channel: Channel) -> None:
    if channel.state == "starting":
        await channel.wait_past(channel.revision, _FIRST_FRAME_WAIT)


async def snapshot(request: web.Request, channel: Channel) -> web.StreamResponse:
    view = _view(request)
    await _first_frame(channel)
    headers = {**_NO_STORE, "X-Stream-State": channel.state}
    return web.Response(body=(await channel.jpeg(view))[1], content_type="image/jpeg", headers=headers)


async def mjpeg(request: web.Request, channel: Channel) -> web.StreamResponse:
    view, transport = _view(request), request.transport
    response = web.StreamResponse(
        headers={**_NO_STORE, "Content-Type": "multipart/x-mixed-replace; boundary=frame"}
    )
    response.force_close()
    if request.method == "HEAD" or transport is None:
        return response
    transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_BYTES)
    channel.viewers += 1
    try:
        await response.prepare(request)
        await response.write(_BOUNDARY)
        await _first_frame(channel)
        while True:
            revision, jpeg = await channel.jpeg(view)
            head = b"Content-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
            # A browser shows a part only when it sees the next boundary, so that goes with it.
            async with asyncio.timeout(_WRITE_DEADLINE):
                await response.write(b"".join((head, jpeg, b"\r\n", _BOUNDARY)))
            await channel.wait_past(revision, _IDLE_REPEAT)
            if channel.state == "ended":
                break
    except (ConnectionError, TimeoutError):
        transport.abort()
    finally:
        channel.viewers -= 1
    return response
