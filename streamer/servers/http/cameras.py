"""The API through which cameras are found, tried, added, changed and removed."""

import asyncio
import contextlib
import json
import sys
from collections.abc import Awaitable, Callable
from dataclasses import asdict
from subprocess import DEVNULL, PIPE
from typing import Any

from aiohttp import web

from streamer.config.cameras import Camera, EditError, camera_from
from streamer.errors import StreamerError
from streamer.net.addresses import Url, scheme_of
from streamer.net.discovery import discover
from streamer.net.reach import check_reach
from streamer.servers.http import camera_trial
from streamer.servers.status import DaemonStatus
from streamer.sources.errors import NoPictureError

Handler = Callable[[web.Request], Awaitable[web.Response]]

_TRIALS_AT_ONCE = 2
_SEARCH_SECONDS = 3.0


class CameraRoutes:
    def __init__(self, daemon: DaemonStatus) -> None:
        self._daemon = daemon
        self._trials = asyncio.Semaphore(_TRIALS_AT_ONCE)

    def routes(self) -> list[web.RouteDef]:
        edit = self._guarded(self._edit)
        return [
            web.post("/api/probe", self._guarded(self._probe)),
            web.post("/api/discover", self._guarded(self._discover)),
            web.post("/api/streams", edit),
            web.put("/api/streams/{name}", edit),
            web.delete("/api/streams/{name}", edit),
            web.get("/console/streams/{name}/camera", self._guarded(self._described)),
        ]

    def _guarded(self, handler: Handler) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            try:
                if not self._daemon.edits_streams:
                    raise EditError(
                        403, "adding cameras is off; put http.edit_streams = true at the top of the config"
                    )
                return await handler(request)
            except StreamerError as error:
                status = error.status if isinstance(error, EditError) else 400
                return web.json_response({"ok": False, "error": str(error)}, status=status)

        return handle

    def _stored(self, name: object) -> Camera | None:
        if not isinstance(name, str) or name not in self._daemon.config.added:
            return None
        stream = self._daemon.config.streams[name]
        return Camera(source=stream.source, username=stream.username, password=stream.password)

    async def _described(self, request: web.Request) -> web.Response:
        if (camera := self._stored(request.match_info["name"])) is None:
            raise EditError(404, "there is no such camera")
        return web.json_response({"username": camera.username, "has_password": bool(camera.password)})

    async def _edit(self, request: web.Request) -> web.Response:
        given = {} if request.method == "DELETE" else await _object_in(request)
        named = given.pop("name", None)
        name = request.match_info.get("name", named)
        if not (isinstance(name, str) and name.isprintable()) or named not in (None, name):
            raise EditError(400, "name: give the camera a name; it cannot be changed later")
        if request.method == "POST" or (request.method == "PUT" and self._stored(name)):
            await _check_reach(camera_from(given, self._stored(name) if request.method == "PUT" else None))
        status, error = await self._daemon.edit_camera(
            request.method, name, given if request.method == "POST" or self._stored(name) else {}
        )
        if status != 200:
            raise EditError(status, error)
        return web.json_response({"name": name}, status=201 if request.method == "POST" else 200)

    async def _probe(self, request: web.Request) -> web.Response:
        given = await _object_in(request)
        camera = camera_from(given, self._stored(given.pop("name", None)))
        await _check_reach(camera)
        async with self._trial():
            found = await _try_apart(camera)
        blank = dict.fromkeys(("error", "remedy", "width", "height", "fps"))
        return web.json_response({"ok": "error" not in found, **blank, **found})

    async def _discover(self, request: web.Request) -> web.Response:
        async with self._trial():
            return web.json_response(
                {"cameras": list(map(asdict, await asyncio.to_thread(discover, _SEARCH_SECONDS)))}
            )

    def _trial(self) -> asyncio.Semaphore:
        if self._trials.locked():
            raise EditError(429, f"{_TRIALS_AT_ONCE} tests are running already; try again in a moment")
        return self._trials


async def _object_in(request: web.Request) -> dict[str, Any]:
    try:
        given = json.loads(await request.read())
        json.dumps(
            given, ensure_ascii=False
        ).encode()  # half a surrogate pair could be neither stored nor sent
        return {**given}
    except (ValueError, TypeError, RecursionError):
        raise EditError(400, 'the body must be a JSON object, such as {"source": "rtsp://…"}') from None


async def _check_reach(camera: Camera) -> None:
    if scheme_of(camera.source):
        await asyncio.to_thread(check_reach, Url.parse(camera.source).server(0)[0])


async def _try_apart(camera: Camera) -> dict[str, Any]:
    table = {key: value for key, value in camera.as_table().items() if key != "preset"}
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", camera_trial.__name__, stdin=PIPE, stdout=PIPE, stderr=DEVNULL
    )
    try:
        printed, _ = await asyncio.wait_for(
            process.communicate(json.dumps(table).encode()), camera_trial.SECONDS
        )
        return dict(json.loads(printed))
    except TimeoutError:
        return {"error": f"no picture came in {camera_trial.SECONDS} s", "remedy": NoPictureError.remedy}
    except ValueError:
        return {"error": "what it sends cannot be decoded", "remedy": NoPictureError.remedy}
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        await process.wait()
