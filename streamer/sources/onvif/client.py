"""Asking an ONVIF camera where its video is."""

import base64
import contextlib
import re
import secrets
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, urlsplit
from xml.etree.ElementTree import Element

import requests
from requests.auth import HTTPBasicAuth, HTTPDigestAuth

from streamer.errors import LoginError, SourceError
from streamer.net import soap
from streamer.net.addresses import Url, joined_address
from streamer.net.discovery import DEVICE_PATH
from streamer.sources.errors import NotOnvifError
from streamer.sources.http.client import FAILURES, request_error

_MAX_ANSWER = 1 << 20  # bytes; a recorder with 64 channels needs a third of it
_SETUP = {"Stream": "RTP-Unicast", "Transport": {"Protocol": "RTSP"}}


def stream_address(url: Url, timeout: float) -> str:
    """The RTSP address of the largest profile, or of the one that `?profile=` names. Raises `SourceError`."""
    with requests.Session() as session:
        session.trust_env = False
        try:
            return _Camera(url, session, timeout).stream_address()
        except ValueError as error:
            raise SourceError(f"cannot open {url}: {error}") from None


class _Camera:
    """A camera's services. Behind a router it names a host that we cannot reach, so we keep to ours."""

    def __init__(self, url: Url, session: requests.Session, timeout: float) -> None:
        self._url, self._session, self._timeout = url, session, timeout
        self._host, self._port = url.server(80)
        self._parts = urlsplit(f"//{url.location}")
        self._clock_offset, self._sends_token = timedelta(), False

    def stream_address(self) -> str:
        device = self._at(self._port, self._parts.path.rstrip("/") or DEVICE_PATH)
        with contextlib.suppress(ValueError, OverflowError):  # then our own clock must do
            self._read_clock(self._call(device, "tds:GetSystemDateAndTime"))
        prefix, named = self._media_service(device)
        media = self._at(self._port, urlsplit(named).path)
        try:
            profiles = self._profiles(media, prefix)
        except ValueError:
            if (own := self._at(urlsplit(named).port or 80, urlsplit(named).path)) == media:
                raise
            media, profiles = own, self._profiles(own, prefix)
        token = self._chosen(profiles).get("token", "")
        how = {"trt:StreamSetup": _SETUP} if prefix == "trt" else {"tr2:Protocol": "RTSP"}
        answer = self._call(media, f"{prefix}:GetStreamUri", {**how, f"{prefix}:ProfileToken": token})
        stream = urlsplit(soap.text_at(answer, "Uri"))
        if stream.scheme not in ("rtsp", "rtsps"):
            raise ValueError("it names no RTSP address")
        server = joined_address(self._host, stream.port or (554 if stream.scheme == "rtsp" else 322))
        return stream._replace(netloc=server).geturl().replace("@", "%40")

    def _at(self, port: int, path: str) -> str:
        return f"http://{joined_address(self._host, port)}/{path.lstrip('/')}"

    def _read_clock(self, answer: Element) -> None:
        """A camera refuses a login that is dated far from its own clock, however wrong that is."""
        for moment in soap.find_all(answer, "UTCDateTime")[:1]:
            names = "Year", "Month", "Day", "Hour", "Minute", "Second"
            year, month, day, hour, minute, second = (int(soap.text_at(moment, name)) for name in names)
            self._clock_offset = datetime(year, month, day, hour, minute, second, tzinfo=UTC) - datetime.now(
                UTC
            )

    def _media_service(self, device: str) -> tuple[str, str]:
        """Its prefix and address. Only the second version lists H.265 profiles."""
        with contextlib.suppress(ValueError):
            services = soap.find_all(
                self._call(device, "tds:GetServices", {"tds:IncludeCapability": False}), "Service"
            )
            addresses = {soap.text_at(each, "Namespace"): soap.text_at(each, "XAddr") for each in services}
            for prefix in ("tr2", "trt"):
                if address := addresses.get(soap.NAMESPACES[prefix]):
                    return prefix, address
        answer = self._call(device, "tds:GetCapabilities", {"tds:Category": "Media"})
        return "trt", soap.text_at(answer, "Media", "XAddr") or device

    def _profiles(self, media: str, prefix: str) -> list[Element]:
        answer = self._call(media, f"{prefix}:GetProfiles", {"tr2:Type": "All"} if prefix == "tr2" else {})
        if profiles := soap.find_all(answer, "Profiles"):
            return profiles
        raise ValueError("it has no video profile")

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
        raise ValueError(f"it has no such profile; there are {tokens}")

    def _call(self, address: str, operation: str, arguments: soap.Content | None = None) -> Element:
        """The answer. A login is sent only when asked for, and in one way, so as not to get locked out."""
        action = f"{soap.NAMESPACES[operation[:3]]}/{operation[4:]}"
        data = soap.envelope({operation: arguments or {}}, self._token() if self._sends_token else None)
        headers = {"Content-Type": f'{soap.CONTENT_TYPE}; action="{action}"'}
        try:
            with self._session.post(
                address, data, headers=headers, timeout=self._timeout, stream=True, allow_redirects=False
            ) as response:
                body = response.raw.read(_MAX_ANSWER + 1, decode_content=True)
        except FAILURES as error:
            raise request_error(error).within(f"cannot open {self._url}") from None
        if response.status_code in (401, 403) or (
            not response.ok and re.search(rb"(?i)not ?authori|FailedAuth|InvalidSecurity", body)
        ):
            self._log_in(response.headers.get("WWW-Authenticate", "").lower())
            return self._call(address, operation, arguments)
        if len(body) > _MAX_ANSWER:
            raise ValueError(f"its answer is over {_MAX_ANSWER:,} bytes")
        try:
            answer = soap.parse(body)
        except ValueError as error:
            raise NotOnvifError(
                f"cannot open {self._url}: its answer is not ONVIF ({error}); "
                "is ONVIF turned on, on that port?"
            ) from None
        if not response.ok or soap.find_all(answer, "Fault"):
            raise ValueError(f"it refuses {operation[4:]}")
        return answer

    def _log_in(self, challenge: str) -> None:
        login = self._url.username, self._url.password
        if self._sends_token or self._session.auth or not self._url.username:
            raise LoginError().within(f"cannot open {self._url}")
        if "digest" in challenge:
            self._session.auth = HTTPDigestAuth(*login)
        else:
            self._session.auth = HTTPBasicAuth(*map(str.encode, login)) if "basic" in challenge else None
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
