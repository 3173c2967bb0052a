"""The API through which a picture is tuned. It reaches no source, target or path."""

import asyncio
import json
from functools import cache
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
            stream.tuning.patch(patch)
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
