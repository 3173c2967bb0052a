"""The API through which a picture is tuned. It reaches no source, target or path."""

import asyncio
import json
from functools import cache
from pathlib import Path
from typing import Any

from aiohttp import web

from streamer.enhancement.settings import PictureSettings
from streamer.errors import OutputError, SettingsError
from streamer.servers.http.access import RIGHTS
from streamer.servers.status import DaemonStatus, ServedStream


@cache
def settings_schema() -> dict[str, Any]:
    return PictureSettings.model_json_schema()


def _refusal(status: int, error: object) -> web.Response:
    return web.json_response({"error": str(error)}, status=status)


async def settings(request: web.Request, daemon: DaemonStatus, stream: ServedStream) -> web.Response:
    if request.method == "DELETE":
        stream.tuning.reset()
    elif request.method == "PATCH":
        try:
            patch = json.loads(await request.read())
            if not isinstance(patch, dict):
                return _refusal(400, 'the body must be a JSON object, such as {"tone": {"gamma": 0.8}}')
            if patch.get("recipe", stream.tuning.settings.recipe) != stream.tuning.settings.recipe:
                await daemon.commit(stream, {"recipe": patch["recipe"]})
            stream.tuning.patch({key: value for key, value in patch.items() if key != "recipe"})
        except OutputError as error:
            return _refusal(507, error)
        except SettingsError as error:
            return _refusal(400, error)
        except (ValueError, RecursionError):
            return _refusal(400, "the body is not JSON")
    if request.method in ("DELETE", "PATCH"):
        daemon.on_tuned(stream)
        try:
            await asyncio.to_thread(stream.tuning.save_privacy)
        except OutputError as error:
            return _refusal(507, f"privacy.masks: they hold now, but would not after a restart; {error}")
    return web.json_response(stream.tuning.settings.model_dump(mode="json"))


async def tuning(request: web.Request, daemon: DaemonStatus, stream: ServedStream) -> web.Response:
    """What differs from the config, and whether that is saved. A POST saves it."""
    if request.method == "POST":
        try:
            await asyncio.to_thread(stream.tuning.save)
        except OutputError as error:
            return _refusal(507, error)
    state = {"changes": stream.tuning.changes, "saved": stream.tuning.is_saved}
    return web.json_response({**state, "read_only": request[RIGHTS] == "read"})


async def teaching(request: web.Request, daemon: DaemonStatus, stream: ServedStream) -> web.Response:
    """A POST teaches the stream from the next parts that go by, and a DELETE calls that off."""

    async def adopt(path: Path) -> None:
        await daemon.commit(stream, {"inspect": {"taught_file": str(path.absolute())}})

    if request.method == "DELETE":
        stream.teaching.stop()
    elif not (stream.inspects and stream.tuning.settings.segment.is_on):
        return _refusal(409, "this stream inspects nothing; choose the preset inspection first")
    else:
        stream.teaching.start(stream.live.name, daemon.config.state_folder, adopt)
    return web.json_response({"teaching": stream.teaching.status()})
