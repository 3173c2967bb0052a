"""Live streams that FFmpeg reads by itself: RTMP, UDP and TCP. RTSP and SRT share their helpers."""

import re
import ssl
from dataclasses import replace

from streamer.errors import SourceError
from streamer.net.addresses import Url, password_in_url, scheme_of, shown_url
from streamer.net.tls import Trust, name_to_verify
from streamer.sources.containers import BRIEF_PROBING, PATIENT_PROBING, awaits_video, open_container
from streamer.sources.errors import source_error
from streamer.sources.settings import Capture, SourceSettings
from streamer.sources.source import MAX_KEY_FRAME_GAP, Source, SourceKind
from streamer.sources.video import Video

_SCHEMES = ("rtsp", "rtsps", "onvif", "http", "https", "rtmp", "rtmps", "srt", "udp", "tcp")
_TLS_PORTS = {"rtsps": 322, "rtmps": 443}
_UDP_BUFFER_BYTES = 4 << 20  # a key frame comes in one burst


def url_of(settings: SourceSettings) -> Url:
    """The source's URL, with the login that the settings give."""
    url = Url.parse(settings.source)
    return replace(
        url, username=settings.username or url.username, password=settings.password or url.password
    )


def trust_of(capture: Capture, name: str) -> Trust | None:
    try:
        return Trust.read(capture.ca_file) if capture.ca_file else None
    except ValueError as error:
        raise SourceError(f"cannot open {name}: capture.ca_file: {error}") from None


def tls_options(url: Url, capture: Capture) -> dict[str, str]:
    """FFmpeg's options for TLS. We try the certificate first, since FFmpeg would not name its fault."""
    if url.scheme not in _TLS_PORTS or not capture.tls_verify:
        return {"tls_verify": "0"}
    name = str(url.without_stream_key())
    trust = trust_of(capture, name)
    try:
        host = name_to_verify(trust, *url.server(_TLS_PORTS[url.scheme]), capture.timeout)
    except OSError as error:
        raise source_error(error).within(f"cannot open {name}") from None
    ca_file = trust.pem_path() if trust else ssl.get_default_verify_paths().cafile
    return {"tls_verify": "1", "verifyhost": host, **({"ca_file": ca_file} if ca_file else {})}


def with_host(source: str) -> str:
    """`udp://@:1234` and `srt://:9000` listen on every address, as they do in VLC and FFmpeg."""
    return (
        re.sub(r"^(\w+://)@?:", r"\g<1>0.0.0.0:", source)
        if scheme_of(source) in ("udp", "tcp", "srt")
        else source
    )


def _check(source: str) -> None:
    if (scheme := scheme_of(source)) not in _SCHEMES:
        raise ValueError(f"{scheme}:// is not known; use one of {', '.join(_SCHEMES)}")
    url = Url.parse(with_host(source))
    if not scheme.startswith("rtmp") and not url.server(0)[1]:
        raise ValueError(f"needs a port, as in {scheme}://HOST:9000")


def _open(settings: SourceSettings, threaded: bool) -> Source:
    url, timeout = (
        url_of(settings.model_copy(update={"source": with_host(settings.source)})),
        settings.capture.timeout,
    )
    # Not `timeout`, which makes RTMP listen.
    options = {**BRIEF_PROBING, **tls_options(url, settings.capture), "rw_timeout": str(round(timeout * 1e6))}
    if url.scheme == "udp":
        options |= {"buffer_size": str(_UDP_BUFFER_BYTES), "overrun_nonfatal": "1"}
    name = str(url.without_stream_key())
    address, decoder = url.with_login(), settings.capture.decoder
    container = open_container(address, name, None, options, timeout, decoder)
    if awaits_video(container, name):
        container.close()
        options |= PATIENT_PROBING
        container = open_container(address, name, None, options, timeout + MAX_KEY_FRAME_GAP, decoder)
    return Video.taking_over(container, name, settings, threaded, live=True)


KIND = SourceKind(
    matches=scheme_of,
    check=_check,
    shown=lambda source: shown_url(with_host(source)),
    password=lambda source: password_in_url(with_host(source)),
    open=_open,
)
