"""RTSP's messages, to and from bytes."""

import re
from dataclasses import dataclass, field
from urllib.parse import unquote

MAX_HEAD = 8192
MAX_BODY = 8192

_REASONS = {
    200: "OK",
    302: "Moved Temporarily",
    400: "Bad Request",
    401: "Unauthorized",
    404: "Not Found",
    413: "Request Entity Too Large",
    454: "Session Not Found",
    455: "Method Not Valid in This State",
    461: "Unsupported Transport",
    501: "Not Implemented",
    503: "Service Unavailable",
    505: "RTSP Version Not Supported",
}
_REQUEST_LINE = re.compile(r"([A-Z_]{1,32}) ([^\x00-\x20\x7f]+) RTSP/(\d\.\d)")
_HEADER = re.compile(r"([\w-]+) ?:([^\x00-\x08\x0a-\x1f\x7f]*)")
_END_OF_HEAD = re.compile(rb"\r?\n\r?\n")


class RefusalError(Exception):
    def __init__(self, status: int, why: str = "") -> None:
        super().__init__(why)
        self.status = status


@dataclass(frozen=True)
class Request:
    method: str
    url: str
    headers: dict[str, str]  # by lower-case name

    @property
    def path(self) -> list[str]:
        """Clients add a track's name after the whole URL, even after its query."""
        return [
            unquote(part.partition("?")[0])
            for part in re.sub(r"^\w+://[^/]*", "", self.url).split("/")
            if part
        ]


@dataclass(frozen=True)
class Response:
    status: int = 200
    headers: list[tuple[str, str]] = field(default_factory=list)
    body: str = ""

    def encode(self, sequence: str | None) -> bytes:
        body = self.body.encode(errors="surrogateescape")
        headers = [*([("CSeq", sequence)] if sequence else []), ("Server", "streamer"), *self.headers]
        headers += [("Content-Length", str(len(body)))] if body else []
        lines = [
            f"RTSP/1.0 {self.status} {_REASONS[self.status]}",
            *(f"{name}: {value}" for name, value in headers),
        ]
        return "\r\n".join([*lines, "", ""]).encode(errors="surrogateescape") + body

    @staticmethod
    def refusing(refusal: RefusalError) -> "Response":
        why = str(refusal)
        return Response(refusal.status, [("Content-Type", "text/plain")] if why else [], why and f"{why}\r\n")


class Parser:
    """Takes a connection's bytes in any pieces. After a `RefusalError` the connection must end."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def next_request(self) -> Request | None:
        """The next whole request, if there is one. The client's interleaved reports are passed over."""
        buffer = self._buffer
        while buffer.startswith((b"$", b"\r", b"\n")):
            size = 4 + int.from_bytes(buffer[2:4]) if buffer[:1] == b"$" else 1
            if len(buffer) < size:
                return None
            del buffer[:size]
        end = _END_OF_HEAD.search(buffer, 0, MAX_HEAD)
        if end is None:
            if len(buffer) >= MAX_HEAD:
                raise RefusalError(413, f"a request's head may be at most {MAX_HEAD} bytes")
            return None
        request = _request(buffer[: end.start()].decode(errors="surrogateescape"))
        size = end.end() + _body_size(request)
        if len(buffer) < size:
            return None
        del buffer[:size]
        return request


def _request(head: str) -> Request:
    first, *lines = re.split(r"\r?\n", head)
    start, headers = _REQUEST_LINE.fullmatch(first), [_HEADER.fullmatch(line) for line in lines]
    if start is None or not all(headers):
        raise RefusalError(400, "this is an RTSP server, and that is not an RTSP request")
    if start[3] != "1.0":
        raise RefusalError(505)
    request = Request(
        start[1], start[2], {header[1].lower(): header[2].strip() for header in headers if header}
    )
    if not re.fullmatch(r"[0-9]{1,10}", request.headers.get("cseq", "")):
        raise RefusalError(400, "CSeq must be a number")
    return request


def _body_size(request: Request) -> int:
    size = request.headers.get("content-length", "0")
    if not re.fullmatch(r"[0-9]{1,18}", size):
        raise RefusalError(400, "Content-Length must be a number")
    if int(size) > MAX_BODY:
        raise RefusalError(413, f"a request's body may be at most {MAX_BODY} bytes")
    return int(size)


def chosen_transport(header: str, udp_allowed: bool) -> tuple[bool, tuple[int, int] | None]:
    """The first offer that we can meet: whether it is TCP, and its channels or the client's ports.

    A `destination` is never heeded: packets go only to whoever asked for them.
    """
    for offer in header.split(","):
        protocol, *parameters = (part.strip().lower() for part in offer.split(";"))
        over_tcp = protocol == "rtp/avp/tcp"
        key = "interleaved" if over_tcp else "client_port"
        found = re.search(
            rf"(?:^|;){key}=([0-9]{{1,5}})(?:-([0-9]{{1,5}}))?(?:;|$)",
            ";".join(parameters),
        )
        pair = (int(found[1]), int(found[2] or int(found[1]) + 1)) if found else None
        if "multicast" in parameters:
            continue
        if over_tcp and (pair is None or max(pair) < 256):
            return True, pair
        if (
            protocol in ("rtp/avp", "rtp/avp/udp")
            and udp_allowed
            and pair
            and 0 < min(pair) <= max(pair) < 65536
        ):
            return False, pair
    raise RefusalError(461)
