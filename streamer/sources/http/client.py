"""Requests to one camera or server, with its login and its certificate."""

import hashlib
import http.client
import os
import ssl
import warnings
from typing import Any
from urllib.parse import urlsplit

import requests
import urllib3
from requests.adapters import HTTPAdapter
from requests.auth import HTTPBasicAuth, HTTPDigestAuth

from streamer.errors import LoginError, SourceError
from streamer.net.reach import check_reach
from streamer.sources.errors import BusyError, HungUpError, NotHttpError, WrongPathError, source_error
from streamer.sources.network import trust_of, url_of
from streamer.sources.settings import SourceSettings

_READ_BYTES = 1 << 16
FAILURES = (requests.RequestException, urllib3.exceptions.HTTPError, http.client.HTTPException, OSError)


class HttpClient:
    """Its methods, and those of the bodies that it gives, raise `SourceError`."""

    def __init__(self, settings: SourceSettings, may_use_proxy: bool = True) -> None:
        self._url, self._capture = url_of(settings), settings.capture
        self.name, self.address = str(self._url), f"{self._url.scheme}://{self._url.location}"
        self._trust = trust_of(self._capture, self.name) if self._capture.tls_verify else None
        self._auth: HTTPBasicAuth | HTTPDigestAuth | None = None
        self._session = _Session(self._capture.guarded)
        self._session.trust_env = may_use_proxy and not self._capture.guarded
        self._session.headers.update({"User-Agent": "streamer", "Accept-Encoding": "identity"})
        self._is_pinned = self._trust is not None
        if self._trust:
            self._session.mount("https://", _Pinned(self._trust.certificates[0]))
        warnings.simplefilter("ignore", urllib3.exceptions.InsecureRequestWarning)  # the user asked for that

    @property
    def has_cookies(self) -> bool:
        return bool(self._session.cookies)

    def get(self, address: str, start: int = 0, end: int | None = None) -> "Body":
        return Body(self, self.request(address, start, end), start)

    def request(self, address: str, start: int, end: int | None = None) -> requests.Response:
        """The answer for the bytes from `start` up to `end`, which the server may give whole."""
        headers = {"Range": f"bytes={start}-{end - 1 if end else ''}"} if start or end else {}
        is_ours = urlsplit(address).netloc == urlsplit(self.address).netloc
        response = self.send("GET", address, headers=headers, auth=self._auth if is_ours else None)
        if response.status_code == 401 and is_ours and self._auth is None and self._url.username:
            response.close()
            login = self._url.username, self._url.password
            wants_digest = "digest" in response.headers.get("WWW-Authenticate", "").lower()
            self._auth = HTTPDigestAuth(*login) if wants_digest else HTTPBasicAuth(*map(str.encode, login))
            response = self.send("GET", address, headers=headers, auth=self._auth)
        if response.ok:
            return response
        response.close()
        raise _refusal(response.status_code).within(f"cannot open {self.name}")

    def send(self, method: str, address: str, **options: Any) -> requests.Response:
        """The answer, whatever its status, with its body still to be read."""
        trusted = self._trust.pem_path() if self._trust else ssl.get_default_verify_paths().cafile or True
        try:
            return self._session.request(
                method,
                address,
                **options,
                stream=True,
                timeout=self._capture.timeout,
                verify=self._capture.tls_verify and not self._is_pinned and trusted,
            )
        except FAILURES as error:
            if not (self._is_pinned and isinstance(error, requests.exceptions.SSLError)):
                raise request_error(error).within(f"cannot open {self.name}") from None
        self._is_pinned = False  # so the file is of an authority, and not of the camera itself
        self._session.mount("https://", _Adapter())
        return self.send(method, address, **options)

    def close(self) -> None:
        self._session.close()


class _Session(requests.Session):
    def __init__(self, is_guarded: bool) -> None:
        super().__init__()
        self._is_guarded = is_guarded
        for scheme in ("http://", "https://"):
            self.mount(scheme, _Adapter())

    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        if self._is_guarded:  # each redirect comes through here too
            check_reach(urllib3.util.parse_url(request.url or "").host or "")
        return super().send(request, **options)

    def rebuild_auth(self, request: requests.PreparedRequest, response: requests.Response) -> None:
        super().rebuild_auth(request, response)
        if self.should_strip_auth(response.url, request.url or ""):
            request.hooks = {"response": []}  # or Digest would answer the other host's challenge


class _Adapter(HTTPAdapter):
    def build_response(self, request: requests.PreparedRequest, answer: Any) -> requests.Response:
        response = super().build_response(request, answer)
        if response.is_redirect or is_challenge(response):  # or `requests` reads the body, however long
            response.close()
        return response


class _Pinned(_Adapter):
    """Accepts exactly one certificate, whatever its name and its dates."""

    def __init__(self, certificate: bytes) -> None:
        self._fingerprint = hashlib.sha256(certificate).hexdigest()
        super().__init__()

    def init_poolmanager(self, *arguments: Any, **options: Any) -> None:
        super().init_poolmanager(*arguments, assert_fingerprint=self._fingerprint, **options)

    def proxy_manager_for(self, proxy: str, **options: Any) -> Any:
        return super().proxy_manager_for(proxy, assert_fingerprint=self._fingerprint, **options)


class Body:
    """A response as a file for FFmpeg. A read gives what has come so far, and does not wait for more."""

    def __init__(self, client: HttpClient, response: requests.Response, start: int) -> None:
        self._client, self._response, headers = client, response, response.headers
        self.address, self.content_type = response.url, headers.get("Content-Type", "").lower()
        stated = headers.get("Content-Length", "")
        self.length = int(stated) if stated.isdecimal() and "Content-Encoding" not in headers else None
        self.takes_ranges = self.length is not None and headers.get("Accept-Ranges") == "bytes"
        self.may_seek = False
        self.is_cut_off = False  # whether the transfer has failed
        self._unread = b""
        self._position = start  # of the byte after those unread
        self._received = self._first = start if response.status_code == 206 else 0  # of this response

    def peek(self, size: int) -> bytes:
        """The next bytes, which are still to be read. There are fewer than `size` only at the end."""
        while len(self._unread) < size and (more := self._receive()):
            self._unread += more
        return self._unread

    def read(self, size: int = _READ_BYTES) -> bytes:
        data = self._unread or self._receive()
        self._unread = data[size:]
        return data[:size]

    def _receive(self) -> bytes:
        if self.may_seek and self._position >= (self.length or 0):
            return b""
        is_far = self.takes_ranges and self._position > self._received + _READ_BYTES
        if is_far or self._position < self._received:
            self._ask_again()
        while True:
            try:
                data = self._response.raw.read1(_READ_BYTES, decode_content=True) or b""
            except FAILURES as error:
                # A server hangs up on one who reads a file no faster than it plays.
                if not self.takes_ranges or self._received == self._first:
                    self.is_cut_off = True
                    raise request_error(error).within(f"cannot read {self._client.name}") from None
                self._ask_again()
                continue
            self._received += len(data)
            if self._received > self._position or not data:
                wanted, self._position = self._received - self._position, max(self._position, self._received)
                return data[len(data) - wanted :] if data else b""

    def _ask_again(self) -> None:
        self._response.close()
        self._response = self._client.request(self.address, self._position)
        self._received = self._first = self._position if self._response.status_code == 206 else 0

    def seekable(self) -> bool:
        return self.may_seek

    def tell(self) -> int:
        return self._position - len(self._unread)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position, self._unread = offset + (0, self.tell(), self.length or 0)[whence], b""
        return self._position

    def close(self) -> None:
        self._response.close()


def is_challenge(response: requests.Response) -> bool:
    return response.status_code in (401, 403) or (not response.ok and "WWW-Authenticate" in response.headers)


def _refusal(status: int) -> SourceError:
    if status in (401, 403):
        return LoginError()
    if status == 404:
        return WrongPathError()
    # Our own words, since nothing of what a server says may be passed on.
    answer = f"{status} {http.client.responses.get(status, '')}".strip()
    return (
        BusyError(f"it is busy ({answer})") if status in (429, 503) else SourceError(f"it answers {answer}")
    )


def request_error(error: BaseException) -> SourceError:
    """The innermost cause, without the address, which may hold a secret."""
    causes = [error]
    while cause := causes[-1].__cause__ or causes[-1].__context__:
        causes.append(cause)
    for cause in reversed(causes):
        if isinstance(cause, OSError) and not isinstance(cause, requests.RequestException):
            return source_error(cause)
    if isinstance(error, requests.exceptions.InvalidSchema):
        return SourceError("it redirects to something other than HTTP")
    if isinstance(error, requests.TooManyRedirects):
        return SourceError("it redirects without end")
    if any(isinstance(each, http.client.IncompleteRead) for each in causes):
        return HungUpError("the connection was closed")
    return NotHttpError(f"its answer is not HTTP as we know it ({type(causes[-1]).__name__})")
