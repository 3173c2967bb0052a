"""What every request passes: limits, the Host and Origin checks, and the login."""

import asyncio
import ipaddress
import logging
import re
import socket
import ssl
from collections.abc import Awaitable, Callable
from functools import cache, partial
from typing import Protocol, cast
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError

from streamer.config.daemon import DaemonSettings, Http
from streamer.servers.http.logins import Logins
from streamer.servers.listeners import GREETING_SECONDS, hang_up, tls_arguments
from streamer.servers.logins import Rights

RIGHTS = web.RequestKey[Rights]("rights")
MAX_BODY = 64 * 1024
SPARE_CONNECTIONS = 64

_PROBES = ("/healthz", "/readyz")
_READING = ("GET", "HEAD")
_SHUTDOWN_SECONDS = 0.3
_IDLE_SECONDS = 30.0
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


class HasSettings(Protocol):
    logins: Logins

    @property
    def settings(self) -> DaemonSettings:
        """Those in force, which a reload replaces."""


class AccessControl:
    """Decides which connections and requests are let in."""

    def __init__(self, server_state: HasSettings) -> None:
        self._state = server_state
        self._silent: set[web.RequestHandler] = set()
        logging.getLogger("aiohttp.server").addFilter(_is_our_fault)

    async def serve(
        self, app: web.Application, listener: socket.socket, tls: ssl.SSLContext | None
    ) -> tuple[asyncio.Server, web.AppRunner]:
        """Serve an application behind these checks."""
        app.middlewares.append(self._check)
        app.on_response_prepare.append(self._add_headers)
        runner = web.AppRunner(
            app,
            access_log=None,
            shutdown_timeout=_SHUTDOWN_SECONDS,
            keepalive_timeout=_IDLE_SECONDS,
            auto_decompress=False,
            handler_cancellation=True,  # so that a camera's test ends when its client leaves
        )
        await runner.setup()
        accept = partial(self._accept, cast(web.Server, runner.server))
        loop = asyncio.get_running_loop()
        return await loop.create_server(accept, sock=listener, backlog=512, **tls_arguments(tls)), runner

    def _accept(self, server: web.Server) -> asyncio.Protocol:
        """The protocol for a new connection. One that has sent no request after a while is closed."""
        loop, most = asyncio.get_running_loop(), self._state.settings.http.max_clients + SPARE_CONNECTIONS
        if len(server.connections) >= most:
            return _TooManyConnections(most)
        handler = server()
        self._silent.add(handler)
        loop.call_later(GREETING_SECONDS, self._close_if_silent, handler)
        return handler

    def _close_if_silent(self, handler: web.RequestHandler) -> None:
        if handler in self._silent:
            self._silent.remove(handler)
            handler.force_close()

    @web.middleware
    async def _check(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        self._silent.discard(request.protocol)
        if request.path in _PROBES:
            return await handler(request)
        settings = self._state.settings
        if not _is_our_name(request.headers.get("Host"), settings.http):
            raise web.HTTPForbidden(
                text="that is not this server's name; if it is, add it to http.allowed_hosts\n"
            )
        if _is_foreign(request) and not (
            request.method in _READING and _allowed_origin(request, settings.http)
        ):
            raise web.HTTPForbidden(text="other web sites have no access; see http.allowed_origins\n")
        if request.path.startswith("/onvif/"):  # its login may be in the body
            return await handler(request)
        is_snapshot = (
            request.path.endswith(("/snapshot", "/snapshot.jpg")) or request.query.get("action") == "snapshot"
        )
        rights = self._state.logins.rights(request, settings.auth, takes_digest=is_snapshot)
        if rights == "read" and request.method not in _READING:
            raise web.HTTPForbidden(text="this login may only look\n")
        request[RIGHTS] = rights
        return await handler(request)

    async def _add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)
        if origin := _allowed_origin(request, self._state.settings.http):
            response.headers["Access-Control-Allow-Origin"] = origin
        else:  # over plain HTTP a browser does not say where an <img> is from, but it does obey this
            response.headers["Cross-Origin-Resource-Policy"] = "same-origin"


def _is_our_name(host: str | None, settings: Http) -> bool:
    """Whether a request's Host header names this server.

    A site can point its own name at us, and would then count as the same origin (DNS rebinding).
    """
    if not host or "*" in settings.allowed_hosts:  # a browser always sends one
        return True
    try:
        name = (urlsplit(f"//{host}").hostname or "").rstrip(".")
        return name in (*_own_names(), *map(str.lower, settings.allowed_hosts)) or bool(
            ipaddress.ip_address(name)
        )
    except ValueError:
        return False


@cache
def _own_names() -> tuple[str, ...]:
    name = socket.gethostname().lower()
    return "localhost", name, f"{name.partition('.')[0]}.local"


def _is_foreign(request: web.Request) -> bool:
    headers = request.headers
    if "Origin" in headers:
        origin, host = headers["Origin"].partition("://")[2].lower(), headers.get("Host", "").lower()
        return not origin or not (
            origin == host or (_is_by_proxy(request) and re.sub(r":\d+$", "", origin) == host)
        )
    following_a_link = headers.get("Sec-Fetch-Dest") == "document" and request.method in _READING
    return headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and not following_a_link


def _is_by_proxy(request: web.Request) -> bool:
    """Whether its Host may lack the port, as with nginx's `$host`.

    A page on another port of that name would look the same. But it can read no answer, and without asking us
    first it can send only a POST such as a form sends, so that alone needs the port.
    """
    if site := request.headers.get("Sec-Fetch-Site"):  # sent only over HTTPS, and to localhost
        return site == "same-origin"
    return request.method != "POST" or request.content_type == "application/json"


def _allowed_origin(request: web.Request, settings: Http) -> str | None:
    page = request.headers.get("Origin") or request.headers.get("Referer", "")
    origins = (origin.rstrip("/") for origin in settings.allowed_origins)
    return next((origin for origin in origins if f"{page}/".startswith(f"{origin}/")), None)


def _is_our_fault(record: logging.LogRecord) -> bool:
    """Whether one of aiohttp's errors belongs in our log.

    A malformed request gets its answer, but may not fill the log, or put its own text there.
    """
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))


class _TooManyConnections(asyncio.Protocol):
    def __init__(self, most: int) -> None:
        self._why = f"there are {most} connections already; see http.max_clients\n".encode()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.WriteTransport)
        head = b"HTTP/1.1 503 Service Unavailable\r\nContent-Length: %d\r\nConnection: close\r\n\r\n" % len(
            self._why
        )
        transport.write(head + self._why)
        asyncio.get_running_loop().call_later(0.5, hang_up, transport)  # at once, the answer could be lost
