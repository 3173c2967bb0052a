"""Cameras and streams on the network, which FFmpeg reads."""

import ssl
from dataclasses import replace

from streamer.net.addresses import Url, password_in_url, scheme_of, shown_url
from streamer.sources.settings import SourceSettings
from streamer.sources.source import Source, SourceKind
from streamer.sources.video import Video, open_container

_SCHEMES = ("rtsp", "rtsps", "http", "https")


def _check(source: str) -> None:
    if (scheme := scheme_of(source)) not in _SCHEMES:
        raise ValueError(f"{scheme}:// is not known; use one of {', '.join(_SCHEMES)}")
    Url.parse(source)


def _open(settings: SourceSettings, threaded: bool) -> Source:
    url, timeout = Url.parse(settings.source), settings.capture.timeout
    url = replace(url, username=settings.username or url.username, password=settings.password or url.password)
    container = open_container(url.with_login(), str(url), None, _options(url, settings), timeout)
    return Video.taking_over(container, str(url), True, threaded, timeout)


def _options(url: Url, settings: SourceSettings) -> dict[str, str]:
    capture = settings.capture
    options = {
        "timeout": str(round(capture.timeout * 1e6)),
        # What is read while probing is shown late, so probe briefly.
        "analyzeduration": "500000",
        "fpsprobesize": "0",
    }
    if url.scheme.startswith("rtsp"):
        options["rtsp_transport"] = capture.rtsp_transport
        options["allowed_media_types"] = "video+audio" if settings.audio else "video"
    if url.scheme in ("rtsps", "https"):
        options["tls_verify"] = str(int(capture.tls_verify))
        if trusted := capture.ca_file or ssl.get_default_verify_paths().cafile:
            options["ca_file"] = trusted
    return options


KIND = SourceKind(matches=scheme_of, check=_check, shown=shown_url, password=password_in_url, open=_open)
