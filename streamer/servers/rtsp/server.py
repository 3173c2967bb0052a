"""Accepting RTSP clients, and answering their requests."""

import asyncio
import contextlib
import re
import secrets
import socket
import ssl
import time
from functools import partial
from typing import cast, get_args

from streamer.servers.listeners import GREETING_SECONDS, hang_up, tls_arguments
from streamer.servers.login_limit import TooManyLoginsError
from streamer.servers.logins import REALM, digest_fields, rights_of
from streamer.servers.rtsp.protocol import Parser, RefusalError, Request, Response, chosen_transport
from streamer.servers.rtsp.routes import Interleaved, Udp
from streamer.servers.rtsp.session import Session
from streamer.servers.status import DaemonStatus
from streamer.stream.live import LiveStream
from streamer.stream.rendition import RenditionName

_METHODS = ("OPTIONS", "DESCRIBE", "SETUP", "PLAY", "PAUSE", "TEARDOWN", "GET_PARAMETER", "SET_PARAMETER")
_FIRST_FRAME_SECONDS = 8.0
_KEEP_ALIVE_GRACE = 1.25  # times the session's timeout; some clients keep alive only as it runs out
_UNSENT_IN_KERNEL = 128 * 1024  # bytes; more would hide a slow client from us


class RtspServer:
    def __init__(self, daemon: DaemonStatus) -> None:
        self.daemon = daemon
        self._connections: set[_Connection] = set()

    async def start(self, listener: socket.socket, tls: ssl.SSLContext | None) -> asyncio.Server:
        return await asyncio.start_server(self._serve, sock=listener, backlog=512, **tls_arguments(tls))

    def stream(self, name: str) -> LiveStream:
        if name not in self.daemon.streams:
            raise RefusalError(404, f"no such stream; there are: {', '.join(self.daemon.streams)}")
        live = self.daemon.streams[name].live
        if live.is_lost_to_recorders:
            raise RefusalError(503, "the camera is lost")
        return live

    def close_sessions(self, stream: str) -> None:
        for connection in self._connections:
            if connection.session and connection.session.stream.name == stream:
                connection.session.close()

    def close_outdated_sessions(self) -> None:
        for connection in self._connections:
            if connection.session and connection.session.is_outdated:
                connection.session.close()

    def check_logins_again(self) -> None:
        for connection in self._connections:
            connection.check_login_again()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = _Connection(
            self, writer, over_limit=len(self._connections) >= self.daemon.settings.rtsp.max_clients
        )
        self._connections.add(connection)
        try:
            with contextlib.suppress(OSError, asyncio.CancelledError):
                await connection.serve(reader)
        finally:
            self._connections.remove(connection)
            connection.end_session()
            hang_up(writer.transport, politely=True)


class _Connection:
    """One connection. It has at most one session, which ends with it."""

    def __init__(self, server: RtspServer, writer: asyncio.StreamWriter, over_limit: bool) -> None:
        self._server, self._writer, self._over_limit = server, writer, over_limit
        self._nonce = secrets.token_hex(16)
        self.session: Session | None = None
        self._authorized = not server.daemon.settings.auth.is_required
        self._login = ("", "")  # the header that let it in, and the method that it was made for
        self._deadline = time.monotonic() + (1.0 if over_limit else GREETING_SECONDS)

    def check_login_again(self) -> None:
        if (
            self._authorized
            and rights_of(self._server.daemon.settings.auth, *self._login, self._nonce) is None
        ):
            hang_up(self._writer.transport)

    def _keep_alive(self) -> None:
        if self._authorized and not self._over_limit:
            self._deadline = (
                time.monotonic() + _KEEP_ALIVE_GRACE * self._server.daemon.settings.rtsp.session_seconds
            )

    async def serve(self, reader: asyncio.StreamReader) -> None:
        self._writer.get_extra_info("socket").setsockopt(
            socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_IN_KERNEL
        )
        parser = Parser()
        while time.monotonic() < self._deadline:
            try:
                request = parser.next_request()
            except RefusalError as refusal:
                self._writer.write(Response.refusing(refusal).encode(None))
                return
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._deadline - time.monotonic()):
                    if request is None:
                        if not (data := await reader.read(65536)):
                            return
                        parser.feed(data)
                        if self.session:
                            self._keep_alive()
                        continue
                    self._writer.write((await self._answer(request)).encode(request.headers["cseq"]))
                    if self.session and request.method == "PLAY":
                        self.session.catch_up()
                    await self._writer.drain()
                    await asyncio.sleep(0)  # a flood of requests must not starve the frames

    async def _answer(self, request: Request) -> Response:
        try:
            if self._over_limit:
                most = self._server.daemon.settings.rtsp.max_clients
                raise RefusalError(503, f"there are {most} clients already; see rtsp.max_clients")
            if request.method not in _METHODS:
                raise RefusalError(501)
            if request.method != "OPTIONS" and not self._authorize(request):
                digest = f'Digest realm="{REALM}", nonce="{self._nonce}"'
                return Response(
                    401, [("WWW-Authenticate", digest), ("WWW-Authenticate", f'Basic realm="{REALM}"')]
                )
            self._keep_alive()
            response = await self._dispatch(request)
        except RefusalError as refusal:
            return Response.refusing(refusal)
        if self.session and self.session.routes:
            seconds = self._server.daemon.settings.rtsp.session_seconds
            response.headers.append(("Session", f"{self.session.id};timeout={seconds}"))
        return response

    def _authorize(self, request: Request) -> bool:
        daemon, header = self._server.daemon, request.headers.get("authorization", "")
        if not daemon.settings.auth.is_required:
            return True
        scheme, _, credentials = header.strip().partition(" ")
        # A Digest for another connection's nonce is not looked at, and so is no guess.
        if scheme.lower() != "basic" and digest_fields(credentials).get("nonce") != self._nonce:
            return self._authorized and request.method.endswith("_PARAMETER")  # some keep alive bare
        check = partial(rights_of, daemon.settings.auth, header, request.method, self._nonce)
        if not (self._authorized and check()):  # others' failures must not end a session that is playing
            self._authorized = False
            try:
                address = self._writer.get_extra_info("peername")[0]
                self._authorized = daemon.logins.limit.attempt(address, check) is not None
            except TooManyLoginsError as error:
                raise RefusalError(503, str(error)) from None
        if self._authorized:
            self._login = header, request.method
        return self._authorized

    async def _dispatch(self, request: Request) -> Response:
        if request.method == "OPTIONS":
            return Response(headers=[("Public", ", ".join(_METHODS))])
        if request.method == "DESCRIBE":
            session, _ = await self._session_for(request)
            base = [("Content-Base", f"{_base_of(session, request)}/")]
            return Response(headers=[*base, ("Content-Type", "application/sdp")], body=session.sdp())
        named = request.headers.get("session", "").partition(";")[0].strip()
        if named and not (self.session and self.session.id == named):
            raise RefusalError(454)
        if request.method == "SETUP":
            return await self._set_up(request)
        if request.method.endswith("_PARAMETER"):
            return Response()
        if self.session is None or not self.session.routes:
            raise RefusalError(455, "SETUP comes first")
        if request.method == "TEARDOWN":
            self.end_session()
            return Response()
        self.session.set_playing(request.method == "PLAY")
        return Response(headers=_play_headers(self.session, request) if request.method == "PLAY" else [])

    async def _session_for(self, request: Request) -> tuple[Session, int]:
        """The session for the stream that a URL names, and the number of the track."""
        name, view, track = _wanted(request)
        if self.session and (self.session.stream.name, self.session.view) != (name, view):
            if self.session.routes:
                raise RefusalError(455, "a connection plays one stream")
            self.end_session()
        session = self.session = self.session or Session(
            self._server.stream(name), view, self._writer.transport
        )
        try:
            await asyncio.wait_for(session.described.wait(), _FIRST_FRAME_SECONDS)
        except TimeoutError:
            raise RefusalError(503, "the stream has no picture yet") from None
        return session, track

    async def _set_up(self, request: Request) -> Response:
        transport = self._writer.transport
        is_plain = transport.get_extra_info("sslcontext") is None  # UDP would undo the encryption
        over_tcp, pair = chosen_transport(request.headers.get("transport", ""), udp_allowed=is_plain)
        session, number = await self._session_for(request)
        if number >= len(session.tracks) or session.is_over:
            raise RefusalError(404, "no such track")
        track, pair = session.tracks[number], pair or (2 * number, 2 * number + 1)
        if track in session.routes:
            session.routes.pop(track).close()
        route = session.routes[track] = (
            Interleaved(transport, pair) if over_tcp else Udp(transport, pair, self._keep_alive)
        )
        return Response(headers=[("Transport", f"{route.transport_header};ssrc={track.ssrc:08X}")])

    def end_session(self) -> None:
        if self.session:
            self.session.end()
        self.session = None


def _wanted(request: Request) -> tuple[str, RenditionName, int]:
    """The stream, the rendition and the number of the track that a URL names."""
    name, *rest = request.path or [""]
    track = re.fullmatch(r"trackID=([0-9])", rest[-1]) if rest else None
    views = {*(rest[:-1] if track else rest), *re.findall(r"[?&]view=([^&/]*)", request.url)} or {"enhanced"}
    if len(views) > 1 or not views <= set(get_args(RenditionName)):
        raise RefusalError(404, "no such view; there are /NAME, /NAME/sub and /NAME/original")
    if re.search(r"[?&](width|fps)=", request.url):
        raise RefusalError(400, "width and fps are for HTTP; for a small stream, play /NAME/sub")
    return name, cast(RenditionName, views.pop()), int(track[1]) if track else 0


def _base_of(session: Session, request: Request) -> str:
    server = re.match(r"\w+://[^/]*", request.url)
    return f"{server[0] if server else ''}/{session.path}"


def _play_headers(session: Session, request: Request) -> list[tuple[str, str]]:
    """The headers of the answer to PLAY.

    RTP-Info has no `seq`: playing starts at the next key frame, whose number is not known yet.
    """
    base, now = _base_of(session, request), session.starts_at()
    tracks = (
        f"url={base}/trackID={session.tracks.index(track)};rtptime={track.timestamp(now)}"
        for track in session.routes
    )
    return [("Range", "npt=0.000-"), ("RTP-Info", ",".join(tracks))]
