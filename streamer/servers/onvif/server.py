"""The daemon's ONVIF devices, kept in step with the config."""

import asyncio
import logging
import socket
import ssl
from functools import partial

from aiohttp import web

from streamer.config.box import box_name
from streamer.config.daemon import Config
from streamer.config.stored_login import box_folder
from streamer.errors import StreamerError
from streamer.net.addresses import joined_address
from streamer.servers.http import pictures
from streamer.servers.http.access import MAX_BODY, AccessControl
from streamer.servers.listeners import listen
from streamer.servers.onvif.calls import answer
from streamer.servers.onvif.device import Device
from streamer.servers.onvif.discovery import DiscoveryServer
from streamer.servers.status import DaemonStatus

log = logging.getLogger(__name__)

ROUTE = "/onvif/{service}"


def _box_of(config: Config) -> str:
    is_served = config.daemon.onvif.enabled or any(each.onvif.listen for each in config.streams.values())
    try:
        return box_name(box_folder(config.daemon.state_dir), is_served)
    except StreamerError as error:
        if is_served:
            log.warning("our ONVIF serial number and MAC address follow the host's name: %s", error)
        return socket.gethostname()


class OnvifServer:
    """`http` is the daemon's HTTP port, on which the device with all streams lives."""

    def __init__(self, daemon: DaemonStatus, http: socket.socket, tls: ssl.SSLContext | None) -> None:
        self._daemon, self._tls = daemon, tls
        self._whole = Device(daemon, _box_of(daemon.config), *http.getsockname()[:2])
        self._singles: dict[tuple[str, str], tuple[Device, asyncio.Server, web.AppRunner]] = {}
        self._discovery = DiscoveryServer()

    async def answer(self, request: web.Request) -> web.Response:
        if not self._daemon.settings.onvif.enabled:
            raise web.HTTPNotFound(text="ONVIF is off; see onvif.enabled\n")
        return await answer(request, self._whole)

    async def configure(self, config: Config) -> None:
        wanted = [
            (name, stream.onvif.listen) for name, stream in config.streams.items() if stream.onvif.listen
        ]
        for key in self._singles.keys() - wanted:
            _, server, runner = self._singles.pop(key)
            server.close()
            await runner.cleanup()
        for name, address in wanted - self._singles.keys():
            try:
                self._singles[name, address] = await self._start(name, address)
            except StreamerError as error:
                log.error("%s", error)
        devices = [device for device, _, _ in self._singles.values()]
        self._discovery.announce(devices + [self._whole] * config.daemon.onvif.enabled)

    async def _start(self, name: str, address: str) -> tuple[Device, asyncio.Server, web.AppRunner]:
        listener = listen(address, f"streams.{name}.onvif.listen")
        host, port = listener.getsockname()[:2]
        device = Device(self._daemon, self._whole.box, host, port, name)
        app = web.Application(client_max_size=MAX_BODY)

        async def snapshot(request: web.Request) -> web.StreamResponse:
            if request.match_info["name"] != name or name not in self._daemon.streams:
                raise web.HTTPNotFound(text="no such stream\n")
            return await pictures.snapshot(request, self._daemon, self._daemon.streams[name])

        app.add_routes(
            [
                web.post(ROUTE, partial(answer, device=device)),
                web.get("/streams/{name}/snapshot.jpg", snapshot),
            ]
        )
        log.info("%s: its ONVIF device is at %s", name, joined_address(host, port))
        return device, *await AccessControl(self._daemon).serve(app, listener, self._tls)
