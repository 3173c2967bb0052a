"""Asking an ONVIF camera where its video is."""

import base64
import contextlib
import re
import secrets
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from urllib.parse import SplitResult, parse_qs, urljoin, urlsplit
from xml.etree.ElementTree import Element

from requests import Response
from requests.auth import HTTPBasicAuth, HTTPDigestAuth

from streamer.errors import LoginError, SourceError
from streamer.net import soap
from streamer.net.addresses import Url, joined_address
from streamer.net.discovery import DEVICE_PATH
from streamer.sources.errors import NotOnvifError
from streamer.sources.http.client import FAILURES, HttpClient, is_challenge, request_error
from streamer.sources.network import url_of
from streamer.sources.settings import SourceSettings

_MAX_ANSWER = 1 << 20  # bytes; a recorder with 64 channels needs a third of it
_MAX_REDIRECTS = 5
_PORTS = {"http": 80, "https": 443, "rtsp": 554, "rtsps": 322}
_SETUP = {"Stream": "RTP-Unicast", "Transport": {"Protocol": "RTSP"}}


def stream_address(settings: SourceSettings) -> str:
    """The RTSP address of the largest profile, or of the one that `?profile=` names. Raises `SourceError`."""
    # We are led to HTTPS by plain HTTP, so demanding a known authority would only shut cameras out.
    checks = settings.capture.tls_verify and bool(settings.capture.ca_file)
    capture = settings.capture.model_copy(update={"tls_verify": checks})
    with contextlib.closing(HttpClient(settings.model_copy(update={"capture": capture}), False)) as client:
        try:
            return _Camera(url_of(settings), client).stream_address()
        except ValueError as error:
            raise SourceError(f"cannot open {client.name}: {error}") from None


class _NoSuchProfileError(ValueError):
    pass


class _Camera:
    """A camera's services. Behind a router it names a host that we cannot reach, so we keep to ours."""

    def __init__(self, url: Url, client: HttpClient) -> None:
        self._url, self._client = url, client
        self._host, port = url.server(80)
        self._parts = urlsplit(f"//{url.location}")
        self._device = (
            f"http://{joined_address(self._host, port)}{self._parts.path.rstrip('/') or DEVICE_PATH}"
        )
        self._moved: dict[str, str] = {}  # where each address has redirected us
        self._auth: HTTPBasicAuth | HTTPDigestAuth | None = None
        self._clock_offset, self._sends_token = timedelta(), False

    def stream_address(self) -> str:
        with contextlib.suppress(ValueError, OverflowError, NotOnvifError):  # then our own clock must do
            self._read_clock(self._call(self._device, "tds:GetSystemDateAndTime"))
        failures: dict[tuple[str, str], Exception] = {}
        for service in self._media_services():
            try:
                if service not in failures:
                    return self._stream_at(*service)
            except (LoginError, _NoSuchProfileError):
                raise
            except (ValueError, SourceError) as error:
                failures[service] = error
        raise next(iter(failures.values()))

    def _media_services(self) -> Iterator[tuple[str, str]]:
        """Their prefixes and addresses, best first. Only the second version lists H.265 profiles."""
        answer = self._optional_call("tds:GetServices", {"tds:IncludeCapability": False})
        listed = {
            soap.text_at(each, "Namespace"): soap.text_at(each, "XAddr")
            for each in soap.find_all(answer, "Service")
        }
        named = {prefix: listed.get(soap.NAMESPACES[prefix], "") for prefix in ("tr2", "trt")}
        if not named["trt"]:
            answer = self._optional_call("tds:GetCapabilities", {"tds:Category": "Media"})
            named["trt"] = soap.text_at(answer, "Media", "XAddr") or self._device
        device = urlsplit(self._moved.get(self._device, self._device))
        for prefix, address in named.items():
            if address:
                own = urlsplit(address)
                yield prefix, device._replace(path=own.path, query="").geturl()
                if own.scheme in ("https", device.scheme):
                    yield prefix, self._on_our_host(own)

    def _optional_call(self, operation: str, arguments: soap.Content) -> Element:
        try:
            return self._call(self._device, operation, arguments)
        except LoginError:
            raise
        except (ValueError, SourceError):
            return Element("nothing")

    def _stream_at(self, prefix: str, media: str) -> str:
        answer = self._call(media, f"{prefix}:GetProfiles", {"tr2:Type": "All"} if prefix == "tr2" else {})
        if not (profiles := soap.find_all(answer, "Profiles")):
            raise ValueError("it has no video profile")
        token = self._chosen(profiles).get("token", "")
        how = {"trt:StreamSetup": _SETUP} if prefix == "trt" else {"tr2:Protocol": "RTSP"}
        answer = self._call(media, f"{prefix}:GetStreamUri", {**how, f"{prefix}:ProfileToken": token})
        stream = urlsplit(soap.text_at(answer, "Uri"))
        if stream.scheme not in ("rtsp", "rtsps"):
            raise ValueError("it names no RTSP address")
        return self._on_our_host(stream).replace("@", "%40")

    def _on_our_host(self, named: SplitResult) -> str:
        try:
            port = named.port or _PORTS[named.scheme]
        except (ValueError, KeyError):  # in our own words, since nothing of what it says may be passed on
            raise ValueError("it names an address that is none") from None
        return named._replace(netloc=joined_address(self._host, port)).geturl()

    def _read_clock(self, answer: Element) -> None:
        """A camera refuses a login that is dated far from its own clock, however wrong that is."""
        for moment in soap.find_all(answer, "UTCDateTime")[:1]:
            names = "Year", "Month", "Day", "Hour", "Minute", "Second"
            year, month, day, hour, minute, second = (int(soap.text_at(moment, name)) for name in names)
            self._clock_offset = datetime(year, month, day, hour, minute, second, tzinfo=UTC) - datetime.now(
                UTC
            )

    def _chosen(self, profiles: list[Element]) -> Element:
        if not (wanted := parse_qs(self._parts.query).get("profile")):
            # Of the first channel, since a recorder lists those of all its cameras.
            channel = soap.text_at(profiles[0], "SourceToken")
            return max(
                (each for each in profiles if soap.text_at(each, "SourceToken") == channel), key=_width
            )
        for profile in profiles:
            if wanted[0] in (profile.get("token"), soap.text_at(profile, "Name")):
                return profile
        tokens = ", ".join(each.get("token", "")[:64] for each in profiles[:16])
        raise _NoSuchProfileError(f"it has no such profile; there are {tokens}")

    def _call(self, address: str, operation: str, arguments: soap.Content | None = None) -> Element:
        """The answer. A login is sent only when asked for, and in one way, so as not to get locked out."""
        action = f"{soap.NAMESPACES[operation[:3]]}/{operation[4:]}"
        data = soap.envelope({operation: arguments or {}}, self._token() if self._sends_token else None)
        headers = {"Content-Type": f'{soap.CONTENT_TYPE}; action="{action}"'}
        response, body = self._post(address, data, headers)
        if is_challenge(response) or (
            not response.ok and re.search(rb"(?i)not ?authori|FailedAuth|InvalidSecurity", body)
        ):
            self._log_in(response.headers.get("WWW-Authenticate", "").lower())
            return self._call(address, operation, arguments)
        try:
            if len(body) > _MAX_ANSWER:
                raise ValueError(f"it is over {_MAX_ANSWER:,} bytes")
            answer = soap.parse(body)
        except ValueError as error:
            raise NotOnvifError(
                f"cannot open {self._url}: its answer is not ONVIF ({error}); "
                "is ONVIF turned on, on that port?"
            ) from None
        if not response.ok or soap.find_all(answer, "Fault"):
            raise ValueError(f"it refuses {operation[4:]}")
        return answer

    def _post(self, address: str, data: bytes, headers: dict[str, str]) -> tuple[Response, bytes]:
        """Follows redirects itself, since `requests` would go on with a GET, and to any host."""
        for _ in range(_MAX_REDIRECTS):
            here = self._moved.get(address, address)
            options = {"data": data, "headers": headers, "auth": self._auth, "allow_redirects": False}
            with self._client.send("POST", here, **options) as response:
                try:
                    if is_challenge(response):
                        return response, b""
                    if not response.is_redirect:
                        return response, response.raw.read(_MAX_ANSWER + 1, decode_content=True)
                except FAILURES as error:
                    raise request_error(error).within(f"cannot open {self._url}") from None
            there = urlsplit(urljoin(here, response.headers["Location"]))
            if here.startswith("https:") and there.scheme == "http":
                raise ValueError("it redirects from HTTPS to HTTP")
            self._moved[address] = self._on_our_host(there)
        raise ValueError("it redirects without end")

    def _log_in(self, challenge: str) -> None:
        login = self._url.username, self._url.password
        if self._sends_token or self._auth or not self._url.username:
            raise LoginError().within(f"cannot open {self._url}")
        if "digest" in challenge:
            self._auth = HTTPDigestAuth(*login)
        else:
            self._auth = HTTPBasicAuth(*map(str.encode, login)) if "basic" in challenge else None
            self._sends_token = True

    def _token(self) -> soap.Content:
        nonce, now = secrets.token_bytes(16), datetime.now(UTC) + self._clock_offset
        created = now.strftime("%Y-%m-%dT%H:%M:%SZ")
        token = {
            "wsse:Username": self._url.username,
            "wsse:Password": {
                "@Type": soap.PASSWORD_DIGEST,
                "#": soap.password_digest(nonce, created, self._url.password),
            },
            "wsse:Nonce": {"@EncodingType": soap.BASE64, "#": base64.b64encode(nonce).decode()},
            "wsu:Created": created,
        }
        return {"wsse:Security": {"wsse:UsernameToken": token}}


def _width(profile: Element) -> int:
    width = soap.text_at(profile, "Resolution", "Width")
    return int(width) if width.isdecimal() else 0
