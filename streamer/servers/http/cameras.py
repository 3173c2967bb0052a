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
from streamer.config.hidden_parts import filled_in
from streamer.errors import SourceError, StreamerError
from streamer.net.addresses import Url, scheme_of
from streamer.net.discovery import discover
from streamer.net.reach import check_reach
from streamer.servers.http import camera_trial
from streamer.servers.status import DaemonStatus
from streamer.sources.errors import NoPictureError
from streamer.sources.kinds import shown_source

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

    async def _edit(self, request: web.Request) -> web.Response:
        old = new = request.match_info.get("name")
        given: dict[str, Any] = {}
        if request.method == "DELETE":
            new = None
        elif old is None or self._stored(old):  # or else the supervisor says why there is none to change
            body = await _object_in(request)
            new = old if (named := body.pop("name", None)) is None else named
            if not isinstance(new, str):
                raise EditError(400, "name: give the camera a name")
            given, _ = await self._checked(body, old)
        status, error = await self._daemon.edit_camera(old, new, given)
        if status != 200:
            raise EditError(status, error)
        return web.json_response({"name": new or old}, status=201 if old is None else 200)

    async def _checked(self, given: dict[str, Any], name: object) -> tuple[dict[str, Any], Camera]:
        """What was given, with its address made whole; and the camera that follows from it."""
        before = self._stored(name)
        if isinstance(source := given.get("source"), str):
            given = {**given, "source": filled_in(source, before.source if before else None)}
        camera = camera_from(given, before)
        try:
            if scheme_of(camera.source):
                await asyncio.to_thread(check_reach, Url.parse(camera.source).server(0)[0])
        except SourceError as error:
            raise error.within("source") from None
        return given, camera

    async def _probe(self, request: web.Request) -> web.Response:
        given = await _object_in(request)
        name = given.pop("name", None)
        _, camera = await self._checked(given, name)
        async with self._trial():
            found = await _try_apart(camera, self._masks_of(name, camera))
        blank = dict.fromkeys(("error", "remedy", "width", "height", "fps"))
        return web.json_response({"ok": "error" not in found, **blank, **found})

    def _masks_of(self, name: object, camera: Camera) -> list[object]:
        """Those of every stream that shows this camera."""
        streams, source = self._daemon.streams.items(), shown_source(camera.source)
        showing = (stream for own, stream in streams if own == name or stream.source == source)
        return [mask for stream in showing for mask in stream.tuning.settings.privacy.masks]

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


async def _try_apart(camera: Camera, masks: list[object]) -> dict[str, Any]:
    table = {key: value for key, value in camera.as_table().items() if key != "preset"}
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", camera_trial.__name__, stdin=PIPE, stdout=PIPE, stderr=DEVNULL
    )
    try:
        printed, _ = await asyncio.wait_for(
            process.communicate(json.dumps([table, masks]).encode()), camera_trial.SECONDS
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
